//! Writes a `CREATE INDEX` that would serve a query.

use std::cmp::Reverse;

use approx_range_core::index::scan::Field;
use pg::datum::types::{base_type, is_array};
use pg::nodes::expr::Expr;
use pg::nodes::strategy::Strategy;
use pg::nodes::structure::Structure;
use pg::planner::aggregation::Aggregation;
use pgrx::pg_sys;

use super::analyze::{AggregateQuery, Widened};
use super::columns::{Entry, Joins, can_compile};
use crate::index::aggregates::Statistic;
use crate::index::catalog::indexable::check_table;
use crate::index::definition::columns::{TIME_TYPES, is_key_type};
use crate::index::plan::scan_plan::Test;

/// `None` if no index would do. `aggregation` has the query's table as its input.
pub fn suggest(aggregation: &Aggregation, query: &AggregateQuery, joins: &Joins) -> Option<String> {
    let table = query.table;
    check_table(table).ok()?;
    let wanted = wanted_entries(query, joins);
    let is_storable =
        |entry: &Expr| entry.relation().is_none() || entry.column().is_some_and(|number| number > 0);
    wanted.iter().all(is_storable).then_some(())?;

    let columns =
        (1..=pg_sys::MaxHeapAttributeNumber as i16).filter_map(|number| aggregation.column(table, number));
    let key = best_key(query, &wanted, columns)?;
    let entries: Vec<_> = [key]
        .iter()
        .chain(&wanted)
        .map(|&expr| Entry {
            expr,
            field: Field::Key,
            has_extremes: true,
            loses_spellings: false,
            loses_minus_zero: false,
        })
        .collect();
    can_compile(query, joins, &entries).ok()?;

    let sql = |entry: Expr| {
        if entry.relation().is_some() { entry.to_sql(table) } else { format!("({})", entry.to_sql(table)) }
    };
    let mut listed = vec![sql(key)];
    for entry in wanted {
        let classes = classes_of(entry, query);
        listed.extend((classes.is_empty() && entry != key).then(|| sql(entry)));
        listed.extend(classes.into_iter().map(|class| format!("{} {class}", sql(entry))));
    }
    (listed.len() <= pg_sys::INDEX_MAX_KEYS as usize)
        .then(|| format!("CREATE INDEX ON {} USING approx_range ({})", table.sql_name(), listed.join(", ")))
}

fn is_container(expr: Expr) -> bool {
    let base = base_type(expr.type_oid());
    matches!(base, pg_sys::JSONOID | pg_sys::JSONBOID | pg_sys::XMLOID) || is_array(base)
}

/// The table's columns that the query reads. Of a document or an array it takes only the parts that are picked out.
fn wanted_entries(query: &AggregateQuery, joins: &Joins) -> Vec<Expr> {
    let is_joined = |column: Expr| joins.lookups.iter().any(|lookup| lookup.side.has(column));
    // A cast of a document may fail for a row that the query leaves out, and so refuse its insertion.
    let picks_out = |part: Expr| {
        matches!(part.structure(), Structure::Function(arguments) if arguments.len() == 2 && is_container(arguments[0]))
            && !is_container(part)
            && part.is_immutable()
            && part.parts_or_columns(|_| false).into_iter().map(is_joined).eq([false])
            && !part.has_parameter()
    };
    let probes = joins
        .lookups
        .iter()
        .flat_map(|lookup| &lookup.probes)
        .map(|probe| &probe.expr)
        .chain(&joins.quals)
        .copied();
    let all = query.row_exprs().chain(query.quals.iter().map(|qual| qual.expr)).chain(probes);
    let mut wanted = Vec::new();
    for entry in all.flat_map(|expr| expr.parts_or_columns(picks_out)).filter(|&entry| !is_joined(entry)) {
        wanted.extend((!wanted.contains(&entry)).then_some(entry));
    }
    wanted
}

/// A time that the query reads, or else a column that it takes a range of, or else any time: rows mostly come in that order.
fn best_key(query: &AggregateQuery, wanted: &[Expr], columns: impl Iterator<Item = Expr>) -> Option<Expr> {
    let has_range = |entry: Expr| {
        let mut tests = query.quals.iter().flat_map(|qual| &qual.column_tests);
        tests.any(|tested| {
            tested.subject == entry
                && matches!(tested.test, Test::Compare(strategy, _) if strategy != Strategy::Equal)
        })
    };
    columns.filter(|column| is_key_type(base_type(column.type_oid()))).min_by_key(|&column| {
        let is_time = TIME_TYPES.contains(&base_type(column.type_oid()));
        let is_wanted = wanted.contains(&column);
        Reverse((
            is_time && is_wanted,
            has_range(column),
            is_time,
            is_wanted,
            classes_of(column, query).is_empty(),
        ))
    })
}

fn classes_of(entry: Expr, query: &AggregateQuery) -> Vec<&'static str> {
    let is_entry = |argument: Expr| {
        argument.bare() == entry || Widened::of(argument).is_some_and(|cast| cast.inner == entry)
    };
    let needs = |statistic: Statistic| {
        let mut own = query.aggregates.iter().filter(|aggregate| aggregate.argument.is_some_and(is_entry));
        own.any(|aggregate| {
            aggregate.properties.is_worth_a_plan && aggregate.properties.statistic == statistic
        })
    };
    let classes = [(Statistic::Ranks, "range_select_ops"), (Statistic::Frequencies, "range_mode_ops")];
    classes.into_iter().filter(|&(statistic, _)| needs(statistic)).map(|(_, class)| class).collect()
}
