//! Tuples of scalars, and their weights.

use std::cmp::Ordering;

use super::scalar::{Order, Scalar, ScalarRef};
use crate::Error;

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
    pub(crate) const BLANK: Self = Self { scalars: [Scalar::NO_GROUP; N], weight: 0 };

    #[inline(always)]
    pub(crate) fn set(&mut self, weight: i64, mut scalar_of: impl FnMut(usize) -> Scalar) {
        self.weight = weight;
        for (column, scalar) in self.scalars.iter_mut().enumerate() {
            *scalar = scalar_of(column);
        }
    }

    /// A new entry that shares with this one the strings that it repeats.
    #[inline]
    pub(crate) fn followed_by(&self, scalars: [ScalarRef; N], weight: i64) -> Self {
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
