//! The errors that several parts of an index raise.

use approx_range_core::Error as CoreError;
use pg::runtime::error::Error;
use pg::runtime::text::{quote_identifier, quote_literal};
use pgrx::PgSqlErrorCode::*;

use super::names::IndexNames;
use crate::index::definition::meta::IndexMeta;

/// Errors and hints that name an index.
pub trait IndexErrors {
    fn rebuild_hint(&self) -> String;

    /// How to ask for a statistic, or for the count, in plain SQL.
    fn aggregate_hint(&self, statistic: Option<&str>) -> String;

    fn invalid(&self, reason: &str) -> Error;

    /// Names this index in an error of the core.
    fn with_index_context(&self, error: CoreError) -> Error;
}

impl IndexErrors for IndexMeta {
    fn rebuild_hint(&self) -> String {
        format!("Run SELECT rebuild_range_index({}).", quote_literal(&self.sql_name()))
    }

    fn aggregate_hint(&self, statistic: Option<&str>) -> String {
        let names = self.columns.map(|&number| {
            self.table.column(number).map(|column| quote_identifier(&column.name)).unwrap_or_default()
        });
        let aggregate = statistic
            .map_or("count", |name| if name == "mode" { "approx_range_mode" } else { "approx_range_median" });
        let grouping = if names.groups.is_empty() {
            String::new()
        } else {
            format!(" GROUP BY {}", names.groups.join(", "))
        };
        format!(
            "Use an aggregate, as in SELECT {aggregate}({}) FROM {} WHERE {} BETWEEN ... AND ...{grouping}.",
            names.value,
            self.table.sql_name(),
            names.key,
        )
    }

    fn invalid(&self, reason: &str) -> Error {
        not_valid(&self.name, reason).hint(self.rebuild_hint())
    }

    fn with_index_context(&self, error: CoreError) -> Error {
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
