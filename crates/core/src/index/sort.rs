//! Nets changes in bounded memory: sorted runs in a temporary file, merged as they are read.
//!
//! PostgreSQL's own sort would need a heap tuple for each entry, and cannot add up equal ones.

use std::cell::RefCell;
use std::cmp::Ordering;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;
use std::ops::Range;

use super::atom::{Entry, Order, compare, net};
use super::node::batch::Batch;
use super::store::{Store, TemporaryFile};
use crate::Result;

/// Keeps the sort of one run, which cannot be cancelled, well under a second.
const MAX_RUN_ENTRIES: usize = 1 << 20;

/// Where the batches of one run lie in the file.
type Run = Vec<Range<u64>>;

pub struct Sorter<'a, const N: usize> {
    store: &'a dyn Store,
    orders: [Order<'a>; N],
    memory_limit: usize,
    entries: Vec<Entry<N>>,
    memory: usize,
    file: Option<RefCell<Box<dyn TemporaryFile>>>,
    runs: Vec<Run>,
}

impl<'a, const N: usize> Sorter<'a, N> {
    pub(super) fn new(store: &'a dyn Store, orders: [Order<'a>; N], memory_limit: usize) -> Self {
        Self { store, orders, memory_limit, entries: Vec::new(), memory: 0, file: None, runs: Vec::new() }
    }

    #[inline]
    pub fn push(&mut self, entry: Entry<N>) {
        // A stable sort takes as much again for scratch space, at worst.
        self.memory += 2 * size_of::<Entry<N>>() + entry.heap_bytes();
        self.entries.push(entry);
        if self.memory > self.memory_limit || self.entries.len() == MAX_RUN_ENTRIES {
            self.spill();
        }
    }

    fn spill(&mut self) {
        self.store.check_for_interrupts();
        net(&mut self.entries, &self.orders);
        let file = self.file.get_or_insert_with(|| RefCell::new(self.store.temporary_file())).get_mut();
        // A merge holds one batch of every run, so batches are a small share of the memory.
        let entry_memory = self.memory / self.entries.len().max(1);
        let batch_len = (Batch::<N>::MAX_BYTES / entry_memory.max(1)).clamp(1, Batch::<N>::MAX_ENTRIES);
        let batches = self.entries.chunks(batch_len).map(|entries| {
            let bytes = Batch::encode(entries);
            let offset = file.append(&bytes);
            offset..offset + bytes.len() as u64
        });
        self.runs.push(batches.collect());
        self.entries.clear();
        self.memory = 0;
    }

    pub(super) fn finish(mut self) -> Sorted<'a, N> {
        if self.runs.is_empty() {
            net(&mut self.entries, &self.orders);
        } else {
            self.spill();
            self.entries = Vec::new();
        }
        Sorted(self)
    }
}

/// Net changes in order, which can be read more than once.
pub struct Sorted<'a, const N: usize>(Sorter<'a, N>);

impl<const N: usize> Sorted<'_, N> {
    pub fn read(&self) -> Result<Reader<'_, N>> {
        let sorter = &self.0;
        let mut heads = BinaryHeap::new();
        for run in &sorter.runs {
            let mut batches = run.iter();
            if let Some(batch) = sorter.load(batches.next())? {
                let (atoms, weight) = batch.get(0);
                let entry = Entry::new(atoms, weight);
                heads.push(Box::new(RunHead { sorter, entry, batch, next: 1, batches }));
            }
        }
        let mut reader = Reader { in_memory: sorter.entries.iter(), heads, current: None };
        reader.pop()?;
        Ok(reader)
    }
}

impl<const N: usize> Sorter<'_, N> {
    fn load(&self, place: Option<&Range<u64>>) -> Result<Option<Batch<N>>> {
        let (Some(place), Some(file)) = (place, &self.file) else { return Ok(None) };
        self.store.check_for_interrupts();
        let mut bytes = vec![0; (place.end - place.start) as usize];
        file.borrow_mut().read(place.start, &mut bytes);
        Batch::decode(bytes).map(Some)
    }
}

pub struct Reader<'a, const N: usize> {
    in_memory: std::slice::Iter<'a, Entry<N>>,
    heads: BinaryHeap<Box<RunHead<'a, N>>>,
    current: Option<Entry<N>>,
}

impl<const N: usize> Reader<'_, N> {
    #[inline]
    pub fn peek(&self) -> Option<&Entry<N>> {
        self.current.as_ref()
    }

    #[inline]
    pub fn pop(&mut self) -> Result<Option<Entry<N>>> {
        let next = if self.heads.is_empty() { self.in_memory.next().cloned() } else { self.merge_next()? };
        Ok(std::mem::replace(&mut self.current, next))
    }

    #[inline]
    pub fn pop_if(&mut self, wanted: impl FnOnce(&Entry<N>) -> bool) -> Result<Option<Entry<N>>> {
        if self.peek().is_some_and(wanted) { self.pop() } else { Ok(None) }
    }

    fn merge_next(&mut self) -> Result<Option<Entry<N>>> {
        let mut sum: Option<Entry<N>> = None;
        while let Some(mut head) = self.heads.peek_mut() {
            if sum
                .as_ref()
                .is_some_and(|sum| compare(&head.sorter.orders, &sum.atoms, &head.entry.atoms).is_ne())
            {
                break;
            }
            let mut entry = match head.advance()? {
                Some(entry) => entry,
                None => PeekMut::pop(head).entry,
            };
            entry.weight += sum.map_or(0, |sum| sum.weight);
            sum = Some(entry).filter(|entry| entry.weight != 0);
        }
        Ok(sum)
    }
}

/// The next entry of one run. The heap holds the least first.
struct RunHead<'a, const N: usize> {
    sorter: &'a Sorter<'a, N>,
    entry: Entry<N>,
    batch: Batch<N>,
    next: usize,
    batches: std::slice::Iter<'a, Range<u64>>,
}

impl<const N: usize> RunHead<'_, N> {
    /// Moves on and returns the entry that was the head, unless it is the run's last.
    #[inline]
    fn advance(&mut self) -> Result<Option<Entry<N>>> {
        if self.next == self.batch.len() {
            let Some(batch) = self.sorter.load(self.batches.next())? else { return Ok(None) };
            (self.batch, self.next) = (batch, 0);
        }
        let (atoms, weight) = self.batch.get(self.next);
        self.next += 1;
        Ok(Some(std::mem::replace(&mut self.entry, Entry::new(atoms, weight))))
    }
}

impl<const N: usize> Ord for RunHead<'_, N> {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        compare(&self.sorter.orders, &other.entry.atoms, &self.entry.atoms)
    }
}

impl<const N: usize> PartialOrd for RunHead<'_, N> {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl<const N: usize> PartialEq for RunHead<'_, N> {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl<const N: usize> Eq for RunHead<'_, N> {}
