//! Arrays, as arguments and results.

use pgrx::pg_sys::{self, Datum, Oid};
use serde::{Deserialize, Serialize};

use crate::fmgr::call::Call;

/// The length, passing and alignment of a type.
pub fn layout(type_oid: Oid) -> (i32, bool, std::ffi::c_char) {
    let (mut length, mut by_value, mut alignment) = (0, false, 0);
    // SAFETY: a catalog look-up.
    unsafe { pg_sys::get_typlenbyvalalign(type_oid, &mut length, &mut by_value, &mut alignment) };
    (length.into(), by_value, alignment)
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Array<T = Datum> {
    pub elements: Vec<Option<T>>,
    dimensions: Vec<i32>,
    lower_bounds: Vec<i32>,
}

impl<T> Array<T> {
    pub fn new(elements: Vec<Option<T>>) -> Self {
        Self { dimensions: vec![elements.len() as i32], lower_bounds: vec![1], elements }
    }

    /// An array of the same shape, with `replacements` in the places that are not NULL.
    pub fn filled_with<U>(&self, replacements: impl IntoIterator<Item = Option<U>>) -> Array<U> {
        let mut replacements = replacements.into_iter();
        let elements =
            self.elements.iter().map(|element| element.as_ref().and_then(|_| replacements.next()?));
        Array {
            elements: elements.collect(),
            dimensions: self.dimensions.clone(),
            lower_bounds: self.lower_bounds.clone(),
        }
    }
}

impl Array {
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

    /// `datum` is of an array type.
    pub fn read(datum: Datum) -> Self {
        let (mut values, mut nulls, mut len) = (std::ptr::null_mut(), std::ptr::null_mut(), 0);
        // SAFETY: an array's header is followed by its dimensions and bounds.
        unsafe {
            let array = pg_sys::pg_detoast_datum(datum.cast_mut_ptr()).cast::<pg_sys::ArrayType>();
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
            let elements = crate::runtime::ffi::slice(values, len as usize)
                .iter()
                .zip(crate::runtime::ffi::slice(nulls, len as usize));
            let count = (*array).ndim as usize;
            let (dimensions, lower_bounds) =
                crate::runtime::ffi::slice(array.add(1).cast::<i32>(), 2 * count).split_at(count);
            Self {
                elements: elements.map(|(&value, &is_null)| (!is_null).then_some(value)).collect(),
                dimensions: dimensions.to_vec(),
                lower_bounds: lower_bounds.to_vec(),
            }
        }
    }
}

impl Call {
    /// An argument of an array type.
    pub fn array(&self, index: usize) -> Option<Array> {
        self.datum(index).map(Array::read)
    }
}
