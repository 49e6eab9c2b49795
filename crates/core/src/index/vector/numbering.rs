//! Numbers the values of vectors from zero, in the order in which they come.

use super::pool::ValuePool;
use super::values::Vector;
use super::word_map::{ABSENT, WordMap};
use crate::selection::{are_same, gather, gather_flags, if_any, map_each, rows_where};

/// Which values share a number.
#[derive(Clone, Copy, PartialEq)]
pub enum Sameness {
    Equal,
    SpeltAlike,
}

pub struct Numbering {
    pub(super) pool: ValuePool,
    pub(super) numbers: WordMap,
    sameness: Sameness,
}

/// The numbers of some rows.
pub enum Numbers {
    Each(Vec<u32>),
    /// Row `i` has `by_code[codes[i]]`. A code that no row has is given any number in use.
    Coded {
        by_code: Vec<u32>,
        codes: Vec<u32>,
    },
}

impl Numbers {
    pub fn into_each(self) -> Vec<u32> {
        match self {
            Self::Each(numbers) => numbers,
            Self::Coded { by_code, codes } => gather(&by_code, &codes),
        }
    }
}

impl Numbering {
    pub fn new(pool: ValuePool, sameness: Sameness) -> Self {
        Self { pool, numbers: WordMap::default(), sameness }
    }

    /// How many numbers have been given.
    pub(super) fn len(&self) -> usize {
        self.numbers.len()
    }

    /// `note_new` is given the row that brings each new number. An image that no row has gets none.
    pub fn assign(&mut self, vector: &Vector, mut note_new: impl FnMut(usize)) -> Numbers {
        if vector.len() > 1 && vector.nulls.is_none() && are_same(&vector.words) {
            return Numbers::Each(self.assign_each(&vector.gather(&[0]), note_new).repeat(vector.len()));
        }
        let Some((images, codes)) = vector.codes() else {
            return Numbers::Each(self.assign_each(vector, note_new));
        };
        let mut by_code: Vec<_> = images.iter().map(|image| self.number_of_image(image)).collect();
        by_code.push(if vector.nulls.is_some() { self.numbers.number_of(None) } else { 0 });
        let is_unknown = if_any(map_each(&by_code, |number| number == ABSENT));
        if let Some(is_new) = is_unknown.and_then(|is_unknown| if_any(gather_flags(&is_unknown, &codes))) {
            let mut rows = rows_where(&is_new, true);
            rows.retain(|&row| std::mem::replace(&mut by_code[codes[row as usize] as usize], 0) == ABSENT);
            let numbers = self.assign_each(&vector.gather(&rows), |place| note_new(rows[place] as usize));
            for (&row, number) in rows.iter().zip(numbers) {
                by_code[codes[row as usize] as usize] = number;
            }
        }
        Numbers::Coded {
            by_code: map_each(&by_code, |number| if number == ABSENT { 0 } else { number }),
            codes,
        }
    }

    fn assign_each(&mut self, vector: &Vector, note_new: impl FnMut(usize)) -> Vec<u32> {
        let words = self.pool.words(vector);
        match self.sameness {
            Sameness::Equal => {
                self.numbers.numbers(&self.pool.classes(&words), vector.nulls.as_deref(), note_new)
            }
            Sameness::SpeltAlike => self.numbers.numbers(&words, vector.nulls.as_deref(), note_new),
        }
    }

    /// It may also be [`ABSENT`] for a new spelling of a value that has a number.
    #[inline]
    fn number_of_image(&self, image: &[u8]) -> u32 {
        let key = |word| if self.sameness == Sameness::Equal { self.pool.class(word) } else { word };
        self.pool.known_word(image).map_or(ABSENT, |word| self.numbers.number_of(Some(key(word))))
    }

    /// The number of the value that equals each row's, or [`ABSENT`]. It gives no new ones, and finds no NULL.
    pub(super) fn find_equal(&mut self, vector: &Vector) -> Vec<u32> {
        let words = self.pool.words(vector);
        self.numbers.find(&self.pool.classes(&words), vector.nulls.as_deref())
    }

    pub fn memory(&self) -> usize {
        self.pool.memory() + self.numbers.memory()
    }
}
