//! Has the shards of a Citus table send summaries in place of their rows.
//!
//! Citus plans a query across shards from the tree that PostgreSQL's planner has been through, and splits
//! aggregates that it knows by name. Ours that makes a summary is called `array_agg`, so each shard runs it and the
//! coordinator joins the arrays. Where Citus does neither, the rows move and the answer is as good.

use approx_range_core::accuracy::ErrorBound;
use pg::catalog::extension::Extension;
use pg::catalog::syscache::{find_function, find_schema};
use pg::nodes::expr::Expr;
use pg::planner::aggregation::Aggregation;
use pg::planner::rewrite::Replacement;
use pgrx::IntoDatum;
use pgrx::pg_sys::{self, Oid};

use super::outputs::ask_of;
use super::recipe::Ask;
use crate::aggregate::request::{DEFAULT_ALPHA, Kind};
use crate::aggregate::wire;
use crate::index::catalog::citus;
use crate::index::storage::SCHEMA;

/// The aggregate that makes summaries. `None` until the extension is updated.
pub fn summariser() -> Option<Oid> {
    find_function(find_schema(SCHEMA)?, "array_agg", &[pg_sys::ANYELEMENTOID, pg_sys::FLOAT8OID])
}

pub fn ask_for_summaries(query: &Aggregation) {
    // Groups that lie within a shard are answered there.
    if let Some(column) = citus::distribution_column(query.table)
        && query
            .products()
            .is_some_and(|products| !products.groups.iter().any(|group| group.column() == Some(column)))
    {
        query.replace_aggregates(from_summaries);
    }
}

fn from_summaries(call: Expr) -> Option<Replacement> {
    let aggregate = call.aggregate()?;
    let (Ask::Ours { kind, .. }, Some(value)) = (ask_of(&aggregate)?, aggregate.value) else { return None };
    let float = |number: f64| Expr::of_constant(pg_sys::FLOAT8OID, number.into_datum());
    let mut parameters = aggregate.parameters.into_iter();
    let (kind, parameter) =
        if kind == Kind::Median { (Kind::Percentile, float(0.5)) } else { (kind, parameters.next()?) };
    let place =
        Kind::OF_SUMMARIES.iter().position(|&known| known == kind).filter(|_| parameter.is_fixed())?;
    let alpha = parameters.next().unwrap_or_else(|| float(DEFAULT_ALPHA));
    wire::check(value.type_oid(), ErrorBound::alpha(f64::from_bits(alpha.constant()?.value() as u64)).ok()?)
        .ok()?;

    let types =
        [pg_sys::BYTEAARRAYOID, pg_sys::INT4OID, pg_sys::ANYOID, pg_sys::ANYELEMENTOID, pg_sys::ANYOID];
    let [of_values, of_answer] = [value, call].map(|expr| Expr::of_constant(expr.type_oid(), None));
    Some(Replacement {
        aggregate: summariser()?,
        aggregated: vec![value, alpha],
        aggregate_type: pg_sys::BYTEAARRAYOID,
        function: find_function(Extension::find()?.schema, "range_summary_answer", &types)?,
        later_arguments: vec![
            Expr::of_constant(pg_sys::INT4OID, (place as i32).into_datum()),
            of_values,
            of_answer,
            parameter,
        ],
    })
}
