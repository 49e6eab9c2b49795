//! The group of a stored row: all its group columns in one scalar, after a *class* that tells its NULLs.
//!
//! Rows with no NULL come first, and within a class the groups that share their first columns are together.
//!
//! In the stored format, a NULL key or value is zero or the empty string, and the group starts with a
//! *class*: 4 if the key is NULL, plus 2 if the value is, plus 1 if any group column is.
//!
//! - Booleans, `smallint`s, `integer`s and dates that fit make one number: the class, then for each column 2,
//!   17 or 33 bits that hold 0 for NULL or else one more than the distance from the type's least value.
//! - Other groups are a string: the class, then for each column a length (0 for NULL; 255 and four big-endian
//!   bytes if it is long) and a big-endian number or the value's bytes.
//!
//! In format 2, groups sort by their bytes, and so do the values of an index without `select`, wherever equal
//! values have equal bytes.

use std::cmp::Ordering;

use approx_range_core::index::{Scalar, ScalarRef};
use pg::datum::value_type::WordForm;

use super::columns::IndexedColumn;

/// Which of a row's indexed columns are NULL.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct NullFlags(u8);

impl NullFlags {
    const BITS: u32 = 3;
    pub const COMPLETE: Self = Self(0);

    pub fn new(lacks_key: bool, lacks_value: bool, lacks_group: bool) -> Self {
        Self(u8::from(lacks_key) << 2 | u8::from(lacks_value) << 1 | u8::from(lacks_group))
    }

    pub fn all() -> impl Iterator<Item = Self> {
        (0..1 << Self::BITS).map(Self)
    }

    pub fn lacks_group(self) -> bool {
        self.0 & 1 != 0
    }

    pub fn lacks_key(self) -> bool {
        self.0 & 4 != 0
    }

    pub fn lacks_value(self) -> bool {
        self.0 & 2 != 0
    }
}

/// One column's field in a word: zero for NULL, or one more than the value's distance from `least`.
#[derive(Clone, Copy)]
pub struct Field {
    least: u64,
    bits: u32,
}

impl Field {
    fn of(column: &IndexedColumn) -> Option<Self> {
        let form = column.values.word_form?;
        let (least, bits) = match form {
            WordForm::Bool => (0, 1),
            WordForm::Int16 => (form.word(i32::from(i16::MIN).into()), 16),
            WordForm::Int32 => (form.word(i32::MIN.into()), 32),
            _ => return None,
        };
        Some(Self { least, bits: bits + 1 })
    }
}

/// A length from this on takes four more bytes.
const LONG: u8 = u8::MAX;

pub enum Grouping {
    /// The class in the highest bits, then a field for each column. With no columns, the class alone.
    Word(Vec<Field>),
    /// The class in a byte, then for each column a length, zero for NULL, and a big-endian word or an image.
    Bytes,
}

/// A group that is being put together, a column at a time.
pub struct Packer<'a> {
    grouping: &'a Grouping,
    word: u64,
    columns: usize,
    bytes: &'a mut Vec<u8>,
    fits: bool,
}

impl Grouping {
    pub fn of(columns: &[IndexedColumn]) -> Self {
        let fields: Option<Vec<_>> = columns.iter().map(Field::of).collect();
        fields
            .filter(|fields| NullFlags::BITS + Self::bits(fields) <= u64::BITS)
            .map_or(Self::Bytes, Self::Word)
    }

    pub fn bits(fields: &[Field]) -> u32 {
        fields.iter().map(|field| field.bits).sum()
    }

    #[inline]
    pub fn packer<'a>(&'a self, nulls: NullFlags, buffer: &'a mut Vec<u8>) -> Packer<'a> {
        if let Self::Bytes = self {
            buffer.clear();
            buffer.push(nulls.0);
        }
        Packer { grouping: self, word: nulls.0.into(), columns: 0, bytes: buffer, fits: true }
    }

    /// Sorts after the groups of earlier classes, and after none of this one.
    pub fn first_of(&self, nulls: NullFlags) -> Scalar {
        match self {
            Self::Word(fields) => Scalar::Word(u64::from(nulls.0) << Self::bits(fields)),
            Self::Bytes => Scalar::Bytes([nulls.0].into()),
        }
    }

    pub fn nulls(&self, group: ScalarRef) -> NullFlags {
        match (self, group) {
            (Self::Word(fields), ScalarRef::Word(word)) => NullFlags((word >> Self::bits(fields)) as u8),
            (Self::Bytes, ScalarRef::Bytes([nulls, ..])) => NullFlags(*nulls),
            _ => NullFlags(u8::MAX),
        }
    }

    /// The value of each column; `None` for NULL.
    pub fn unpack<'a>(&self, columns: &[IndexedColumn], group: ScalarRef<'a>) -> Vec<Option<ScalarRef<'a>>> {
        match (self, group) {
            (Self::Word(fields), ScalarRef::Word(word)) => {
                let mut shift = Self::bits(fields);
                let value = |field: &Field| {
                    shift -= field.bits;
                    (word >> shift & ((1 << field.bits) - 1))
                        .checked_sub(1)
                        .map(|offset| ScalarRef::Word(field.least + offset))
                };
                fields.iter().map(value).collect()
            }
            (_, group) => {
                let value = |(column, bytes): (&IndexedColumn, &'a [u8])| match bytes.try_into() {
                    _ if bytes.is_empty() => None,
                    Ok(word) if column.values.word_form.is_some() => {
                        Some(ScalarRef::Word(u64::from_be_bytes(word)))
                    }
                    _ => Some(ScalarRef::Bytes(bytes)),
                };
                let bytes = if let ScalarRef::Bytes(bytes) = group { bytes } else { &[] };
                columns.iter().zip(parts(bytes)).map(value).collect()
            }
        }
    }
}

/// The bytes of each column of a group, and empty ones ever after.
fn parts(group: &[u8]) -> impl Iterator<Item = &[u8]> {
    let mut rest = group.get(1..).unwrap_or_default();
    std::iter::repeat_with(move || {
        let len = match rest.split_off_first() {
            Some(&LONG) => {
                rest.split_off(..4).and_then(|len| len.try_into().ok()).map_or(0, u32::from_be_bytes)
            }
            len => len.map_or(0, |&len| len.into()),
        };
        rest.split_off(..len as usize).unwrap_or_default()
    })
}

/// The order of groups of bytes where some column has equal values that are spelt differently.
pub fn compare_groups(columns: &[IndexedColumn], left: &[u8], right: &[u8]) -> Ordering {
    let compare = |(column, (left, right)): (&IndexedColumn, (&[u8], &[u8]))| match column.values.word_form {
        None if !left.is_empty() && !right.is_empty() => column.values.compare_images(left, right),
        _ => left.cmp(right),
    };
    let mut orderings = columns.iter().zip(parts(left).zip(parts(right))).map(compare);
    left.first()
        .cmp(&right.first())
        .then_with(|| orderings.find(|ordering| ordering.is_ne()).unwrap_or(Ordering::Equal))
}

impl Packer<'_> {
    /// Adds the next column's value; `None` for NULL.
    #[inline]
    pub fn push(&mut self, value: Option<ScalarRef>) {
        match (self.grouping, value) {
            (Grouping::Word(fields), value) => {
                let Field { least, bits } = fields[self.columns];
                let offset = if let Some(ScalarRef::Word(word)) = value {
                    Some(word.wrapping_sub(least))
                } else {
                    None
                };
                self.fits &= offset.is_none_or(|offset| offset >> (bits - 1) == 0);
                self.word = self.word << bits | offset.map_or(0, |offset| offset.wrapping_add(1));
            }
            (Grouping::Bytes, None) => self.bytes.push(0),
            (Grouping::Bytes, Some(ScalarRef::Word(word))) => self.push_bytes(&word.to_be_bytes()),
            (Grouping::Bytes, Some(ScalarRef::Bytes(bytes))) => self.push_bytes(bytes),
        }
        self.columns += 1;
    }

    fn push_bytes(&mut self, bytes: &[u8]) {
        match u8::try_from(bytes.len()) {
            Ok(len) if len != LONG => self.bytes.push(len),
            _ => self.bytes.extend([LONG].into_iter().chain((bytes.len() as u32).to_be_bytes())),
        }
        self.bytes.extend_from_slice(bytes);
    }

    /// `None` if some value, taken from a wider type, is none that its column can hold.
    #[inline]
    pub fn finish(self) -> Option<Scalar> {
        match self.grouping {
            Grouping::Word(_) => self.fits.then_some(Scalar::Word(self.word)),
            Grouping::Bytes => Some(Scalar::Bytes(self.bytes.as_slice().into())),
        }
    }
}
