//! Sorted tapes in a temporary file, and their merge.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::ops::Range;

use super::block::{Cursor, Encoder, MAX_ROWS, MAX_STRING_BYTES};
use super::buffer::{Buffer, FEW};
use crate::index::host::{Scratch, TemporaryFile};
use crate::index::value::{Entry, Order, compare};
use crate::{Result, memory};

#[derive(Default)]
pub struct Tape<const N: usize> {
    /// Where its blocks lie in the file.
    blocks: Vec<Range<u64>>,
    /// What the largest takes when it is read.
    memory: usize,
    /// Its last entry, if that is known and short.
    end: Option<Entry<N>>,
}

impl<const N: usize> Tape<N> {
    pub fn can_go_on_with(&self, next: &Entry<N>, orders: &[Order; N]) -> bool {
        self.end.as_ref().is_some_and(|end| compare(orders, &end.scalars, &next.scalars).is_lt())
    }

    pub fn note_end(&mut self, last: Entry<N>) {
        const MAX_BYTES: usize = 4 << 10;
        self.end = Some(last).filter(|last| last.heap_bytes() <= MAX_BYTES);
    }
}

pub type SpillFile = RefCell<Box<dyn TemporaryFile>>;

#[derive(Clone, Copy)]
pub struct Spill<'a, const N: usize> {
    pub host: &'a dyn Scratch,
    pub orders: [Order<'a>; N],
    pub file: &'a SpillFile,
}

impl<'a, const N: usize> Spill<'a, N> {
    /// Adds the net entries of `buffer` to `tape`.
    pub fn write(&self, buffer: &Buffer<N>, tape: &mut Tape<N>) {
        let mut flush = |encoder: &mut Encoder<N>| {
            self.host.check_for_interrupts();
            if let Some((bytes, memory)) = encoder.take() {
                let offset = self.file.borrow_mut().append(&bytes);
                memory::push(&mut tape.blocks, offset..offset + bytes.len() as u64);
                tape.memory = tape.memory.max(memory);
            }
        };
        let mut encoder = Encoder::new(buffer);
        let mut rows = buffer.rows();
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

    /// Merges tapes until a block of each fits in `memory`.
    pub fn reduce(&self, tapes: &mut Vec<Tape<N>>, memory: usize) -> Result<()> {
        loop {
            let mut needed = 0;
            let fits = |tape: &&Tape<N>| {
                needed += tape.memory;
                needed <= memory
            };
            let fan_in = tapes.iter().take_while(fits).count().max(2);
            if fan_in >= tapes.len() {
                return Ok(());
            }
            let merged: Vec<_> = tapes.drain(..fan_in.min(tapes.len() - fan_in + 1)).collect();
            tapes.push(self.join(&merged)?);
        }
    }

    fn join(&self, tapes: &[Tape<N>]) -> Result<Tape<N>> {
        let mut merge = self.merge(tapes)?;
        let mut buffer = Buffer::default();
        let mut joined = Tape::default();
        let mut entries = VecDeque::new();
        let mut has_ended = false;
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

    pub fn merge(self, tapes: &'a [Tape<N>]) -> Result<TapeMerge<'a, N>> {
        let mut merge = TapeMerge { spill: self, heads: Vec::new(), queue: Vec::new() };
        for tape in tapes {
            let mut blocks = tape.blocks.iter();
            if let Some(cursor) = self.load(blocks.next())? {
                merge.heads.push(TapeHead { cursor, is_tied: false, blocks });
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

/// The next entry of one tape.
struct TapeHead<'a, const N: usize> {
    cursor: Cursor<N>,
    /// Whether the tape that follows in the queue has an equal entry.
    is_tied: bool,
    blocks: std::slice::Iter<'a, Range<u64>>,
}

pub struct TapeMerge<'a, const N: usize> {
    spill: Spill<'a, N>,
    heads: Vec<TapeHead<'a, N>>,
    /// The unfinished tapes, with the least entry last. Unlike a heap, this takes one comparison while a
    /// tape stays in the lead, as tapes do for long when rows came roughly in order.
    queue: Vec<usize>,
}

impl<const N: usize> TapeMerge<'_, N> {
    /// Adds the next few entries whose weights do not cancel out, if there are any.
    pub fn fill(&mut self, entries: &mut VecDeque<Entry<N>>) -> Result<()> {
        let mut carried = 0;
        while entries.len() < FEW
            && let Some(tape) = self.queue.pop()
        {
            let TapeHead { cursor, is_tied, blocks } = &mut self.heads[tape];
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
            self.enqueue(tape);
        }
        Ok(())
    }

    /// Puts a tape just ahead of those whose entries are not less.
    #[inline(always)]
    fn enqueue(&mut self, tape: usize) {
        let mut low = 0;
        let mut high = self.queue.len();
        let mut is_tied = false;
        let mut probe = high.saturating_sub(1);
        while low < high {
            let own = &self.heads[tape].cursor;
            let other = &self.heads[self.queue[probe]].cursor;
            let ordering = compare(&self.spill.orders, own, other);
            is_tied |= ordering.is_eq();
            if ordering.is_le() {
                low = probe + 1;
            } else {
                high = probe;
            }
            probe = low.midpoint(high);
        }
        self.heads[tape].is_tied = is_tied;
        self.queue.insert(low, tape);
    }
}
