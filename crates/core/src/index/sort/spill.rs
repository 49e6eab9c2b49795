//! Sorted runs in a temporary file, and their merge.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::ops::Range;

use super::block::{Cursor, Encoder, MAX_ROWS, MAX_STRING_BYTES};
use super::buffer::{Buffer, FEW};
use crate::Result;
use crate::index::scalar::{Entry, Order, compare};
use crate::index::store::{Scratch, TemporaryFile};
use crate::memory;

#[derive(Default)]
pub struct Run {
    /// Where its blocks lie in the file.
    blocks: Vec<Range<u64>>,
    /// What the largest takes when it is read.
    memory: usize,
}

pub type SpillFile = RefCell<Box<dyn TemporaryFile>>;

#[derive(Clone, Copy)]
pub struct Spill<'a, const N: usize> {
    pub host: &'a dyn Scratch,
    pub orders: [Order<'a>; N],
    pub file: &'a SpillFile,
}

impl<'a, const N: usize> Spill<'a, N> {
    /// Adds the net entries of `buffer` to `run`.
    pub fn write(&self, buffer: &Buffer<N>, run: &mut Run) {
        let mut flush = |encoder: &mut Encoder<N>| {
            self.host.check_for_interrupts();
            if let Some((bytes, memory)) = encoder.take() {
                let offset = self.file.borrow_mut().append(&bytes);
                memory::push(&mut run.blocks, offset..offset + bytes.len() as u64);
                run.memory = run.memory.max(memory);
            }
        };
        let (mut encoder, mut rows) = (Encoder::new(buffer), buffer.rows());
        while let Some(rows) = rows.next_few() {
            for &row in rows {
                encoder.push(row);
                if encoder.is_full() {
                    flush(&mut encoder);
                }
            }
        }
        flush(&mut encoder);
    }

    /// Merges runs until a block of each fits in `memory`.
    pub fn reduce(&self, runs: &mut Vec<Run>, memory: usize) -> Result<()> {
        loop {
            let mut needed = 0;
            let fits = |run: &&Run| {
                needed += run.memory;
                needed <= memory
            };
            let fan_in = runs.iter().take_while(fits).count().max(2);
            if fan_in >= runs.len() {
                return Ok(());
            }
            let merged: Vec<_> = runs.drain(..fan_in.min(runs.len() - fan_in + 1)).collect();
            runs.push(self.join(&merged)?);
        }
    }

    fn join(&self, runs: &[Run]) -> Result<Run> {
        let (mut merge, mut buffer, mut joined) = (self.merge(runs)?, Buffer::default(), Run::default());
        let (mut entries, mut has_ended) = (VecDeque::new(), false);
        while !has_ended {
            merge.fill(&mut entries)?;
            has_ended = entries.is_empty();
            entries.drain(..).for_each(|entry| buffer.push(&entry));
            if has_ended || buffer.len() >= MAX_ROWS || buffer.string_memory() >= MAX_STRING_BYTES {
                buffer.keep_order();
                self.write(&buffer, &mut joined);
                buffer.clear();
            }
        }
        Ok(joined)
    }

    pub fn merge(self, runs: &'a [Run]) -> Result<Merge<'a, N>> {
        let mut merge = Merge { spill: self, heads: Vec::new(), queue: Vec::new() };
        for run in runs {
            let mut blocks = run.blocks.iter();
            if let Some(cursor) = self.load(blocks.next())? {
                merge.heads.push(RunHead { cursor, is_tied: false, blocks });
                merge.enqueue(merge.heads.len() - 1);
            }
        }
        Ok(merge)
    }

    #[cold]
    fn load(&self, place: Option<&Range<u64>>) -> Result<Option<Cursor<N>>> {
        let Some(place) = place else { return Ok(None) };
        self.host.check_for_interrupts();
        let mut bytes = memory::filled((place.end - place.start) as usize, 0);
        self.file.borrow_mut().read(place.start, &mut bytes);
        Cursor::decode(bytes).map(Some)
    }
}

/// The next entry of one run.
struct RunHead<'a, const N: usize> {
    cursor: Cursor<N>,
    /// Whether the run that follows in the queue has an equal entry.
    is_tied: bool,
    blocks: std::slice::Iter<'a, Range<u64>>,
}

pub struct Merge<'a, const N: usize> {
    spill: Spill<'a, N>,
    heads: Vec<RunHead<'a, N>>,
    /// The unfinished runs, with the least entry last. Unlike a heap, this takes one comparison while a
    /// run stays in the lead, as runs do for long when rows came roughly in order.
    queue: Vec<usize>,
}

impl<const N: usize> Merge<'_, N> {
    /// Adds the next few entries whose weights do not cancel out, if there are any.
    pub fn fill(&mut self, entries: &mut VecDeque<Entry<N>>) -> Result<()> {
        let mut carried = 0;
        while entries.len() < FEW
            && let Some(run) = self.queue.pop()
        {
            let RunHead { cursor, is_tied, blocks } = &mut self.heads[run];
            cursor.row.weight += std::mem::take(&mut carried);
            if *is_tied {
                carried = cursor.row.weight;
            } else if cursor.row.weight != 0 {
                cursor.row.add_to(entries, |column| cursor.string(column));
            }
            if !cursor.advance() {
                let Some(next) = self.spill.load(blocks.next())? else { continue };
                *cursor = next;
            }
            self.enqueue(run);
        }
        Ok(())
    }

    /// Puts a run just ahead of those whose entries are not less.
    #[inline(always)]
    fn enqueue(&mut self, run: usize) {
        let (mut low, mut high, mut is_tied) = (0, self.queue.len(), false);
        let mut probe = high.saturating_sub(1);
        while low < high {
            let (own, other) = (&self.heads[run].cursor, &self.heads[self.queue[probe]].cursor);
            let ordering = compare(&self.spill.orders, own, other);
            is_tied |= ordering.is_eq();
            (low, high) = if ordering.is_le() { (probe + 1, high) } else { (low, probe) };
            probe = low.midpoint(high);
        }
        self.heads[run].is_tied = is_tied;
        self.queue.insert(low, run);
    }
}
