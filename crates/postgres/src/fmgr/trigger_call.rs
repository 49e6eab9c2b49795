//! The calls that fire triggers.

use pgrx::pg_sys::{self, NodeTag, Oid};

use super::call::Call;
use crate::access::relation::HeapRow;
use crate::catalog::table::Table;
use crate::runtime::error::Result;
use crate::runtime::text::copy_string;

/// How many triggers are running, one inside another.
pub fn depth() -> i32 {
    // Each write asks several times, and it raises no error, so it goes without pgrx's guard.
    unsafe extern "C" {
        fn pg_trigger_depth(call: pg_sys::FunctionCallInfo) -> pg_sys::Datum;
    }
    // SAFETY: the function takes no arguments and returns an integer.
    unsafe { pg_trigger_depth(&mut pg_sys::FunctionCallInfoBaseData::default()) }.value() as i32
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
pub struct TriggerCall<'a>(&'a pg_sys::TriggerData);

impl<'a> TriggerCall<'a> {
    pub fn table(&self) -> Table {
        // SAFETY: the relation is open during the call.
        unsafe { (*self.0.tg_relation).rd_id.into() }
    }

    pub fn trigger(&self) -> Oid {
        // SAFETY: the trigger's description lasts as long as the call.
        unsafe { (*self.0.tg_trigger).tgoid }
    }

    /// Its timing, level and events, as `TRIGGER_TYPE_*` bits.
    pub fn kind(&self) -> u32 {
        // SAFETY: the trigger's description lasts as long as the call.
        unsafe { (*self.0.tg_trigger).tgtype as u32 }
    }

    pub fn is_internal(&self) -> bool {
        // SAFETY: the trigger's description lasts as long as the call.
        unsafe { (*self.0.tg_trigger).tgisinternal }
    }

    pub fn first_argument(&self) -> Option<String> {
        // SAFETY: the trigger has `tgnargs` C strings.
        unsafe {
            copy_string(
                *crate::runtime::ffi::slice(
                    (*self.0.tg_trigger).tgargs,
                    (*self.0.tg_trigger).tgnargs as usize,
                )
                .first()?,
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
    pub fn row(&self, is_new: bool) -> Option<(HeapRow<'a>, pg_sys::CommandId)> {
        let tuple = match (self.0.tg_event & pg_sys::TRIGGER_EVENT_OPMASK, is_new) {
            (pg_sys::TRIGGER_EVENT_INSERT, true)
            | (pg_sys::TRIGGER_EVENT_UPDATE | pg_sys::TRIGGER_EVENT_DELETE, false) => self.0.tg_trigtuple,
            (pg_sys::TRIGGER_EVENT_UPDATE, true) => self.0.tg_newtuple,
            _ => return None,
        };
        // SAFETY: the tuple was fetched from the heap, where this transaction inserted or deleted it.
        unsafe {
            let tuple = tuple.as_ref()?;
            let command = if is_new && pg_sys::HeapTupleHeaderFrozen(tuple.t_data) {
                // COPY FREEZE has made it visible to every command.
                pg_sys::FirstCommandId
            } else if is_new {
                pg_sys::HeapTupleHeaderGetCmin(tuple.t_data)
            } else {
                pg_sys::HeapTupleHeaderGetCmax(tuple.t_data)
            };
            Some((HeapRow::of(self.0.tg_relation, tuple), command))
        }
    }
}

impl Call {
    pub fn trigger_call(&self) -> Result<TriggerCall<'_>> {
        // SAFETY: that is the struct's tag.
        unsafe { self.context(NodeTag::T_TriggerData) }.map(TriggerCall)
    }
}
