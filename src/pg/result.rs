//! Arrays and sets of rows, as arguments and results.

use pgrx::pg_sys::{self, Datum, Oid};

use super::call::Call;

/// The length, passing and alignment of a type.
fn layout(type_oid: Oid) -> (i32, bool, std::ffi::c_char) {
    let (mut length, mut by_value, mut alignment) = (0, false, 0);
    // SAFETY: a catalog look-up.
    unsafe { pg_sys::get_typlenbyvalalign(type_oid, &mut length, &mut by_value, &mut alignment) };
    (length.into(), by_value, alignment)
}

pub struct Array {
    pub elements: Vec<Option<Datum>>,
    dimensions: Vec<i32>,
    lower_bounds: Vec<i32>,
}

impl Array {
    pub fn new(elements: Vec<Option<Datum>>) -> Self {
        Self { dimensions: vec![elements.len() as i32], lower_bounds: vec![1], elements }
    }

    /// The elements are values of `element_type`, as many as the array was made with.
    pub fn into_datum(mut self, element_type: Oid) -> Datum {
        let (mut values, mut nulls): (Vec<_>, Vec<_>) =
            self.elements.iter().map(|element| (element.unwrap_or(Datum::null()), element.is_none())).unzip();
        let (length, by_value, alignment) = layout(element_type);
        let (count, dimensions, lower_bounds) =
            (self.dimensions.len() as i32, self.dimensions.as_mut_ptr(), self.lower_bounds.as_mut_ptr());
        // SAFETY: the dimensions describe the elements.
        unsafe {
            pg_sys::construct_md_array(
                values.as_mut_ptr(),
                nulls.as_mut_ptr(),
                count,
                dimensions,
                lower_bounds,
                element_type,
                length,
                by_value,
                alignment,
            )
            .into()
        }
    }
}

impl Call {
    /// An argument of an array type.
    pub fn array(&self, index: usize) -> Option<Array> {
        let (mut values, mut nulls, mut len) = (std::ptr::null_mut(), std::ptr::null_mut(), 0);
        // SAFETY: the declaration in `sql/` makes it an array, whose header is followed by its dimensions and bounds.
        unsafe {
            let array =
                pg_sys::pg_detoast_datum(self.datum(index)?.cast_mut_ptr()).cast::<pg_sys::ArrayType>();
            let (length, by_value, alignment) = layout((*array).elemtype);
            pg_sys::deconstruct_array(
                array,
                (*array).elemtype,
                length,
                by_value,
                alignment,
                &mut values,
                &mut nulls,
                &mut len,
            );
            let elements = super::slice(values, len as usize).iter().zip(super::slice(nulls, len as usize));
            let count = (*array).ndim as usize;
            let (dimensions, lower_bounds) =
                super::slice(array.add(1).cast::<i32>(), 2 * count).split_at(count);
            Some(Array {
                elements: elements.map(|(&value, &is_null)| (!is_null).then_some(value)).collect(),
                dimensions: dimensions.to_vec(),
                lower_bounds: lower_bounds.to_vec(),
            })
        }
    }

    /// Makes `rows` the result of a function that is declared to return a table of their types.
    pub fn return_rows<const N: usize>(&self, rows: &[[Option<Datum>; N]]) {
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
                let (mut values, mut nulls) =
                    (row.map(|value| value.unwrap_or(Datum::null())), row.map(|value| value.is_none()));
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
