//! The `lo` and `hi` of a query.
//!
//! They are declared `anycompatible` so that the overloads for range indexes resolve, which leaves it
//! to this module to make positions of them.

use approx_range_core::encoding::Positions;
use pg::datum::types::{base_type, type_name};
use pg::fmgr::call::Call;
use pg::runtime::error::{Error, Result};
use pgrx::PgSqlErrorCode;
use pgrx::pg_sys::{self, Oid};

const LO: usize = 1;
const HI: usize = 2;

/// The type that both bounds have at a call site.
#[derive(Clone, Copy)]
pub enum BoundType {
    Int16,
    Int32,
    Int64,
    Float32,
    Float64,
    Numeric,
    /// What untyped literals and parameters resolve to.
    Text,
}

impl BoundType {
    pub fn of(call: &Call) -> Result<Self> {
        let declared: Oid = call.argument_type(LO);
        Ok(match base_type(declared) {
            pg_sys::INT2OID => Self::Int16,
            pg_sys::INT4OID => Self::Int32,
            pg_sys::INT8OID => Self::Int64,
            pg_sys::FLOAT4OID => Self::Float32,
            pg_sys::FLOAT8OID => Self::Float64,
            pg_sys::NUMERICOID => Self::Numeric,
            pg_sys::TEXTOID | pg_sys::VARCHAROID => Self::Text,
            _ => {
                let message = format!("lo and hi are of type {}, but must be positions", type_name(declared));
                return Err(Error::new(PgSqlErrorCode::ERRCODE_DATATYPE_MISMATCH, message).hint(
                    "An encoding numbers its rows from 1. To query by a column's values, use a range index.",
                ));
            }
        })
    }

    /// The positions `p` for which `p BETWEEN lo AND hi` holds; `None` if either is NULL.
    pub fn positions(self, call: &Call) -> Result<Option<Positions>> {
        Ok(self.read(call, LO)?.zip(self.read(call, HI)?).map(|(lo, hi)| lo..=hi))
    }

    fn read(self, call: &Call, index: usize) -> Result<Option<i64>> {
        let inward = |bound: f64| match bound {
            // PostgreSQL sorts NaN above every number.
            _ if bound.is_nan() => i64::MAX,
            _ if index == LO => bound.ceil() as i64,
            _ => bound.floor() as i64,
        };
        Ok(match self {
            Self::Int16 => call.get::<i16>(index).map(i64::from),
            Self::Int32 => call.get::<i32>(index).map(i64::from),
            Self::Int64 => call.get(index),
            Self::Float32 => call.get::<f32>(index).map(f64::from).map(inward),
            Self::Float64 => call.get(index).map(inward),
            Self::Numeric => call.text(index).map(|digits| round_inward(&digits, index)),
            Self::Text => call.bytes(index).map(parse).transpose()?,
        })
    }
}

/// Works on the digits of a `numeric`, because a float may not hold all of its fraction.
fn round_inward(digits: &str, index: usize) -> i64 {
    let (whole, fraction) = digits.split_once('.').unwrap_or((digits, ""));
    let is_negative = digits.starts_with('-');
    // NaN, which is above every number, the infinities, and all else that is too large.
    let whole = whole.parse().unwrap_or(if is_negative { i64::MIN } else { i64::MAX });
    match (fraction.bytes().any(|digit| digit != b'0'), is_negative, index) {
        (true, false, LO) => whole.saturating_add(1),
        (true, true, HI) => whole.saturating_sub(1),
        _ => whole,
    }
}

fn parse(text: &[u8]) -> Result<i64> {
    let text = String::from_utf8_lossy(text);
    text.trim().parse().map_err(|_| {
        let message = format!("invalid input syntax for a position: \"{}\"", text.escape_default());
        Error::new(PgSqlErrorCode::ERRCODE_INVALID_TEXT_REPRESENTATION, message)
            .hint("Pass a bigint. An encoding numbers its rows from 1.")
    })
}
