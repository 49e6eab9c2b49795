//! The questions that can be asked of all the values of one group.

use std::cmp::Ordering;

use super::collected::GroupWords;
use super::frequencies::Counter;
use super::pool::ValuePool;
use super::rank_selection::{AsNumbers, Selector, WordOrder};
use super::values::float_of;
use crate::float::Sum;
use crate::index::value::Scalar;
use crate::trimmed::Trim;
use crate::{Interrupt, Result, memory, work};

impl WordOrder for &ValuePool {
    fn compare(self, left: i64, right: i64) -> Ordering {
        ValuePool::compare(self, left, right)
    }
}

/// None of them is NULL. Every answer is exact, and is spelt as in one of the group's rows.
pub struct GroupValues<'a> {
    pub(super) words: GroupWords<'a>,
    pub(super) pool: &'a ValuePool,
    pub(super) counter: &'a mut Counter,
    pub(super) selector: Selector,
    pub(super) interrupt: Interrupt<'a>,
}

impl GroupValues<'_> {
    pub fn count(&self) -> u64 {
        self.words.len as u64
    }

    fn scalar(&self, word: i64) -> Scalar {
        self.pool.scalar(word, &mut Vec::new()).to_scalar()
    }

    /// The value at each of `ranks`, which go from 1 to the count.
    pub fn select(&mut self, ranks: &[u64]) -> Result<Vec<Scalar>> {
        let places = memory::collect(ranks.iter().map(|&rank| rank as usize - 1));
        let words = if self.pool.is_plain() {
            self.selector.select(&self.words, &places, AsNumbers, self.interrupt)
        } else {
            self.selector.select(&self.words, &places, self.pool, self.interrupt)
        };
        Ok(memory::collect(words?.into_iter().map(|word| self.scalar(word))))
    }

    /// The values are floats.
    pub fn trimmed_mean(&mut self, trim: Trim) -> Result<Option<f64>> {
        let Some(cuts) = trim.cuts(self.count()) else { return Ok(None) };
        let places = [cuts.start as usize, cuts.end as usize - 1];
        let ends = self.selector.select(&self.words, &places, AsNumbers, self.interrupt)?;
        let (least, greatest) = (ends[0], ends[1]);
        let mut sum = Sum::default();
        let mut through_least = 0;
        let mut inside = 0;
        self.words.for_each(|words| {
            (self.interrupt)();
            for &word in words {
                let is_inside = least < word && word < greatest;
                through_least += u64::from(word <= least);
                inside += u64::from(is_inside);
                sum += Sum::of(float_of(word), is_inside.into());
            }
        });
        let at_least = through_least.min(cuts.end) - cuts.start;
        sum += Sum::of(float_of(least), at_least);
        sum += Sum::of(float_of(greatest), cuts.end - cuts.start - at_least - inside);
        Ok(Some(sum.mean(cuts.end - cuts.start)))
    }

    pub fn count_distinct(&mut self) -> u64 {
        let mut distinct = 0;
        self.counter.for_each(&self.words, self.pool, self.interrupt, |_, _| distinct += 1);
        distinct
    }

    /// The `k` commonest values with their counts. Of those that tie, the least come first, or else the greatest.
    pub fn top(&mut self, k: usize, prefers_greatest: bool) -> Vec<(Scalar, u64)> {
        let Self { pool, interrupt, .. } = *self;
        let compare = |&(left, left_count): &(i64, u64), &(right, right_count): &(i64, u64)| {
            right_count.cmp(&left_count).then_with(|| {
                if prefers_greatest { pool.compare(right, left) } else { pool.compare(left, right) }
            })
        };
        let keep_best = |best: &mut Vec<(i64, u64)>| {
            work::sort_by(best, compare, interrupt);
            best.truncate(k);
        };
        let mut best = Vec::new();
        let mut to_beat = None;
        self.counter.for_each(&self.words, pool, interrupt, |word, count| {
            if to_beat.is_none_or(|rival| compare(&(word, count), &rival).is_lt()) {
                best.push((word, count));
            }
            if best.len() > 2 * k {
                keep_best(&mut best);
                to_beat = best.last().copied();
            }
        });
        keep_best(&mut best);
        best.into_iter().map(|(word, count)| (self.scalar(word), count)).collect()
    }

    /// For each of `limits`, how many values are no greater. `compare` is their order.
    pub fn count_up_to(&self, limits: &[Scalar], compare: impl Fn(&Scalar, &Scalar) -> Ordering) -> Vec<u64> {
        let mut sorted = memory::collect(0..limits.len());
        work::sort_by(&mut sorted, |&left, &right| compare(&limits[left], &limits[right]), self.interrupt);
        let mut first_within = memory::filled(limits.len() + 1, 0);
        self.words.for_each(|words| {
            (self.interrupt)();
            for &word in words {
                let is_beyond = |&limit: &usize| self.pool.compare_to(word, limits[limit].view()).is_gt();
                first_within[sorted.partition_point(is_beyond)] += 1;
            }
        });
        let mut counts = memory::filled(limits.len(), 0);
        let mut so_far = 0;
        for (limit, more) in sorted.into_iter().zip(first_within) {
            so_far += more;
            counts[limit] = so_far;
        }
        counts
    }
}
