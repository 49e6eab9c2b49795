//! The result type of a query: the argument `as_type`.

use approx_range_core::index::Scalar;
use pg::datum::types::{self, base_type, type_name};
use pg::datum::value::Value;
use pg::fmgr::call::Call;
use pg::nodes::expression::Expression;
use pg::runtime::error::{Error, Result};
use pg::runtime::text;
use pgrx::PgSqlErrorCode::{ERRCODE_DATATYPE_MISMATCH, ERRCODE_INVALID_PARAMETER_VALUE};
use pgrx::pg_sys::{self, Oid};

use super::range::Range;
use crate::index::catalog::errors::IndexErrors;
use crate::index::catalog::names::IndexNames;
use crate::index::catalog::range_index::RangeIndex;
use crate::index::definition::columns::IndexedColumn;

/// Turns the index's values into the type of `as_type`.
pub struct ResultType<'a> {
    index: &'a RangeIndex,
    column: &'a IndexedColumn,
    function: &'a str,
    pub wanted: Oid,
    /// Whether the result is an array of that type.
    is_array: bool,
    conversion: Conversion,
}

enum Conversion {
    None,
    Cast(Expression),
    Print,
}

impl<'a> ResultType<'a> {
    pub fn new(call: &Call, function: &'a str, range: &Range<'a>, is_array: bool) -> Result<Self> {
        // It comes before in_group and bounds.
        let as_type = call.argument_count() - 3;
        if !call.is_null(as_type) {
            Error::new(
                ERRCODE_INVALID_PARAMETER_VALUE,
                format!("the value of as_type is ignored in {function}"),
            )
            .hint("Only its type counts, so pass a NULL. A fraction is written with a point, as in 0.95.")
            .warn();
        }
        let wanted = call.argument_type(as_type);
        let index = range.index;
        let column = &index.columns.values[range.column];
        let output = |conversion| Self { index, column, function, wanted, is_array, conversion };
        if wanted == column.declared_type || wanted == column.values.base {
            return Ok(output(Conversion::None));
        }
        // A default must not parse text as a number, though a caller may ask for that.
        match Expression::cast(column.values.base, wanted, wanted != pg_sys::FLOAT8OID) {
            Some(cast) => Ok(output(Conversion::Cast(cast))),
            None if wanted == pg_sys::TEXTOID => Ok(output(Conversion::Print)),
            None => Err(output(Conversion::None).cannot_hold()),
        }
    }

    pub fn convert(&self, value: Option<Scalar>) -> Result<Option<Value>> {
        let column = self.column;
        let Some(value) = value else { return Ok(None) };
        let value =
            column.values.value(value.view()).map_err(|error| self.index.meta.with_index_context(error))?;
        match &self.conversion {
            Conversion::None => Ok(Some(value)),
            Conversion::Print => Ok(Some(Value::text(&value.to_text()))),
            Conversion::Cast(_) if self.is_beyond_float8(value) => Err(self.cannot_hold()),
            Conversion::Cast(cast) => Ok(cast.evaluate(value)),
        }
    }

    /// Whether `float8` is wanted, and would overflow, underflow or change the value's whole digits.
    fn is_beyond_float8(&self, value: Value) -> bool {
        let own = self.column.values.base;
        if ![pg_sys::INT8OID, pg_sys::NUMERICOID].contains(&own)
            || base_type(self.wanted) != pg_sys::FLOAT8OID
        {
            return false;
        }
        let digits = value.to_text();
        let (float, whole) =
            (digits.parse::<f64>().unwrap_or(f64::NAN), digits.split('.').next().unwrap_or_default());
        let is_finite = digits.ends_with(|digit: char| digit.is_ascii_digit());
        let underflows = float == 0.0 && digits.contains(|digit| matches!(digit, '1'..='9'));
        is_finite && (underflows || (float.abs() >= 2f64.powi(53) && format!("{float:.0}") != whole))
    }

    fn cannot_hold(&self) -> Error {
        let column = self.column;
        let (own, wanted) = (type_name(column.declared_type), type_name(self.wanted));
        let name = text::quote_literal(&self.index.meta.sql_name());
        // PostgreSQL has no type for an array of arrays.
        let is_once_each = self.is_array && types::is_array(column.values.base);
        let how = if is_once_each { " with one fraction at a time" } else { "" };
        Error::new(
            ERRCODE_DATATYPE_MISMATCH,
            format!(
                "result type {wanted} cannot hold the values of column \"{}\" of type {own}",
                column.name
            ),
        )
        .hint(format!("Call {}({name}, ..., as_type => NULL::{own}){how}.", self.function))
    }
}
