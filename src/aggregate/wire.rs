//! A summary as it travels between servers: values in their binary form, each with the rows that it stands for.

use approx_range_core::accuracy::ErrorBound;
use approx_range_core::index::Scalar;
use pg::datum::array::Array;
use pg::datum::binary::Codec;
use pg::datum::value::Value;
use pg::datum::value_type::{ValueType, WordForm};
use pg::runtime::error::{Error, Result};
use pgrx::PgSqlErrorCode::*;
use pgrx::pg_sys::{self, Oid};

/// A summary has about `1 / alpha` values.
const LEAST_ALPHA: f64 = 1e-5;

/// Fails unless a summary is small, and means the same in any session of any server.
pub fn check(value_type: Oid, alpha: ErrorBound) -> Result<ErrorBound> {
    let travels =
        WordForm::of(value_type).is_some() || [pg_sys::NUMERICOID, pg_sys::INTERVALOID].contains(&value_type);
    (travels && alpha.get() >= LEAST_ALPHA).then_some(alpha).ok_or_else(|| {
        Error::new(ERRCODE_INVALID_PARAMETER_VALUE, "these values cannot be summarised with this alpha").hint(
            format!("Summaries are of numbers, times or intervals, with an alpha of at least {LEAST_ALPHA}."),
        )
    })
}

/// A `bytea[]` of one element, so that those of several shards can be joined.
pub fn write(weighted: impl Iterator<Item = (Scalar, u64)>, values: &ValueType) -> Result<Value> {
    let codec = Codec::of(values.base);
    let mut bytes = Vec::<u8>::new();
    let mut sent = Vec::new();
    for (value, rows) in weighted {
        sent.clear();
        codec.send(values.value(value.view())?, &mut sent);
        for before in (0..rows).step_by(u32::MAX as usize) {
            let part = u32::try_from(rows - before).unwrap_or(u32::MAX);
            bytes.extend([part, sent.len() as u32].map(u32::to_be_bytes).as_flattened());
            bytes.extend(&sent);
        }
    }
    Ok(Array::new(vec![Some(Value::bytea(&bytes))]).into_value(pg_sys::BYTEAOID))
}

pub fn read(mut bytes: &[u8], values: &ValueType, mut take: impl FnMut(Value, u64)) -> Result<()> {
    let codec = Codec::of(values.base);
    while !bytes.is_empty() {
        pg::runtime::interrupts::check_now_and_then();
        let mut number = || Some(u32::from_be_bytes(bytes.split_off(..4)?.try_into().ok()?));
        let entry =
            number().zip(number()).and_then(|(rows, len)| Some((rows, bytes.split_off(..len as usize)?)));
        let (rows, sent) = entry.filter(|&(rows, _)| rows > 0).ok_or_else(|| {
            Error::new(ERRCODE_INVALID_BINARY_REPRESENTATION, "a summary is truncated or altered")
                .hint("Only the planner has a use for this function.")
        })?;
        take(codec.receive(sent), rows.into());
    }
    Ok(())
}
