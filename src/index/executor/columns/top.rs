//! The commonest values of a column, where its witnesses prove them without reading the range.

use std::ops::ControlFlow;

use approx_range_core::index::{Order, Query, Scalar, proven_top};
use pg::executor::custom_scan::Scan;

use super::evaluator::Evaluator;
use crate::index::aggregates::{ColumnAggregate, OfValues, for_columns};
use crate::index::catalog::errors::IndexErrors;
use crate::index::plan::column_plan::TopValues;
use crate::index::query::fallback::OrFallback;
use crate::index::query::reader::{ALL_KEYS, Found, GroupRange, IndexReader};

/// With more steps than this over the stored groups, or more ties, counting the rows is as quick.
const MOST_STEPS: usize = 256;
const MOST_TIES: usize = 16;

struct Proven {
    /// Every value that is as common as the last of those that are wanted.
    counts: Vec<(Scalar, u64)>,
    rows: u64,
    nulls: u64,
}

/// Emits the result, and returns the number of rows in the range. `None` if the rows must be counted.
pub fn answer(
    top: TopValues,
    reader: &IndexReader,
    evaluator: &Evaluator,
    scan: &Scan,
) -> OrFallback<Option<u64>> {
    let Some(Proven { counts, rows, nulls }) = prove(top, reader)? else { return Ok(None) };
    let Evaluator { plan, prepared, .. } = *evaluator;
    let value = |scalar: &Scalar| prepared.types[top.step].value(scalar.view());
    if let Some(ColumnAggregate::OfValues(OfValues::Mode { is_descending })) =
        for_columns(&plan.aggregates[0].call)
    {
        let order = prepared.order(top.step, plan)?;
        let compare = |left: &&Scalar, right: &&Scalar| {
            let ordering =
                Order(&|left, right| order.compare(left, right)).compare(left.view(), right.view());
            if is_descending { ordering.reverse() } else { ordering }
        };
        scan.emit(&[counts.iter().map(|(value, _)| value).min_by(compare).map(value).transpose()?]);
        return Ok(Some(rows));
    }
    for (scalar, count) in &counts {
        scan.emit(&[Some(value(scalar)?), Some((*count).into())]);
    }
    if nulls > 0 {
        scan.emit(&[None, Some(nulls.into())]);
    }
    Ok(Some(rows))
}

fn prove(top: TopValues, reader: &IndexReader) -> OrFallback<Option<Proven>> {
    let mut groups = Vec::new();
    let mut steps = 0;
    reader.walk_groups(|found| {
        if let Found::Group(group) = found {
            groups.push(group.clone());
        }
        steps += 1;
        Ok(if steps > MOST_STEPS { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
    })?;
    if steps > MOST_STEPS {
        return Ok(None);
    }
    reader.sort_groups(&mut groups);
    let ranges: Vec<_> = groups.iter().map(|group| GroupRange { group, keys: ALL_KEYS }).collect();
    let proven = reader.with_queries(&ranges, Some(top.column), |queries| {
        let mut with_values = Vec::<Query>::new();
        let mut rows = 0;
        let mut values = 0;
        for (queries, group) in queries.into_iter().zip(&groups) {
            for query in queries {
                let (own_rows, own_values) = query.rows_and_values()?;
                rows += own_rows;
                if own_values > 0 && !reader.index.form.nulls(group.view()).lacks_value() {
                    values += own_values;
                    with_values.push(query);
                }
            }
        }
        let counts = with_ties(&with_values, top.count)?;
        Ok(counts.map(|counts| Proven { counts, rows, nulls: rows - values }))
    })?;
    Ok(proven.map_err(|error| reader.index.meta.with_index_context(error))?)
}

/// Only a value that is less common than the last wanted shows that no other ties with that.
fn with_ties(queries: &[Query], wanted: usize) -> approx_range_core::Result<Option<Vec<(Scalar, u64)>>> {
    for spare in [1, 2, 4, MOST_TIES] {
        let Some(mut counts) = proven_top(queries, wanted + spare)? else { break };
        let Some(&(_, least_wanted)) = counts.get(wanted - 1) else { break };
        if counts.last().is_some_and(|&(_, count)| count < least_wanted) {
            counts.retain(|&(_, count)| count >= least_wanted);
            return Ok(Some(counts));
        }
    }
    Ok(None)
}
