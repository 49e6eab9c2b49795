//! The keys of a leaf, or one of its stored columns.

use serde::{Deserialize, Serialize};

use super::cells::Cells;
use super::stored::{NodeKind, Opened, Payload, well_formed};
use super::values::{Form, Values};
use super::vector::{Rows, Vector, VectorRef};
use crate::Result;
use crate::index::format::column::Packed;
use crate::index::format::packed_ref::PackedRef;
use crate::index::format::stats::Top;
use crate::index::value::ColumnKind;

#[derive(Debug, Serialize, Deserialize)]
enum ColumnHeader {
    Plain(Vector),
    /// For selection and the mode.
    Ranked {
        /// Coded, with one value for each class of equal ones, in order.
        classes: Vector,
        /// The weight of the rows before each of those values, and then of all that are not NULL.
        running_counts: Packed,
        /// Each row's own value, if any is spelt differently from that of its class.
        spellings: Option<Vector>,
    },
}

#[derive(Debug)]
pub struct ColumnNode {
    header: ColumnHeader,
    payload: Payload,
}

impl ColumnNode {
    pub fn plain(cells: &Cells) -> Self {
        let mut payload = Vec::new();
        Self {
            header: ColumnHeader::Plain(Vector::write(cells, &mut payload)),
            payload: Payload::new(payload),
        }
    }

    /// Words get no dictionary, so that a search reads them in place.
    pub fn of_keys(keys: &Cells) -> Self {
        if keys.form == Form::Strings {
            return Self::plain(keys);
        }
        let mut payload = Vec::new();
        Self {
            header: ColumnHeader::Plain(Vector::direct(keys, &mut payload)),
            payload: Payload::new(payload),
        }
    }

    /// `sorted` has the positions of the strings of `cells`, or else of its numbers, in order. Each comes after
    /// a word that equal values share, which for a number is the one that it is ranked by.
    pub fn with_ranks(cells: &Cells, sorted: &[(u64, u32)], weights: &[u64]) -> Self {
        let mut class_of = vec![0; sorted.len()];
        let mut firsts = Vec::with_capacity(sorted.len());
        for equal in sorted.chunk_by(|left, right| left.0 == right.0) {
            equal.iter().for_each(|&(_, position)| class_of[position as usize] = firsts.len() as u64);
            firsts.push(equal[0]);
        }
        let mut payload = Vec::new();
        let (values, codes, has_spellings) = if cells.form == Form::Strings {
            let strings = firsts.iter().map(|&(_, position)| cells.strings[position as usize]);
            let codes = cells.numbers.iter().map(|&place| class_of[place as usize]).collect();
            (Values::of_strings(strings, &mut payload), codes, firsts.len() < cells.strings.len())
        } else {
            let numbers: Vec<_> = firsts.iter().map(|&(number, _)| number).collect();
            let has_spellings = cells.numbers.iter().any(|&number| cells.ranked_number(number) != number);
            (Values::of_numbers(cells.form, &numbers, &mut payload), class_of, has_spellings)
        };

        let mut counts = vec![0; firsts.len() + 1];
        for (&row, &code) in cells.rows.iter().zip(&codes) {
            counts[code as usize + 1] += weights[row as usize];
        }
        (1..counts.len()).for_each(|class| counts[class] += counts[class - 1]);
        let header = ColumnHeader::Ranked {
            classes: Vector::coded(values, cells, codes.into_iter(), &mut payload),
            running_counts: Packed::write(&counts, &mut payload),
            spellings: has_spellings.then(|| Vector::write(cells, &mut payload)),
        };
        Self { header, payload: Payload::new(payload) }
    }

    pub fn encode(&self) -> Vec<u8> {
        self.payload.encode(NodeKind::Column, &self.header)
    }

    /// Checks that all its parts are there, so that the methods below need not.
    pub fn decode(bytes: Vec<u8>) -> Result<Self> {
        let (header, payload) = Opened::new(bytes)?.into_parts(NodeKind::Column)?;
        match &header {
            ColumnHeader::Plain(vector) => vector.check(payload.get())?,
            ColumnHeader::Ranked { classes, running_counts, spellings } => {
                classes.check(payload.get())?;
                running_counts.check(payload.get())?;
                spellings.iter().try_for_each(|spellings| spellings.check(payload.get()))?;
                well_formed(
                    matches!(classes.rows, Rows::Coded(_))
                        && running_counts.len() == classes.values.len() + 1
                        && spellings.is_none_or(|spellings| spellings.len() == classes.len()),
                )?;
            }
        }
        Ok(Self { header, payload })
    }

    /// Whether it can be a column of `kind`.
    pub fn suits(&self, kind: ColumnKind, is_ranked: bool) -> bool {
        let suits = |vector: VectorRef| vector.values.form().suits(kind);
        suits(self.own()) && self.ranked().map_or(!is_ranked, |classes| is_ranked && suits(classes))
    }

    /// Whether it can be the keys of a leaf.
    pub fn suits_keys(&self) -> bool {
        let ColumnHeader::Plain(Vector { values, rows }) = self.header else { return false };
        matches!((values.form, rows), (Form::Words, Rows::Direct { nulls: None }) | (Form::Strings, _))
    }

    pub(super) fn own_vector(&self) -> Vector {
        match self.header {
            ColumnHeader::Plain(vector) => vector,
            ColumnHeader::Ranked { classes, spellings, .. } => spellings.unwrap_or(classes),
        }
    }

    /// The number of rows.
    pub fn len(&self) -> usize {
        self.own_vector().len()
    }

    /// Each row's own bytes.
    pub fn own(&self) -> VectorRef<'_> {
        self.own_vector().view(self.payload.get())
    }

    /// If it is ranked: its distinct values in order, and each row's place among them.
    pub fn ranked(&self) -> Option<VectorRef<'_>> {
        let ColumnHeader::Ranked { classes, .. } = self.header else { return None };
        Some(classes.view(self.payload.get()))
    }

    /// If it is ranked: the weight of the rows before each distinct value, and then of all that have one.
    pub fn running_counts(&self) -> Option<PackedRef<'_>> {
        let ColumnHeader::Ranked { running_counts, .. } = self.header else { return None };
        Some(running_counts.view(self.payload.get()))
    }

    /// If it is ranked: its commonest value.
    pub fn top(&self) -> Option<Top> {
        let values = self.ranked()?.values;
        let running = self.running_counts()?;
        let counts = (0..values.len()).map(|place| (running.get(place + 1) - running.get(place), place));
        let top = |(count, place)| Top { value: values.get(place, &mut Vec::new()).to_scalar(), count };
        Some(counts.max().map_or(Top::NONE, top))
    }
}
