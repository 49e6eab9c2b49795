//! The mode's part in a fold, from first step to last.

use super::repair::Repair;
use crate::Result;
use crate::index::head::ModeRoots;
use crate::index::mode::structure::{ModeTrees, as_occurrence, floor_drops};
use crate::index::settings::Levels;
use crate::index::sort::Sorter;
use crate::index::store::{Context, Writer};
use crate::index::tree::Tree;
use crate::index::value::{Change, ComparisonCache, Order, Orders, Scalar};

/// A build is refused once it has made more witnesses than both of these allow.
const MAX_WITNESSES_PER_ROW: u64 = 32;
const MAX_WITNESSES_ANYWAY: u64 = 32 << 20;

/// What a fold did to the row tree.
pub struct RowTreeChange<'a> {
    pub old: Tree<'a, 3>,
    pub new: Tree<'a, 3>,
    /// A tuple from each leaf that was removed or written.
    pub touched: Vec<[Scalar; 3]>,
}

/// Notes changes as the row tree takes them, and then brings the mode's trees up to date.
pub struct ModeUpdate<'a> {
    trees: ModeTrees<'a>,
    occurrences: Sorter<'a, 3>,
    inserted: u64,
}

impl<'a> ModeUpdate<'a> {
    pub fn new(context: Context<'a>, roots: ModeRoots) -> Self {
        let trees = ModeTrees::open(context, roots);
        Self { occurrences: context.sorter(trees.lists.trees[0].orders), trees, inserted: 0 }
    }

    #[inline]
    pub fn note(&mut self, change: &Change) {
        self.inserted += change.weight.max(0) as u64;
        self.occurrences.push(as_occurrence(change.clone()));
    }

    /// If it `may_refuse`, it fails rather than make witnesses out of all proportion to the rows.
    pub fn finish(
        mut self,
        writer: &Writer,
        levels: &Levels,
        rows: RowTreeChange,
        may_refuse: bool,
    ) -> Result<ModeRoots> {
        let context = writer.context;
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
        repair.unchanged_values(floor_drops(&rows.old, &rows.new, &rows.touched)?)?;
        Ok(repair.roots())
    }
}
