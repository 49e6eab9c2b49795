//! When clocks change.

use pgrx::pg_sys;

use super::value::Value;
use crate::runtime::text::c_string;

const MICROSECONDS: i64 = 1_000_000;
const UNIX_TIME_AT_2000: i64 = 946_684_800;

/// Zones are never freed.
#[derive(Clone, Copy)]
pub struct TimeZone(*mut pg_sys::pg_tz);

impl TimeZone {
    pub fn of_session() -> Self {
        // SAFETY: a backend has one thread.
        Self(unsafe { pg_sys::session_timezone })
    }

    /// `None` for an abbreviation, or for nonsense.
    pub fn named(name: &str) -> Option<Self> {
        // SAFETY: takes a C string, and returns a zone or null.
        let zone = unsafe { pg_sys::pg_tzset(c_string(name)) };
        (!zone.is_null()).then_some(Self(zone))
    }

    /// The last `timestamptz` up to which local time runs on evenly from a finite `moment`.
    pub fn even_until(self, moment: i64) -> i64 {
        let (seconds, mut change) = (moment.div_euclid(MICROSECONDS) + UNIX_TIME_AT_2000, 0);
        // SAFETY: the function fills in what it is given.
        match unsafe {
            pg_sys::pg_next_dst_boundary(&seconds, &mut 0, &mut 0, &mut change, &mut 0, &mut 0, self.0)
        } {
            0 => i64::MAX,
            1 => ((change - UNIX_TIME_AT_2000).saturating_mul(MICROSECONDS) - 1).max(moment),
            _ => moment,
        }
    }
}

/// What `moment AT TIME ZONE zone` gives for a `timestamptz`. Unlike a [`TimeZone`], it knows abbreviations.
pub fn local_time(moment: i64, zone: &str) -> i64 {
    let arguments = [Some(Value::text(zone).datum()), Some(moment.into())];
    // SAFETY: the function takes text and a timestamptz, and returns a timestamp.
    unsafe { pgrx::direct_function_call_as_datum(pg_sys::timestamptz_zone, &arguments) }
        .map_or(moment, |local| local.value() as i64)
}
