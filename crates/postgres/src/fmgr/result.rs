//! Results that are more than one plain value.

use std::ops::RangeInclusive;

use pgrx::{IntoDatum, pg_sys};

use super::call::Call;
use crate::datum::value::{Value, column_type, datums_and_nulls};

/// An `int8range`.
pub fn count_range(counts: RangeInclusive<u64>) -> Option<Value> {
    let range = pgrx::Range::from(*counts.start() as i64..=*counts.end() as i64).into_datum()?;
    // SAFETY: that is the type of a range of `i64`.
    Some(unsafe { Value::new(range, pg_sys::INT8RANGEOID) })
}

impl Call {
    /// A row of the function's result type, from fields of the declared types.
    pub fn record<const N: usize>(&self, fields: [Value; N]) -> Value {
        let mut shape = std::ptr::null_mut();
        // SAFETY: the number of the fields and their types are checked against the declaration.
        unsafe {
            pg_sys::get_call_result_type(self.info, std::ptr::null_mut(), &raw mut shape);
            assert!(
                !shape.is_null() && (*shape).natts as usize == N,
                "the function is declared with {N} results"
            );
            let (mut datums, mut nulls) = datums_and_nulls(&fields.map(Some), |at| column_type(shape, at));
            let row = pg_sys::heap_form_tuple(
                pg_sys::BlessTupleDesc(shape),
                datums.as_mut_ptr(),
                nulls.as_mut_ptr(),
            );
            Value::new(pg_sys::HeapTupleHeaderGetDatum((*row).t_data), pg_sys::RECORDOID)
        }
    }

    /// Makes `rows` the result of a function that is declared to return a table of their types.
    pub fn return_rows<const N: usize>(&self, rows: &[[Option<Value>; N]]) {
        // SAFETY: the executor passes a `ReturnSetInfo` to a set-returning function, and reads the result
        // from the query's memory context.
        unsafe {
            let info = (*self.info).resultinfo.cast::<pg_sys::ReturnSetInfo>().as_mut();
            let can_materialize = |info: &&mut pg_sys::ReturnSetInfo| {
                info.allowedModes as u32 & pg_sys::SetFunctionReturnMode::SFRM_Materialize != 0
            };
            let info = info.filter(can_materialize).expect("the function returns a set");
            let caller_context = pg_sys::MemoryContextSwitchTo((*info.econtext).ecxt_per_query_memory);
            pg_sys::get_call_result_type(self.info, std::ptr::null_mut(), &mut info.setDesc);
            assert_eq!((*info.setDesc).natts as usize, N, "the library does not match the extension's SQL");
            info.returnMode = pg_sys::SetFunctionReturnMode::SFRM_Materialize;
            info.setResult = pg_sys::tuplestore_begin_heap(true, false, pg_sys::work_mem);
            pg_sys::MemoryContextSwitchTo(caller_context);
            for row in rows {
                let (mut values, mut nulls) = datums_and_nulls(row, |at| column_type(info.setDesc, at));
                pg_sys::tuplestore_putvalues(
                    info.setResult,
                    info.setDesc,
                    values.as_mut_ptr(),
                    nulls.as_mut_ptr(),
                );
            }
        }
    }
}
