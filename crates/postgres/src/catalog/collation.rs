//! The versions of collations.

use pgrx::pg_sys::{self, Datum, Oid, SysCacheIdentifier};
use serde::{Deserialize, Serialize};

use super::syscache::cached;
use crate::runtime::text::copy_string;

/// The version of a collation that its library reports, and the one that the catalog records.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct CollationVersion {
    pub actual: Option<String>,
    pub recorded: Option<String>,
}

impl CollationVersion {
    pub fn of(collation: Oid) -> Self {
        type Actual = unsafe fn(pg_sys::FunctionCallInfo) -> Datum;
        // SAFETY: each catalog is read with its own function and its own column of type text.
        let read = |cache, oid: Oid, column: u32, actual: Actual| unsafe {
            let text = |datum: Datum| copy_string(pg_sys::text_to_cstring(datum.cast_mut_ptr()));
            let recorded = cached(cache, oid, |_: &(), tuple| {
                let mut is_null = false;
                let datum = pg_sys::SysCacheGetAttr(cache as i32, tuple, column as i16, &mut is_null);
                if is_null { None } else { text(datum) }
            });
            let version = |recorded| Self {
                actual: pgrx::direct_function_call_as_datum(actual, &[Some(oid.into())]).and_then(text),
                recorded,
            };
            recorded.map_or_else(Self::default, version)
        };
        #[cfg(not(feature = "pg14"))]
        if collation == pg_sys::DEFAULT_COLLATION_OID {
            let (column, actual) =
                (pg_sys::Anum_pg_database_datcollversion, pg_sys::pg_database_collation_actual_version);
            return read(
                SysCacheIdentifier::DATABASEOID,
                crate::runtime::session::database(),
                column,
                actual,
            );
        }
        read(
            SysCacheIdentifier::COLLOID,
            collation,
            pg_sys::Anum_pg_collation_collversion,
            pg_sys::pg_collation_actual_version,
        )
    }
}
