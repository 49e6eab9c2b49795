//! The SQL functions that query an index.

use std::rc::Rc;

use approx_range_core::accuracy::{Fraction, Rank};
use pg::access::snapshot::Snapshot;
use pg::datum::value::Value;
use pg::fmgr::call::{Call, sql_functions};
use pg::fmgr::memo::Computed;
use pg::fmgr::result::count_range;
use pg::runtime::error::{Error, Result};
use pgrx::PgSqlErrorCode::{ERRCODE_FEATURE_NOT_SUPPORTED, ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE};
use pgrx::pg_sys;

use crate::aggregate::request::fraction;
use crate::index::catalog::errors::IndexErrors;
use crate::index::catalog::health::open_parts;
use crate::index::catalog::names;
use crate::index::catalog::range_index::{Health, RangeIndex};
use crate::index::catalog::rights::IndexRights;
use crate::index::definition::columns::IndexedColumn;
use crate::index::definition::meta::IndexMeta;
use crate::index::query::bounds::Bounds;
use crate::index::query::range::Range;
use crate::index::query::result_type::ResultType;
use crate::index::query::snapshot_choice;
use crate::index::write::in_flight;

sql_functions! {
    range_index_count => count,
    range_index_mode => mode,
    range_index_mode_frequency => mode_frequency,
    range_index_median => median,
    range_index_select => select,
    range_index_percentile => percentile,
    range_index_percentiles => percentiles,
    range_index_support => |call: &Call| Ok(Some(call.cost_as_memoized())),
}

/// The argument after the name, `lo` and `hi`.
const K_OR_FRACTION: usize = 3;

/// Runs `ask` on the range that the call describes. A NULL name gives NULL.
fn with_range(
    call: &Call,
    statistic: Option<&str>,
    ask: impl FnOnce(&Range) -> Result<Option<Value>>,
) -> Result<Option<Value>> {
    call.memoized(in_flight::writes_begun(), || {
        let Some(name) = call.qualified_name(0, "index_name")? else {
            return Ok(Computed { result: None, is_repeatable: true });
        };
        let meta = names::find_and_lock(&name, pg_sys::AccessShareLock, |meta| {
            snapshot_choice::before_locking(meta.table);
            meta.require_reader()
        })?;
        let meta = meta.ok_or_else(|| names::not_found(&name))?;
        let (index, column) = open_for(&meta, statistic)?;
        let parts = open_parts(&index)?;
        let result =
            ask(&Range { index: &index, column, parts: &parts, bounds: Bounds::read(call, &index)? })?;
        let snapshot = Snapshot::of_statement();
        Ok(Computed {
            result,
            is_repeatable: !parts.iter().any(|(part, _)| in_flight::may_see_more(part, &snapshot)),
        })
    })
}

/// Opens an index that can answer a call by name, and returns it with the place of its value.
fn open_for(meta: &Rc<IndexMeta>, statistic: Option<&str>) -> Result<(Rc<RangeIndex>, usize)> {
    let index = RangeIndex::open(meta)?;
    let refuse = |code, problem: &str, hint| {
        Err(Error::new(code, format!("range index \"{}\" {problem}", meta.name)).hint(hint))
    };
    let unfit = ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE;
    let column = match index.columns.value_entries()[..] {
        [only] => only,
        [] => return refuse(unfit, "has no value entry", aggregate_hint(&index, statistic)),
        _ => return refuse(unfit, "has several value entries", aggregate_hint(&index, statistic)),
    };
    let value = &index.columns.values[column];
    if let Some(statistic) = statistic.filter(|&name| !if name == "mode" { value.mode } else { value.select })
    {
        let hint = match meta.relation {
            Some(_) => format!("Create an index that lists {} with range_{statistic}_ops.", value.sql()),
            None => format!("Create an index with statistics => '{{{statistic}}}'."),
        };
        return refuse(unfit, &format!("does not keep the {statistic} statistic"), hint);
    }
    if index.columns.groups.len() > 1 {
        return refuse(unfit, "has several group columns", aggregate_hint(&index, statistic));
    }
    if let Health::Invalid(reason) = index.health() {
        return Err(meta.invalid(&reason));
    }
    if index.layout.has_shards() {
        return refuse(
            ERRCODE_FEATURE_NOT_SUPPORTED,
            "is on a distributed table",
            aggregate_hint(&index, statistic),
        );
    }
    Ok((index, column))
}

/// How to ask for a statistic, or for the count, in plain SQL.
fn aggregate_hint(index: &RangeIndex, statistic: Option<&str>) -> String {
    let names = index.columns.map(IndexedColumn::sql);
    let aggregate = statistic
        .map_or("count", |name| if name == "mode" { "approx_range_mode" } else { "approx_range_median" });
    let grouping = if names.groups.is_empty() {
        String::new()
    } else {
        format!(" GROUP BY {}", names.groups.join(", "))
    };
    format!(
        "Use an aggregate, as in SELECT {aggregate}({}) FROM {} WHERE {} BETWEEN ... AND ...{grouping}.",
        index.columns.value_entries().first().map_or(&names.key, |&place| &names.values[place]),
        index.meta.table.sql_name(),
        names.key,
    )
}

fn count(call: &Call) -> Result<Option<Value>> {
    with_range(call, None, |range| Ok(Some(range.count()?.into())))
}

fn mode(call: &Call) -> Result<Option<Value>> {
    with_range(call, Some("mode"), |range| {
        let output = ResultType::new(call, "approx_range_mode", range, false)?;
        output.convert(range.mode()?.map(|mode| mode.value))
    })
}

fn mode_frequency(call: &Call) -> Result<Option<Value>> {
    with_range(call, Some("mode"), |range| Ok(range.mode()?.and_then(|mode| count_range(mode.frequency))))
}

fn median(call: &Call) -> Result<Option<Value>> {
    select_one(call, "approx_range_median", Some(Rank::Fraction(Fraction::MEDIAN)))
}

fn select(call: &Call) -> Result<Option<Value>> {
    select_one(call, "approx_range_select", call.get(K_OR_FRACTION).map(Rank::nth).transpose()?)
}

fn percentile(call: &Call) -> Result<Option<Value>> {
    let fraction = call.get::<f64>(K_OR_FRACTION).map(Fraction::try_from).transpose()?;
    select_one(call, "approx_range_percentile", fraction.map(Rank::Fraction))
}

fn select_one(call: &Call, function: &str, rank: Option<Rank>) -> Result<Option<Value>> {
    with_range(call, Some("select"), |range| {
        let output = ResultType::new(call, function, range, false)?;
        let Some(rank) = rank else { return Ok(None) };
        output.convert(range.select(&[rank])?.and_then(|mut answers| answers.pop()).flatten())
    })
}

/// As in `percentile_disc`, the result has the shape of the fractions, and NULL where they do.
fn percentiles(call: &Call) -> Result<Option<Value>> {
    with_range(call, Some("select"), |range| {
        let output = ResultType::new(call, "approx_range_percentile", range, true)?;
        let Some(mut array) = call.array(K_OR_FRACTION) else { return Ok(None) };
        let ranks = array
            .elements
            .iter()
            .flatten()
            .copied()
            .map(|element| fraction(element).map(Rank::Fraction))
            .collect::<Result<Vec<_>>>()?;
        let Some(answers) = range.select(&ranks)? else { return Ok(None) };
        for (element, answer) in array.elements.iter_mut().filter(|element| element.is_some()).zip(answers) {
            *element = output.convert(answer)?;
        }
        Ok(Some(array.into_value(output.wanted)))
    })
}
