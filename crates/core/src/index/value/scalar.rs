//! The values that an index holds, and how they compare.

use std::cmp::Ordering;
use std::rc::Rc;

use serde::{Deserialize, Serialize};

use crate::memory;

/// A group, key or value.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum Scalar {
    /// Sorts as a number.
    Word(u64),
    /// Sorts as its column's [`Order`] says.
    Bytes(#[serde(with = "shared_bytes")] Rc<[u8]>),
}

mod shared_bytes {
    use std::rc::Rc;

    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    pub fn serialize<S: Serializer>(bytes: &Rc<[u8]>, serializer: S) -> Result<S::Ok, S::Error> {
        bytes[..].serialize(serializer)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Rc<[u8]>, D::Error> {
        Vec::deserialize(deserializer).map(Rc::from)
    }
}

/// A scalar read in place.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum ScalarRef<'a> {
    Word(u64),
    Bytes(&'a [u8]),
}

impl Scalar {
    /// The group of every row of an index that has no group column.
    pub const NO_GROUP: Self = Self::Word(0);

    #[inline]
    pub fn view(&self) -> ScalarRef<'_> {
        match self {
            Self::Word(word) => ScalarRef::Word(*word),
            Self::Bytes(bytes) => ScalarRef::Bytes(bytes),
        }
    }
}

impl ScalarRef<'_> {
    #[inline]
    pub fn to_scalar(self) -> Scalar {
        match self {
            Self::Word(word) => Scalar::Word(word),
            Self::Bytes(bytes) => Scalar::Bytes(shared_copy(bytes)),
        }
    }

    /// The memory that the scalar needs beside its own.
    #[inline]
    pub fn heap_bytes(self) -> usize {
        match self {
            Self::Word(_) => 0,
            Self::Bytes(bytes) => bytes.len() + 32,
        }
    }
}

/// Not inlined, so that the callers stay small enough to be, which words need.
#[inline(never)]
pub fn shared_copy(bytes: &[u8]) -> Rc<[u8]> {
    memory::require(ScalarRef::Bytes(bytes).heap_bytes());
    bytes.into()
}

/// Compares two byte strings as values of a column's type. It may unwind.
pub type Comparator<'a> = &'a dyn Fn(&[u8], &[u8]) -> Ordering;

/// The order of one column. Scalars that it calls equal are one value to the index.
#[derive(Clone, Copy)]
pub struct Order<'a>(pub Comparator<'a>);

impl Order<'_> {
    pub const PLAIN: Self = Self(&<[u8]>::cmp);

    #[inline(always)]
    pub fn compare(self, left: ScalarRef, right: ScalarRef) -> Ordering {
        match (left, right) {
            (ScalarRef::Word(left), ScalarRef::Word(right)) => left.cmp(&right),
            (ScalarRef::Bytes(left), ScalarRef::Bytes(right)) if std::ptr::eq(left, right) => Ordering::Equal,
            (ScalarRef::Bytes(left), ScalarRef::Bytes(right)) => self.0(left, right),
            (ScalarRef::Word(_), ScalarRef::Bytes(_)) => Ordering::Less,
            (ScalarRef::Bytes(_), ScalarRef::Word(_)) => Ordering::Greater,
        }
    }
}

#[derive(Clone, Copy)]
pub struct Orders<'a> {
    pub group: Order<'a>,
    pub key: Order<'a>,
    pub value: Order<'a>,
}
