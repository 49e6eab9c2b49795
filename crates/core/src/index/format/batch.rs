//! Batches of changes: the records of the log.

use super::frame::{Frame, Kind};
use crate::index::value::{Change, ScalarRef};
use crate::{Error, Result};

/// The column after those of the three scalars. The sign is in the lowest bit.
const WEIGHTS: usize = 3;

pub struct Batch(Frame);

impl Batch {
    /// A batch is full at this many entries, or this many bytes of scalars.
    pub const MAX_ENTRIES: usize = 4096;
    pub const MAX_BYTES: usize = 256 << 10;

    pub fn encode(entries: &[Change]) -> Vec<u8> {
        let mut frame = Frame::new(Kind::Batch);
        for column in 0..WEIGHTS {
            frame.push_scalars(entries.iter().map(|entry| entry.scalars[column].view()));
        }
        frame.push_numbers(
            entries.iter().map(|entry| entry.weight.unsigned_abs() << 1 | u64::from(entry.weight < 0)),
        );
        frame.encode()
    }

    pub fn decode(bytes: Vec<u8>) -> Result<Self> {
        let frame = Frame::decode(bytes)?;
        let is_batch = frame.kind == Kind::Batch
            && frame.columns.len() == WEIGHTS + 1
            && (0..WEIGHTS).all(|column| frame.holds_sizes(WEIGHTS, frame.len(column)));
        is_batch.then_some(Self(frame)).ok_or(Error::Corrupt("a batch of changes is malformed"))
    }

    #[inline]
    pub fn for_each(&self, mut visit: impl FnMut([ScalarRef; 3], i64)) {
        let columns = [0, 1, 2].map(|at| self.0.column(at));
        let weights = self.0.column(WEIGHTS);
        for index in 0..self.0.len(WEIGHTS) {
            let mut scalars = [ScalarRef::Word(0); 3];
            let signed = weights.number(index) as i64;
            scalars.iter_mut().zip(&columns).for_each(|(scalar, column)| *scalar = column.get(index));
            visit(scalars, if signed & 1 == 0 { signed >> 1 } else { -(signed >> 1) });
        }
    }
}
