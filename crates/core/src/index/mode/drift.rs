//! Drift: how many changes a value has had nearby since a tier of its witnesses was last checked.
//!
//! This is the paper's `pot`, kept for a block of occurrences instead of for each witness. A block
//! holds more occurrences than any level of its tier spans, so a witness or a demand meets at most two
//! blocks, and twice the drift limit bounds the changes to it. Checking a block costs its length, and
//! is due only after a fixed share of that many changes: the repair is local and amortised.

use super::levels::Levels;
use super::lists::Owner;
use super::occurrences::{Occurrences, Span};
use super::track::Track;
use crate::Result;
use crate::index::node::Row;
use crate::index::scalar::{Entry, Order, Scalar, ScalarRef};
use crate::index::sort::Sorter;
use crate::index::tree::Tree;
use crate::memory;

const VALUE: usize = 2;
const FIRST_KEY: usize = 3;

/// The values of a group that occur often enough to have blocks in `tier`; `None` if there are more than `most`.
pub fn values_in_tier(
    blocks: &Tree<4>,
    group: ScalarRef,
    tier: usize,
    most: u64,
) -> Result<Option<Vec<Scalar>>> {
    let (prefix, order) = ([group, ScalarRef::Word(tier as u64)], blocks.orders[VALUE]);
    let mut values: Vec<Scalar> = Vec::new();
    loop {
        let is_listed =
            |row: Row| values.last().is_some_and(|last| order.compare(row.get(VALUE), last.view()).is_le());
        match blocks.first(prefix, is_listed)? {
            None => return Ok(Some(values)),
            Some(_) if values.len() as u64 == most => return Ok(None),
            Some(block) => memory::push(&mut values, block.scalars[VALUE].clone()),
        }
    }
}

/// The blocks of one tier of one value. The first reaches back without bound, and the last forward.
pub struct Blocks<'a> {
    stored: Tree<'a, 4>,
    prefix: [ScalarRef<'a>; 3],
    drift_limit: u64,
    /// The fewest occurrences with which a block is made.
    size: u64,
}

impl<'a> Blocks<'a> {
    pub fn new(stored: Tree<'a, 4>, owner: &'a Owner, levels: &Levels, tier: usize) -> Self {
        let prefix = [owner.group.view(), ScalarRef::Word(tier as u64), owner.value.view()];
        let tier = &levels.tiers[tier];
        Self {
            stored,
            prefix,
            drift_limit: tier.drift_limit,
            size: levels.reach(tier.levels.end) + tier.drift_limit,
        }
    }

    fn order(&self) -> Order<'a> {
        self.stored.orders[FIRST_KEY]
    }

    /// Counts `changed` keys against their blocks. Blocks that pass the limit are removed, and their
    /// spans returned, to be checked and then cut anew. A value that has no blocks is due as a whole.
    pub fn absorb(&self, changed: &Occurrences, edits: &mut Sorter<4>) -> Result<Vec<Span>> {
        let Some(first) = self.stored.first(self.prefix, |_| false)? else {
            return Ok(vec![Span::default()]);
        };
        let order = self.order();
        let starts_by = |key| move |row: Row| order.compare(row.get(FIRST_KEY), key).is_le();
        let mut due: Vec<Span> = Vec::new();
        let mut start = 0;
        while start < changed.len() {
            let block = self
                .stored
                .last(self.prefix, starts_by(changed.key(start)))?
                .unwrap_or_else(|| first.clone());
            let from = block.scalars[FIRST_KEY].clone();
            let next = self
                .stored
                .first(self.prefix, |row| order.compare(row.get(FIRST_KEY), from.view()).is_le())?;
            let to = next.map(|next| next.scalars[FIRST_KEY].clone());
            let end = to
                .as_ref()
                .map_or(changed.len(), |to| changed.first_from(start + 1..changed.len(), to.view(), order));
            let drift = changed.before(end) - changed.before(start);
            start = end;

            if block.weight as u64 - 1 + drift <= self.drift_limit {
                edits.push(Entry { weight: drift as i64, ..block });
                continue;
            }
            let from = Some(from).filter(|_| block != first);
            edits.push(Entry { weight: -block.weight, ..block });
            match due.last_mut() {
                Some(previous) if previous.to == from => previous.to = to,
                _ => memory::push(&mut due, Span { from, to }),
            }
        }
        Ok(due)
    }

    pub fn remove_all(&self, edits: &mut Sorter<4>) -> Result<()> {
        self.stored.for_each(self.stored.ranks(self.prefix)?, |row| {
            edits.push(Entry { weight: -(row.weight() as i64), ..row.entry() });
            Ok(())
        })
    }

    /// Makes blocks without drift for a span that has been checked. One too short for a block is left
    /// to its neighbour, if it has any.
    pub fn cut(&self, track: &Track, span: &Span, edits: &mut Sorter<4>) {
        let keys = &track.keys;
        // The span's last key belongs to the next block.
        let end = span
            .to
            .as_ref()
            .map_or(keys.len(), |to| keys.first_from(track.span.clone(), to.view(), self.order()));
        let mut is_alone = span.from.is_none() && span.to.is_none();
        let (mut start, size) = (track.span.start, self.size + track.blur);
        while start < end && (std::mem::take(&mut is_alone) || keys.before(end) - keys.before(start) >= size)
        {
            let [group, tier, value] = self.prefix;
            edits.push(Entry::new([group, tier, value, keys.key(start)], 1));
            start = keys.holding(keys.before(start) + size - 1) + 1;
        }
    }
}
