//! Estimates the size of a query from the index's own counts, in some tens of microseconds.
//!
//! An index is ordered by group first, so an exact count would cost as much as the query. This counts the groups of
//! a few evenly spaced rows instead. Such a sample takes a group in proportion to its size, so each stands for
//! `1 / size` groups for every row of the index.

use approx_range_core::index::{Change, GROUP, Scalar};
use pg::runtime::error::Result;

use crate::index::plan::cost_model::Workload;
use crate::index::query::reader::IndexReader;

const SAMPLED_ROWS: usize = 12;
const FIRST_SAMPLED_ROWS: usize = 3;
const MOST_SAMPLED_PREFIXES: usize = 32;

/// PostgreSQL takes a list that it cannot see to have this many elements.
const ASSUMED_LIST_LENGTH: f64 = 10.0;

/// What a sampled row's group is like.
struct Sampled {
    is_admitted: bool,
    size: f64,
    /// The share of its rows whose keys meet the quals.
    share_in_range: f64,
}

fn mean(terms: impl ExactSizeIterator<Item = f64>) -> f64 {
    let count = terms.len().max(1) as f64;
    terms.sum::<f64>() / count
}

/// The work of a query with no buckets, whose result has a row for each stored group.
/// `group_selectivity` is the planner's guess, for quals on groups that no sampled row meets.
pub fn workload(reader: &IndexReader, group_selectivity: f64) -> Result<Workload> {
    let prefixes = reader.quals.prefixes(&reader.index);
    let stride = prefixes.all.len().div_ceil(MOST_SAMPLED_PREFIXES).max(1);
    let chosen: Vec<_> = prefixes.all.iter().step_by(stride).collect();
    let found = reader.sample_groups(&prefixes, &chosen, SAMPLED_ROWS)?;
    let searched_rows = (found.rows * stride as u64) as f64;
    // A query of a few rows is so quick that it must not pay for the whole sample.
    let few: Vec<_> = found.groups.iter().rev().step_by(SAMPLED_ROWS / FIRST_SAMPLED_ROWS).cloned().collect();
    let mut all = describe(reader, &few)?;
    if !all.iter().all(|group| group.is_admitted && group.share_in_range == 0.0) {
        all = describe(reader, &found.groups)?;
    }

    let admitted: Vec<_> = all.iter().filter(|group| group.is_admitted).collect();
    let (typical, share_admitted) = if admitted.is_empty() {
        (all.iter().collect(), group_selectivity.min(1.0 / SAMPLED_ROWS as f64))
    } else {
        let share = admitted.len() as f64 / all.len() as f64;
        (admitted, share)
    };
    let admitted_rows = searched_rows * share_admitted;
    let mut share_in_range = mean(typical.iter().map(|group| group.share_in_range));
    // Where groups have keys of their own, as sessions do, a sample may miss all that are in the range.
    if share_in_range == 0.0 && found.groups.first() != found.groups.last() {
        share_in_range = share_by_histogram(reader).min(1.0 / SAMPLED_ROWS as f64);
    }

    let pending = || reader.parts().iter().map(|part| &part.pending);
    let pending_rows: i64 = pending().flatten().map(|change| change.weight).sum();
    let groups_of = |changes: &Vec<Change>| {
        changes.chunk_by(|left, right| left.scalars[GROUP] == right.scalars[GROUP]).count()
    };
    let pending_groups = pending().map(groups_of).max().unwrap_or(0) as f64;
    let rows = (admitted_rows * share_in_range + pending_rows as f64).max(0.0);
    let groups = (admitted_rows * mean(typical.iter().map(|group| 1.0 / group.size))).max(pending_groups);
    let groups_passed = searched_rows * mean(all.iter().map(|group| 1.0 / group.size));
    let unseen_elements = (reader.quals.longest_list() as f64 - ASSUMED_LIST_LENGTH).max(0.0);
    Ok(Workload {
        groups_passed: groups_passed + prefixes.all.len() as f64,
        ranges: groups,
        nonempty_ranges: groups.min(rows),
        rows,
        result_rows: groups.min(rows),
        list_comparisons: reader.stored_rows()? as f64 * share_in_range * unseen_elements / 2.0,
    })
}

fn describe(reader: &IndexReader, groups: &[Scalar]) -> Result<Vec<Sampled>> {
    let mut described = Vec::new();
    for repeats in groups.chunk_by(|left, right| left == right) {
        let group = &repeats[0];
        let (size, in_range) = reader.stored_rows_of(group)?;
        let size = size.max(1) as f64;
        let is_admitted = reader.quals.admits_group(group.view(), &reader.index);
        let share_in_range = (in_range as f64 / size).clamp(0.0, 1.0);
        described.extend(repeats.iter().map(|_| Sampled { is_admitted, size, share_in_range }));
    }
    Ok(described)
}

/// The share of the keys that meet the quals, by the table's statistics; zero without them.
fn share_by_histogram(reader: &IndexReader) -> f64 {
    let (index, quals) = (&reader.index, &reader.quals);
    let bounds = index
        .meta
        .table
        .histogram(index.columns.key.number().unwrap_or(0), |key| index.columns.key.values.scalar(key));
    let (first, last) = quals.key_words().into_inner();
    index.form.with_orders(&index.columns, |orders| {
        mean(bounds.windows(2).map(|bin| {
            let (low, high) = (&bin[0], &bin[1]);
            let is_outside = quals.is_before(high.view(), orders.key, index)
                || !quals.is_through(low.view(), orders.key, index);
            match (low, high) {
                _ if is_outside => 0.0,
                (&Scalar::Word(low), &Scalar::Word(high)) if low < high => {
                    high.min(last).saturating_sub(low.max(first)) as f64 / (high - low) as f64
                }
                _ => 1.0,
            }
        }))
    })
}
