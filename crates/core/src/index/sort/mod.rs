//! Nets changes in bounded memory: sorted runs in a temporary file, merged as they are read.
//!
//! PostgreSQL's own sort would need a heap tuple for each entry, and cannot add up equal ones.

mod block;
mod buffer;
mod spill;
#[cfg(test)]
mod tests;

use std::collections::VecDeque;

use self::buffer::{Buffer, Rows};
use self::spill::{Merge, Run, Spill};
use super::scalar::{Entry, Order};
use super::store::Scratch;
use crate::Result;

/// Keeps the sort of one column, which cannot be cancelled, well under a second.
const MAX_RUN_ENTRIES: usize = 1 << 20;

pub struct Sorter<'a, const N: usize> {
    store: &'a dyn Scratch,
    orders: [Order<'a>; N],
    memory_limit: usize,
    buffer: Buffer<N>,
    spill: Option<Spill<'a, N>>,
    runs: Vec<Run>,
}

impl<'a, const N: usize> Sorter<'a, N> {
    pub(super) fn new(store: &'a dyn Scratch, orders: [Order<'a>; N], memory_limit: usize) -> Self {
        Self { store, orders, memory_limit, buffer: Buffer::default(), spill: None, runs: Vec::new() }
    }

    #[inline]
    pub fn push(&mut self, entry: Entry<N>) {
        if self.buffer.memory() > self.memory_limit || self.buffer.len() == MAX_RUN_ENTRIES {
            self.spill();
        }
        self.buffer.push(&entry);
    }

    fn net(&mut self) {
        self.buffer.net(&self.orders, || self.store.check_for_interrupts());
    }

    fn spill(&mut self) {
        self.net();
        let spill = self.spill.get_or_insert_with(|| Spill::new(self.store, self.orders));
        spill.write(&self.buffer, self.runs.push_mut(Run::default()));
        self.buffer.clear();
    }

    /// The net changes so far. More may be pushed afterwards.
    pub(super) fn read_so_far(&mut self) -> Result<Reader<'_, N>> {
        if self.spill.is_some() && self.buffer.len() > 0 {
            self.spill();
        }
        let Some(spill) = &self.spill else {
            self.buffer.net(&self.orders, || self.store.check_for_interrupts());
            return Reader::new(Source::Held(self.buffer.rows()));
        };
        self.buffer = Buffer::default();
        spill.reduce(&mut self.runs, self.memory_limit)?;
        Reader::new(Source::Spilled(spill.merge(&self.runs)?))
    }

    pub(super) fn finish(mut self) -> Sorted<'a, N> {
        if self.spill.is_some() {
            self.spill();
        }
        let Some(spill) = self.spill.take() else {
            self.net();
            self.buffer.shrink();
            return Sorted::Held(self.buffer);
        };
        drop(self.buffer);
        let runs = spill.reduce(&mut self.runs, self.memory_limit / 4).map(|()| self.runs);
        Sorted::Spilled(spill, runs)
    }
}

/// Net changes in order, which can be read more than once.
pub enum Sorted<'a, const N: usize> {
    Held(Buffer<N>),
    Spilled(Spill<'a, N>, Result<Vec<Run>>),
}

impl<const N: usize> Sorted<'_, N> {
    pub fn read(&self) -> Result<Reader<'_, N>> {
        Reader::new(match self {
            Self::Held(buffer) => Source::Held(buffer.rows()),
            Self::Spilled(spill, runs) => Source::Spilled(spill.merge(runs.as_ref().map_err(Clone::clone)?)?),
        })
    }
}

enum Source<'a, const N: usize> {
    Held(Rows<'a, N>),
    Spilled(Merge<'a, N>),
}

pub struct Reader<'a, const N: usize> {
    source: Source<'a, N>,
    /// Empty only at the end.
    next: VecDeque<Entry<N>>,
}

impl<'a, const N: usize> Reader<'a, N> {
    fn new(source: Source<'a, N>) -> Result<Self> {
        let mut reader = Self { source, next: VecDeque::new() };
        reader.refill()?;
        Ok(reader)
    }

    #[inline(never)]
    fn refill(&mut self) -> Result<()> {
        match &mut self.source {
            Source::Held(rows) => rows.fill(&mut self.next),
            Source::Spilled(merge) => merge.fill(&mut self.next)?,
        }
        Ok(())
    }

    #[inline]
    pub fn peek(&self) -> Option<&Entry<N>> {
        self.next.front()
    }

    #[inline(always)]
    pub fn pop(&mut self) -> Result<Option<Entry<N>>> {
        if self.next.len() == 1 {
            self.refill()?;
        }
        Ok(self.next.pop_front())
    }

    #[inline]
    pub fn pop_if(&mut self, wanted: impl FnOnce(&Entry<N>) -> bool) -> Result<Option<Entry<N>>> {
        if self.peek().is_some_and(wanted) { self.pop() } else { Ok(None) }
    }
}
