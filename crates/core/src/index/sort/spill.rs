//! Sorted runs in a temporary file, and their merge.

use std::cell::RefCell;
use std::ops::Range;

use crate::Result;
use crate::index::atom::{Entry, Order, compare};
use crate::index::node::batch::Batch;
use crate::index::store::{Scratch, TemporaryFile};

/// Where the batches of one run lie in the file.
pub type Run = Vec<Range<u64>>;

pub struct Spill<'a, const N: usize> {
    store: &'a dyn Scratch,
    orders: [Order<'a>; N],
    file: RefCell<Box<dyn TemporaryFile>>,
}

impl<'a, const N: usize> Spill<'a, N> {
    pub fn new(store: &'a dyn Scratch, orders: [Order<'a>; N]) -> Self {
        Self { store, orders, file: RefCell::new(store.temporary_file()) }
    }

    pub fn write(&self, mut entries: impl Iterator<Item = Entry<N>>) -> Run {
        let (mut run, mut batch) = (Run::new(), Vec::new());
        loop {
            self.store.check_for_interrupts();
            let mut memory = 0;
            while memory < Batch::<N>::MAX_BYTES
                && batch.len() < Batch::<N>::MAX_ENTRIES
                && let Some(entry) = entries.next()
            {
                memory += size_of::<Entry<N>>() + entry.heap_bytes();
                batch.push(entry);
            }
            if batch.is_empty() {
                return run;
            }
            let bytes = Batch::encode(&batch);
            let offset = self.file.borrow_mut().append(&bytes);
            run.push(offset..offset + bytes.len() as u64);
            batch.clear();
        }
    }

    /// Merges runs until a batch of each fits in `memory`.
    pub fn reduce(&self, runs: &mut Vec<Run>, memory: usize) -> Result<()> {
        let largest_batch = |run: &Run| run.iter().map(|place| place.end - place.start).max().unwrap_or(0);
        loop {
            let mut needed = 0;
            let fits = |run: &&Run| {
                needed += largest_batch(run);
                needed <= memory as u64
            };
            let fan_in = runs.iter().take_while(fits).count().max(2);
            if fan_in >= runs.len() {
                return Ok(());
            }
            let merged: Vec<_> = runs.drain(..fan_in.min(runs.len() - fan_in + 1)).collect();
            let (mut merge, mut outcome) = (self.merge(&merged)?, Ok(()));
            let next = || merge.pop().map_err(|error| outcome = Err(error)).ok().flatten();
            runs.push(self.write(std::iter::from_fn(next).fuse()));
            outcome?;
        }
    }

    pub fn merge<'b>(&'b self, runs: &'b [Run]) -> Result<Merge<'b, N>> {
        let mut merge = Merge { spill: self, heads: Vec::new(), queue: Vec::new() };
        for run in runs {
            let mut batches = run.iter();
            if let Some(batch) = self.load(batches.next())? {
                let (atoms, weight) = batch.get(0);
                let entry = Entry::new(atoms, weight);
                merge.heads.push(RunHead { entry, is_tied: false, batch, next: 1, batches });
                merge.enqueue(merge.heads.len() - 1);
            }
        }
        Ok(merge)
    }

    fn load(&self, place: Option<&Range<u64>>) -> Result<Option<Batch<N>>> {
        let Some(place) = place else { return Ok(None) };
        self.store.check_for_interrupts();
        let mut bytes = vec![0; (place.end - place.start) as usize];
        self.file.borrow_mut().read(place.start, &mut bytes);
        Batch::decode(bytes).map(Some)
    }
}

/// The next entry of one run.
struct RunHead<'a, const N: usize> {
    entry: Entry<N>,
    /// Whether the run that follows in the queue has an equal entry.
    is_tied: bool,
    batch: Batch<N>,
    next: usize,
    batches: std::slice::Iter<'a, Range<u64>>,
}

pub struct Merge<'a, const N: usize> {
    spill: &'a Spill<'a, N>,
    heads: Vec<RunHead<'a, N>>,
    /// The unfinished runs, with the least entry last. Unlike a heap, this takes one comparison while a
    /// run stays in the lead, as runs do for long when rows came roughly in order.
    queue: Vec<usize>,
}

impl<const N: usize> Merge<'_, N> {
    /// The next entry whose weights do not cancel out.
    #[inline]
    pub fn pop(&mut self) -> Result<Option<Entry<N>>> {
        let mut carried = 0;
        while let Some(run) = self.queue.pop() {
            let is_tied = self.heads[run].is_tied;
            let mut entry = self.advance(run)?;
            entry.weight += std::mem::take(&mut carried);
            if is_tied {
                carried = entry.weight;
            } else if entry.weight != 0 {
                return Ok(Some(entry));
            }
        }
        Ok(None)
    }

    /// Returns the entry that was the run's head.
    #[inline]
    fn advance(&mut self, run: usize) -> Result<Entry<N>> {
        let head = &mut self.heads[run];
        if head.next == head.batch.len() {
            let Some(batch) = self.spill.load(head.batches.next())? else { return Ok(head.entry.clone()) };
            (head.batch, head.next) = (batch, 0);
        }
        let (atoms, weight) = head.batch.get(head.next);
        let next = head.entry.followed_by(atoms, weight);
        head.next += 1;
        let entry = std::mem::replace(&mut head.entry, next);
        self.enqueue(run);
        Ok(entry)
    }

    /// Puts a run just ahead of those whose entries are not less.
    #[inline]
    fn enqueue(&mut self, run: usize) {
        let (mut low, mut high, mut is_tied) = (0, self.queue.len(), false);
        let mut probe = high.saturating_sub(1);
        while low < high {
            let [own, other] = [run, self.queue[probe]].map(|run| &self.heads[run].entry.atoms);
            let ordering = compare(&self.spill.orders, own, other);
            is_tied |= ordering.is_eq();
            (low, high) = if ordering.is_le() { (probe + 1, high) } else { (low, probe) };
            probe = low.midpoint(high);
        }
        self.heads[run].is_tied = is_tied;
        self.queue.insert(low, run);
    }
}
