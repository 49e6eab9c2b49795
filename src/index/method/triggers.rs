//! The internal triggers that all the indexes of one table share.
//!
//! One records rows. Two more mark the start and the end of each statement, so that a query can tell cheaply that it is
//! not inside one. A partition or chunk is mostly written through its parent, and goes without those.

use pg::catalog::extension::Extension;
use pg::catalog::syscache::find_function;
use pg::catalog::table::Table;
use pg::index::triggers::InternalTriggers;
use pg::nodes::trigger::{TableTriggers, Trigger};
use pg::runtime::error::{Error, Result};
use pgrx::PgSqlErrorCode::ERRCODE_UNDEFINED_FUNCTION;
use pgrx::pg_sys::{self, Oid};

use super::catalog;
use crate::index::catalog::health::TRIGGER_CHANGED;
use crate::index::storage::Lock;

const FUNCTION: &str = "range_index_record";

const WRITES: u32 = pg_sys::TRIGGER_TYPE_INSERT | pg_sys::TRIGGER_TYPE_UPDATE | pg_sys::TRIGGER_TYPE_DELETE;
pub const EACH_ROW: u32 = WRITES | pg_sys::TRIGGER_TYPE_ROW;
pub const BEFORE_STATEMENT: u32 = WRITES | pg_sys::TRIGGER_TYPE_BEFORE;
pub const AFTER_STATEMENT: u32 = WRITES;

fn function() -> Option<Oid> {
    find_function(Extension::find()?.schema, FUNCTION, &[])
}

pub fn is_ours(trigger: &Trigger) -> bool {
    trigger.is_internal && Some(trigger.function) == function()
}

/// Ours on one table.
pub struct Triggers {
    table: Table,
    all: Vec<Trigger>,
}

impl Triggers {
    pub fn on(table: Table) -> Self {
        let mut all = table.triggers();
        all.retain(is_ours);
        Self { table, all }
    }

    fn fires(&self, kind: u32) -> bool {
        self.all.iter().any(|trigger| trigger.kind == kind && trigger.fires_always)
    }

    pub fn record_rows(&self) -> bool {
        self.fires(EACH_ROW)
    }

    pub fn mark_statements(&self) -> bool {
        self.fires(BEFORE_STATEMENT) && self.fires(AFTER_STATEMENT)
    }

    pub fn remove(self) {
        self.all.iter().for_each(|trigger| self.table.remove_internal_trigger(trigger.oid));
    }
}

/// Makes sure that the writes to the table of `index`, which is being built, are recorded from now on.
pub fn ensure(table: Table, index: Table) -> Result<()> {
    if Triggers::on(table).record_rows() {
        return Ok(());
    }
    // Several indexes can be built at once.
    Lock::Catalog(table).acquire();
    let former = Triggers::on(table);
    if former.record_rows() {
        return Ok(());
    }
    // New triggers would hide that the table's other indexes have missed something.
    for &other in catalog::on_table(table).iter().filter(|&&other| other != index) {
        if catalog::meta_of(other, true).is_some_and(|meta| meta.is_recording()) {
            catalog::mark_invalid(other, TRIGGER_CHANGED)?;
        }
    }
    former.remove();
    let function = function().ok_or_else(|| {
        Error::new(ERRCODE_UNDEFINED_FUNCTION, format!("function {FUNCTION}() does not exist"))
            .hint("The functions of extension approx_range must keep their names and its schema.")
    })?;
    table.add_internal_trigger("RangeIndexTrigger_row", EACH_ROW, function);
    if table.parent().is_none() {
        table.add_internal_trigger("RangeIndexTrigger_before", BEFORE_STATEMENT, function);
        table.add_internal_trigger("RangeIndexTrigger_after", AFTER_STATEMENT, function);
    }
    Ok(())
}
