//! Has the shards of a Citus table send summaries in place of their rows.
//!
//! Citus plans a query across shards from the tree that PostgreSQL's planner has been through, and splits
//! aggregates that it knows by name. Ours that makes a summary is called `array_agg`, so each shard runs it and the
//! coordinator joins the arrays. Where Citus does neither, the rows move and the answer is as good.

use std::rc::Rc;

use approx_range_core::accuracy::ErrorBound;
use pg::catalog::extension::Extension;
use pg::catalog::syscache::{find_function, find_schema};
use pg::catalog::table::Table;
use pg::nodes::aggref::{Aggref, InputOrder};
use pg::nodes::expr::Expr;
use pg::planner::aggregation::Aggregation;
use pg::planner::rewrite::Replacement;
use pgrx::pg_sys::{self, Oid};

use crate::aggregate::request::{DEFAULT_ALPHA, Kind};
use crate::aggregate::wire;
use crate::index::aggregates::kind_of;
use crate::index::catalog::range_index::RangeIndex;
use crate::index::definition::meta::IndexMeta;
use crate::index::layout;
use crate::index::storage::SCHEMA;

/// The aggregate that makes summaries. `None` until the extension is updated.
pub fn summariser() -> Option<Oid> {
    find_function(find_schema(SCHEMA)?, "array_agg", &[pg_sys::ANYELEMENTOID, pg_sys::FLOAT8OID])
}

/// Returns whether the table is spread over shards, whose own indexes then see to the rest.
pub fn ask_for_summaries(aggregation: &Aggregation, table: Table, metas: &[Rc<IndexMeta>]) -> bool {
    // An open index has the layout at hand.
    let opened = metas.first().and_then(|meta| RangeIndex::open(meta).ok());
    let layout = opened.map_or_else(|| layout::of_table(table), |index| index.layout);
    let Some(column) = layout.distribution_column(table) else { return false };
    let groups: Vec<_> = aggregation.group_clauses().into_iter().map(|clause| clause.expr).collect();
    // Groups that lie within a shard are answered there.
    let spans_shards = !groups.iter().any(|group| group.column() == Some(column));
    if spans_shards && !aggregation.has_grouping_sets() && aggregation.aggregates(&groups).is_ok() {
        aggregation.replace_aggregates(from_summaries);
    }
    true
}

fn from_summaries(call: Expr) -> Option<Replacement> {
    let is_plain = |call: &Aggref| !call.is_distinct && call.order == InputOrder::Any;
    let aggregate = Aggref::of(call).filter(is_plain)?;
    let (kind, value) = (kind_of(&aggregate.function)?, aggregate.argument?);
    let float = |number: f64| Expr::constant_of(pg_sys::FLOAT8OID, Some(number.into()));
    let mut parameters = aggregate.parameters.into_iter();
    let (kind, parameter) =
        if kind == Kind::Median { (Kind::Percentile, float(0.5)) } else { (kind, parameters.next()?) };
    // It is evaluated even for no rows, so it must be one that cannot fail.
    let place =
        Kind::OF_SUMMARIES.iter().position(|&known| known == kind).filter(|_| parameter.is_constant())?;
    let alpha = parameters.next().unwrap_or_else(|| float(DEFAULT_ALPHA));
    wire::check(value.type_oid(), ErrorBound::alpha(alpha.constant()?.as_f64()).ok()?).ok()?;

    let types =
        [pg_sys::BYTEAARRAYOID, pg_sys::INT4OID, pg_sys::ANYOID, pg_sys::ANYELEMENTOID, pg_sys::ANYOID];
    let [of_values, of_answer] = [value, call].map(|expr| Expr::constant_of(expr.type_oid(), None));
    Some(Replacement {
        aggregate: summariser()?,
        aggregated: vec![value, alpha],
        aggregate_type: pg_sys::BYTEAARRAYOID,
        function: find_function(Extension::find()?.schema, "range_summary_answer", &types)?,
        later_arguments: vec![
            Expr::constant_of(pg_sys::INT4OID, Some((place as i32).into())),
            of_values,
            of_answer,
            parameter,
        ],
    })
}
