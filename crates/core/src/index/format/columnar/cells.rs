//! One column of a leaf that is being written: a number for each row that is not NULL.

use rustc_hash::FxHashMap;

use super::values::Form;
use crate::index::format::stats::ColumnStats;
use crate::index::format::totals::Totals;
use crate::index::value::{
    ColumnKind, Decimal, NEGATIVE_ZERO_WORD, Order, SIGN, ScalarRef, ZERO_WORD, word_to_float,
};
use crate::{Error, Result};

pub struct Cells<'a> {
    pub(super) kind: ColumnKind,
    pub form: Form,
    /// All rows.
    pub(super) len: usize,
    /// The rows that are not NULL.
    pub(super) rows: Vec<u32>,
    /// For each of those, its value in `form`, or its place in `strings`.
    pub numbers: Vec<u64>,
    /// No two have the same bytes.
    pub strings: Vec<&'a [u8]>,
}

impl<'a> Cells<'a> {
    pub const MISFIT: Error = Error::Corrupt("a row does not fit the columns of the index");

    /// `fields` has one item for each row, which is `None` if the row has no such field.
    pub fn new(
        kind: ColumnKind,
        fields: impl ExactSizeIterator<Item = Option<Option<ScalarRef<'a>>>>,
    ) -> Result<Self> {
        let len = fields.len();
        let has_words = kind.has_words();
        let mut rows = Vec::with_capacity(len);
        let mut numbers = Vec::with_capacity(len);
        let mut strings = Vec::with_capacity(if has_words { 0 } else { len });
        for (row, field) in (0..).zip(fields) {
            match field {
                Some(None) => continue,
                Some(Some(ScalarRef::Word(word))) if has_words => numbers.push(word),
                Some(Some(ScalarRef::Bytes(bytes))) if !has_words => strings.push(bytes),
                _ => return Err(Self::MISFIT),
            }
            rows.push(row);
        }
        let mut cells = Self { kind, form: Form::Words, len, rows, numbers, strings: Vec::new() };
        match kind {
            ColumnKind::Word | ColumnKind::Integer => {}
            ColumnKind::Float => cells.shorten_floats(),
            ColumnKind::Decimal if cells.take_decimals(&strings).is_some() => {}
            ColumnKind::Decimal | ColumnKind::Interval | ColumnKind::Bytes => cells.take_strings(&strings),
        }
        Ok(cells)
    }

    fn shorten_floats(&mut self) {
        let mut numbers = Vec::with_capacity(self.numbers.len());
        for form in Form::of_floats() {
            numbers.clear();
            numbers.extend(self.numbers.iter().map_while(|&word| form.number_of_float(word)));
            if numbers.len() == self.numbers.len() {
                self.form = form;
                self.numbers = numbers;
                return;
            }
        }
    }

    /// `None` unless all have one scale, and fit in 64 bits.
    fn take_decimals(&mut self, images: &[&[u8]]) -> Option<()> {
        let scale = Decimal::parse(images.first()?)?.scale;
        for image in images {
            let decimal = Decimal::parse_reversibly(image).filter(|decimal| decimal.scale == scale)?;
            self.numbers.push(i64::try_from(decimal.units).ok()? as u64 ^ SIGN);
        }
        self.form = Form::Decimals { scale };
        Some(())
    }

    fn take_strings(&mut self, strings: &[&'a [u8]]) {
        let mut places = FxHashMap::default();
        self.form = Form::Strings;
        self.numbers.clear();
        for &string in strings {
            self.numbers.push(*places.entry(string).or_insert_with(|| {
                self.strings.push(string);
                self.strings.len() as u64 - 1
            }));
        }
    }

    /// The number by which one is ranked: that of 0 for that of -0.
    #[inline]
    pub fn ranked_number(&self, number: u64) -> u64 {
        let is_negative_zero =
            number == NEGATIVE_ZERO_WORD && self.kind == ColumnKind::Float && self.form == Form::Words;
        if is_negative_zero { ZERO_WORD } else { number }
    }

    /// `weights` has one for each row. `outermost` are the places of the least and the greatest of `strings`, if
    /// there are any and they have an order.
    pub fn stats(&self, weights: &[u64], outermost: Option<[u32; 2]>) -> ColumnStats {
        let weighted =
            self.numbers.iter().zip(&self.rows).map(|(&number, &row)| (number, weights[row as usize]));
        let count = weighted.clone().map(|(_, weight)| weight).sum();
        if count == 0 {
            return ColumnStats::default();
        }
        if self.form == Form::Strings {
            let string = |place: u32| Some(ScalarRef::Bytes(self.strings[place as usize]));
            let extremes = outermost.map_or([None; 2], |places| places.map(string));
            return ColumnStats::new(count, extremes, self.totals_of_strings(weighted));
        }
        let integers = weighted.clone().map(|(number, weight)| ((number ^ SIGN) as i64, weight));
        let totals = match (self.kind, self.form) {
            (ColumnKind::Integer, _) => Some(Totals::of_integers(integers)),
            (_, Form::Decimals { scale }) => Some(Totals::of_units(integers, scale)),
            (ColumnKind::Float, form) => Some(Totals::of_floats(
                weighted.map(|(number, weight)| (word_to_float(form.word(number)), weight)),
            )),
            _ => None,
        };
        let [least_image, greatest_image] = &mut [Vec::new(), Vec::new()];
        let least = self.numbers.iter().copied().min().map(|number| self.form.scalar(number, least_image));
        let greatest =
            self.numbers.iter().copied().max().map(|number| self.form.scalar(number, greatest_image));
        ColumnStats::new(count, [least, greatest], totals)
    }

    /// The places of the least and the greatest of `strings`.
    pub fn outermost_strings(&self, order: Order) -> Option<[u32; 2]> {
        let places = || 0..self.strings.len() as u32;
        let compare =
            |&left: &u32, &right: &u32| order.0(self.strings[left as usize], self.strings[right as usize]);
        Some([places().min_by(compare)?, places().max_by(compare)?])
    }

    fn totals_of_strings(&self, weighted: impl Iterator<Item = (u64, u64)>) -> Option<Totals> {
        let totals_of = match self.kind {
            ColumnKind::Decimal => Totals::of_decimal,
            ColumnKind::Interval => Totals::of_interval,
            _ => return None,
        };
        let mut copies = vec![0; self.strings.len()];
        weighted.for_each(|(place, weight)| copies[place as usize] += weight);
        let mut each = self
            .strings
            .iter()
            .zip(copies)
            .map(|(string, copies)| Some((totals_of(string, copies)?, copies)));
        let first = each.next()??;
        let (totals, _) = each.try_fold(first, |so_far, next| {
            let next = next?;
            Some((Totals::combined(so_far, next)?, so_far.1 + next.1))
        })?;
        Some(totals)
    }
}
