//! Frames: envelopes that hold columns.

use serde::{Deserialize, Serialize};

use super::column::{Column, Packed};
use super::envelope::{open_envelope, split_header, to_envelope};
use super::packed_ref::PackedRef;
use super::version::Format;
use crate::index::value::ScalarRef;
use crate::{Error, Result};

/// What a frame's columns mean.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Kind {
    Batch,
    Leaf,
    RankedLeaf,
    Inner { height: u8 },
    Summary,
}

/// One column of a frame, for reading many of its scalars.
#[derive(Clone, Copy)]
pub struct ColumnRef<'a> {
    column: Column,
    payload: &'a [u8],
}

impl<'a> ColumnRef<'a> {
    pub(super) fn new(column: Column, payload: &'a [u8]) -> Self {
        Self { column, payload }
    }

    #[inline(always)]
    pub fn get(&self, index: usize) -> ScalarRef<'a> {
        self.column.get(self.payload, index)
    }

    /// All its words at once; `None` if it has strings.
    pub fn words(&self) -> Option<Vec<i64>> {
        matches!(self.column, Column::Words(_)).then(|| self.numbers().words(0..self.numbers().len))
    }

    /// Its words, or its string numbers.
    pub fn numbers(&self) -> PackedRef<'a> {
        self.column.numbers().view(self.payload)
    }

    #[inline(always)]
    pub fn number(&self, index: usize) -> u64 {
        self.column.numbers().get(self.payload, index)
    }
}

/// An envelope that holds columns.
#[derive(Debug)]
pub struct Frame {
    pub kind: Kind,
    pub columns: Vec<Column>,
    payload: Vec<u8>,
}

impl Frame {
    pub fn new(kind: Kind) -> Self {
        Self { kind, columns: Vec::with_capacity(4), payload: Vec::new() }
    }

    pub fn push_scalars<'a>(&mut self, scalars: impl ExactSizeIterator<Item = ScalarRef<'a>> + Clone) {
        self.columns.push(Column::write(scalars, &mut self.payload));
    }

    pub fn push_numbers(&mut self, numbers: impl Iterator<Item = u64>) {
        self.push_slice(&numbers.collect::<Vec<_>>());
    }

    pub fn push_slice(&mut self, numbers: &[u64]) {
        self.columns.push(Column::Words(Packed::write(numbers, &mut self.payload)));
    }

    /// Adds the running totals of `weights`, from zero to their sum.
    pub fn push_counts(&mut self, weights: impl Iterator<Item = u64>) {
        self.push_with(|payload| Column::Words(Packed::running(weights, payload)));
    }

    pub(super) fn push_copy(&mut self, ColumnRef { column, payload }: ColumnRef) {
        self.push_with(|own| column.copy(payload, own));
    }

    pub(super) fn push_packed(&mut self, numbers: PackedRef) {
        self.push_with(|payload| Column::Words(Packed::copy_of(numbers, payload)));
    }

    /// Adds the column that `write` puts in the payload.
    pub(super) fn push_with(&mut self, write: impl FnOnce(&mut Vec<u8>) -> Column) {
        self.columns.push(write(&mut self.payload));
    }

    pub fn encode(&self) -> Vec<u8> {
        to_envelope(Format::V1, &(self.kind, &self.columns), &self.payload)
    }

    pub fn decode(mut bytes: Vec<u8>) -> Result<Self> {
        let (Format::V1, contents) = open_envelope(&bytes)? else {
            return Err(Error::Corrupt("a node is malformed"));
        };
        let ((kind, columns), payload): ((Kind, Vec<Column>), _) = split_header(contents)?;
        bytes.drain(..bytes.len() - payload.len());
        columns.iter().try_for_each(|column| column.check(&bytes))?;
        Ok(Self { kind, columns, payload: bytes })
    }

    #[inline]
    pub fn len(&self, column: usize) -> usize {
        self.columns[column].numbers().len()
    }

    #[inline(always)]
    pub fn scalar(&self, column: usize, index: usize) -> ScalarRef<'_> {
        self.columns[column].get(&self.payload, index)
    }

    #[inline(always)]
    pub fn number(&self, column: usize, index: usize) -> u64 {
        self.columns[column].numbers().get(&self.payload, index)
    }

    pub fn column(&self, column: usize) -> ColumnRef<'_> {
        ColumnRef { column: self.columns[column], payload: &self.payload }
    }

    /// Whether a column holds `len` numbers that are small enough to add up without overflow.
    pub fn holds_sizes(&self, column: usize, len: usize) -> bool {
        self.columns[column].numbers().holds_sizes(len)
    }

    /// Whether a column holds the running totals of `len` weights.
    pub fn holds_counts(&self, column: usize, len: usize) -> bool {
        self.columns[column].numbers().holds_counts(&self.payload, len)
    }

    pub fn memory(&self) -> usize {
        size_of::<Self>() + self.payload.capacity() + self.columns.capacity() * size_of::<Column>()
    }

    pub fn shrink_to_fit(&mut self) {
        self.payload.shrink_to_fit();
    }
}
