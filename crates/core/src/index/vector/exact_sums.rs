//! Sums of integers, decimals and intervals, for each group. Nothing is rounded.

use hashbrown::HashMap;
use rustc_hash::FxBuildHasher;

use super::group_ids::GroupIds;
use super::host::Numerics;
use super::values::{DAY, Vector, interval_fields};
use crate::cpu::vectorized;
use crate::index::value::Decimal;
use crate::selection::bounds;
use crate::{Error, Result, memory};

const ZERO: Decimal = Decimal { units: 0, scale: 0 };

/// With the greatest scale of any of its terms.
pub enum ExactSum {
    Small(Decimal),
    Image(Vec<u8>),
}

/// The sums of the values, or of their squares.
pub struct ExactSums {
    of_squares: bool,
    small: SmallSums,
    sums: Vec<Decimal>,
    /// What does not fit there, added up by the host.
    rest: HashMap<usize, Vec<u8>, FxBuildHasher>,
    rest_bytes: usize,
}

fn checked_sum(left: Decimal, right: Decimal) -> Option<Decimal> {
    let scale = left.scale.max(right.scale);
    let units = |term: Decimal| term.units.checked_mul(10_i128.checked_pow((scale - term.scale).into())?);
    Some(Decimal { units: units(left)?.checked_add(units(right)?)?, scale })
}

fn image_of(decimal: Decimal) -> Vec<u8> {
    let mut image = Vec::new();
    decimal.write_image(&mut image);
    image
}

/// Sums in 64 bits, which are quicker. They take terms of one scale, for as long as none can overflow.
#[derive(Default)]
struct SmallSums {
    sums: Vec<SmallSum>,
    scale: Option<u16>,
    /// No sum is further from zero.
    bound: i64,
}

#[derive(Clone, Copy, Default)]
struct SmallSum {
    units: i64,
    has_terms: bool,
}

impl SmallSums {
    /// Makes room for `terms`, if it can.
    fn takes(&mut self, terms: &Vector) -> bool {
        let (least, greatest) = bounds(&terms.words);
        let largest = least.unsigned_abs().max(greatest.unsigned_abs());
        let bound =
            largest.checked_mul(terms.len() as u64).and_then(|more| self.bound.checked_add_unsigned(more));
        let bound = bound.filter(|_| *self.scale.get_or_insert(terms.scale) == terms.scale);
        bound.map(|bound| self.bound = bound).is_some()
    }
}

/// In halves, which cannot overflow and so can be added side by side.
fn sum_of_words(words: &[i64]) -> i128 {
    let (high, low) = vectorized(
        #[inline(always)]
        || {
            words
                .iter()
                .fold((0, 0), |(high, low), &word| (high + (word >> 32), low + i64::from(word as u32)))
        },
    );
    (i128::from(high) << 32) + i128::from(low)
}

impl ExactSums {
    pub fn new(of_squares: bool) -> Self {
        Self {
            of_squares,
            small: SmallSums::default(),
            sums: Vec::new(),
            rest: HashMap::default(),
            rest_bytes: 0,
        }
    }

    pub fn grow_to(&mut self, groups: usize) {
        memory::resize(&mut self.sums, groups, ZERO);
    }

    /// None of `values` is NULL.
    pub fn add(&mut self, values: &Vector, groups: &GroupIds, numerics: &dyn Numerics) {
        let Vector { words, scale, .. } = values;
        match (&values.images, groups) {
            (Some(images), _) => {
                for (row, &code) in words.iter().enumerate() {
                    self.add_image(images.get(code as usize), groups.of_row(row), numerics);
                }
            }
            _ if self.of_squares => {
                for (row, &word) in words.iter().enumerate() {
                    let square = Decimal { units: i128::from(word).pow(2), scale: 2 * scale };
                    self.add_term(square, groups.of_row(row), numerics);
                }
            }
            (None, GroupIds::Same(group)) => self.add_term(
                Decimal { units: sum_of_words(words), scale: *scale },
                *group as usize,
                numerics,
            ),
            (None, GroupIds::Each(groups)) if self.small.takes(values) => {
                let sums = &mut self.small.sums;
                memory::resize(sums, self.sums.len(), SmallSum::default());
                let sums = &mut sums[..];
                for (&word, &group) in words.iter().zip(groups.iter()) {
                    let sum = &mut sums[group as usize];
                    *sum = SmallSum { units: sum.units + word, has_terms: true };
                }
            }
            (None, GroupIds::Each(groups)) => {
                for (&word, &group) in words.iter().zip(groups.iter()) {
                    self.add_term(Decimal { units: word.into(), scale: *scale }, group as usize, numerics);
                }
            }
        }
    }

    /// `term` is squared already, if it has to be.
    #[inline(always)]
    pub fn add_term(&mut self, term: Decimal, group: usize, numerics: &dyn Numerics) {
        let sum = &mut self.sums[group];
        match sum.units.checked_add(term.units) {
            Some(units) if sum.scale == term.scale => sum.units = units,
            _ => self.add_unlike_term(term, group, numerics),
        }
    }

    #[inline(never)]
    fn add_unlike_term(&mut self, term: Decimal, group: usize, numerics: &dyn Numerics) {
        let sum = self.sums[group];
        self.sums[group] = checked_sum(sum, term).unwrap_or_else(|| {
            self.add_to_rest(&image_of(sum), group, numerics);
            term
        });
    }

    fn add_image(&mut self, image: &[u8], group: usize, numerics: &dyn Numerics) {
        let square =
            |Decimal { units, scale }| Some(Decimal { units: units.checked_pow(2)?, scale: 2 * scale });
        match Decimal::parse(image)
            .and_then(|value| if self.of_squares { square(value) } else { Some(value) })
        {
            Some(term) => self.add_term(term, group, numerics),
            None if self.of_squares => self.add_to_rest(&numerics.multiply(image, image), group, numerics),
            None => self.add_to_rest(image, group, numerics),
        }
    }

    fn add_to_rest(&mut self, term: &[u8], group: usize, numerics: &dyn Numerics) {
        memory::grow(|| self.rest.try_reserve(1));
        let rest = self.rest.entry(group).or_default();
        self.rest_bytes -= rest.len();
        *rest = if rest.is_empty() { term.to_vec() } else { numerics.add(rest, term) };
        self.rest_bytes += rest.len();
    }

    /// No more may be added.
    pub fn finish(&mut self, numerics: &dyn Numerics) {
        let SmallSums { sums, scale, .. } = std::mem::take(&mut self.small);
        for (group, sum) in sums.into_iter().enumerate().filter(|(_, sum)| sum.has_terms) {
            self.add_term(Decimal { units: sum.units.into(), scale: scale.unwrap_or(0) }, group, numerics);
        }
    }

    /// It must be finished.
    pub fn of_group(&self, group: usize, numerics: &dyn Numerics) -> ExactSum {
        match self.rest.get(&group) {
            Some(rest) => ExactSum::Image(numerics.add(rest, &image_of(self.sums[group]))),
            None => ExactSum::Small(self.sums[group]),
        }
    }

    pub fn memory(&self) -> usize {
        size_of_val(&self.small.sums[..])
            + size_of_val(&self.sums[..])
            + self.rest.allocation_size()
            + self.rest_bytes
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct IntervalSum {
    pub microseconds: i128,
    pub days: i128,
    pub months: i128,
}

#[derive(Default)]
pub struct IntervalSums {
    pub sums: Vec<IntervalSum>,
    /// Whether a term had the months that newer releases of PostgreSQL give an infinite interval.
    pub may_be_infinite: bool,
}

impl IntervalSums {
    /// None of `values` is NULL.
    pub fn add(&mut self, values: &Vector, groups: &GroupIds) -> Result<()> {
        for (row, &word) in values.words.iter().enumerate() {
            let (microseconds, days, months) = match &values.images {
                Some(images) => interval_fields(images.get(word as usize))
                    .ok_or(Error::Corrupt("a stored value has the wrong size"))?,
                None => (word % DAY, (word / DAY) as i32, 0),
            };
            self.may_be_infinite |= months == i32::MIN || months == i32::MAX;
            let term =
                IntervalSum { microseconds: microseconds.into(), days: days.into(), months: months.into() };
            self.add_term(term, groups.of_row(row));
        }
        Ok(())
    }

    #[inline]
    pub fn add_term(&mut self, term: IntervalSum, group: usize) {
        let sum = &mut self.sums[group];
        sum.microseconds = sum.microseconds.saturating_add(term.microseconds);
        sum.days = sum.days.saturating_add(term.days);
        sum.months = sum.months.saturating_add(term.months);
    }
}
