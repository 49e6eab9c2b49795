//! One stored level: is there a witness inside a range that was born by a given time?
//!
//! The witnesses are sorted by start, so those that start in the range or later are a suffix. A tree
//! over them covers a suffix with part of a leaf and `O(lg n)` nodes. Each node lists its *frontier*:
//! by birth, the witnesses that end before all older ones. A binary search there finds the earliest end
//! at any time, which makes `O(lg^2 n)` steps.

use std::ops::Range;

use crate::succinct::{Framed, Output, Words, pair, partition_point};
use crate::work::{collected, paced, push, sort_by_key};
use crate::{Interrupt, Result};

const LEAF: u64 = 64;
const FANOUT: u64 = 16;

/// The first and last row of some occurrences of one value, none of them born after `birth`.
#[derive(Clone, Copy)]
pub struct Witness {
    pub start: u32,
    pub end: u32,
    pub birth: u32,
}

#[derive(Clone, Copy)]
pub struct Dominance {
    len: u64,
    starts: Framed,
    lengths: Framed,
    births: Framed,
    /// The frontiers of all nodes, tier after tier from the leaves, as indexes of witnesses.
    frontiers: Framed,
    /// Where each node's frontier begins, and where the last one ends.
    bounds: Framed,
}

/// The frontiers of all nodes and their bounds. The root has none, since no suffix needs it.
fn frontiers(witnesses: &[Witness], interrupt: Interrupt) -> Result<(Vec<u32>, Vec<u32>)> {
    let mut members = Vec::new();
    let mut bounds = vec![0];
    // The nodes of the tier below; at first, the witnesses themselves.
    let mut below: Option<Range<usize>> = None;
    let mut nodes = witnesses.len().div_ceil(LEAF as usize);
    while nodes > 1 {
        let tier_start = bounds.len() - 1;
        for node in 0..nodes {
            let keyed = |index: u32| {
                let Witness { end, birth, .. } = witnesses[index as usize];
                (pair(end.into(), birth.into()), index)
            };
            let mut candidates = match &below {
                None => {
                    let first = node as u32 * LEAF as u32;
                    collected(
                        (first..(first + LEAF as u32).min(witnesses.len() as u32)).map(keyed),
                        interrupt,
                    )?
                }
                Some(below) => {
                    let first = below.start + node * FANOUT as usize;
                    let children =
                        bounds[first] as usize..bounds[below.end.min(first + FANOUT as usize)] as usize;
                    collected(members[children].iter().copied().map(keyed), interrupt)?
                }
            };
            sort_by_key(&mut candidates, |&candidate| candidate, interrupt);
            let mut earliest = u32::MAX;
            for (_, (key, index)) in paced(candidates, interrupt) {
                if (key as u32) < earliest {
                    earliest = key as u32;
                    push(&mut members, index)?;
                }
            }
            push(&mut bounds, members.len() as u32)?;
        }
        below = Some(tier_start..tier_start + nodes);
        nodes = nodes.div_ceil(FANOUT as usize);
    }
    Ok((members, bounds))
}

impl Dominance {
    pub const ENTRY_WORDS: u64 = 3;

    /// Appends a level of witnesses that are sorted by start and end, and returns its directory entry.
    pub fn write(
        out: &mut Output,
        witnesses: &[Witness],
        interrupt: Interrupt,
    ) -> Result<[u64; Self::ENTRY_WORDS as usize]> {
        let (members, bounds) = frontiers(witnesses, interrupt)?;
        let starts = Framed::write(out, witnesses, |witness| witness.start, interrupt)?;
        let lengths = Framed::write(out, witnesses, |witness| witness.end - witness.start, interrupt)?;
        let births = Framed::write(out, witnesses, |witness| witness.birth, interrupt)?;
        let frontiers = Framed::write(out, &members, |&member| member, interrupt)?;
        let bounds = Framed::write(out, &bounds, |&bound| bound, interrupt)?;
        Ok([
            pair(witnesses.len() as u64, starts.at),
            pair(lengths.at, births.at),
            pair(frontiers.at, bounds.at),
        ])
    }

    pub fn read(words: &impl Words, entry: u64) -> Result<Self> {
        let (len, starts) = words.pair(entry)?;
        let (lengths, births) = words.pair(entry + 1)?;
        let (frontiers, bounds) = words.pair(entry + 2)?;
        let [starts, lengths, births, frontiers, bounds] =
            [starts, lengths, births, frontiers, bounds].map(|at| Framed { at });
        Ok(Self { len, starts, lengths, births, frontiers, bounds })
    }

    /// Checks that the level's last witness and its tree's first bound can be read.
    pub fn verify(self, words: &impl Words) -> Result<()> {
        let last = self.len.saturating_sub(1);
        self.end_of(words, last).and(self.births.get(words, last)).and(self.bounds.get(words, 0)).map(drop)
    }

    fn end_of(self, words: &impl Words, index: u64) -> Result<u64> {
        Ok(self.starts.get(words, index)? + self.lengths.get(words, index)?)
    }

    /// The last row of a witness inside `range` whose birth is below `births`.
    pub fn find(self, words: &impl Words, range: &Range<u64>, births: u64) -> Result<Option<u64>> {
        let starts_before = |index, row| Ok(self.starts.get(words, index)? < row);
        let is_born = |index| Ok(self.births.get(words, index)? < births);
        let end_inside = |index| self.end_of(words, index).map(|end| (end < range.end).then_some(end));

        let first = partition_point(0..self.len, |index| starts_before(index, range.start))?;
        let mut node = first / LEAF + 1;
        for index in first..self.len.min(node * LEAF) {
            if is_born(index)?
                && let Some(end) = end_inside(index)?
            {
                return Ok(Some(end));
            }
        }
        let mut tier_start = 0;
        let mut node_size = LEAF;
        while node * node_size < self.len && starts_before(node * node_size, range.end)? {
            while node.is_multiple_of(FANOUT) {
                tier_start += self.len.div_ceil(node_size);
                node /= FANOUT;
                node_size *= FANOUT;
            }
            let frontier =
                self.bounds.get(words, tier_start + node)?..self.bounds.get(words, tier_start + node + 1)?;
            let unborn =
                partition_point(frontier.clone(), |member| is_born(self.frontiers.get(words, member)?))?;
            if unborn > frontier.start
                && let Some(end) = end_inside(self.frontiers.get(words, unborn - 1)?)?
            {
                return Ok(Some(end));
            }
            node += 1;
        }
        Ok(None)
    }
}
