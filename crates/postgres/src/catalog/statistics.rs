//! What `ANALYZE` has found in a column.

use pgrx::pg_sys::{self, SysCacheIdentifier};

use super::table::Table;
use crate::datum::value::Value;
use crate::runtime::ffi::slice;

impl Table {
    fn with_statistics<T>(self, column: i16, read: impl FnOnce(pg_sys::HeapTuple) -> Option<T>) -> Option<T> {
        let cache = SysCacheIdentifier::STATRELATTINH as i32;
        // SAFETY: the keys are of the cache's types, and the tuple is pinned until released.
        unsafe {
            let tuple = pg_sys::SearchSysCache3(
                cache,
                self.oid().into(),
                column.into(),
                self.class().is_some_and(|class| class.has_children).into(),
            );
            let result = (!tuple.is_null()).then(|| read(tuple))?;
            pg_sys::ReleaseSysCache(tuple);
            result
        }
    }

    /// The number of distinct values among `rows` rows.
    pub fn distinct_values(self, column: i16, rows: f64) -> Option<f64> {
        // SAFETY: that is the catalog's row type.
        let read = |tuple| unsafe {
            Some(f64::from(
                (*pg_sys::heap_tuple_get_struct::<pg_sys::FormData_pg_statistic>(tuple)).stadistinct,
            ))
        };
        self.with_statistics(column, read)
            .filter(|&found| found != 0.0)
            .map(|found| if found < 0.0 { -found * rows } else { found })
    }

    /// The bounds of bins that each held an equal share of the column's values, in order. None without statistics.
    pub fn histogram<T>(self, column: i16, read: impl Fn(Value) -> T) -> Vec<T> {
        let bounds = |tuple| {
            let mut slot = pg_sys::AttStatsSlot::default();
            let (kind, flags) = (pg_sys::STATISTIC_KIND_HISTOGRAM as i32, pg_sys::ATTSTATSSLOT_VALUES as i32);
            // SAFETY: the slot has `nvalues` values of its type until it is freed.
            unsafe {
                pg_sys::get_attstatsslot(&mut slot, tuple, kind, pg_sys::Oid::INVALID, flags);
                let datums = slice(slot.values, slot.nvalues as usize);
                let bounds = datums.iter().map(|&datum| read(Value::new(datum, slot.valuetype))).collect();
                pg_sys::free_attstatsslot(&mut slot);
                Some(bounds)
            }
        };
        self.with_statistics(column, bounds).unwrap_or_default()
    }
}
