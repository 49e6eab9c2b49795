//! What `ANALYZE` has found in a column.

use pgrx::pg_sys::{self, Datum, SysCacheIdentifier};

use super::table::Table;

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

    /// Some values that the column had, in no order: the commonest, and the bounds of a histogram of the rest.
    pub fn sampled_values<T>(self, column: i16, read: impl Fn(Datum) -> T) -> Vec<T> {
        let of_kind = |tuple, kind: u32| {
            let (mut slot, flags) = (pg_sys::AttStatsSlot::default(), pg_sys::ATTSTATSSLOT_VALUES as i32);
            // SAFETY: the slot has `nvalues` values until it is freed.
            unsafe {
                pg_sys::get_attstatsslot(&mut slot, tuple, kind as i32, pg_sys::Oid::INVALID, flags);
                let values: Vec<_> = crate::runtime::ffi::slice(slot.values, slot.nvalues as usize)
                    .iter()
                    .copied()
                    .map(&read)
                    .collect();
                pg_sys::free_attstatsslot(&mut slot);
                values
            }
        };
        let kinds = [pg_sys::STATISTIC_KIND_HISTOGRAM, pg_sys::STATISTIC_KIND_MCV];
        self.with_statistics(column, |tuple| {
            Some(kinds.into_iter().flat_map(|kind| of_kind(tuple, kind)).collect())
        })
        .unwrap_or_default()
    }
}
