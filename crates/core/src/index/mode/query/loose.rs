//! What a query does about loose witnesses, which only say where to look (see `mode::structure::grid`).

use super::search::{ModeSearch, stored_count};
use crate::Result;
use crate::index::mode::structure::{LEFT, RIGHT, ROWS_PER_LOOKUP, WITNESS_VALUE, cell_len};
use crate::index::tree::ranks_of;
use crate::index::value::{Scalar, ScalarRef, VALUE};

/// Whether any value occurs as often as an exact level needs.
pub enum Finding {
    Reached(Scalar),
    Missed,
    /// So many rows have come to lie behind the witness that counting the range is cheaper.
    Crowded,
}

/// For a level that needs more than any floor in the range.
pub fn check_loose_level(ModeSearch { query, levels, trees }: &ModeSearch, level: usize) -> Result<Finding> {
    let group = query.group;
    let first = trees
        .witnesses
        .first([group, ScalarRef::Word(level as u64)], |row| query.is_before(row.get(LEFT)))?;
    let Some(witness) = first.filter(|witness| query.is_through(witness.scalars[RIGHT].view())) else {
        return Ok(Finding::Missed);
    };
    let reaches =
        |value: ScalarRef| stored_count(query, trees, value).map(|count| count >= levels.levels[level].need);
    if reaches(witness.scalars[WITNESS_VALUE].view())? {
        return Ok(Finding::Reached(witness.scalars[WITNESS_VALUE].clone()));
    }

    // The range ends before the witness's last occurrence. Any value that reaches the level encloses
    // this witness or a later one, and so has one of the few rows that are left.
    let all = ranks_of(&query.pieces()?);
    let left = query.rows.rank(query.rows.before([group, witness.scalars[RIGHT].view()]))?..all.end;
    let affordable = (2 * cell_len(&query.rows) as u64).max((all.end - all.start) / ROWS_PER_LOOKUP);
    if left.end.saturating_sub(left.start) > affordable {
        return Ok(Finding::Crowded);
    }
    let mut finding = Finding::Missed;
    query.rows.for_each(left, |row| {
        query.context.store.check_for_interrupts();
        if matches!(finding, Finding::Missed) && row.value_count() > 0 && reaches(row.get(VALUE))? {
            finding = Finding::Reached(row.get(VALUE).to_scalar());
        }
        Ok(())
    })?;
    Ok(finding)
}
