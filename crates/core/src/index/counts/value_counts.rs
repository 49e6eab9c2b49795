//! Counts of values in bounded memory: a hash table while they are few, then an array if they lie close together, and
//! else a sort that spills.
//!
//! Selection needs no sort, so counts that are [only for that](ValueCounts::for_selection) keep their strings
//! unsorted instead.

use std::cmp::Ordering;
use std::rc::Rc;

use super::commonest::Commonest;
use super::dense::DenseCounts;
use super::hashed::HashedCounts;
use super::select::{MAX_SORTED_LEN, picker, select_unsorted};
use super::thin::thin;
use super::unsorted::{UnsortedValues, Workspace, for_each_in_sort};
use crate::accuracy::{ErrorBound, Rank};
use crate::index::host::Scratch;
use crate::index::sort::{SortState, sort_unstable_by};
use crate::index::value::{Entry, Order, Scalar, ScalarRef};
use crate::{Result, memory};

/// Beyond the processor's caches, sorting is quicker than hashing.
const MAX_HASHED: usize = 1 << 15;

/// A sort needs room for a few batches.
const LEAST_ROOM: usize = 32 << 10;

/// Many counts may share their room, but only one is read at a time.
const LEAST_WORKSPACE: usize = 1 << 20;

pub type SharedComparator = Rc<dyn Fn(&[u8], &[u8]) -> Ordering>;

enum ValueOrder<'a> {
    Borrowed(Order<'a>),
    Owned(SharedComparator),
}

impl ValueOrder<'_> {
    #[inline]
    fn get(&self) -> Order<'_> {
        match self {
            Self::Borrowed(order) => *order,
            Self::Owned(comparator) => Order(&**comparator),
        }
    }
}

enum Storage {
    Hashed(HashedCounts),
    Dense(DenseCounts),
    Sorted(Box<SortState<1>>),
    Unsorted(Box<UnsortedValues>),
}

pub struct ValueCounts<'a> {
    host: &'a dyn Scratch,
    order: ValueOrder<'a>,
    is_for_selection: bool,
    storage: Storage,
    /// As it was last given.
    room: usize,
    size: i64,
    /// Only a sort brings a removal together with its value.
    has_removals: bool,
}

impl<'a> ValueCounts<'a> {
    pub fn new(scratch: &'a dyn Scratch, order: Order<'a>) -> Self {
        Self::with_order(scratch, ValueOrder::Borrowed(order))
    }

    /// Counts that own their comparator. With a static `scratch` they borrow nothing.
    pub fn owning(scratch: &'a dyn Scratch, comparator: SharedComparator) -> Self {
        Self::with_order(scratch, ValueOrder::Owned(comparator))
    }

    fn with_order(host: &'a dyn Scratch, order: ValueOrder<'a>) -> Self {
        let storage = Storage::Hashed(HashedCounts::default());
        Self { host, order, is_for_selection: false, storage, room: 0, size: 0, has_removals: false }
    }

    /// Makes [`Self::select`] and [`Self::for_each_thinned`] cheaper for many distinct strings. All else still
    /// works, but sorts them anew each time.
    pub fn for_selection(self) -> Self {
        Self { is_for_selection: true, ..self }
    }

    /// `room` is the most memory that it should take in all.
    #[inline(always)]
    pub fn add(&mut self, value: ScalarRef, weight: i64, room: usize) {
        self.size += weight;
        if weight < 0 {
            self.has_removals = true;
        }
        let count = match &mut self.storage {
            Storage::Hashed(hashed) => hashed.count_of(value),
            Storage::Dense(dense) => dense.count_of(value),
            Storage::Sorted(_) | Storage::Unsorted(_) => None,
        };
        match count {
            Some(count) => *count += weight,
            None => self.add_entry(value, weight, room),
        }
    }

    /// The same for some words, given by their bits. No weight is negative.
    pub fn add_words(&mut self, words: &[i64], weights: &[i64], room: usize) {
        let mut added = 0;
        if let Storage::Dense(dense) = &mut self.storage {
            added = dense.add_while_inside(words, weights);
            self.size += weights[..added].iter().sum::<i64>();
        }
        for (&word, &weight) in words.iter().zip(weights).skip(added) {
            self.add(ScalarRef::Word(word as u64), weight, room);
        }
    }

    /// For a value that has no count to be added to.
    fn add_entry(&mut self, value: ScalarRef, weight: i64, room: usize) {
        self.room = room.max(LEAST_ROOM);
        match &mut self.storage {
            Storage::Sorted(sort) => {
                sort.push(&Entry { scalars: [value.to_scalar()], weight }, self.host, &[self.order.get()])
            }
            Storage::Unsorted(values) => values.push(value, weight, self.room, self.host),
            Storage::Dense(dense) => match dense.count_of(value) {
                Some(count) => *count += weight,
                None => self.outgrow_array(value, weight),
            },
            Storage::Hashed(hashed) => {
                hashed.insert(value, weight);
                if hashed.memory() > self.room || hashed.len() > MAX_HASHED {
                    let hashed = std::mem::take(hashed);
                    self.overflow(&hashed);
                }
            }
        }
    }

    #[cold]
    fn overflow(&mut self, hashed: &HashedCounts) {
        // Words sort by radix, which is faster than any selection by comparing.
        self.storage = if self.is_for_selection && hashed.string_count() > 0 {
            Storage::Unsorted(Box::default())
        } else if let Some(dense) = DenseCounts::around(hashed.iter().map(|(value, _)| value), self.room) {
            Storage::Dense(dense)
        } else {
            Storage::Sorted(Box::new(SortState::new(self.room)))
        };
        hashed.iter().for_each(|(value, weight)| self.add_entry(value, weight, self.room));
    }

    #[cold]
    fn outgrow_array(&mut self, value: ScalarRef, weight: i64) {
        let sort = Storage::Sorted(Box::new(SortState::new(self.room)));
        let Storage::Dense(dense) = std::mem::replace(&mut self.storage, sort) else { return };
        dense.iter().for_each(|(value, weight)| self.add_entry(value, weight, self.room));
        self.add_entry(value, weight, self.room);
    }

    fn parts(&mut self) -> (&mut Storage, Workspace<'_>) {
        let memory = self.room.max(LEAST_WORKSPACE);
        (&mut self.storage, Workspace { host: self.host, order: self.order.get(), memory })
    }

    /// Visits the values in order, each once, with its net weight. More may be added afterwards.
    pub fn for_each(&mut self, mut visit: impl FnMut(ScalarRef, i64) -> Result<()>) -> Result<()> {
        match self.parts() {
            (Storage::Hashed(hashed), space) => hashed.for_each_sorted(space, visit),
            (Storage::Dense(dense), _) => dense.iter().try_for_each(|(value, weight)| visit(value, weight)),
            (Storage::Sorted(sort), space) => for_each_in_sort(sort, space, visit),
            (Storage::Unsorted(values), space) => values.for_each_sorted(space, visit),
        }
    }

    /// Visits the values in whatever order is cheapest. A value may come several times, with parts of its
    /// weight.
    pub fn for_each_unsorted(&mut self, mut visit: impl FnMut(ScalarRef, i64) -> Result<()>) -> Result<()> {
        match self.parts() {
            (Storage::Hashed(hashed), _) => {
                hashed.iter().try_for_each(|(value, weight)| visit(value, weight))
            }
            (Storage::Dense(dense), _) => dense.iter().try_for_each(|(value, weight)| visit(value, weight)),
            (Storage::Sorted(sort), space) => for_each_in_sort(sort, space, visit),
            (Storage::Unsorted(values), space) => values.for_each(space.host, visit),
        }
    }
}

/// Exact answers, for counts of which none is negative.
impl ValueCounts<'_> {
    pub fn size(&self) -> u64 {
        self.size.unsigned_abs()
    }

    /// The value at each rank, if there is such a rank.
    pub fn select(&mut self, ranks: &[Rank]) -> Result<Vec<Option<Scalar>>> {
        let size = self.size();
        let mut wanted = memory::collect(ranks.iter().filter_map(|rank| rank.among(size)));
        sort_unstable_by(&mut wanted, self.host, u64::cmp);
        wanted.dedup();
        let found = if wanted.is_empty() { Vec::new() } else { self.select_rising(&wanted)? };
        let answer = |rank: &Rank| found.get(wanted.binary_search(&rank.among(size)?).ok()?).cloned();
        Ok(memory::collect(ranks.iter().map(answer)))
    }

    fn select_rising(&mut self, ranks: &[u64]) -> Result<Vec<Scalar>> {
        let mut found = Vec::new();
        let may_skip_sort = !self.has_removals;
        match self.parts() {
            (Storage::Unsorted(values), space) if may_skip_sort => {
                select_unsorted(values, ranks, space, &mut found)?
            }
            (Storage::Hashed(hashed), space)
                if may_skip_sort && hashed.string_count() as u64 > MAX_SORTED_LEN =>
            {
                let mut values = UnsortedValues::default();
                hashed.iter().for_each(|(value, weight)| values.push(value, weight, usize::MAX, space.host));
                select_unsorted(&values, ranks, space, &mut found)?;
            }
            _ => self.for_each(picker(ranks, &mut found))?,
        }
        Ok(found)
    }

    pub fn top(&mut self, k: usize) -> Result<Vec<(Scalar, u64)>> {
        let mut commonest = Commonest::new(k);
        self.for_each(|value, weight| {
            commonest.offer(value, weight.unsigned_abs());
            Ok(())
        })?;
        Ok(commonest.finish())
    }

    /// Visits few values in order, the least and the greatest among them, each with the weight of those skipped
    /// before it. A selection among several counts that were thinned so is within `error_bound` of its rank.
    pub fn for_each_thinned(
        &mut self,
        error_bound: ErrorBound,
        mut visit: impl FnMut(Scalar, i64),
    ) -> Result<()> {
        let size = self.size;
        let slack = error_bound.slack(self.size());
        if !self.has_removals
            && let (Storage::Unsorted(values), space) = self.parts()
            && thin(values, slack, space, &mut visit)?
        {
            return Ok(());
        }
        let mut through = 0;
        let mut visited = 0;
        self.for_each(|value, weight| {
            through += weight;
            if visited == 0 || through == size || through - visited > slack as i64 {
                visit(value.to_scalar(), through - visited);
                visited = through;
            }
            Ok(())
        })
    }
}
