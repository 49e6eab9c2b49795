//! Runs SQL, as the current user.

use pgrx::pg_sys::{self, Datum, Oid};

use super::text::c_string;

/// Runs a query in the calling statement's snapshot, and gives `read` its first row, which has no NULL.
///
/// pgrx's own interface would take a new snapshot once the transaction has written.
pub fn first_row<T>(sql: &str, parameters: &[(Oid, Datum)], read: impl FnOnce(&[Datum]) -> T) -> Option<T> {
    let (mut types, mut values): (Vec<_>, Vec<_>) = parameters.iter().copied().unzip();
    // SAFETY: the arrays have one element for each parameter, and the row lives until the connection closes.
    unsafe {
        pg_sys::SPI_connect();
        pg_sys::SPI_execute_with_args(
            c_string(sql),
            types.len() as i32,
            types.as_mut_ptr(),
            values.as_mut_ptr(),
            std::ptr::null(),
            true,
            0,
        );
        let result = pg_sys::SPI_tuptable.as_ref().filter(|table| table.numvals > 0).map(|table| {
            let column = |number| pg_sys::SPI_getbinval(*table.vals, table.tupdesc, number, &mut false);
            read(&(1..=(*table.tupdesc).natts).map(column).collect::<Vec<_>>())
        });
        pg_sys::SPI_finish();
        result
    }
}
