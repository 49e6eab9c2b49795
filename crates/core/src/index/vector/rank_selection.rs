//! Exact selection among the words of one group, without sorting them and in bounded memory.
//!
//! A small group is copied and partitioned in place. In a large one, as in Floyd and Rivest's algorithm, a sample
//! brackets the rank, and one pass keeps only the words inside the bracket. If the bracket misses or holds too many,
//! the pass has still narrowed the search, which goes on with a new sample. So the sample decides only the cost.

use std::cmp::Ordering;

use super::collected::GroupWords;
use crate::cpu::vectorized;
use crate::selection::{count, rows_where};
use crate::{Error, Interrupt, Result, memory};

/// A larger group is quicker to bracket than to copy.
const MOST_COPIED: usize = 1 << 12;
const MOST_SAMPLED: usize = 1 << 12;

/// With more ranks than this, one copy is quicker than a pass for each.
const MOST_BRACKETS: usize = 8;

/// The order of words.
pub trait WordOrder: Copy {
    fn compare(self, left: i64, right: i64) -> Ordering;

    #[inline(always)]
    fn is_less(self, left: i64, right: i64) -> bool {
        self.compare(left, right).is_lt()
    }
}

#[derive(Clone, Copy)]
pub struct AsNumbers;

impl WordOrder for AsNumbers {
    #[inline(always)]
    fn compare(self, left: i64, right: i64) -> Ordering {
        left.cmp(&right)
    }

    #[inline(always)]
    fn is_less(self, left: i64, right: i64) -> bool {
        left < right
    }
}

/// The words that have some consecutive ranks, in no order but around the places that have been selected.
#[derive(Default)]
struct Window {
    first_rank: usize,
    words: Vec<i64>,
    /// In order. Each holds the word that sorting would put there.
    settled: Vec<usize>,
}

impl Window {
    fn select(&mut self, rank: usize, order: impl WordOrder) -> Option<i64> {
        let place = rank.checked_sub(self.first_rank).filter(|&place| place < self.words.len())?;
        if let Err(at) = self.settled.binary_search(&place) {
            let start = at.checked_sub(1).map_or(0, |before| self.settled[before] + 1);
            let end = self.settled.get(at).copied().unwrap_or(self.words.len());
            self.words[start..end]
                .select_nth_unstable_by(place - start, |&left, &right| order.compare(left, right));
            self.settled.insert(at, place);
        }
        Some(self.words[place])
    }
}

/// The words strictly between two, or from either end.
#[derive(Clone, Copy)]
struct Candidates {
    above: Option<i64>,
    below: Option<i64>,
    first_rank: usize,
    len: usize,
}

/// What one pass has found out about the words from `low` to `high`.
#[derive(Default)]
struct Bracket {
    before: usize,
    at_low: usize,
    inside: usize,
    at_high: usize,
    /// Those inside, unless they were too many.
    words: Vec<i64>,
}

/// Remembers what earlier selections in the same group have found.
pub struct Selector {
    most_words: usize,
    window: Window,
    /// A sorted sample of the whole group.
    sample: Vec<i64>,
}

impl Selector {
    pub fn new(memory: usize) -> Self {
        Self {
            most_words: (memory / size_of::<i64>()).max(16),
            window: Window::default(),
            sample: Vec::new(),
        }
    }

    /// The word at each of `ranks`, which count from zero.
    pub fn select(
        &mut self,
        words: &GroupWords,
        ranks: &[usize],
        order: impl WordOrder,
        interrupt: Interrupt,
    ) -> Result<Vec<i64>> {
        let is_worth_copying = words.len <= MOST_COPIED || ranks.len() > MOST_BRACKETS;
        if is_worth_copying && words.len <= self.most_words && self.window.words.len() < words.len {
            self.window = Window { words: words.to_vec(), ..Window::default() };
        }
        if ranks.len() > MOST_BRACKETS * MOST_BRACKETS && self.window.words.len() == words.len {
            crate::work::sort_by(
                &mut self.window.words,
                |&left, &right| order.compare(left, right),
                interrupt,
            );
            return Ok(memory::collect(ranks.iter().map(|&rank| self.window.words[rank])));
        }
        memory::try_collect(ranks.iter().map(|&rank| match self.window.select(rank, order) {
            Some(word) => Ok(word),
            None => self.search(words, rank, order, interrupt),
        }))
    }

    fn search(
        &mut self,
        words: &GroupWords,
        rank: usize,
        order: impl WordOrder,
        interrupt: Interrupt,
    ) -> Result<i64> {
        let mut candidates = Candidates { above: None, below: None, first_rank: 0, len: words.len };
        if self.sample.is_empty() {
            self.sample = sample(words, candidates, order, interrupt);
        }
        let mut narrower_sample = None;
        loop {
            let sample_now = narrower_sample.as_ref().unwrap_or(&self.sample);
            let (low, high) = bracket_of(sample_now, rank, candidates).ok_or(Error::InconsistentOrder)?;
            self.window = Window::default();
            let found = pass(words, (low, high), self.most_words, order, interrupt);
            let first_inside = found.before + found.at_low;
            let end_inside = first_inside + found.inside;
            let end = end_inside + found.at_high;
            let former = candidates;
            candidates = if rank < found.before {
                Candidates { below: Some(low), len: found.before.saturating_sub(former.first_rank), ..former }
            } else if rank < first_inside {
                return Ok(low);
            } else if rank < end_inside && found.words.len() == found.inside {
                self.window = Window { first_rank: first_inside, words: found.words, settled: Vec::new() };
                return self.window.select(rank, order).ok_or(Error::InconsistentOrder);
            } else if rank < end_inside {
                Candidates {
                    above: Some(low),
                    below: Some(high),
                    first_rank: first_inside,
                    len: found.inside,
                }
            } else if rank < end {
                return Ok(high);
            } else {
                let len = (former.first_rank + former.len).saturating_sub(end);
                Candidates { above: Some(high), first_rank: end, len, ..former }
            };
            if candidates.len >= former.len {
                return Err(Error::InconsistentOrder);
            }
            narrower_sample = Some(sample(words, candidates, order, interrupt));
        }
    }
}

/// Evenly spaced candidates, sorted.
fn sample(
    words: &GroupWords,
    candidates: Candidates,
    order: impl WordOrder,
    interrupt: Interrupt,
) -> Vec<i64> {
    // An odd stride is less likely to fall in step with a pattern in the rows.
    let stride = (candidates.len / MOST_SAMPLED).max(candidates.len.min(512) / 16) | 1;
    let is_candidate = |&word: &i64| {
        candidates.above.is_none_or(|above| order.is_less(above, word))
            && candidates.below.is_none_or(|below| order.is_less(word, below))
    };
    let mut sample = Vec::new();
    let mut to_skip = 0;
    let mut take = |words: &[i64]| {
        sample.extend(words.iter().skip(to_skip).step_by(stride));
        to_skip = (to_skip + stride - words.len() % stride) % stride;
    };
    words.for_each(|slice| {
        interrupt();
        if candidates.len == words.len {
            take(slice)
        } else {
            take(&slice.iter().copied().filter(is_candidate).collect::<Vec<_>>())
        }
    });
    sample.sort_unstable_by(|&left, &right| order.compare(left, right));
    sample
}

/// Two words of the sample that are two or three standard deviations to either side of the rank.
fn bracket_of(sample: &[i64], rank: usize, candidates: Candidates) -> Option<(i64, i64)> {
    let last = sample.len().checked_sub(1)?;
    let share = rank.checked_sub(candidates.first_rank)? as f64 / candidates.len as f64;
    let middle = share * sample.len() as f64;
    let margin = (2.5 * (middle * (1.0 - share)).sqrt() + 2.0).min(sample.len() as f64 / 4.0);
    let at = |place: f64| sample[(place.max(0.0) as usize).min(last)];
    Some((at(middle - margin), at(middle + margin)))
}

fn pass(
    words: &GroupWords,
    (low, high): (i64, i64),
    most_words: usize,
    order: impl WordOrder,
    interrupt: Interrupt,
) -> Bracket {
    const AT_ONCE: usize = 2048;
    let mut found = Bracket::default();
    let mut is_before = [false; AT_ONCE];
    let mut is_within = [false; AT_ONCE];
    words.for_each(|slice| {
        interrupt();
        for some in slice.chunks(AT_ONCE) {
            vectorized(
                #[inline(always)]
                || {
                    for ((&word, is_before), is_within) in some.iter().zip(&mut is_before).zip(&mut is_within)
                    {
                        *is_before = order.is_less(word, low);
                        *is_within = !*is_before & !order.is_less(high, word);
                    }
                },
            );
            found.before += count(&is_before[..some.len()]);
            for word in rows_where(&is_within[..some.len()], true).into_iter().map(|row| some[row as usize]) {
                if !order.is_less(low, word) {
                    found.at_low += 1;
                } else if !order.is_less(word, high) {
                    found.at_high += 1;
                } else {
                    found.inside += 1;
                    if found.inside <= most_words {
                        memory::push(&mut found.words, word);
                    }
                }
            }
        }
    });
    found
}
