//! The functions that ask an encoding. Each takes the encoding, then `lo` and `hi`, then perhaps one more.

use approx_range_core::Result as CoreResult;
use approx_range_core::accuracy::{Fraction, Rank};
use approx_range_core::encoding::{Encoding, FORMAT_VERSION, Kind, Positions};
use pg::datum::value::Value;
use pg::datum::value_type::float_word;
use pg::fmgr::call::{Call, sql_functions};
use pg::fmgr::result::count_range;
use pg::runtime::error::Result;

use super::bounds::BoundType;
use super::reader::{Reader, Source};

const ENCODING: usize = 0;
const LAST: usize = 3;

sql_functions! {
    range_encoding_mode => mode,
    range_encoding_mode_frequency => mode_frequency,
    range_encoding_mode_2d => mode_2d,
    range_encoding_median => |call: &Call| select(call, Some(Rank::Fraction(Fraction::MEDIAN))),
    range_encoding_select => |call: &Call| select(call, call.get(LAST).map(Rank::nth).transpose()?),
    range_encoding_percentile => percentile,
    range_encoding_info => describe,
}

fn ask<R>(
    call: &Call,
    query: impl FnOnce(&Encoding<Source>, Positions) -> CoreResult<Option<R>>,
) -> Result<Option<R>> {
    let (reader, encoding, bound_type) =
        call.site(|| Ok((Reader::default(), call.parameter(ENCODING), BoundType::of(call)?)))?;
    match (call.varlena(*encoding), bound_type.positions(call)?) {
        (Some(value), Some(positions)) => reader.ask(value, |encoding| query(encoding, positions)),
        _ => Ok(None),
    }
}

fn mode(call: &Call) -> Result<Option<Value>> {
    Ok(ask(call, |encoding, positions| encoding.mode(positions))?.map(|mode| mode.position.into()))
}

fn mode_frequency(call: &Call) -> Result<Option<Value>> {
    Ok(ask(call, |encoding, positions| encoding.mode(positions))?
        .and_then(|mode| count_range(mode.frequency)))
}

fn mode_2d(call: &Call) -> Result<Option<Value>> {
    let Some(y_max) = call.get(LAST).map(float_word) else { return Ok(None) };
    Ok(ask(call, |encoding, positions| encoding.mode_2d(positions, y_max))?.map(Value::from))
}

fn percentile(call: &Call) -> Result<Option<Value>> {
    select(call, call.get::<f64>(LAST).map(Fraction::try_from).transpose()?.map(Rank::Fraction))
}

fn select(call: &Call, rank: Option<Rank>) -> Result<Option<Value>> {
    let Some(rank) = rank else { return Ok(None) };
    Ok(ask(call, |encoding, positions| encoding.select(positions, rank))?.map(Value::from))
}

fn describe(call: &Call) -> Result<Option<Value>> {
    let Some(value) = call.varlena(call.parameter(ENCODING)) else { return Ok(None) };
    let header = Reader::default().ask(value, |encoding| Ok(encoding.header()))?;
    let (kind, error) = match header.kind {
        Kind::Mode(epsilon) => ("mode", epsilon.get()),
        Kind::Mode2d(epsilon) => ("mode_2d", epsilon.get()),
        Kind::Select(alpha, None) => ("select", alpha.get()),
        Kind::Select(alpha, Some(Rank::Nth(_))) => ("select_k", alpha.get()),
        Kind::Select(alpha, Some(Rank::Fraction(Fraction::MEDIAN))) => ("median", alpha.get()),
        Kind::Select(alpha, Some(Rank::Fraction(_))) => ("percentile", alpha.get()),
    };
    let (rows, nulls) = (header.rows, header.rows - header.values);
    let version = FORMAT_VERSION as i32;
    Ok(Some(call.record([
        Value::text(kind),
        rows.into(),
        nulls.into(),
        error.into(),
        header.bytes.into(),
        version.into(),
    ])))
}
