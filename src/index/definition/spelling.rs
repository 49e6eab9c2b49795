//! Whether an index's equal intervals are all spelt alike, so that the one spelling it keeps is the right one.

use approx_range_core::index::ScalarRef;
use pg::datum::interval::{HOUR, Interval};
use pgrx::pg_sys;
use serde::{Deserialize, Serialize};

use super::columns::IndexedColumn;

/// Two styles each have one spelling for a length: in hours alone, and in days and less than a day, as the
/// difference of two timestamps is. This tells which of them some value that an index has held is not in.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub struct Spellings {
    has_days: bool,
    has_spare_hours: bool,
}

impl Spellings {
    #[inline]
    pub fn note(&mut self, column: &IndexedColumn, value: ScalarRef) {
        if column.values.base == pg_sys::INTERVALOID
            && let ScalarRef::Bytes(image) = value
            && let Some(Interval { microseconds, days, months }) = Interval::from_image(image)
        {
            let has_both_signs = microseconds.signum() * i64::from(days.signum()) < 0;
            self.has_days |= months != 0 || days != 0;
            self.has_spare_hours |= months != 0 || has_both_signs || microseconds / (24 * HOUR) != 0;
        }
    }

    pub fn are_alike(self) -> bool {
        !(self.has_days && self.has_spare_hours)
    }
}
