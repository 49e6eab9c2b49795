//! Values of type `interval`.

use pgrx::{IntoDatum, direct_function_call_as_datum, pg_sys};

use super::value::Value;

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

    /// `None` for a value of another type.
    pub fn of(value: Value) -> Option<Self> {
        (value.type_oid() == pg_sys::INTERVALOID).then(|| {
            // SAFETY: a value of that type points at this struct.
            let pg_sys::Interval { time, day, month } = unsafe { *value.datum().cast_mut_ptr() };
            Self { microseconds: time, days: day, months: month }
        })
    }
}

/// As `percentile_cont` interpolates.
pub fn between(first: Value, second: Value, share: f64) -> Option<Value> {
    let [first, second] = [first, second].map(|value| Some(value.datum_as(pg_sys::INTERVALOID)));
    // SAFETY: each function is given values of its types, and returns an interval.
    unsafe {
        let width = direct_function_call_as_datum(pg_sys::interval_mi, &[second, first]);
        let part = direct_function_call_as_datum(pg_sys::interval_mul, &[width, share.into_datum()]);
        let sum = direct_function_call_as_datum(pg_sys::interval_pl, &[part, first]);
        sum.map(|sum| Value::new(sum, pg_sys::INTERVALOID))
    }
}

impl From<Interval> for Value {
    /// In the current memory context.
    fn from(Interval { microseconds, days, months }: Interval) -> Self {
        // SAFETY: palloc returns that many aligned bytes, and a value of that type points at this struct.
        unsafe {
            let place = pg_sys::palloc(size_of::<pg_sys::Interval>()).cast::<pg_sys::Interval>();
            place.write(pg_sys::Interval { time: microseconds, day: days, month: months });
            Self::new(place.into(), pg_sys::INTERVALOID)
        }
    }
}

/// As `avg` divides.
pub fn divided(sum: Interval, count: u64) -> Option<Value> {
    let arguments = [Some(Value::from(sum).datum()), (count as f64).into_datum()];
    // SAFETY: the function takes an interval and a double, and returns an interval.
    unsafe {
        direct_function_call_as_datum(pg_sys::interval_div, &arguments)
            .map(|mean| Value::new(mean, pg_sys::INTERVALOID))
    }
}
