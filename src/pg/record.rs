//! The result of a function that has OUT parameters.

use pgrx::pg_sys::{self, Datum};

use super::call::Call;

impl Call {
    /// A row of the function's result type, from fields of the declared types.
    pub fn record<const N: usize>(&self, mut fields: [Datum; N]) -> Datum {
        let mut shape = std::ptr::null_mut();
        // SAFETY: the declaration in `sql/` gives the fields' types, and their number is checked.
        unsafe {
            pg_sys::get_call_result_type(self.info, std::ptr::null_mut(), &raw mut shape);
            assert!(
                !shape.is_null() && (*shape).natts as usize == N,
                "the function is declared with {N} results"
            );
            let row = pg_sys::heap_form_tuple(
                pg_sys::BlessTupleDesc(shape),
                fields.as_mut_ptr(),
                [false; N].as_mut_ptr(),
            );
            pg_sys::HeapTupleHeaderGetDatum((*row).t_data)
        }
    }
}
