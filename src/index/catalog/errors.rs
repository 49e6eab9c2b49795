//! The errors that several parts of an index raise.

use approx_range_core::Error as CoreError;
use approx_range_core::index::MISSING_NODE;
use pg::runtime::error::Error;
use pg::runtime::session;
use pg::runtime::text::quote_literal;
use pgrx::PgSqlErrorCode::*;

use super::names::IndexNames;
use crate::index::definition::meta::IndexMeta;

/// Errors and hints that name an index.
pub trait IndexErrors {
    fn rebuild_hint(&self) -> String;

    fn invalid(&self, reason: &str) -> Error;

    /// Names this index in an error of the core.
    fn with_index_context(&self, error: CoreError) -> Error;
}

impl IndexErrors for IndexMeta {
    fn rebuild_hint(&self) -> String {
        match self.relation {
            Some(_) => format!("Run REINDEX INDEX {}.", self.sql_name()),
            None => format!("Run SELECT rebuild_range_index({}).", quote_literal(&self.sql_name())),
        }
    }

    fn invalid(&self, reason: &str) -> Error {
        not_valid(&self.name, reason).hint(self.rebuild_hint())
    }

    fn with_index_context(&self, error: CoreError) -> Error {
        match error {
            // The primary has used the page again; see `storage::pages`.
            _ if error == MISSING_NODE && self.relation.is_some() && session::is_standby() => {
                let message =
                    format!("range index \"{}\" no longer has the pages of this snapshot", self.name);
                Error::new(ERRCODE_T_R_SERIALIZATION_FAILURE, message)
                    .hint("Try again, or turn hot_standby_feedback on.")
            }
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
