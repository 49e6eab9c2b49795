//! Sorts the values of one column again and again, and learns the order of strings that recur.
//!
//! A comparison under a collation costs as much as all else that a build does with a row.

use std::cell::Cell;
use std::cmp::Ordering;

use super::comparison::sort_by;
use super::radix::{Keyed, sort_keyed};
use crate::index::host::Scratch;
use crate::index::value::{Dictionary, Order, ScalarRef};
use crate::memory;
use crate::work::{PACE, paced};

/// Once its strings take this much, a ranker learns no more.
const MAX_MEMORY: usize = 8 << 20;

pub struct Ranker<'a> {
    order: Order<'a>,
    host: &'a dyn Scratch,
    max_memory: usize,
    strings: Dictionary,
    /// The ranks of the first strings among themselves.
    ranks: Vec<u32>,
    /// Calls of `order` since they were ranked.
    comparisons: Cell<usize>,
    /// For each string, its place among the distinct ones of the sort in hand.
    places: Vec<Option<u32>>,
    scratch: Vec<Keyed>,
}

impl<'a> Ranker<'a> {
    pub fn new(order: Order<'a>, host: &'a dyn Scratch) -> Self {
        Self {
            order,
            host,
            max_memory: MAX_MEMORY,
            strings: Dictionary::default(),
            ranks: Vec::new(),
            comparisons: Cell::new(0),
            places: Vec::new(),
            scratch: Vec::new(),
        }
    }

    /// For one of `count` rankers that are at work together.
    pub fn sharing_memory(self, count: usize) -> Self {
        Self { max_memory: MAX_MEMORY / count.max(1), ..self }
    }

    /// The positions of `items` in order of their scalars, and then of position. Equal scalars have equal
    /// words.
    pub fn sort<'b, T>(&mut self, items: &'b [T], scalar: impl Fn(&'b T) -> ScalarRef<'b>) -> Vec<Keyed> {
        let mut keyed = memory::with_capacity(items.len());
        for (chunk, first) in items.chunks(PACE).zip((0..).step_by(PACE)) {
            self.host.check_for_interrupts();
            keyed.extend(chunk.iter().zip(first..).map_while(|(item, position)| match scalar(item) {
                ScalarRef::Word(word) => Some((word, position)),
                ScalarRef::Bytes(_) => None,
            }));
        }
        if keyed.len() < items.len() {
            keyed.clear();
            if self.strings.memory() > self.max_memory {
                keyed.extend((0..items.len() as u32).map(|position| (0, position)));
                let scalar_at = |position: u32| scalar(&items[position as usize]);
                sort_compared(&mut keyed, self.host, |left, right| {
                    self.order.compare(scalar_at(left), scalar_at(right))
                });
                return keyed;
            }
            keyed.extend(self.ranks_among(items.iter().map(scalar)).zip(0..));
        }
        sort_keyed(&mut keyed, &mut self.scratch, self.host);
        keyed
    }

    fn ranks_among<'b, I: Iterator<Item = ScalarRef<'b>>>(
        &mut self,
        scalars: I,
    ) -> impl Iterator<Item = u64> + use<I> {
        let host = self.host;
        let mut distinct = Vec::new();
        let place_of = |scalar: ScalarRef| {
            let number = self.strings.number(scalar, || scalar.to_scalar());
            memory::resize(&mut self.places, self.strings.len(), None);
            *self.places[number as usize].get_or_insert_with(|| {
                memory::push(&mut distinct, number);
                distinct.len() as u32 - 1
            })
        };
        let places = memory::collect(
            paced(scalars.map(place_of), &|| host.check_for_interrupts()).map(|(_, place)| place),
        );
        distinct.iter().for_each(|&number| self.places[number as usize] = None);
        self.learn_if_due();
        let ranks = ranks(distinct.len(), self.host, |left, right| {
            self.compare(distinct[left as usize], distinct[right as usize])
        });
        places.into_iter().map(move |place| ranks[place as usize].into())
    }

    /// Ranks all strings once the lack of ranks has cost twice as much, which it never does if few recur.
    fn learn_if_due(&mut self) {
        let len = self.strings.len();
        let unranked = self.strings.len() - self.ranks.len();
        if unranked > 0 && self.comparisons.get() >= len + 2 * unranked * len.ilog2() as usize {
            self.ranks = ranks(len, self.host, |left, right| self.compare(left, right));
            self.comparisons.set(0);
        }
    }

    #[inline]
    fn compare(&self, left: u32, right: u32) -> Ordering {
        if let (Some(left), Some(right)) = (self.ranks.get(left as usize), self.ranks.get(right as usize)) {
            return left.cmp(right);
        }
        self.comparisons.set(self.comparisons.get() + 1);
        self.order.compare(self.strings.get(left).view(), self.strings.get(right).view())
    }
}

/// Sorts stably by a comparison of positions, and makes each word a rank that equal items share.
pub fn sort_compared(items: &mut [Keyed], host: &dyn Scratch, compare: impl Fn(u32, u32) -> Ordering) {
    sort_by(items, host, |left, right| compare(left.1, right.1));
    let equals = items.chunk_by_mut(|left, right| compare(left.1, right.1).is_eq());
    for (rank, equal) in paced(equals, &|| host.check_for_interrupts()) {
        equal.iter_mut().for_each(|item| item.0 = rank as u64);
    }
}

/// The rank of each position below `len`.
pub fn ranks(len: usize, host: &dyn Scratch, compare: impl Fn(u32, u32) -> Ordering) -> Vec<u32> {
    let mut sorted = memory::collect((0..len as u32).map(|position| (0, position)));
    sort_compared(&mut sorted, host, compare);
    let mut ranks = memory::filled(len, 0);
    sorted.into_iter().for_each(|(rank, position)| ranks[position as usize] = rank as u32);
    ranks
}
