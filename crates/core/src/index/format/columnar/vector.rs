//! A value or NULL for each row of a leaf: a list of values, and the way from a row to its place in that list.
//!
//! Strings are always coded, keys that are words never are, and anything else is coded where that is smaller.
//!
//! - **Direct**: the list has a value for each row, and there is a bitmap of NULLs if there are any.
//! - **Coded**: the list is a dictionary, and packed numbers give each row's place in it. The place after the
//!   last is NULL.

use rustc_hash::FxHashSet;
use serde::{Deserialize, Serialize};

use super::cells::Cells;
use super::stored::well_formed;
use super::values::{Form, Values, ValuesRef};
use crate::Result;
use crate::index::format::column::Packed;
use crate::index::format::packed_ref::PackedRef;

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Vector {
    pub values: Values,
    pub rows: Rows,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub enum Rows {
    /// The list has a value for each row. If some are NULL, a bitmap of those starts at this offset.
    Direct { nulls: Option<u32> },
    /// The list is a dictionary, and each row has its place in it. The place after the last is NULL.
    Coded(Packed),
}

impl Vector {
    /// In the smallest way.
    pub fn write(cells: &Cells, payload: &mut Vec<u8>) -> Self {
        if cells.form == Form::Strings {
            let values = Values::of_strings(cells.strings.iter().copied(), payload);
            return Self::coded(values, cells, cells.numbers.iter().copied(), payload);
        }
        let start = payload.len();
        let direct = Self::direct(cells, payload);
        let Some(dictionary) = dictionary_within(cells, 8 * (payload.len() - start)) else { return direct };
        payload.truncate(start);
        let values = Values::of_numbers(cells.form, &dictionary, payload);
        let codes =
            cells.numbers.iter().map(|number| dictionary.partition_point(|other| other < number) as u64);
        Self::coded(values, cells, codes, payload)
    }

    /// For any form but strings.
    pub fn direct(cells: &Cells, payload: &mut Vec<u8>) -> Self {
        if cells.rows.len() == cells.len {
            let values = Values::of_numbers(cells.form, &cells.numbers, payload);
            return Self { values, rows: Rows::Direct { nulls: None } };
        }
        // A NULL takes a neighbour's value, which widens no field.
        let mut numbers = Vec::with_capacity(cells.len);
        let mut nulls = vec![u8::MAX; cells.len.div_ceil(8)];
        for (&row, &number) in cells.rows.iter().zip(&cells.numbers) {
            numbers.resize(row as usize + 1, number);
            nulls[row as usize / 8] &= !(1 << (row % 8));
        }
        numbers.resize(cells.len, numbers.last().copied().unwrap_or(0));
        let rows = Rows::Direct { nulls: Some(payload.len() as u32) };
        payload.extend_from_slice(&nulls);
        Self { values: Values::of_numbers(cells.form, &numbers, payload), rows }
    }

    /// `codes` are those of the rows that are not NULL.
    pub fn coded(
        values: Values,
        cells: &Cells,
        codes: impl Iterator<Item = u64>,
        payload: &mut Vec<u8>,
    ) -> Self {
        let mut all_codes = vec![values.len() as u64; cells.len];
        cells.rows.iter().zip(codes).for_each(|(&row, code)| all_codes[row as usize] = code);
        Self { values, rows: Rows::Coded(Packed::fit(&all_codes, payload)) }
    }

    /// The number of rows.
    pub fn len(&self) -> usize {
        match self.rows {
            Rows::Direct { .. } => self.values.len(),
            Rows::Coded(codes) => codes.len(),
        }
    }

    pub fn check(&self, payload: &[u8]) -> Result<()> {
        self.values.check(payload)?;
        // Every code, that of NULL included, fits in 16 bits.
        well_formed(self.values.len() <= self.len() && self.len() <= u16::MAX.into())?;
        match self.rows {
            Rows::Direct { nulls } => well_formed(
                self.values.form != Form::Strings
                    && nulls.is_none_or(|offset| offset as usize + self.len().div_ceil(8) <= payload.len()),
            ),
            Rows::Coded(codes) => codes.check(payload),
        }
    }

    pub fn view(self, payload: &[u8]) -> VectorRef<'_> {
        let rows = match self.rows {
            Rows::Direct { nulls } => RowsRef::Direct {
                nulls: nulls.map(|offset| &payload[offset as usize..][..self.len().div_ceil(8)]),
            },
            Rows::Coded(codes) => RowsRef::Coded(codes.view(payload)),
        };
        VectorRef { values: self.values.view(payload), rows }
    }
}

/// The distinct numbers in order, if they and a code for each row surely take fewer than `bits`.
fn dictionary_within(cells: &Cells, bits: usize) -> Option<Vec<u64>> {
    let width_of = |greatest: u64| (u64::BITS - greatest.leading_zeros()) as usize;
    let least = cells.numbers.iter().copied().min().unwrap_or(0);
    let greatest = cells.numbers.iter().copied().max().unwrap_or(0);
    let null_codes = usize::from(cells.rows.len() < cells.len);
    let fits = |distinct: usize| {
        let code_width = width_of((distinct + null_codes).saturating_sub(1) as u64);
        distinct * width_of(greatest - least) + cells.len * code_width < bits
    };
    let mut distinct = FxHashSet::default();
    for &number in &cells.numbers {
        if distinct.insert(number) && !fits(distinct.len()) {
            return None;
        }
    }
    let mut dictionary: Vec<_> = distinct.into_iter().collect();
    dictionary.sort_unstable();
    Some(dictionary)
}

#[derive(Clone, Copy)]
pub struct VectorRef<'a> {
    pub values: ValuesRef<'a>,
    pub rows: RowsRef<'a>,
}

#[derive(Clone, Copy)]
pub enum RowsRef<'a> {
    /// Row `i` has value `i`, unless bit `i` of `nulls` is set. Its value is then a neighbour's.
    Direct { nulls: Option<&'a [u8]> },
    /// Each row's place among the values. Any place beyond them is NULL.
    Coded(PackedRef<'a>),
}

impl VectorRef<'_> {
    /// Each row's place among the values, or their number for NULL.
    pub fn codes(&self) -> Vec<u16> {
        let null = self.values.len();
        match self.rows {
            RowsRef::Direct { .. } => (0..null).map(|row| self.place(row).unwrap_or(null) as u16).collect(),
            RowsRef::Coded(codes) => codes
                .words(0..codes.len)
                .into_iter()
                .map(|code| (code as u64).min(null as u64) as u16)
                .collect(),
        }
    }

    /// A row's place among the values; `None` for NULL.
    #[inline]
    pub fn place(&self, row: usize) -> Option<usize> {
        match self.rows {
            RowsRef::Direct { nulls } => {
                nulls.is_none_or(|nulls| nulls[row / 8] >> (row % 8) & 1 == 0).then_some(row)
            }
            RowsRef::Coded(codes) => Some(codes.get(row) as usize).filter(|&place| place < self.values.len()),
        }
    }
}
