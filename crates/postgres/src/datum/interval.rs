//! Values of type `interval`.

use pgrx::pg_sys::{self, Datum};
use pgrx::{IntoDatum, direct_function_call_as_datum};

pub const HOUR: i64 = 3_600_000_000;

#[derive(Clone, Copy)]
pub struct Interval {
    pub microseconds: i64,
    pub days: i32,
    pub months: i32,
}

impl Interval {
    /// `None` unless `image` is that of an interval.
    pub fn from_image(image: &[u8]) -> Option<Self> {
        let (microseconds, rest) = image.split_first_chunk()?;
        let (days, months) = rest.split_first_chunk()?;
        Some(Self {
            microseconds: i64::from_ne_bytes(*microseconds),
            days: i32::from_ne_bytes(*days),
            months: i32::from_ne_bytes(months.try_into().ok()?),
        })
    }

    /// `datum` is an interval.
    pub fn of(datum: Datum) -> Self {
        // SAFETY: it points at that struct.
        let pg_sys::Interval { time, day, month } = unsafe { *datum.cast_mut_ptr() };
        Self { microseconds: time, days: day, months: month }
    }
}

/// As `percentile_cont` interpolates.
pub fn between(first: Datum, second: Datum, share: f64) -> Option<Datum> {
    // SAFETY: each function is given values of its types.
    unsafe {
        let width = direct_function_call_as_datum(pg_sys::interval_mi, &[Some(second), Some(first)]);
        let part = direct_function_call_as_datum(pg_sys::interval_mul, &[width, share.into_datum()]);
        direct_function_call_as_datum(pg_sys::interval_pl, &[part, Some(first)])
    }
}
