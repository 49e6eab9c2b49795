//! Drift: how many changes a value has had nearby since a tier of its witnesses was last checked.
//!
//! This is the paper's `pot`, kept for a block of occurrences instead of for each witness. A block
//! holds more occurrences than any level of its tier spans, so a witness, or the occurrences that need one,
//! meet at most two blocks, and twice the drift limit bounds the changes to it. Checking a block costs its
//! length, and is due only after a fixed share of that many changes: the repair is local and amortised.

use super::window::OccurrenceWindow;
use crate::index::format::TupleRef;
use crate::index::mode::structure::{BLOCK_FIRST_KEY, GroupValue, KeyInterval, Occurrences};
use crate::index::settings::Levels;
use crate::index::sort::Sorter;
use crate::index::tree::Tree;
use crate::index::value::{Entry, Order, ScalarRef};
use crate::{Result, memory};

/// The blocks of one tier of one value. The first reaches back without bound, and the last forward.
pub struct Blocks<'a> {
    stored: Tree<'a, 4>,
    prefix: [ScalarRef<'a>; 3],
    drift_limit: u64,
    /// The fewest occurrences with which a block is made.
    size: u64,
}

impl<'a> Blocks<'a> {
    pub fn new(stored: Tree<'a, 4>, subject: &'a GroupValue, levels: &Levels, tier: usize) -> Self {
        let prefix = [subject.group.view(), ScalarRef::Word(tier as u64), subject.value.view()];
        let tier = &levels.tiers[tier];
        Self {
            stored,
            prefix,
            drift_limit: tier.drift_limit,
            size: levels.reach(tier.levels.end) + tier.drift_limit,
        }
    }

    fn order(&self) -> Order<'a> {
        self.stored.orders[BLOCK_FIRST_KEY]
    }

    /// Counts `changed` keys against their blocks. Blocks that pass the limit are removed, and their
    /// spans returned, to be checked and then made anew. A value that has no blocks is due as a whole.
    pub fn absorb(&self, changed: &Occurrences, edits: &mut Sorter<4>) -> Result<Vec<KeyInterval>> {
        let Some(first) = self.stored.first(self.prefix, |_| false)? else {
            return Ok(vec![KeyInterval::default()]);
        };
        let order = self.order();
        let starts_by = |key| move |tuple: TupleRef| order.compare(tuple.get(BLOCK_FIRST_KEY), key).is_le();
        let mut due: Vec<KeyInterval> = Vec::new();
        let mut start = 0;
        while start < changed.len() {
            let block = self
                .stored
                .last(self.prefix, starts_by(changed.key(start)))?
                .unwrap_or_else(|| first.clone());
            let from = block.scalars[BLOCK_FIRST_KEY].clone();
            let next = self
                .stored
                .first(self.prefix, |tuple| order.compare(tuple.get(BLOCK_FIRST_KEY), from.view()).is_le())?;
            let to = next.map(|next| next.scalars[BLOCK_FIRST_KEY].clone());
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
                _ => memory::push(&mut due, KeyInterval { from, to }),
            }
        }
        Ok(due)
    }

    pub fn remove_all(&self, edits: &mut Sorter<4>) -> Result<()> {
        self.stored.copy_to(self.stored.ranks(self.prefix)?, -1, edits)
    }

    /// Makes blocks without drift for a span that has been checked. One too short for a block is left
    /// to its neighbour, if it has any.
    pub fn make(&self, window: &OccurrenceWindow, span: &KeyInterval, edits: &mut Sorter<4>) {
        let keys = &window.keys;
        // The span's last key belongs to the next block.
        let end = span
            .to
            .as_ref()
            .map_or(keys.len(), |to| keys.first_from(window.span.clone(), to.view(), self.order()));
        let mut is_alone = span.from.is_none() && span.to.is_none();
        let mut start = window.span.start;
        let size = self.size + window.sampling_error;
        while start < end && (std::mem::take(&mut is_alone) || keys.before(end) - keys.before(start) >= size)
        {
            let [group, tier, value] = self.prefix;
            edits.push(Entry::new([group, tier, value, keys.key(start)], 1));
            start = keys.holding(keys.before(start) + size - 1) + 1;
        }
    }
}
