//! Decides whether range indexes can answer a query, and offers the planner the cheapest that can.

use std::rc::Rc;

use approx_range_core::index::Format;
use pg::nodes::expr::Expr;
use pg::planner::aggregation::{Aggregation, Price};
use pg::runtime::error::Result;
use pgrx::pg_sys;

use super::cost::{Estimate, is_trifling};
use super::monotone::Chain;
use super::outputs::Wanted;
use super::recipe::{Ask, Condition, Operand, Output, Recipe, Source};
use super::shards;
use crate::index::catalog::health::open_valid;
use crate::index::catalog::range_index::RangeIndex;
use crate::index::catalog::registry;
use crate::index::definition::columns::IndexedColumn;
use crate::index::definition::meta::IndexMeta;
use crate::index::definition::settings::ENABLE_INDEX;

pub fn consider(query: &Aggregation) -> Result<()> {
    shards::ask_for_summaries(query);
    if ENABLE_INDEX.get() {
        // The first format leaves out rows with a NULL, which counts and groups need.
        let mut metas = registry::on_table(query.table);
        metas.retain(|meta| meta.format == Format::V2);
        if !metas.is_empty() && !is_trifling(query) {
            offer(query, &metas);
        }
    }
    Ok(())
}

/// An index that has the query's rows and groups.
struct Candidate {
    index: Rc<RangeIndex>,
    conditions: Vec<Condition>,
    needs_spellings: bool,
    estimate: Estimate,
}

fn offer(query: &Aggregation, metas: &[Rc<IndexMeta>]) -> Option<()> {
    let (products, table, operands) = (query.products()?, query.table, &mut Vec::new());
    let wanted =
        products.aggregates.iter().map(|aggregate| Wanted::find(&aggregate.aggregate()?, table, operands));
    let wanted = wanted
        .collect::<Option<Vec<_>>>()
        .filter(|all| all.iter().any(|wanted| wanted.output.ask.is_costly()))?;
    let (gates, clauses): (Vec<_>, Vec<_>) =
        query.conditions().into_iter().partition(|condition| condition.is_fixed());
    let clauses: Vec<_> =
        clauses.into_iter().map(|clause| (clause, Condition::find(clause, table, operands))).collect();

    let (groups, bucket) = grouping(&products.groups, metas)?;
    let candidate = |meta: &Rc<IndexMeta>| {
        let has_groups = groups.iter().flatten().all(|column| meta.columns.groups.contains(column))
            && bucket.as_ref().is_none_or(|(_, chain)| chain.column == meta.columns.key);
        let (index, _) = (has_groups && wanted.iter().any(|wanted| wanted.is_served_by(meta)))
            .then(|| open_valid(meta).ok())??;
        let needs_spellings = needs_spellings(meta, &wanted);
        let has_the_rows = !index.is_distributed && (query.takes_children || !index.is_hypertable);
        (has_the_rows && may_keep_spellings(&index, &groups, needs_spellings)).then_some(())?;
        let applied = applied_conditions(query, &index, &clauses)?;
        let estimate = Estimate::new(query, &index, &applied, &groups, bucket.as_ref());
        Some(Candidate {
            index,
            conditions: applied.into_iter().map(|(_, condition)| condition).collect(),
            needs_spellings,
            estimate,
        })
    };
    let candidates: Vec<_> = metas.iter().filter_map(candidate).collect();

    let (mut chosen, mut outputs, mut cost) = (Vec::new(), Vec::new(), 0.0);
    // Counts go last, to take an index that is read anyway.
    let mut wanted: Vec<_> = wanted.into_iter().enumerate().collect();
    wanted.sort_by_key(|(_, wanted)| !wanted.output.ask.is_costly());
    for (place, wanted) in wanted {
        let added_cost = |at: usize| {
            let Candidate { index, estimate, .. } = &candidates[at];
            estimate.of_answers(query, &wanted, &index.meta)
                + if chosen.contains(&at) { 0.0 } else { estimate.of_reading() }
        };
        let serving = (0..candidates.len()).filter(|&at| wanted.is_served_by(&candidates[at].index.meta));
        let (best, added) =
            serving.map(|at| (at, added_cost(at))).min_by(|left, right| left.1.total_cmp(&right.1))?;
        let source = chosen.iter().position(|&at| at == best).unwrap_or(chosen.len());
        chosen.extend((source == chosen.len()).then_some(best));
        outputs.push((place, Output { source, ..wanted.output }));
        cost += added;
    }
    outputs.sort_by_key(|(place, _)| *place);

    let source = |&at: &usize| {
        let Candidate { index, conditions, needs_spellings, .. } = &candidates[at];
        Source {
            index: index.meta.id,
            columns: index.meta.columns.clone(),
            conditions: conditions.clone(),
            needs_spellings: *needs_spellings,
        }
    };
    let recipe = Recipe {
        sources: chosen.iter().map(source).collect(),
        gates: gates.into_iter().map(|gate| Operand::add(gate, operands)).collect(),
        groups,
        bucket: bucket.map(|(expr, chain)| chain.bucket(expr, operands)),
        outputs: outputs.into_iter().map(|(_, output)| output).collect(),
    };
    let Estimate { result_rows: rows, scale, .. } = candidates[chosen[0]].estimate;
    query.offer(&products, &recipe.to_bytes(), operands, Price { rows, operators: cost, scale });
    Some(())
}

/// An index keeps one spelling of equal values, such as `1 mon` for `30 days`, perhaps from rows that the query
/// leaves out. Only our own aggregates may return that, and not past a policy.
fn needs_spellings(meta: &IndexMeta, wanted: &[Wanted]) -> bool {
    let allows_any = |wanted: &Wanted| match wanted.output.ask {
        Ask::Rows | Ask::Values => true,
        Ask::Ours { .. } => !meta.table.hides_rows_from_user(),
        _ => false,
    };
    !wanted.iter().filter(|wanted| wanted.is_served_by(meta)).all(allows_any)
}

/// The scale of a number is let pass, and intervals are judged when the plan runs.
fn may_keep_spellings(index: &RangeIndex, groups: &[Option<i16>], needs_values: bool) -> bool {
    let (numbers, columns) = (&index.meta.columns, &index.columns);
    let is_plain =
        |column: &IndexedColumn| column.equal_means_identical() || column.values.base == pg_sys::NUMERICOID;
    let mut grouped =
        numbers.groups.iter().zip(&columns.groups).filter(|&(&number, _)| groups.contains(&Some(number)));
    grouped.all(|(_, column)| is_plain(column))
        && (!needs_values || is_plain(&columns.value) || columns.value.values.base == pg_sys::INTERVALOID)
}

type Grouping = (Vec<Option<i16>>, Option<(Expr, Chain)>);

/// Tells the group columns in `GROUP BY` from the one bucket that it may have.
fn grouping(exprs: &[Expr], metas: &[Rc<IndexMeta>]) -> Option<Grouping> {
    let (mut groups, mut bucket) = (Vec::new(), None);
    for &expr in exprs {
        let is_group = |column: &i16| {
            metas.iter().any(|meta| meta.columns.groups.contains(column))
                && metas[0].table.column(*column).is_some_and(|column| column.collation == expr.collation())
        };
        let column = expr.column().filter(is_group);
        if column.is_none() && bucket.replace((expr, Chain::of(expr)?)).is_some() {
            return None;
        }
        groups.push(column);
    }
    Some((groups, bucket))
}

/// The conditions that leave of the index's rows exactly the query's, if there are such.
fn applied_conditions(
    query: &Aggregation,
    index: &RangeIndex,
    clauses: &[(Expr, Option<Condition>)],
) -> Option<Vec<(Expr, Condition)>> {
    let filter =
        index.filter.as_ref().map(|filter| query.conditions_of(&filter.predicate)).unwrap_or_default();
    let mut applied = Vec::new();
    for &(clause, condition) in clauses {
        match condition.filter(|condition| condition.fits(&index.meta.columns)) {
            Some(condition) => applied.push((clause, condition)),
            None if !filter.is_empty() && clause.is_immutable() && query.implies(&filter, &[clause]) => {}
            None => return None,
        }
    }
    (filter.is_empty() || query.implies(&query.conditions(), &filter)).then_some(applied)
}
