//! Batches of changes: the records of the log.

use super::frame::{Frame, Kind};
use crate::index::atom::{AtomRef, Entry};
use crate::{Error, Result};

/// A column for each of the `N` atoms, then the weights with their sign in the lowest bit.
pub struct Batch<const N: usize>(Frame);

impl<const N: usize> Batch<N> {
    /// A batch is full at this many entries, or this many bytes of atoms.
    pub const MAX_ENTRIES: usize = 4096;
    pub const MAX_BYTES: usize = 256 << 10;

    pub fn encode(entries: &[Entry<N>]) -> Vec<u8> {
        let mut frame = Frame::new(Kind::Batch);
        for column in 0..N {
            frame.push_atoms(entries.iter().map(|entry| entry.atoms[column].view()));
        }
        frame.push_numbers(
            entries.iter().map(|entry| entry.weight.unsigned_abs() << 1 | u64::from(entry.weight < 0)),
        );
        frame.encode()
    }

    pub fn decode(bytes: Vec<u8>) -> Result<Self> {
        let frame = Frame::decode(bytes)?;
        let is_batch = frame.kind == Kind::Batch
            && frame.columns.len() == N + 1
            && (0..N).all(|column| frame.holds_sizes(N, frame.len(column)));
        is_batch.then_some(Self(frame)).ok_or(Error::Corrupt("a batch of changes is malformed"))
    }

    pub(in crate::index) fn len(&self) -> usize {
        self.0.len(N)
    }

    #[inline]
    pub(in crate::index) fn get(&self, index: usize) -> ([AtomRef<'_>; N], i64) {
        let signed = self.0.number(N, index) as i64;
        let weight = if signed & 1 == 0 { signed >> 1 } else { -(signed >> 1) };
        (std::array::from_fn(|column| self.0.atom(column, index)), weight)
    }

    pub fn iter(&self) -> impl Iterator<Item = ([AtomRef<'_>; N], i64)> {
        (0..self.len()).map(|index| self.get(index))
    }
}
