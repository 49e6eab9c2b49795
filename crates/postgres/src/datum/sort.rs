//! Sorting images with PostgreSQL's own sort, which abbreviates keys, stays within
//! `maintenance_work_mem`, can be cancelled, and survives an inconsistent operator class.

use pgrx::pg_sys::{self, Datum};

use super::value::Value;
use super::value_type::ValueType;
use crate::runtime::error::Result;

/// Calls `visit` with each of `images`, in the type's order.
pub fn sort_images<'a>(
    value_type: &ValueType,
    images: impl Iterator<Item = &'a [u8]>,
    mut visit: impl FnMut(&[u8]) -> Result<()>,
) -> Result<()> {
    // SAFETY: the sort gets values of the type that it was begun with, copies them, and returns copies.
    // After an error, the transaction's abort releases its memory and files.
    unsafe {
        let entry = &*pg_sys::lookup_type_cache(value_type.base, pg_sys::TYPECACHE_LT_OPR as i32);
        let by_value = entry.typbyval;
        let release = |datum: Datum| {
            if !by_value {
                pg_sys::pfree(datum.cast_mut_ptr());
            }
        };
        let sort = pg_sys::tuplesort_begin_datum(
            value_type.base,
            entry.lt_opr,
            value_type.collation,
            false,
            pg_sys::maintenance_work_mem,
            std::ptr::null_mut(),
            // No random access: a flag before PostgreSQL 15, and a set of options since.
            Default::default(),
        );
        for image in images {
            crate::runtime::interrupts::check_for_interrupts();
            let datum = value_type.value_of_image(image)?.datum();
            pg_sys::tuplesort_putdatum(sort, datum, false);
            release(datum);
        }
        pg_sys::tuplesort_performsort(sort);

        let (mut datum, mut is_null, mut image) = (Datum::null(), false, Vec::new());
        while pg_sys::tuplesort_getdatum(
            sort,
            true,
            #[cfg(not(any(feature = "pg14", feature = "pg15")))]
            true,
            &raw mut datum,
            &raw mut is_null,
            std::ptr::null_mut(),
        ) {
            crate::runtime::interrupts::check_for_interrupts();
            value_type.read_image(Value::new(datum, value_type.base), &mut image);
            release(datum);
            visit(&image)?;
        }
        pg_sys::tuplesort_end(sort);
    }
    Ok(())
}
