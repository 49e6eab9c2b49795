//! The values that an index holds, and how they compare.

use std::cmp::Ordering;
use std::rc::Rc;

use serde::{Deserialize, Serialize};

use super::comparison_sort::sort_by;
use super::store::Scratch;
use crate::Error;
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

#[inline]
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

/// Anything whose scalars can be read by column.
pub trait Tuple {
    fn scalar(&self, column: usize) -> ScalarRef<'_>;
}

impl<const N: usize> Tuple for [ScalarRef<'_>; N] {
    #[inline]
    fn scalar(&self, column: usize) -> ScalarRef<'_> {
        self[column]
    }
}

impl<const N: usize> Tuple for [Scalar; N] {
    #[inline]
    fn scalar(&self, column: usize) -> ScalarRef<'_> {
        self[column].view()
    }
}

/// Compares the first `orders.len()` columns of two tuples.
#[inline(always)]
pub fn compare(orders: &[Order], left: &impl Tuple, right: &impl Tuple) -> Ordering {
    for (column, order) in orders.iter().enumerate() {
        let ordering = order.compare(left.scalar(column), right.scalar(column));
        if ordering.is_ne() {
            return ordering;
        }
    }
    Ordering::Equal
}

/// A tuple and how many times it occurs. In a change, a negative weight removes copies.
#[derive(Debug, Clone, PartialEq)]
pub struct Entry<const N: usize> {
    pub scalars: [Scalar; N],
    pub weight: i64,
}

/// Rows added or removed, as group, key and value.
pub type Change = Entry<3>;
pub const GROUP: usize = 0;
pub const KEY: usize = 1;
pub const VALUE: usize = 2;

pub const UNKNOWN_ROW: Error = Error::Corrupt("a deleted row is not in the index");

impl<const N: usize> Entry<N> {
    #[inline]
    pub fn new(scalars: [ScalarRef; N], weight: i64) -> Self {
        Self { scalars: scalars.map(ScalarRef::to_scalar), weight }
    }

    /// To be added to a list and then [set](Self::set): moving an entry that has just been written would
    /// stall the processor.
    pub(super) const BLANK: Self = Self { scalars: [Scalar::NO_GROUP; N], weight: 0 };

    #[inline(always)]
    pub(super) fn set(&mut self, weight: i64, mut scalar_of: impl FnMut(usize) -> Scalar) {
        self.weight = weight;
        for (column, scalar) in self.scalars.iter_mut().enumerate() {
            *scalar = scalar_of(column);
        }
    }

    /// A new entry that shares with this one the strings that it repeats.
    #[inline]
    pub(super) fn followed_by(&self, scalars: [ScalarRef; N], weight: i64) -> Self {
        let scalars = std::array::from_fn(|column| match (scalars[column], &self.scalars[column]) {
            (ScalarRef::Bytes(bytes), Scalar::Bytes(own)) if *bytes == **own => Scalar::Bytes(own.clone()),
            (scalar, _) => scalar.to_scalar(),
        });
        Self { scalars, weight }
    }

    #[inline]
    pub fn heap_bytes(&self) -> usize {
        self.scalars.iter().map(|scalar| scalar.view().heap_bytes()).sum()
    }
}

/// Sorts changes, adds up those to the same tuple and drops what cancels out.
pub fn net<const N: usize>(entries: &mut Vec<Entry<N>>, orders: &[Order; N], host: &dyn Scratch) {
    sort_by(entries, host, |left, right| compare(orders, &left.scalars, &right.scalars));
    entries.dedup_by(|next, kept| {
        let same = compare(orders, &next.scalars, &kept.scalars).is_eq();
        if same {
            kept.weight += next.weight;
        }
        same
    });
    entries.retain(|entry| entry.weight != 0);
}

/// The first index in `range` for which `is_before` fails, given that it holds for a prefix.
#[inline]
pub fn partition(range: std::ops::Range<usize>, is_before: impl Fn(usize) -> bool) -> usize {
    let (mut start, mut len) = (range.start, range.len());
    while len > 1 {
        let half = len / 2;
        start = std::hint::select_unpredictable(is_before(start + half - 1), start + half, start);
        len -= half;
    }
    start + usize::from(len == 1 && is_before(start))
}

/// As [`partition`], in time that grows with the distance from the start of `range`.
#[inline]
pub fn gallop(range: std::ops::Range<usize>, is_before: impl Fn(usize) -> bool) -> usize {
    let (mut start, mut step) = (range.start, 1);
    while start + step <= range.end && is_before(start + step - 1) {
        start += step;
        step *= 2;
    }
    partition(start..range.end.min(start + step - 1), is_before)
}

/// As [`partition`] of `0..len`, in time that grows with the distance from `guess`.
#[inline]
pub fn partition_near(len: usize, guess: usize, is_before: impl Fn(usize) -> bool) -> usize {
    match guess.min(len) {
        guess if guess < len && is_before(guess) => gallop(guess + 1..len, is_before),
        guess => guess - gallop(0..guess, |back| !is_before(guess - 1 - back)),
    }
}
