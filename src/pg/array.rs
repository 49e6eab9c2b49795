//! Arrays, as arguments and results.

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
}
