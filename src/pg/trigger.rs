//! Triggers: their rows in the catalog, and the calls that fire them.

use pgrx::pg_sys::{self, NodeTag, Oid};
use pgrx::{PgSqlErrorCode, is_a};

use super::call::Call;
use super::catalog;
use super::error::{Error, Result};
use super::list::list_cells;
use super::relation::{Condition, Row};
use super::table::Table;
use super::text::copy_string;

/// A row of `pg_trigger`.
pub struct Trigger {
    oid: Oid,
    pub name: String,
    pub function: Oid,
    /// Its timing, level and events, as `TRIGGER_TYPE_*` bits.
    pub kind: u32,
    /// Whether it fires whatever the session's replication role.
    pub fires_always: bool,
    /// Whether it was cloned from a partitioned table's, and goes with that.
    pub is_clone: bool,
    /// Whether it is deferrable, or limited to some columns.
    pub is_unusual: bool,
    pub arguments: Vec<String>,
    /// The columns that its `WHEN` clause mentions, in order.
    pub condition_columns: Option<Vec<i16>>,
}

impl Table {
    pub fn triggers(self) -> Vec<Trigger> {
        // SAFETY: the columns are read as their types; the arguments are C strings, and the condition a node tree.
        let read = |form: &pg_sys::FormData_pg_trigger, row: Row| unsafe {
            let arguments = row.bytes(pg_sys::Anum_pg_trigger_tgargs as i16);
            let arguments =
                arguments.split_inclusive(|&byte| byte == 0).filter(|argument| argument.ends_with(&[0]));
            let condition_columns = row.datum(pg_sys::Anum_pg_trigger_tgqual as i16).map(|text| {
                let condition = pg_sys::stringToNode(pg_sys::text_to_cstring(text.cast_mut_ptr()));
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
                is_unusual: form.tgdeferrable || form.tgattr.dim1 > 0,
                arguments: arguments.filter_map(|argument| copy_string(argument.as_ptr().cast())).collect(),
                condition_columns,
            })
        };
        let conditions = [Condition::OidIs(pg_sys::Anum_pg_trigger_tgrelid as i16, self.oid())];
        // SAFETY: that is the catalog's row type.
        unsafe {
            catalog::scan(pg_sys::TriggerRelationId, Some(pg_sys::TriggerRelidNameIndexId), &conditions, read)
        }
    }

    /// Whether any `AFTER` trigger on this table has been queued and has not finished.
    pub fn has_queued_triggers(self) -> bool {
        // SAFETY: reads this transaction's queue.
        unsafe { pg_sys::AfterTriggerPendingOnRel(self.oid()) }
    }
}

impl Trigger {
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

/// How many triggers are running, one inside another.
pub fn depth() -> i32 {
    // SAFETY: the function takes no arguments and returns an integer.
    unsafe { pgrx::direct_function_call(pg_sys::pg_trigger_depth, &[]) }.unwrap_or(0)
}

/// A table, and whether it is inserted into, updated, deleted from or truncated.
#[derive(PartialEq)]
pub struct Operation {
    pub table: Table,
    event: u32,
}

impl Operation {
    pub fn is_truncate(&self) -> bool {
        self.event == pg_sys::TRIGGER_EVENT_TRUNCATE
    }
}

/// One firing of a trigger.
pub struct Firing<'a>(&'a pg_sys::TriggerData);

impl<'a> Firing<'a> {
    pub fn table(&self) -> Table {
        // SAFETY: the relation is open during the call.
        unsafe { (*self.0.tg_relation).rd_id.into() }
    }

    pub fn trigger(&self) -> Oid {
        // SAFETY: the trigger's description lasts as long as the call.
        unsafe { (*self.0.tg_trigger).tgoid }
    }

    /// As in [`Trigger::kind`].
    pub fn kind(&self) -> u32 {
        // SAFETY: the trigger's description lasts as long as the call.
        unsafe { (*self.0.tg_trigger).tgtype as u32 }
    }

    pub fn first_argument(&self) -> Option<String> {
        // SAFETY: the trigger has `tgnargs` C strings.
        unsafe {
            copy_string(
                *super::slice((*self.0.tg_trigger).tgargs, (*self.0.tg_trigger).tgnargs as usize).first()?,
            )
        }
    }

    pub fn operation(&self) -> Operation {
        Operation { table: self.table(), event: self.0.tg_event & pg_sys::TRIGGER_EVENT_OPMASK }
    }

    pub fn is_truncate(&self) -> bool {
        self.operation().is_truncate()
    }

    /// For an `AFTER` row trigger on a heap: the row that went or came, with the command that did it.
    pub fn row(&self, is_new: bool) -> Option<(Row<'a>, pg_sys::CommandId)> {
        let tuple = match (self.0.tg_event & pg_sys::TRIGGER_EVENT_OPMASK, is_new) {
            (pg_sys::TRIGGER_EVENT_INSERT, true)
            | (pg_sys::TRIGGER_EVENT_UPDATE | pg_sys::TRIGGER_EVENT_DELETE, false) => self.0.tg_trigtuple,
            (pg_sys::TRIGGER_EVENT_UPDATE, true) => self.0.tg_newtuple,
            _ => return None,
        };
        // SAFETY: the tuple was fetched from the heap, where this transaction inserted or deleted it.
        unsafe {
            let tuple = tuple.as_ref()?;
            let command = if is_new {
                pg_sys::HeapTupleHeaderGetCmin(tuple.t_data)
            } else {
                pg_sys::HeapTupleHeaderGetCmax(tuple.t_data)
            };
            Some((Row { relation: self.0.tg_relation, tuple }, command))
        }
    }
}

impl Call {
    /// # Safety
    /// `T` is the struct that has `tag`.
    pub(super) unsafe fn context<T>(&self, tag: NodeTag) -> Result<&T> {
        // SAFETY: promised by the caller; the context is null or a node.
        let context = unsafe { is_a((*self.info).context, tag).then(|| &*(*self.info).context.cast()) };
        context.ok_or_else(|| {
            Error::new(
                PgSqlErrorCode::ERRCODE_E_R_I_E_TRIGGER_PROTOCOL_VIOLATED,
                "function was not fired as a trigger",
            )
        })
    }

    pub fn firing(&self) -> Result<Firing<'_>> {
        // SAFETY: that is the struct's tag.
        unsafe { self.context(NodeTag::T_TriggerData) }.map(Firing)
    }
}
