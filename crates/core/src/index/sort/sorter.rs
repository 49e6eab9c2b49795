//! Nets changes in bounded memory: sorted *tapes* in a temporary file, merged as they are read.
//!
//! PostgreSQL's own sort would need a heap tuple for each entry, and cannot add up equal ones.

use std::collections::VecDeque;

use super::buffer::{Buffer, SortedEntries};
use super::spill::{Spill, SpillFile, Tape, TapeMerge};
use crate::index::host::Scratch;
use crate::index::value::{Entry, Order, ScalarRef};
use crate::{Error, Result, memory};

/// Longer tapes would sort more slowly, for the processor's caches.
const MAX_TAPE_ENTRIES: usize = 1 << 20;

/// While entries come in order, a few at a time are added to a tape before they have left the processor's cache.
const ORDERED_BUFFER_BYTES: usize = 2 << 20;

/// So many of the latest tapes can be continued. Entries that come nearly in order take turns between two.
const OPEN_TAPES: usize = 3;

pub struct Sorter<'a, const N: usize> {
    host: &'a dyn Scratch,
    orders: [Order<'a>; N],
    state: SortState<N>,
}

impl<'a, const N: usize> Sorter<'a, N> {
    pub(crate) fn new(host: &'a dyn Scratch, orders: [Order<'a>; N], memory_limit: usize) -> Self {
        Self { host, orders, state: SortState::new(memory_limit) }
    }

    #[inline]
    pub fn push(&mut self, entry: Entry<N>) {
        self.state.push(&entry, self.host, &self.orders);
    }

    /// The same, for scalars that need a copy only if the sorter does not have them yet.
    #[inline]
    pub fn push_borrowed(&mut self, scalars: [ScalarRef; N], weight: i64) {
        self.state.make_room(self.host, &self.orders);
        self.state.buffer.push_with(scalars, weight, |column| scalars[column].to_scalar());
    }

    pub(crate) fn finish(mut self) -> Sorted<'a, N> {
        let failure = self.state.finish(self.host, &self.orders).err();
        Sorted { sorter: self, failure }
    }
}

/// Net changes in order, which can be read more than once.
pub struct Sorted<'a, const N: usize> {
    sorter: Sorter<'a, N>,
    failure: Option<Error>,
}

impl<const N: usize> Sorted<'_, N> {
    pub fn read(&self) -> Result<Reader<'_, N>> {
        let Sorter { host, orders, state } = &self.sorter;
        self.failure.clone().map_or_else(|| state.reader(*host, orders), Err)
    }
}

/// What a [`Sorter`] holds. It borrows nothing, so it can live beside the comparator that it is used with.
pub struct SortState<const N: usize> {
    memory_limit: usize,
    /// The memory at which the buffer is spilled next.
    buffer_limit: usize,
    buffer: Buffer<N>,
    file: Option<SpillFile>,
    tapes: Vec<Tape<N>>,
}

impl<const N: usize> SortState<N> {
    pub fn new(memory_limit: usize) -> Self {
        Self {
            memory_limit,
            buffer_limit: memory_limit,
            buffer: Buffer::default(),
            file: None,
            tapes: Vec::new(),
        }
    }

    #[inline]
    pub fn push(&mut self, entry: &Entry<N>, host: &dyn Scratch, orders: &[Order; N]) {
        self.make_room(host, orders);
        self.buffer.push(entry);
    }

    #[inline]
    fn make_room(&mut self, host: &dyn Scratch, orders: &[Order; N]) {
        if self.buffer.memory() > self.buffer_limit || self.buffer.len() == MAX_TAPE_ENTRIES {
            self.spill(host, orders);
        }
    }

    fn spill(&mut self, host: &dyn Scratch, orders: &[Order; N]) {
        self.buffer.net(orders, host);
        let file = self.file.get_or_insert_with(|| host.temporary_file().into());
        if let Some([first, last]) = self.buffer.ends() {
            let mut open = self.tapes.len().saturating_sub(OPEN_TAPES)..self.tapes.len();
            let continued = open.find(|&tape| self.tapes[tape].can_go_on_with(&first, orders));
            let tape = continued.unwrap_or_else(|| {
                memory::push(&mut self.tapes, Tape::default());
                self.tapes.len() - 1
            });
            Spill { host, orders: *orders, file }.write(&self.buffer, &mut self.tapes[tape]);
            self.tapes[tape].note_end(last);
            self.buffer_limit =
                self.memory_limit.min(if continued.is_some() { ORDERED_BUFFER_BYTES } else { usize::MAX });
        }
        self.buffer.clear();
    }

    /// The net changes so far. More may be pushed afterwards.
    pub fn read_so_far<'a>(
        &'a mut self,
        host: &'a dyn Scratch,
        orders: &[Order<'a>; N],
    ) -> Result<Reader<'a, N>> {
        self.prepare_to_read(host, orders, self.memory_limit)?;
        self.reader(host, orders)
    }

    /// Leaves most of the memory to whoever reads.
    fn finish(&mut self, host: &dyn Scratch, orders: &[Order; N]) -> Result<()> {
        self.prepare_to_read(host, orders, self.memory_limit / 4)?;
        self.buffer.shrink();
        Ok(())
    }

    fn prepare_to_read(
        &mut self,
        host: &dyn Scratch,
        orders: &[Order; N],
        merge_memory: usize,
    ) -> Result<()> {
        if self.file.is_some() && self.buffer.len() > 0 {
            self.spill(host, orders);
        }
        let Some(file) = &self.file else {
            self.buffer.net(orders, host);
            return Ok(());
        };
        self.buffer = Buffer::default();
        Spill { host, orders: *orders, file }.reduce(&mut self.tapes, merge_memory)
    }

    fn reader<'a>(&'a self, host: &'a dyn Scratch, orders: &[Order<'a>; N]) -> Result<Reader<'a, N>> {
        Reader::new(
            host,
            match &self.file {
                None => ReaderInput::Held(self.buffer.rows()),
                Some(file) => ReaderInput::Spilled(Spill { host, orders: *orders, file }.merge(&self.tapes)?),
            },
        )
    }
}

enum ReaderInput<'a, const N: usize> {
    Held(SortedEntries<'a, N>),
    Spilled(TapeMerge<'a, N>),
}

pub struct Reader<'a, const N: usize> {
    host: &'a dyn Scratch,
    source: ReaderInput<'a, N>,
    /// Empty only at the end.
    next: VecDeque<Entry<N>>,
}

impl<'a, const N: usize> Reader<'a, N> {
    fn new(host: &'a dyn Scratch, source: ReaderInput<'a, N>) -> Result<Self> {
        let mut reader = Self { host, source, next: VecDeque::new() };
        reader.refill()?;
        Ok(reader)
    }

    #[inline(never)]
    fn refill(&mut self) -> Result<()> {
        self.host.check_for_interrupts();
        match &mut self.source {
            ReaderInput::Held(rows) => rows.fill(&mut self.next),
            ReaderInput::Spilled(merge) => merge.fill(&mut self.next)?,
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
