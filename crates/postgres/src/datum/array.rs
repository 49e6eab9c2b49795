//! Arrays, as arguments and results.

use std::convert::Infallible;

use pgrx::pg_sys::{self, Datum, Oid};
use serde::{Deserialize, Serialize};

use super::value::{Layout, Value};
use crate::runtime::ffi::slice;

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Array<T = Value> {
    pub elements: Vec<Option<T>>,
    dimensions: Vec<i32>,
    lower_bounds: Vec<i32>,
}

/// What making an array needs from the catalogs.
#[derive(Clone, Copy)]
pub struct ArrayType {
    oid: Oid,
    element_type: Oid,
    element_layout: Layout,
}

impl ArrayType {
    pub fn of(element_type: Oid) -> Self {
        // SAFETY: a catalog look-up.
        let oid = unsafe { pg_sys::get_array_type(element_type) };
        Self { oid, element_type, element_layout: Layout::of(element_type) }
    }
}

impl<T> Array<T> {
    pub fn new(elements: Vec<Option<T>>) -> Self {
        Self { dimensions: vec![elements.len() as i32], lower_bounds: vec![1], elements }
    }

    /// An array of the same shape, with each element that is not NULL converted.
    pub fn try_map<U, E>(&self, mut convert: impl FnMut(&T) -> Result<Option<U>, E>) -> Result<Array<U>, E> {
        let converted = self.elements.iter().flatten().map(&mut convert).collect::<Result<Vec<_>, E>>()?;
        Ok(self.filled_with(converted))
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

    /// The same as a value, without a copy of the shape. `convert` gives values of the elements' type.
    pub fn map_to_value<E>(
        &self,
        ArrayType { oid, element_type, element_layout }: ArrayType,
        mut convert: impl FnMut(&T) -> Result<Option<Value>, E>,
    ) -> Result<Value, E> {
        let mut datums = Vec::with_capacity(self.elements.len());
        let mut nulls = Vec::with_capacity(self.elements.len());
        for element in &self.elements {
            let value = element.as_ref().map_or(Ok(None), &mut convert)?;
            datums.push(value.map_or(Datum::null(), |value| value.datum_as(element_type)));
            nulls.push(value.is_none());
        }
        let Layout { length, by_value, alignment } = element_layout;
        // SAFETY: the elements are of that type, and the dimensions, which are only read, describe them.
        unsafe {
            let array = pg_sys::construct_md_array(
                datums.as_mut_ptr(),
                nulls.as_mut_ptr(),
                self.dimensions.len() as i32,
                self.dimensions.as_ptr().cast_mut(),
                self.lower_bounds.as_ptr().cast_mut(),
                element_type,
                length.into(),
                by_value,
                alignment,
            );
            Ok(Value::new(array.into(), oid))
        }
    }
}

impl Array {
    pub fn into_value(self, element_type: Oid) -> Value {
        let Ok(value) =
            self.map_to_value::<Infallible>(ArrayType::of(element_type), |&element| Ok(Some(element)));
        value
    }

    pub fn read(value: Value) -> Self {
        let (mut datums, mut nulls, mut len) = (std::ptr::null_mut(), std::ptr::null_mut(), 0);
        // SAFETY: the value is checked to be an array, whose header is followed by its dimensions and bounds.
        unsafe {
            assert_ne!(pg_sys::get_base_element_type(value.type_oid()), Oid::INVALID, "not an array");
            let array = pg_sys::pg_detoast_datum(value.datum().cast_mut_ptr()).cast::<pg_sys::ArrayType>();
            let element_type = (*array).elemtype;
            let Layout { length, by_value, alignment } = Layout::of(element_type);
            pg_sys::deconstruct_array(
                array,
                element_type,
                length.into(),
                by_value,
                alignment,
                &mut datums,
                &mut nulls,
                &mut len,
            );
            let element =
                |(&datum, &is_null): (_, &bool)| (!is_null).then(|| Value::new(datum, element_type));
            let elements = slice(datums, len as usize).iter().zip(slice(nulls, len as usize)).map(element);
            let count = (*array).ndim as usize;
            let (dimensions, lower_bounds) = slice(array.add(1).cast::<i32>(), 2 * count).split_at(count);
            Self {
                elements: elements.collect(),
                dimensions: dimensions.to_vec(),
                lower_bounds: lower_bounds.to_vec(),
            }
        }
    }
}
