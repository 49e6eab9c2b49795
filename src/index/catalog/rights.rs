//! Who may query and manage an index.

use pg::catalog::table::Table;
use pg::runtime::error::{Error, Result};
use pg::runtime::session;
use pgrx::PgSqlErrorCode::ERRCODE_INSUFFICIENT_PRIVILEGE;

use crate::index::definition::meta::IndexMeta;

/// What the current user may learn from an index.
pub trait IndexRights {
    fn user_may_read(&self) -> bool;

    /// Counts say something of the rows, so they are not for everyone.
    fn user_may_see_counts(&self) -> bool;

    fn require_reader(&self) -> Result<()>;
}

impl IndexRights for IndexMeta {
    fn user_may_read(&self) -> bool {
        self.table.lets_user_read(self.used_columns().into_iter()) && !self.table.hides_rows_from_user()
    }

    fn user_may_see_counts(&self) -> bool {
        self.user_may_read() || self.table.is_owned_by_user() || session::user_monitors()
    }

    fn require_reader(&self) -> Result<()> {
        if self.user_may_read() {
            return Ok(());
        }
        let denied = Error::new(
            ERRCODE_INSUFFICIENT_PRIVILEGE,
            format!("permission denied for range index \"{}\"", self.name),
        );
        Err(if self.table.lets_user_read(self.used_columns().into_iter()) {
            denied
                .detail(format!(
                    "Row-level security applies to table \"{}\", and the index covers all rows.",
                    self.table.name()
                ))
                .hint("Query the table itself, or use a role that bypasses row-level security.")
        } else {
            denied.hint(format!(
                "Querying it needs SELECT on the indexed columns of table \"{}\".",
                self.table.name()
            ))
        })
    }
}

pub fn require_owner(table: Table) -> Result<()> {
    table.is_owned_by_user().then_some(()).ok_or_else(|| {
        Error::new(ERRCODE_INSUFFICIENT_PRIVILEGE, format!("must be owner of table \"{}\"", table.name()))
            .hint("Only a table's owner manages its range indexes.")
    })
}
