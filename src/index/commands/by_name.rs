//! The SQL functions that query an index.

use approx_range_core::accuracy::{Fraction, Rank};
use pg::access::snapshot::Snapshot;
use pg::datum::value::Value;
use pg::fmgr::call::{Call, sql_functions};
use pg::fmgr::memo::Computed;
use pg::fmgr::result::count_range;
use pg::runtime::error::{Error, Result};
use pgrx::PgSqlErrorCode::{ERRCODE_FEATURE_NOT_SUPPORTED, ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE};
use pgrx::pg_sys::{self};

use crate::aggregate::request::fraction;
use crate::index::catalog::errors::IndexErrors;
use crate::index::catalog::health::open_valid;
use crate::index::catalog::names;
use crate::index::catalog::rights::IndexRights;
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
        if let Some(statistic) = statistic.filter(|statistic| !meta.options.statistics().contains(statistic))
        {
            let message = format!("range index \"{}\" does not keep the {statistic} statistic", meta.name);
            return Err(Error::new(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE, message)
                .hint(format!("Create an index with statistics => '{{{statistic}}}'.")));
        }
        if meta.columns.groups.len() > 1 {
            let message = format!("range index \"{}\" has several group columns", meta.name);
            return Err(Error::new(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE, message)
                .hint(meta.aggregate_hint(statistic)));
        }
        let (index, health) = open_valid(&meta)?;
        if index.layout.has_shards() {
            let message = format!("range index \"{}\" is on a distributed table", meta.name);
            return Err(
                Error::new(ERRCODE_FEATURE_NOT_SUPPORTED, message).hint(meta.aggregate_hint(statistic))
            );
        }
        let result = ask(&Range { index: &index, health, bounds: Bounds::read(call, &index)? })?;
        Ok(Computed { result, is_repeatable: !in_flight::may_see_more(&index, &Snapshot::of_statement()) })
    })
}

fn count(call: &Call) -> Result<Option<Value>> {
    with_range(call, None, |range| Ok(Some(range.count()?.into())))
}

fn mode(call: &Call) -> Result<Option<Value>> {
    with_range(call, Some("mode"), |range| {
        let output = ResultType::new(call, "approx_range_mode", range.index, false)?;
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
        let output = ResultType::new(call, function, range.index, false)?;
        let Some(rank) = rank else { return Ok(None) };
        output.convert(range.select(&[rank])?.and_then(|mut answers| answers.pop()).flatten())
    })
}

/// As in `percentile_disc`, the result has the shape of the fractions, and NULL where they do.
fn percentiles(call: &Call) -> Result<Option<Value>> {
    with_range(call, Some("select"), |range| {
        let output = ResultType::new(call, "approx_range_percentile", range.index, true)?;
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
