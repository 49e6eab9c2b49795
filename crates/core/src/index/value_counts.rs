//! Counts of values in bounded memory: a hash table while they are few, and a sort that spills after that.

use std::hash::BuildHasher;
use std::ops::Range;

use hashbrown::HashTable;
use rustc_hash::{FxBuildHasher, FxHashMap};

use super::commonest::Commonest;
use super::scalar::{Entry, Order, Scalar, ScalarRef};
use super::sort::Sorter;
use super::store::Scratch;
use crate::Result;
use crate::accuracy::{ErrorBound, Rank};

/// Beyond the processor's caches, sorting is quicker than hashing.
const MAX_HASHED: usize = 1 << 15;

const BYTES_PER_ENTRY: usize = 48;

/// A sort needs room for a few batches.
const LEAST_SORT_BYTES: usize = 32 << 10;

pub struct ValueCounts<'a> {
    scratch: &'a dyn Scratch,
    order: Order<'a>,
    /// Identical scalars are added up first, which leaves few for the column's own order, which may be slow.
    words: FxHashMap<u64, i64>,
    /// Their bytes are in `text`: allocating each would be most of the cost of a short tally.
    strings: HashTable<(Range<usize>, i64)>,
    text: Vec<u8>,
    hashed_bytes: usize,
    overflow: Option<Box<Sorter<'a, 1>>>,
    size: i64,
}

impl<'a> ValueCounts<'a> {
    pub fn new(scratch: &'a dyn Scratch, order: Order<'a>) -> Self {
        Self {
            scratch,
            order,
            words: FxHashMap::default(),
            strings: HashTable::new(),
            text: Vec::new(),
            hashed_bytes: 0,
            overflow: None,
            size: 0,
        }
    }

    /// `room` is the most memory that it should take in all.
    #[inline]
    pub fn add(&mut self, value: ScalarRef, weight: i64, room: usize) {
        self.size += weight;
        if let Some(sorter) = &mut self.overflow {
            return sorter.push(Entry::new([value], weight));
        }
        let count = match value {
            ScalarRef::Word(word) => self.words.get_mut(&word),
            ScalarRef::Bytes(bytes) => {
                let is_equal = |(place, _): &(Range<usize>, _)| self.text[place.clone()] == *bytes;
                self.strings.find_mut(FxBuildHasher.hash_one(bytes), is_equal).map(|(_, count)| count)
            }
        };
        match count {
            Some(count) => *count += weight,
            None => self.add_new(value, weight, room),
        }
    }

    fn add_new(&mut self, value: ScalarRef, weight: i64, room: usize) {
        match value {
            ScalarRef::Word(word) => drop(self.words.insert(word, weight)),
            ScalarRef::Bytes(bytes) => {
                let place = self.text.len()..self.text.len() + bytes.len();
                self.text.extend(bytes);
                let hash = |(place, _): &(Range<usize>, _)| FxBuildHasher.hash_one(&self.text[place.clone()]);
                self.strings.insert_unique(FxBuildHasher.hash_one(bytes), (place, weight), hash);
                // The text may have as much room again.
                self.hashed_bytes += 2 * bytes.len();
            }
        }
        self.hashed_bytes += BYTES_PER_ENTRY;
        if self.hashed_bytes > room.max(LEAST_SORT_BYTES)
            || self.words.len() + self.strings.len() > MAX_HASHED
        {
            let memory = room.max(LEAST_SORT_BYTES);
            let mut sorter = Box::new(Sorter::new(self.scratch, [self.order], memory));
            let words = self.words.iter().map(|(&word, &weight)| (ScalarRef::Word(word), weight));
            words
                .chain(self.hashed_strings())
                .for_each(|(value, weight)| sorter.push(Entry::new([value], weight)));
            *self = Self { overflow: Some(sorter), size: self.size, ..Self::new(self.scratch, self.order) };
        }
    }

    fn hashed_strings(&self) -> impl Iterator<Item = (ScalarRef<'_>, i64)> {
        self.strings.iter().map(|(place, weight)| (ScalarRef::Bytes(&self.text[place.clone()]), *weight))
    }

    /// Visits the values in order, each once, with its net weight. More may be added afterwards.
    pub fn for_each(&mut self, mut visit: impl FnMut(ScalarRef, i64) -> Result<()>) -> Result<()> {
        let Some(sorter) = &mut self.overflow else {
            let mut words: Vec<_> = self.words.iter().map(|(&word, &weight)| (word, weight)).collect();
            words.retain(|&(_, weight)| weight != 0);
            words.sort_unstable_by_key(|&(word, _)| word);
            words.into_iter().try_for_each(|(word, weight)| visit(ScalarRef::Word(word), weight))?;
            let mut values: Vec<_> = self.hashed_strings().collect();
            values.sort_by(|left, right| self.order.compare(left.0, right.0));
            let equals = values.chunk_by(|left, right| self.order.compare(left.0, right.0).is_eq());
            let netted = equals.map(|equal| (equal[0].0, equal.iter().map(|&(_, weight)| weight).sum()));
            return netted
                .filter(|&(_, weight)| weight != 0)
                .try_for_each(|(value, weight)| visit(value, weight));
        };
        let mut entries = sorter.read_so_far()?;
        while let Some(Entry { scalars: [value], weight }) = entries.pop()? {
            visit(value.view(), weight)?;
        }
        Ok(())
    }
}

/// Exact answers, for a bag with no negative weights.
impl ValueCounts<'_> {
    pub fn size(&self) -> u64 {
        self.size.unsigned_abs()
    }

    /// The value at each rank, if there is such a rank.
    pub fn select(&mut self, ranks: &[Rank]) -> Result<Vec<Option<Scalar>>> {
        let (size, mut answers, mut through) = (self.size(), vec![None; ranks.len()], 0);
        let mut wanted: Vec<_> =
            (0..ranks.len()).filter_map(|at| Some((ranks[at].among(size)?, at))).collect();
        wanted.sort_unstable_by(|left, right| right.cmp(left));
        self.for_each(|value, weight| {
            through += weight.unsigned_abs();
            while let Some((_, at)) = wanted.pop_if(|(k, _)| *k <= through) {
                answers[at] = Some(value.to_scalar());
            }
            Ok(())
        })?;
        Ok(answers)
    }

    pub fn top(&mut self, k: usize) -> Result<Vec<(Scalar, u64)>> {
        let mut commonest = Commonest::new(k);
        self.for_each(|value, weight| {
            commonest.offer(value, weight.unsigned_abs());
            Ok(())
        })?;
        Ok(commonest.finish())
    }

    /// Visits few values, the least and the greatest among them, each with the weight of those skipped before
    /// it. A selection among several bags that were thinned so is within `demand` of its rank.
    pub fn for_each_thinned(&mut self, demand: ErrorBound, mut visit: impl FnMut(Scalar, i64)) -> Result<()> {
        let (size, slack, mut through, mut visited) = (self.size, demand.slack(self.size()) as i64, 0, 0);
        self.for_each(|value, weight| {
            through += weight;
            if visited == 0 || through == size || through - visited > slack {
                visit(value.to_scalar(), through - std::mem::replace(&mut visited, through));
            }
            Ok(())
        })
    }
}
