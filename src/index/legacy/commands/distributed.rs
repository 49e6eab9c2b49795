//! Creates and drops the legacy index of a table that Citus has distributed, from the coordinator.
//!
//! Citus takes DDL on triggers to every shard in one transaction, and each shard then builds or drops its index
//! as for a dump.

use pg::catalog::table::Table;
use pg::runtime::error::Result;
use pg::runtime::text::quote_identifier;

use crate::index::definition::meta::IndexMeta;
use crate::index::layout;
use crate::index::legacy::catalog::triggers;

/// `members` come parents first.
pub fn create(meta: &IndexMeta, members: &[Table]) -> Result<()> {
    members.iter().try_for_each(|&member| triggers::create_as_statements(meta, member))
}

pub fn remove(meta: &IndexMeta) -> Result<()> {
    if let Some(trigger) = triggers::definition_name(meta) {
        let sql = format!("DROP TRIGGER {} ON {}", quote_identifier(&trigger), meta.table.sql_name());
        layout::of_index(meta).run_trigger_ddl(&sql);
    }
    Ok(())
}
