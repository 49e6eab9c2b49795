//! Finds the stored groups that meet the quals, and gathers those that agree in the columns of `GROUP BY`.

use std::cmp::Ordering;
use std::ops::ControlFlow;

use approx_range_core::index::Scalar;
use approx_range_core::memory;
use pg::runtime::interrupts::check_now_and_then;

use super::monitor::CostMonitor;
use crate::index::catalog::range_index::RangeIndex;
use crate::index::definition::columns::IndexedColumn;
use crate::index::plan::scan_plan::ScanPlan;
use crate::index::query::fallback::{FallbackReason, OrFallback};
use crate::index::query::quals::{compare_values, view};
use crate::index::query::reader::{Found, IndexReader};

/// One combination of values of all the group columns of one index.
pub struct StoredGroup {
    /// The place of its index in the plan.
    pub index: usize,
    pub packed: Scalar,
    /// Its values of the columns in `GROUP BY`.
    pub values: Vec<Option<Scalar>>,
    /// Rows whose key is NULL are stored in groups of their own, as are those whose value is.
    pub lacks_key: bool,
    pub lacks_value: bool,
}

/// The stored groups that make one row of the result, or one for each bucket.
pub type ResultGroup<'a> = &'a [StoredGroup];

fn grouped_columns<'a>(plan: &ScanPlan, index: &'a RangeIndex) -> Vec<&'a IndexedColumn> {
    plan.indexes[0].grouped_places.iter().map(|&place| &index.columns.groups[place]).collect()
}

fn compare(columns: &[&IndexedColumn], left: &StoredGroup, right: &StoredGroup) -> Ordering {
    check_now_and_then();
    let pairs = columns.iter().zip(left.values.iter().zip(&right.values));
    let mut orderings = pairs.map(|(column, (left, right))| compare_values(column, view(left), view(right)));
    orderings.find(|ordering| ordering.is_ne()).unwrap_or(Ordering::Equal)
}

/// The stored groups of all indexes, in order of their values in `GROUP BY`. Each index's may take `memory` bytes.
pub fn list(
    plan: &ScanPlan,
    readers: &[IndexReader],
    monitor: &CostMonitor,
    memory: usize,
) -> OrFallback<Vec<StoredGroup>> {
    let mut groups = Vec::new();
    for (number, reader) in readers.iter().enumerate() {
        let (index, places) = (&reader.index, &plan.indexes[number].grouped_places);
        for packed in list_packed(reader, monitor, memory)? {
            check_now_and_then();
            let all_values = index.form.group_values(&index.columns.groups, packed.view());
            let values =
                places.iter().map(|&place| all_values[place].map(|value| value.to_scalar())).collect();
            let nulls = index.form.nulls(packed.view());
            let (lacks_key, lacks_value) = (nulls.lacks_key(), nulls.lacks_value());
            memory::push(&mut groups, StoredGroup { index: number, packed, values, lacks_key, lacks_value });
        }
    }
    let columns = grouped_columns(plan, &readers[0].index);
    memory::require(size_of_val(&groups[..]));
    groups.sort_by(|left, right| compare(&columns, left, right));
    Ok(groups)
}

fn list_packed(reader: &IndexReader, monitor: &CostMonitor, memory: usize) -> OrFallback<Vec<Scalar>> {
    const BYTES_PER_GROUP: usize = 256;
    let (mut groups, mut room) = (Vec::new(), memory);
    reader.walk_groups(|found| {
        monitor.note_step(&found)?;
        if let Found::Group(group) = found {
            let bytes = BYTES_PER_GROUP + 2 * group.view().heap_bytes();
            room = room.checked_sub(bytes).ok_or(FallbackReason::TooLarge)?;
            memory::push(&mut groups, group.clone());
        }
        Ok(ControlFlow::Continue(()))
    })?;
    reader.sort_groups(&mut groups);
    Ok(groups)
}

/// Divides what [`list`] gave. With no `GROUP BY` there is one result, even of nothing.
pub fn by_result<'a>(groups: &'a [StoredGroup], plan: &ScanPlan, index: &RangeIndex) -> Vec<ResultGroup<'a>> {
    if plan.groups.is_empty() {
        return vec![groups];
    }
    let columns = grouped_columns(plan, index);
    let mut results = Vec::new();
    for result in groups.chunk_by(|left, right| compare(&columns, left, right).is_eq()) {
        memory::push(&mut results, result);
    }
    results
}
