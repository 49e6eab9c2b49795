//! The values of one expression for some rows.

use std::rc::Rc;

use super::images::Images;
use crate::index::value::Decimal;
use crate::index::value::{SIGN, ScalarRef};
use crate::memory;
use crate::selection::{clear_nulls, fill_flagged, gather, gather_flags, if_any, map_each, overwrite};

pub const DAY: i64 = 86_400_000_000;

/// What a word means. Words sort as their values do, unless they are the numbers of images.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    /// Zero or one.
    Boolean,
    /// The number itself, which may also be a date or a time.
    Integer,
    /// As [`word_of_float`] makes it.
    Float,
    /// Units of the vector's scale, if all its values are spelt with that scale.
    Decimal,
    /// Microseconds, if all its values are spelt as a difference of timestamps is: in days and less than a day.
    Interval,
    /// Always the number of an image.
    Bytes,
}

/// Minus zero comes just before zero, and every NaN is the same, greatest word.
#[inline(always)]
pub fn word_of_float(float: f64) -> i64 {
    let bits = if float.is_nan() { f64::NAN } else { float }.to_bits() as i64;
    bits ^ ((bits >> 63) as u64 >> 1) as i64
}

#[inline(always)]
pub fn float_of(word: i64) -> f64 {
    f64::from_bits((word ^ ((word >> 63) as u64 >> 1) as i64) as u64)
}

pub(super) const MINUS_ZERO: i64 = -1;

/// Gives equal floats equal words.
#[inline(always)]
pub(super) fn without_minus_zero(word: i64) -> i64 {
    if word == MINUS_ZERO { 0 } else { word }
}

/// The microseconds, days and months of an interval.
pub(super) fn interval_fields(image: &[u8]) -> Option<(i64, i32, i32)> {
    let (microseconds, rest) = image.split_first_chunk()?;
    let (days, months) = rest.split_first_chunk()?;
    Some((
        i64::from_ne_bytes(*microseconds),
        i32::from_ne_bytes(*days),
        i32::from_ne_bytes(months.try_into().ok()?),
    ))
}

impl Kind {
    /// The word and the scale that can stand for an image.
    pub(super) fn word_of_image(self, image: &[u8]) -> Option<(i64, u16)> {
        match self {
            Self::Decimal => {
                let Decimal { units, scale } = Decimal::parse(image)?;
                Some((units.try_into().ok()?, scale))
            }
            Self::Interval => {
                let (microseconds, days, months) = interval_fields(image)?;
                let length = i64::from(days).checked_mul(DAY)?.checked_add(microseconds)?;
                (months == 0 && length % DAY == microseconds).then_some((length, 0))
            }
            _ => None,
        }
    }

    /// The value of a word that is not the number of an image.
    #[inline]
    pub(super) fn scalar(self, word: i64, scale: u16, buffer: &mut Vec<u8>) -> ScalarRef<'_> {
        match self {
            Self::Boolean => return ScalarRef::Word(word as u64),
            Self::Integer | Self::Float | Self::Bytes => return ScalarRef::Word(word as u64 ^ SIGN),
            Self::Decimal => {
                buffer.clear();
                Decimal { units: word.into(), scale }.write_image(buffer);
            }
            Self::Interval => {
                buffer.clear();
                buffer.extend((word % DAY).to_ne_bytes());
                buffer.extend(((word / DAY) as i32).to_ne_bytes());
                buffer.extend(0_i32.to_ne_bytes());
            }
        }
        ScalarRef::Bytes(buffer)
    }

    /// The word of a scalar that is one too.
    #[inline(always)]
    pub(crate) fn word_of_scalar(self, word: u64) -> i64 {
        if self == Self::Boolean { word as i64 } else { (word ^ SIGN) as i64 }
    }
}

#[derive(Clone, Debug)]
pub struct Vector {
    pub kind: Kind,
    pub scale: u16,
    /// Present if the words are numbers of images. It may list some that no row has, and some twice.
    pub images: Option<Rc<Images>>,
    /// That of a NULL means nothing. But beside images it is at most their count.
    pub words: Vec<i64>,
    /// May be absent if no value is NULL.
    pub nulls: Option<Vec<bool>>,
}

impl Vector {
    pub fn new(kind: Kind) -> Self {
        Self::of_words(kind, Vec::new())
    }

    pub fn of_words(kind: Kind, words: Vec<i64>) -> Self {
        Self { kind, scale: 0, images: (kind == Kind::Bytes).then(Rc::default), words, nulls: None }
    }

    pub fn of_scalars<'a>(kind: Kind, scalars: impl IntoIterator<Item = Option<ScalarRef<'a>>>) -> Self {
        let mut vector = Self::new(kind);
        scalars.into_iter().for_each(|scalar| vector.push(scalar));
        vector
    }

    pub fn of_nulls(kind: Kind, len: usize) -> Self {
        Self { nulls: Some(vec![true; len]), ..Self::of_words(kind, vec![0; len]) }
    }

    /// Other words of the same meaning.
    pub fn with_words(&self, words: Vec<i64>, nulls: Option<Vec<bool>>) -> Self {
        Self { kind: self.kind, scale: self.scale, images: self.images.clone(), words, nulls }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.words.len()
    }

    pub fn is_empty(&self) -> bool {
        self.words.is_empty()
    }

    #[inline]
    pub fn is_null(&self, row: usize) -> bool {
        self.nulls.as_ref().is_some_and(|nulls| nulls[row])
    }

    pub(super) fn has_values(&self) -> bool {
        (0..self.len()).rev().any(|row| !self.is_null(row))
    }

    /// `buffer` may be needed to spell it.
    #[inline]
    pub fn scalar<'a>(&'a self, row: usize, buffer: &'a mut Vec<u8>) -> Option<ScalarRef<'a>> {
        let word = self.words[row];
        (!self.is_null(row)).then(|| match &self.images {
            Some(images) => ScalarRef::Bytes(images.get(word as usize)),
            None => self.kind.scalar(word, self.scale, buffer),
        })
    }

    #[inline]
    pub fn push(&mut self, scalar: Option<ScalarRef>) {
        let word = match scalar {
            Some(ScalarRef::Word(word)) if self.images.is_none() => self.kind.word_of_scalar(word),
            Some(ScalarRef::Bytes(image)) => self.take_image(image),
            // Only damage gives a word for an image, and the host refuses an empty one.
            Some(ScalarRef::Word(_)) => self.take_image(&[]),
            None => 0,
        };
        if scalar.is_none() || self.nulls.is_some() {
            let len = self.words.len();
            memory::push(self.nulls.get_or_insert_with(|| memory::filled(len, false)), scalar.is_none());
        }
        memory::push(&mut self.words, word);
    }

    fn take_image(&mut self, image: &[u8]) -> i64 {
        if self.images.is_none() {
            match self.kind.word_of_image(image) {
                Some((word, scale)) if scale == self.scale || !self.has_values() => {
                    self.scale = scale;
                    return word;
                }
                _ => self.spell_out(),
            }
        }
        Rc::make_mut(self.images.get_or_insert_default()).push(image) as i64
    }

    /// Turns its words into the numbers of images.
    fn spell_out(&mut self) {
        let mut images = Images::default();
        let mut buffer = Vec::new();
        for row in 0..self.len() {
            self.words[row] = match self.scalar(row, &mut buffer) {
                Some(ScalarRef::Bytes(image)) => images.push(image) as i64,
                _ => 0,
            };
        }
        self.images = Some(images.into());
    }

    /// The values of some rows, in that order.
    pub fn gather(&self, rows: &[u32]) -> Self {
        let nulls = self.nulls.as_deref().map(|nulls| gather_flags(nulls, rows));
        self.with_words(gather(&self.words, rows), nulls)
    }

    /// If it has few images, the number of each row's, or the count of the images for NULL.
    pub(super) fn codes(&self) -> Option<(&Images, Vec<u32>)> {
        let images = self.images.as_deref().filter(|images| 2 * images.len() < self.len())?;
        let mut codes = map_each(&self.words, |code| code as u32);
        self.nulls.iter().for_each(|nulls| fill_flagged(&mut codes, nulls, images.len() as u32));
        Some((images, codes))
    }

    /// Takes the values of `other` in the rows whose flag is set. `None` unless their words mean the same.
    pub fn overwritten(mut self, flags: &[bool], other: &Self) -> Option<Self> {
        if self.images.is_some() || other.images.is_some() {
            return None;
        }
        if self.scale != other.scale && other.has_values() {
            self.scale = (!self.has_values()).then_some(other.scale)?;
        }
        overwrite(&mut self.words, flags, other.words.iter().copied());
        match (&mut self.nulls, &other.nulls) {
            (None, None) => {}
            (Some(own), None) => fill_flagged(own, flags, false),
            (own, Some(others)) => {
                overwrite(own.get_or_insert_with(|| vec![false; flags.len()]), flags, others.iter().copied())
            }
        }
        Some(Self { nulls: self.nulls.and_then(if_any), ..self })
    }

    /// For each row of a boolean, whether it has that value.
    pub fn flags(&self, wanted: bool) -> Vec<bool> {
        let mut flags = map_each(&self.words, |word| (word != 0) == wanted);
        clear_nulls(&mut flags, self.nulls.as_deref());
        flags
    }

    /// One row's value, `len` times.
    pub fn repeat(&self, row: usize, len: usize) -> Self {
        self.with_words(vec![self.words[row]; len], self.is_null(row).then(|| vec![true; len]))
    }

    /// A vector of `len` rows, from parts that each have the values of some rows. The other rows are NULL.
    pub fn scatter(kind: Kind, len: usize, mut parts: Vec<(Vec<u32>, Self)>) -> Self {
        parts.retain(|(_, part)| part.has_values());
        let scale = parts.first().map_or(0, |(_, part)| part.scale);
        let mut whole = Self { scale, ..Self::of_words(kind, vec![0; len]) };
        let needs_images = parts.iter().any(|(_, part)| part.images.is_some() || part.scale != scale);
        let mut nulls = vec![true; len];
        for (rows, mut part) in parts {
            let mut first_image = 0;
            if needs_images {
                if part.images.is_none() {
                    part.spell_out();
                }
                let images = Rc::make_mut(whole.images.get_or_insert_default());
                first_image = images.len() as i64;
                part.images.iter().flat_map(|own| own.iter()).for_each(|image| _ = images.push(image));
            }
            for (at, (&row, &word)) in rows.iter().zip(&part.words).enumerate() {
                whole.words[row as usize] = first_image + word;
                nulls[row as usize] = part.is_null(at);
            }
        }
        whole.nulls = nulls.contains(&true).then_some(nulls);
        whole
    }

    pub fn memory(&self) -> usize {
        self.words.capacity() * (size_of::<i64>() + 1) + self.images.as_deref().map_or(0, Images::memory)
    }
}
