//! What a query does about loose witnesses, which only say where to look (see `grid`).

use super::grid::cell_len;
use super::levels::Levels;
use super::tally::ROWS_PER_LOOKUP;
use super::trees::{LEFT, RIGHT, Trees, WITNESS_VALUE};
use crate::Result;
use crate::index::VALUE;
use crate::index::query::Query;
use crate::index::scalar::{Scalar, ScalarRef};
use crate::index::tree::ranks_of;

/// Whether any value occurs as often as an exact level needs.
pub enum Finding {
    Reached(Scalar),
    Missed,
    /// So many rows have come to lie behind the witness that counting the range is cheaper.
    Crowded,
}

impl Query<'_> {
    /// For a level that needs more than any floor in the range.
    pub(super) fn settle(&self, levels: &Levels, level: usize, trees: &Trees) -> Result<Finding> {
        let group = self.group;
        let first = trees
            .witnesses
            .first([group, ScalarRef::Word(level as u64)], |row| self.is_before(row.get(LEFT)))?;
        let Some(witness) = first.filter(|witness| self.is_through(witness.scalars[RIGHT].view())) else {
            return Ok(Finding::Missed);
        };
        let reaches = |value: ScalarRef| {
            self.stored_count(trees, value).map(|count| count >= levels.levels[level].need)
        };
        if reaches(witness.scalars[WITNESS_VALUE].view())? {
            return Ok(Finding::Reached(witness.scalars[WITNESS_VALUE].clone()));
        }

        // The range ends before the witness's last occurrence. Any value that reaches the level encloses
        // this witness or a later one, and so has one of the few rows that are left.
        let all = ranks_of(&self.pieces()?);
        let left = self.rows.rank(self.rows.before([group, witness.scalars[RIGHT].view()]))?..all.end;
        let affordable = (2 * cell_len(&self.rows) as u64).max((all.end - all.start) / ROWS_PER_LOOKUP);
        if left.end.saturating_sub(left.start) > affordable {
            return Ok(Finding::Crowded);
        }
        let mut finding = Finding::Missed;
        self.rows.for_each(left, |row| {
            self.index.store.check_for_interrupts();
            if matches!(finding, Finding::Missed) && reaches(row.get(VALUE))? {
                finding = Finding::Reached(row.get(VALUE).to_scalar());
            }
            Ok(())
        })?;
        Ok(finding)
    }
}
