//! Triggers, as rows in the catalog.

use pgrx::pg_sys::{self, Oid};

use super::predicate::{Predicate, split_off_trigger_test};
use crate::access::relation::{HeapRow, Relation, ScanKey, ScanSnapshot};
use crate::catalog::syscache;
use crate::catalog::table::Table;
use crate::runtime::list::{list_cells, pointers};
use crate::runtime::text::{c_string, copy_string};

/// A row of `pg_trigger`.
pub struct Trigger {
    pub oid: Oid,
    pub name: String,
    pub function: Oid,
    /// Its timing, level and events, as `TRIGGER_TYPE_*` bits.
    pub kind: u32,
    /// Whether it fires whatever the session's replication role.
    pub fires_always: bool,
    /// Whether it was cloned from a partitioned table's, and goes with that.
    pub is_clone: bool,
    pub is_internal: bool,
    /// Whether it is deferrable, or limited to some columns.
    pub is_unusual: bool,
    pub arguments: Vec<String>,
    /// The columns that its `WHEN` clause mentions, in order, but for those of `test`.
    pub condition_columns: Option<Vec<i16>>,
    /// Whether the clause calls a function that may read tables.
    pub has_mutable_condition: bool,
    /// What the clause tests of the old row and of the new, as the last of the fields that it compares.
    pub test: Option<Predicate>,
}

/// A trigger, and the table that it is on.
pub fn find_trigger(oid: Oid) -> Option<(Table, Trigger)> {
    let conditions = [ScanKey::OidIs(pg_sys::Anum_pg_trigger_oid as i16, oid)];
    // SAFETY: that is the catalog's row type.
    let tables = unsafe {
        syscache::scan(
            pg_sys::TriggerRelationId,
            Some(pg_sys::TriggerOidIndexId),
            &conditions,
            ScanSnapshot::Catalog,
            |form: &pg_sys::FormData_pg_trigger, _| Some(Table::from(form.tgrelid)),
        )
    };
    let table = *tables.first()?;
    Some((table, table.triggers().into_iter().find(|trigger| trigger.oid == oid)?))
}

/// A table's triggers.
pub trait TableTriggers {
    fn triggers(self) -> Vec<Trigger>;

    /// Runs a `CREATE TRIGGER` on this table, for a trigger that calls `function` and always fires.
    ///
    /// As SQL, that would need the right to use the function's schema, and an `ALTER TABLE` that
    /// pending trigger events forbid.
    fn create_trigger(self, sql: &str, function: Oid);

    /// Has one of its triggers fire always or never, whoever the user is. No other transaction may be doing the same.
    fn switch_trigger(self, trigger: Oid, fires: bool);

    /// Whether any `AFTER` trigger on this table has been queued and has not finished.
    fn has_queued_triggers(self) -> bool;
}

impl TableTriggers for Table {
    fn triggers(self) -> Vec<Trigger> {
        // SAFETY: the columns are read as their types; the arguments are C strings, and the condition a node tree.
        let read = |form: &pg_sys::FormData_pg_trigger, row: HeapRow| unsafe {
            let arguments = row.bytes(pg_sys::Anum_pg_trigger_tgargs as i16);
            let arguments =
                arguments.split_inclusive(|&byte| byte == 0).filter(|argument| argument.ends_with(&[0]));
            let (mut test, mut has_mutable_condition) = (None, false);
            let condition_columns = row.datum(pg_sys::Anum_pg_trigger_tgqual as i16).map(|text| {
                let condition = pg_sys::stringToNode(pg_sys::text_to_cstring(text.cast_mut_ptr()));
                has_mutable_condition = pg_sys::contain_mutable_functions(condition.cast());
                test = split_off_trigger_test(condition.cast());
                let variables = list_cells(pg_sys::pull_var_clause(condition.cast(), 0));
                variables.iter().map(|cell| (*cell.ptr_value.cast::<pg_sys::Var>()).varattno).collect()
            });
            Some(Trigger {
                oid: form.oid,
                name: copy_string(form.tgname.data.as_ptr())?,
                function: form.tgfoid,
                kind: form.tgtype as u32,
                fires_always: form.tgenabled as u8 == pg_sys::TRIGGER_FIRES_ALWAYS,
                is_clone: form.tgparentid != Oid::INVALID,
                is_internal: form.tgisinternal,
                is_unusual: form.tgdeferrable || form.tgattr.dim1 > 0,
                arguments: arguments.filter_map(|argument| copy_string(argument.as_ptr().cast())).collect(),
                condition_columns,
                has_mutable_condition,
                test,
            })
        };
        let conditions = [ScanKey::OidIs(pg_sys::Anum_pg_trigger_tgrelid as i16, self.oid())];
        // SAFETY: that is the catalog's row type.
        unsafe {
            syscache::scan(
                pg_sys::TriggerRelationId,
                Some(pg_sys::TriggerRelidNameIndexId),
                &conditions,
                ScanSnapshot::Catalog,
                read,
            )
        }
    }

    fn create_trigger(self, sql: &str, function: Oid) {
        let (sql, none) = (c_string(sql), Oid::INVALID);
        // SAFETY: the text is one such statement. The function takes its own locks and checks rights.
        unsafe {
            for parsed in
                pointers::<pg_sys::RawStmt>(pg_sys::raw_parser(sql, pg_sys::RawParseMode::RAW_PARSE_DEFAULT))
            {
                pg_sys::CreateTriggerFiringOn(
                    (*parsed).stmt.cast(),
                    sql,
                    self.oid(),
                    none,
                    none,
                    none,
                    function,
                    none,
                    std::ptr::null_mut(),
                    false,
                    false,
                    pg_sys::TRIGGER_FIRES_ALWAYS as _,
                );
            }
            pg_sys::CommandCounterIncrement();
        }
    }

    fn switch_trigger(self, trigger: Oid, fires: bool) {
        let Some(catalog) = Relation::open(pg_sys::TriggerRelationId, pg_sys::RowExclusiveLock) else {
            return;
        };
        let conditions = [ScanKey::OidIs(pg_sys::Anum_pg_trigger_oid as i16, trigger)];
        if let Some(row) = catalog
            .scan(Some(pg_sys::TriggerOidIndexId.into()), &conditions, ScanSnapshot::Catalog)
            .next_row()
        {
            // SAFETY: changes a fixed field in a copy of a row of `pg_trigger`.
            unsafe {
                let copy = pg_sys::heap_copytuple(std::ptr::from_ref(row.tuple).cast_mut());
                (*pg_sys::heap_tuple_get_struct::<pg_sys::FormData_pg_trigger>(copy)).tgenabled =
                    if fires { pg_sys::TRIGGER_FIRES_ALWAYS } else { pg_sys::TRIGGER_DISABLED } as _;
                pg_sys::CatalogTupleUpdate(catalog.0, &raw mut (*copy).t_self, copy);
            }
        }
        self.invalidate();
    }

    fn has_queued_triggers(self) -> bool {
        // SAFETY: reads this transaction's queue.
        unsafe { pg_sys::AfterTriggerPendingOnRel(self.oid()) }
    }
}

impl Trigger {
    /// As `delete`, for a clone too.
    pub fn delete_alone(&self) {
        // SAFETY: removes rows of `pg_depend`, if there are any.
        unsafe {
            pg_sys::deleteDependencyRecordsFor(pg_sys::TriggerRelationId, self.oid, false);
            pg_sys::CommandCounterIncrement();
        }
        self.delete();
    }

    /// Drops it with its clones, whoever the user is.
    pub fn delete(&self) {
        let address =
            pg_sys::ObjectAddress { classId: pg_sys::TriggerRelationId, objectId: self.oid, objectSubId: 0 };
        // SAFETY: takes its own locks, and raises an error if the trigger is gone.
        unsafe {
            pg_sys::performDeletion(
                &address,
                pg_sys::DropBehavior::DROP_RESTRICT,
                pg_sys::PERFORM_DELETION_INTERNAL as i32,
            );
            pg_sys::CommandCounterIncrement();
        }
    }
}
