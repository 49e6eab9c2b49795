//! A list of values of one column, in whichever form packs them best.
//!
//! The list is packed numbers, in the first of these forms that gives every value of the leaf its own bytes
//! back:
//!
//! | Form | For | A number is |
//! |---|---|---|
//! | scaled floats | floats with up to nine decimal places | the value times a power of ten |
//! | singles | floats that 32 bits hold | those bits, put in order |
//! | words | any other words | the word |
//! | decimals | `numeric`s of one scale that fit in 64 bits | the value times a power of ten |
//! | strings | any other strings | where the string starts in the payload |

use serde::{Deserialize, Serialize};

use super::stored::well_formed;
use crate::cpu::vectorized;
use crate::index::format::column::{Column, Packed};
use crate::index::format::packed_ref::PackedRef;
use crate::index::value::{ColumnKind, Decimal, SIGN, ScalarRef, float_to_word, word_to_float};
use crate::{Result, memory};

/// What the packed numbers of a list mean. In all forms but the last, they have the order of their values.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Form {
    Words,
    /// Floats that are integers divided by `10^scale`. A number is the integer, with its sign flipped.
    ScaledFloats {
        scale: u8,
    },
    /// Floats that 32 bits can hold. A number is those bits, put in order as a word's 64 are.
    Singles,
    /// Decimals of one scale. A number is the units, with their sign flipped.
    Decimals {
        scale: u16,
    },
    /// The numbers are where each string starts in the payload, and where the last ends.
    Strings,
}

/// All are exact as floats.
const POWERS_OF_TEN: [f64; 10] = [1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9];

/// Larger integers would save few bits.
const MAX_SCALED_FLOAT: f64 = (1_u64 << 48) as f64;

const SINGLE_SIGN: u32 = 1 << 31;

impl Form {
    /// The forms that floats may have besides their words, the smallest first.
    pub(super) fn of_floats() -> impl Iterator<Item = Self> {
        (0..POWERS_OF_TEN.len() as u8).map(|scale| Self::ScaledFloats { scale }).chain([Self::Singles])
    }

    /// The number of a float in this form, if it has one.
    #[inline]
    pub(super) fn number_of_float(self, word: u64) -> Option<u64> {
        let value = word_to_float(word);
        let number = match self {
            Self::ScaledFloats { scale } => {
                let scaled = value * POWERS_OF_TEN[usize::from(scale)];
                (scaled.abs() < MAX_SCALED_FLOAT)
                    .then(|| (scaled + 0.5_f64.copysign(scaled)) as i64 as u64 ^ SIGN)
            }
            // Only words tell -0 from 0 when values are ranked, and only they keep the bits of a NaN.
            _ if value.is_nan() || value.to_bits() == SIGN => None,
            _ => {
                let bits = (value as f32).to_bits();
                Some(if bits & SINGLE_SIGN == 0 { bits | SINGLE_SIGN } else { !bits }.into())
            }
        };
        number.filter(|&number| self.word(number) == word)
    }

    /// The word that a number stands for. That of a decimal is the number itself.
    #[inline(always)]
    pub fn word(self, number: u64) -> u64 {
        match self {
            Self::ScaledFloats { scale } => {
                float_to_word((number ^ SIGN) as i64 as f64 / POWERS_OF_TEN[usize::from(scale)])
            }
            Self::Singles => {
                let bits = number as u32;
                float_to_word(
                    f32::from_bits(if bits & SINGLE_SIGN == 0 { !bits } else { bits ^ SINGLE_SIGN }).into(),
                )
            }
            Self::Words | Self::Decimals { .. } | Self::Strings => number,
        }
    }

    /// The value that a number stands for, in any form but strings. A decimal's image is made in `buffer`.
    #[inline]
    pub fn scalar(self, number: u64, buffer: &mut Vec<u8>) -> ScalarRef<'_> {
        let Self::Decimals { scale } = self else { return ScalarRef::Word(self.word(number)) };
        buffer.clear();
        Decimal { units: ((number ^ SIGN) as i64).into(), scale }.write_image(buffer);
        ScalarRef::Bytes(buffer)
    }

    /// Whether a column of `kind` can have it.
    pub(super) fn suits(self, kind: ColumnKind) -> bool {
        match self {
            Self::Words => kind.has_words(),
            Self::ScaledFloats { .. } | Self::Singles => kind == ColumnKind::Float,
            Self::Decimals { .. } => kind == ColumnKind::Decimal,
            Self::Strings => !kind.has_words(),
        }
    }
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Values {
    pub form: Form,
    numbers: Packed,
}

impl Values {
    pub fn of_numbers(form: Form, numbers: &[u64], payload: &mut Vec<u8>) -> Self {
        Self { form, numbers: Packed::fit(numbers, payload) }
    }

    pub fn of_strings<'a>(strings: impl Iterator<Item = &'a [u8]>, payload: &mut Vec<u8>) -> Self {
        let mut bounds = vec![payload.len() as u64];
        for string in strings {
            memory::extend_from_slice(payload, string);
            bounds.push(payload.len() as u64);
        }
        Self { form: Form::Strings, numbers: Packed::fit(&bounds, payload) }
    }

    pub fn len(&self) -> usize {
        self.numbers.len() - usize::from(self.form == Form::Strings)
    }

    pub fn check(&self, payload: &[u8]) -> Result<()> {
        self.numbers.check(payload)?;
        well_formed(match self.form {
            Form::ScaledFloats { scale } => usize::from(scale) < POWERS_OF_TEN.len(),
            Form::Decimals { scale } => scale <= Decimal::MAX_SCALE,
            Form::Strings => self.numbers.len() > 0,
            Form::Words | Form::Singles => true,
        })
    }

    pub fn view(self, payload: &[u8]) -> ValuesRef<'_> {
        ValuesRef { values: self, payload }
    }
}

#[derive(Clone, Copy)]
pub struct ValuesRef<'a> {
    values: Values,
    payload: &'a [u8],
}

impl<'a> ValuesRef<'a> {
    #[inline]
    pub fn len(&self) -> usize {
        self.values.len()
    }

    #[inline]
    pub fn form(&self) -> Form {
        self.values.form
    }

    #[inline]
    pub fn numbers(&self) -> PackedRef<'a> {
        self.values.numbers.view(self.payload)
    }

    /// What [`Form::word`] makes of each number.
    fn words(&self) -> Vec<u64> {
        let mut words: Vec<_> =
            self.numbers().words(0..self.len()).into_iter().map(|word| word as u64).collect();
        match self.form() {
            Form::ScaledFloats { scale } => vectorized(
                #[inline(always)]
                || words.iter_mut().for_each(|word| *word = Form::ScaledFloats { scale }.word(*word)),
            ),
            form @ Form::Singles => words.iter_mut().for_each(|word| *word = form.word(*word)),
            _ => {}
        }
        words
    }

    /// What the numbers of strings are places in.
    pub fn payload(&self) -> &'a [u8] {
        self.payload
    }

    /// A decimal's image is made in `buffer`.
    #[inline]
    pub fn get<'b>(&self, index: usize, buffer: &'b mut Vec<u8>) -> ScalarRef<'b>
    where
        'a: 'b,
    {
        let number = |index| self.values.numbers.get(self.payload, index);
        match self.form() {
            Form::Strings => {
                let bounds = number(index) as usize..number(index + 1) as usize;
                ScalarRef::Bytes(self.payload.get(bounds).unwrap_or_default())
            }
            form => form.scalar(number(index), buffer),
        }
    }

    /// Adds the values to another payload, as a column that is read with no conversion.
    pub(super) fn copy_to(&self, payload: &mut Vec<u8>) -> Column {
        let in_order = Packed::counting(self.len());
        match self.form() {
            Form::Words => Column::Words(self.values.numbers).copy(self.payload, payload),
            Form::Strings => {
                Column::Bytes { strings: in_order, bounds: self.values.numbers }.copy(self.payload, payload)
            }
            Form::ScaledFloats { .. } | Form::Singles => {
                Column::Words(Packed::unpacked(&self.words(), payload))
            }
            Form::Decimals { scale } => {
                let mut words = self.words();
                for word in &mut words {
                    let units = (std::mem::replace(word, payload.len() as u64) ^ SIGN) as i64;
                    Decimal { units: units.into(), scale }.write_image(payload);
                }
                words.push(payload.len() as u64);
                Column::Bytes { strings: in_order, bounds: Packed::write(&words, payload) }
            }
        }
    }
}
