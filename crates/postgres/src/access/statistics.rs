//! `idx_scan` in `pg_stat_all_indexes`.

use pgrx::pg_sys;

use super::relation::Relation;

impl Relation {
    /// As the macro `pgstat_count_index_scan`.
    pub fn count_scan(&self) {
        // SAFETY: the relation is open, and its counters are this session's own.
        unsafe {
            #[cfg(not(feature = "pg14"))]
            if (*self.0).pgstat_info.is_null() && (*self.0).pgstat_enabled {
                pg_sys::pgstat_assoc_relation(self.0);
            }
            if let Some(status) = (*self.0).pgstat_info.as_mut() {
                *scans_in(status) += 1;
            }
        }
    }

    /// The scans that all sessions have reported.
    pub fn scans(index: pg_sys::Oid) -> Option<i64> {
        // SAFETY: the function takes an OID and returns a bigint.
        unsafe { pgrx::direct_function_call(pg_sys::pg_stat_get_numscans, &[Some(index.into())]) }
    }
}

#[cfg(any(feature = "pg14", feature = "pg15"))]
fn scans_in(status: &mut pg_sys::PgStat_TableStatus) -> &mut i64 {
    &mut status.t_counts.t_numscans
}

#[cfg(not(any(feature = "pg14", feature = "pg15")))]
fn scans_in(status: &mut pg_sys::PgStat_TableStatus) -> &mut i64 {
    &mut status.counts.numscans
}
