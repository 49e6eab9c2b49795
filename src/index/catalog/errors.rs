//! The errors that several parts of an index raise.

use approx_range_core::Error as CoreError;
use pgrx::PgSqlErrorCode::*;

use crate::index::definition::record::Record;
use crate::pg::error::Error;
use crate::pg::text::quote_literal;

impl Record {
    pub fn rebuild_hint(&self) -> String {
        format!("Run SELECT rebuild_range_index({}).", quote_literal(&self.sql_name()))
    }

    pub fn invalid(&self, reason: &str) -> Error {
        not_valid(&self.name, reason).hint(self.rebuild_hint())
    }

    /// Names this index in an error of the core.
    pub fn blame(&self, error: CoreError) -> Error {
        match error {
            CoreError::Corrupt(what) => Error::new(
                ERRCODE_DATA_CORRUPTED,
                format!("range index \"{}\" is damaged: {what}", self.name),
            )
            .hint(self.rebuild_hint()),
            CoreError::UnknownVersion(_) => Error::new(
                ERRCODE_FEATURE_NOT_SUPPORTED,
                format!("range index \"{}\" has an {error}", self.name),
            )
            .hint(self.rebuild_hint()),
            other => other.into(),
        }
    }
}

pub fn not_valid(name: &str, reason: &str) -> Error {
    Error::new(
        ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE,
        format!("range index \"{name}\" is not valid: {reason}"),
    )
}

pub fn null_argument(argument: &str) -> Error {
    Error::new(ERRCODE_INVALID_PARAMETER_VALUE, format!("{argument} is NULL, but must have a value"))
        .hint(format!("Pass a value for {argument}."))
}
