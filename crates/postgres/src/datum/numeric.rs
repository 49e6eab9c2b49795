//! PostgreSQL's arithmetic on `numeric`, with its scales and its errors.

use approx_range_core::index::vector::{ExactSum, Numerics};
use approx_range_core::index::{Decimal, ScalarRef};
use pgrx::direct_function_call_as_datum;
use pgrx::pg_sys::{self, Datum, FunctionCallInfo};

use super::scalar_type::ScalarType;
use super::value::Value;
use crate::runtime::memory::in_scratch_context;

/// In the current memory context.
#[derive(Clone, Copy)]
pub struct Numeric(Datum);

fn numeric_type() -> ScalarType {
    thread_local!(static TYPE: ScalarType = ScalarType::new(pg_sys::NUMERICOID).expect("it is a varlena"));
    TYPE.with(|own| *own)
}

impl Numeric {
    fn of_image(image: &[u8]) -> Self {
        Self(numeric_type().value(ScalarRef::Bytes(image)).unwrap_or_else(|error| error.raise()).datum())
    }

    fn image(self) -> Vec<u8> {
        let mut image = Vec::new();
        numeric_type().scalar(self.into(), &mut image);
        image
    }

    pub fn of_sum(sum: ExactSum) -> Self {
        match sum {
            ExactSum::Small(decimal) => decimal.into(),
            ExactSum::Image(image) => Self::of_image(&image),
        }
    }

    /// # Safety
    /// `function` takes a `numeric` and then the `others`.
    unsafe fn call(
        self,
        function: unsafe fn(FunctionCallInfo) -> Datum,
        other: Option<Datum>,
    ) -> Option<Datum> {
        let arguments = [Some(self.0), other];
        // SAFETY: promised by the caller.
        unsafe { direct_function_call_as_datum(function, &arguments[..1 + usize::from(other.is_some())]) }
    }

    /// # Safety
    /// As for `call`, and it returns a `numeric`.
    unsafe fn apply(self, function: unsafe fn(FunctionCallInfo) -> Datum, other: Option<Datum>) -> Self {
        // SAFETY: promised by the caller.
        Self(unsafe { self.call(function, other) }.expect("arithmetic gives no NULL"))
    }

    pub fn plus(self, other: Self) -> Self {
        // SAFETY: it takes two and returns one.
        unsafe { self.apply(pg_sys::numeric_add, Some(other.0)) }
    }

    pub fn minus(self, other: Self) -> Self {
        // SAFETY: it takes two and returns one.
        unsafe { self.apply(pg_sys::numeric_sub, Some(other.0)) }
    }

    pub fn times(self, other: Self) -> Self {
        // SAFETY: it takes two and returns one.
        unsafe { self.apply(pg_sys::numeric_mul, Some(other.0)) }
    }

    pub fn divided_by(self, other: Self) -> Self {
        // SAFETY: it takes two and returns one.
        unsafe { self.apply(pg_sys::numeric_div, Some(other.0)) }
    }

    pub fn square_root(self) -> Self {
        // SAFETY: it takes one and returns one.
        unsafe { self.apply(pg_sys::numeric_sqrt, None) }
    }

    pub fn rounded(self, places: i32) -> Self {
        // SAFETY: it takes one and an integer, and returns one.
        unsafe { self.apply(pg_sys::numeric_round, Some(places.into())) }
    }

    /// `None` for NaN and the infinities.
    pub fn scale(self) -> Option<i32> {
        // SAFETY: it takes one, and returns an integer or NULL.
        unsafe { self.call(pg_sys::numeric_scale, None) }.map(|scale| scale.value() as i32)
    }

    pub fn is_positive(self) -> bool {
        // SAFETY: it takes two, and returns a boolean.
        unsafe { self.call(pg_sys::numeric_gt, Some(Self::from(0).0)) }
            .is_some_and(|is| is.value() as u8 != 0)
    }
}

impl From<Decimal> for Numeric {
    fn from(decimal: Decimal) -> Self {
        let mut image = Vec::new();
        decimal.write_image(&mut image);
        Self::of_image(&image)
    }
}

impl From<u64> for Numeric {
    fn from(count: u64) -> Self {
        Decimal { units: count.into(), scale: 0 }.into()
    }
}

impl From<Numeric> for Value {
    fn from(numeric: Numeric) -> Self {
        // SAFETY: that is its type.
        unsafe { Self::new(numeric.0, pg_sys::NUMERICOID) }
    }
}

pub struct SessionNumerics;

impl Numerics for SessionNumerics {
    fn add(&self, left: &[u8], right: &[u8]) -> Vec<u8> {
        in_scratch_context(|| Numeric::of_image(left).plus(Numeric::of_image(right)).image())
    }

    fn multiply(&self, left: &[u8], right: &[u8]) -> Vec<u8> {
        in_scratch_context(|| Numeric::of_image(left).times(Numeric::of_image(right)).image())
    }
}
