//! The mode's part in a fold, from first step to last.

use super::repair::Repair;
use crate::Result;
use crate::index::head::{Head, ModeRoots};
use crate::index::mode::structure::{ModeTrees, floor_drops};
use crate::index::settings::Levels;
use crate::index::sort::Sorter;
use crate::index::store::{Context, Writer};
use crate::index::tree::Tree;
use crate::index::value::{Change, ComparisonCache, Order, Orders, Scalar};

/// A build is refused once it has made more witnesses than both of these allow.
const MAX_WITNESSES_PER_ROW: u64 = 32;
const MAX_WITNESSES_ANYWAY: u64 = 32 << 20;

/// What a fold did to the row tree.
#[derive(Clone, Copy)]
pub struct RowTreeChange<'a> {
    pub old: Tree<'a, 3>,
    pub new: Tree<'a, 3>,
    /// A tuple from each leaf that was removed or written.
    pub touched: &'a [[Scalar; 3]],
}

/// Notes changes as the row tree takes them, and then brings the mode's trees up to date.
pub struct ModeUpdate<'a> {
    /// It shows the value whose mode this is.
    pub context: Context<'a>,
    levels: &'a Levels,
    trees: ModeTrees<'a>,
    occurrences: Sorter<'a, 3>,
    inserted: u64,
}

impl<'a> ModeUpdate<'a> {
    /// One for each value that has witnesses.
    pub fn all_of(context: Context<'a>, head: &Head) -> Vec<Self> {
        let sorting = Context { memory: context.memory / context.mode_views().count().max(1), ..context };
        let update = |(context, levels): (Context<'a>, _)| {
            let trees = ModeTrees::open(context, head.mode(context.projection));
            Self {
                context,
                levels,
                occurrences: sorting.sorter(trees.lists.trees[0].orders),
                trees,
                inserted: 0,
            }
        };
        context.mode_views().map(update).collect()
    }

    #[inline]
    pub fn note(&mut self, change: &Change) {
        let Change { scalars: [group, key, row], weight } = change;
        if let Some(value) = self.context.value_in(row.view()) {
            self.inserted += (*weight).max(0) as u64;
            self.occurrences.push_borrowed([group.view(), value, key.view()], *weight);
        }
    }

    /// If it `may_refuse`, it fails rather than make witnesses out of all proportion to the rows.
    pub fn finish(mut self, writer: &Writer, rows: RowTreeChange, may_refuse: bool) -> Result<ModeRoots> {
        let Self { context, levels, .. } = self;
        let [old, new] = [rows.old, rows.new].map(|tree| tree.projected(context.projection));
        let rows = RowTreeChange { old, new, ..rows };
        let occurrences = self.occurrences.finish();
        self.trees.lists.apply(writer, &occurrences, self.inserted)?;

        // From here on, most searches are for the same value as the last.
        let comparisons = ComparisonCache::new(context.orders.value);
        let value = Order(&|left, right| comparisons.compare(left, right));
        let searching = Context { orders: Orders { value, ..context.orders }, ..context };
        let was_empty = rows.old.root.is_none();
        let trees = ModeTrees { is_mirrored: !was_empty, ..ModeTrees::open(searching, self.trees.roots()) };
        let witness_limit = match may_refuse {
            true => (rows.new.weight() * MAX_WITNESSES_PER_ROW).max(MAX_WITNESSES_ANYWAY),
            false => u64::MAX,
        };

        let mut repair = Repair::new(writer, levels, rows.new, trees, was_empty, witness_limit);
        repair.changed_values(occurrences.read()?)?;
        drop(occurrences);
        repair.store_blocks()?;
        repair.unchanged_values(floor_drops(&rows.old, &rows.new, rows.touched)?)?;
        Ok(repair.roots())
    }
}
