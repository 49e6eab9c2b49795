//! The SQL functions that query an index.

use approx_range_core::accuracy::{Fraction, Rank};
use approx_range_core::index::Atom;
use pgrx::IntoDatum;
use pgrx::PgSqlErrorCode::*;
use pgrx::pg_sys::{self, Datum, Oid};

use super::bounds::Bounds;
use super::health::open_valid;
use super::range::Range;
use super::record::Record;
use super::registry::{self, RangeIndex};
use crate::error::{Error, Result};
use crate::pg::call::{Call, sql_functions};
use crate::pg::expression::Expression;
use crate::pg::text;
use crate::pg::types::{base_type, type_name};

sql_functions! {
    range_index_count => count,
    range_index_mode => mode,
    range_index_mode_frequency => mode_frequency,
    range_index_median => |call: &Call| select_one(call, "approx_range_median", Some(Rank::Fraction(Fraction::MEDIAN))),
    range_index_select => |call: &Call| select_one(call, "approx_range_select", call.get(3).map(Rank::nth).transpose()?),
    range_index_percentile => |call: &Call| select_one(call, "approx_range_percentile", call.datum(3).map(fraction).transpose()?),
    range_index_percentiles => percentiles,
}

fn fraction(datum: Datum) -> Result<Rank> {
    Ok(Rank::Fraction(f64::from_bits(datum.value() as u64).try_into()?))
}

/// Runs `ask` on the range that the call describes. A NULL name gives NULL.
fn with_range(
    call: &Call,
    statistic: Option<&str>,
    ask: impl FnOnce(&Range) -> Result<Option<Datum>>,
) -> Result<Option<Datum>> {
    let Some(name) = call.qualified_name(0) else { return Ok(None) };
    let record = registry::find_and_lock(&name, pg_sys::AccessShareLock, Record::require_reader)?;
    let record = record.ok_or_else(|| registry::not_found(&name))?;
    if let Some(statistic) = statistic.filter(|statistic| !record.options.statistics().contains(statistic)) {
        let message = format!("range index \"{}\" does not keep the {statistic} statistic", record.name);
        return Err(Error::new(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE, message)
            .hint(format!("Create an index with statistics => '{{{statistic}}}'.")));
    }
    let (index, health) = open_valid(&record)?;
    ask(&Range { index: &index, health, bounds: Bounds::read(call, &index)? })
}

fn count(call: &Call) -> Result<Option<Datum>> {
    with_range(call, None, |range| Ok((range.count()? as i64).into_datum()))
}

fn mode(call: &Call) -> Result<Option<Datum>> {
    with_range(call, Some("mode"), |range| {
        let output = Output::new(call, "approx_range_mode", range.index)?;
        output.convert(range.mode()?.map(|mode| mode.value))
    })
}

fn mode_frequency(call: &Call) -> Result<Option<Datum>> {
    with_range(call, Some("mode"), |range| {
        let frequency = range.mode()?.map(|mode| mode.frequency);
        Ok(frequency
            .map(|counts| pgrx::Range::from(*counts.start() as i64..*counts.end() as i64 + 1))
            .into_datum())
    })
}

fn select_one(call: &Call, function: &str, rank: Option<Rank>) -> Result<Option<Datum>> {
    with_range(call, Some("select"), |range| {
        let output = Output::new(call, function, range.index)?;
        let Some(rank) = rank else { return Ok(None) };
        output.convert(range.select(&[rank])?.and_then(|mut answers| answers.pop()).flatten())
    })
}

/// As in `percentile_disc`, the result has the shape of the fractions, and NULL where they do.
fn percentiles(call: &Call) -> Result<Option<Datum>> {
    with_range(call, Some("select"), |range| {
        let output = Output::new(call, "approx_range_percentile", range.index)?;
        let Some(mut array) = call.array(3) else { return Ok(None) };
        let ranks = array.elements.iter().flatten().copied().map(fraction).collect::<Result<Vec<_>>>()?;
        let Some(answers) = range.select(&ranks)? else { return Ok(None) };
        for (element, answer) in array.elements.iter_mut().filter(|element| element.is_some()).zip(answers) {
            *element = output.convert(answer)?;
        }
        Ok(Some(array.into_datum(output.wanted)))
    })
}

/// Turns the index's values into the type of `as_type`.
struct Output<'a> {
    index: &'a RangeIndex,
    function: &'a str,
    wanted: Oid,
    conversion: Conversion,
}

enum Conversion {
    None,
    Cast(Expression),
    Print,
}

impl<'a> Output<'a> {
    fn new(call: &Call, function: &'a str, index: &'a RangeIndex) -> Result<Self> {
        // It comes before in_group and bounds.
        let (wanted, column) = (call.argument_type(call.argument_count() - 3), &index.columns.value);
        let output = |conversion| Self { index, function, wanted, conversion };
        if wanted == column.declared_type || wanted == column.values.base {
            return Ok(output(Conversion::None));
        }
        // A default must not parse text as a number, though a caller may ask for that.
        match Expression::cast(column.values.base, wanted, wanted != pg_sys::FLOAT8OID) {
            Some(cast) => Ok(output(Conversion::Cast(cast))),
            None if wanted == pg_sys::TEXTOID => Ok(output(Conversion::Print)),
            None => Err(output(Conversion::None).cannot_hold()),
        }
    }

    fn convert(&self, value: Option<Atom>) -> Result<Option<Datum>> {
        let column = &self.index.columns.value;
        let Some(value) = value else { return Ok(None) };
        let datum = column.datum(value.view()).map_err(|error| self.index.record.blame(error))?;
        match &self.conversion {
            Conversion::None => Ok(Some(datum)),
            Conversion::Print => Ok(Some(text::text_datum(&text::print(datum, column.values.base)))),
            Conversion::Cast(_) if self.is_beyond_float8(datum) => Err(self.cannot_hold()),
            Conversion::Cast(cast) => Ok(cast.evaluate(datum)),
        }
    }

    /// Whether `float8` is wanted, and would overflow, underflow or change the value's whole digits.
    fn is_beyond_float8(&self, datum: Datum) -> bool {
        let own = self.index.columns.value.values.base;
        if ![pg_sys::INT8OID, pg_sys::NUMERICOID].contains(&own)
            || base_type(self.wanted) != pg_sys::FLOAT8OID
        {
            return false;
        }
        let digits = text::print(datum, own);
        let (float, whole) =
            (digits.parse::<f64>().unwrap_or(f64::NAN), digits.split('.').next().unwrap_or_default());
        let is_finite = digits.ends_with(|digit: char| digit.is_ascii_digit());
        let underflows = float == 0.0 && digits.contains(|digit| matches!(digit, '1'..='9'));
        is_finite && (underflows || (float.abs() >= 2f64.powi(53) && format!("{float:.0}") != whole))
    }

    fn cannot_hold(&self) -> Error {
        let column = &self.index.columns.value;
        let (own, wanted) = (type_name(column.declared_type), type_name(self.wanted));
        let name = text::quote_literal(&self.index.record.sql_name());
        Error::new(
            ERRCODE_DATATYPE_MISMATCH,
            format!(
                "result type {wanted} cannot hold the values of column \"{}\" of type {own}",
                column.name
            ),
        )
        .hint(format!("Call {}({name}, ..., as_type => NULL::{own}).", self.function))
    }
}
