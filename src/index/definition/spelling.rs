//! Whether a column's equal values are all spelt alike, so that the one spelling which summaries keep is the right one.
//!
//! An index made by `CREATE INDEX` keeps each row's own spelling. One made by `create_range_index` keeps one
//! spelling of each value, so it reads such a column only through its summaries, unless that is a `numeric`
//! with a declared scale. Its floats, which have lost the sign of a zero, go into arithmetic and comparisons
//! but no other function. Where spellings can differ in more than a number's scale or a zero's sign, those
//! serve only counts and this extension's aggregates, the latter not under row-level security. Intervals are
//! served in full while all that the index has held are in hours alone, or all in days and less than a day,
//! as the differences of timestamps are.

use approx_range_core::index::ScalarRef;
use pg::datum::interval::{HOUR, Interval};
use pg::datum::value_type::NEGATIVE_ZERO;
use pgrx::pg_sys;
use serde::{Deserialize, Serialize};

use super::columns::IndexedColumn;

/// The *styles* that some value of a column has had, one to a bit. Equal values of one style are identical.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub struct Spellings(u64);

/// An interval in hours alone has one spelling, and so has one in days and less than a day, as the difference of two
/// timestamps is. Each of these bits rules out one of the two.
const HAS_DAYS: u64 = 1;
const HAS_SPARE_HOURS: u64 = 2;
const MIXED: u64 = u64::MAX;

impl Spellings {
    /// Whether [`Self::note`] can tell the styles of this column.
    pub fn are_known_for(column: &IndexedColumn) -> bool {
        column.is_float() || matches!(column.values.base, pg_sys::INTERVALOID | pg_sys::NUMERICOID)
    }

    #[inline]
    pub fn note(&mut self, column: &IndexedColumn, value: ScalarRef) {
        self.0 |= match (column.values.base, value) {
            (pg_sys::INTERVALOID, ScalarRef::Bytes(image)) => {
                Interval::from_image(image).map_or(0, interval_styles)
            }
            (pg_sys::NUMERICOID, ScalarRef::Bytes(image)) => {
                numeric_scale(image).map_or(0, |scale| 1u64.checked_shl(scale.into()).unwrap_or(MIXED))
            }
            (pg_sys::FLOAT4OID | pg_sys::FLOAT8OID, ScalarRef::Word(NEGATIVE_ZERO)) => MIXED,
            _ => 0,
        };
    }

    pub fn with(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    pub fn are_alike(self) -> bool {
        self.0.count_ones() <= 1
    }

    /// Format 2 keeps these two bits of intervals, and nothing of other types.
    pub fn to_flags(self) -> [bool; 2] {
        [HAS_DAYS, HAS_SPARE_HOURS].map(|style| self.0 & style != 0)
    }

    pub fn from_flags([has_days, has_spare_hours]: [bool; 2]) -> Self {
        Self(u64::from(has_days) * HAS_DAYS + u64::from(has_spare_hours) * HAS_SPARE_HOURS)
    }
}

fn interval_styles(Interval { microseconds, days, months }: Interval) -> u64 {
    let has_both_signs = microseconds.signum() * i64::from(days.signum()) < 0;
    let has_days = months != 0 || days != 0;
    let has_spare_hours = months != 0 || has_both_signs || microseconds / (24 * HOUR) != 0;
    Spellings::from_flags([has_days, has_spare_hours]).0
}

/// The digits that a `numeric` shows after its point. `None` for NaN and the infinities.
fn numeric_scale(image: &[u8]) -> Option<u16> {
    const SHORT: u16 = 0b10;
    const SPECIAL: u16 = 0b11;
    let header = u16::from_ne_bytes(*image.get(pg_sys::VARHDRSZ..)?.first_chunk()?);
    match header >> 14 {
        SPECIAL => None,
        SHORT => Some(header >> 7 & 0x3F),
        _ => Some(header & 0x3FFF),
    }
}
