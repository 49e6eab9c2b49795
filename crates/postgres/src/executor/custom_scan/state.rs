//! The node while it runs.

use std::any::Any;
use std::cell::Cell;
use std::ptr::null_mut;

use pgrx::pg_sys::{self, CustomScanState, List, Oid, TupleTableSlot};

use crate::catalog::syscache::user_may_call;
use crate::executor::in_use::InUse;
use crate::executor::programs::{ProgramId, parts_of};
use crate::nodes::expr::{Expr, list_of};
use crate::runtime::interrupts::check_for_interrupts;
use crate::runtime::list::{list_cells, pointers};

/// Who makes the rows of one scan.
pub enum Outcome {
    /// The scan has emitted them.
    Answered,
    /// The child. The planner may have given it parallel workers for more rows than there turn out to be.
    UseChild { reason: &'static str, may_use_workers: bool },
}

/// The places in a path's `custom_private`. The plan's has only the first four.
pub(super) const PRIVATE: i32 = 0;
pub(super) const INPUT_TYPES: i32 = 1;
pub(super) const FUNCTIONS: i32 = 2;
pub(super) const PROGRAMS: i32 = 3;
pub(super) const OPERANDS: i32 = 4;
pub(super) const HAVING: i32 = 5;

/// Where the rows of the present scan come from.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum RowSource {
    Undecided,
    Store,
    Child,
}

#[repr(C)]
pub(super) struct State {
    pub node: CustomScanState,
    /// A place for the state of each of the plan's children, which is null until that has been started.
    pub children: *mut *mut pg_sys::PlanState,
    pub operands: *mut List,
    pub store: *mut pg_sys::Tuplestorestate,
    pub stored_row: *mut TupleTableSlot,
    pub flags: i32,
    pub in_use: InUse,
    pub source: RowSource,
    pub may_use_workers: bool,
    /// Made by the first scan, and dropped with the query's memory.
    pub kept: Cell<*mut Box<dyn Any>>,
    pub child_scans: i64,
    /// Why the child made the last of those.
    pub reason: &'static str,
}

impl State {
    pub fn plan(&self) -> &pg_sys::CustomScan {
        // SAFETY: the state was made for such a plan.
        unsafe { &*self.node.ss.ps.plan.cast() }
    }

    pub fn private<T>(&self, place: i32) -> *mut T {
        // SAFETY: `make_plan` filled the list.
        unsafe { pg_sys::list_nth(self.plan().custom_private, place).cast() }
    }

    /// Its expression, and then its inputs.
    pub fn parts_of(&self, program: ProgramId) -> Vec<Expr> {
        // SAFETY: only the node's own list gives out ids.
        unsafe { parts_of(self.private(PROGRAMS), program) }
    }

    /// What a scan has kept.
    pub fn kept(&self) -> Option<&dyn Any> {
        // SAFETY: it lasts as long as the query's memory.
        unsafe { self.kept.get().as_ref() }.map(|kept| &**kept)
    }

    pub fn private_bytes(&self) -> &[u8] {
        // SAFETY: `new_path` put a constant of type bytea there.
        unsafe {
            pgrx::varlena_to_byte_slice((*self.private::<pg_sys::Const>(PRIVATE)).constvalue.cast_mut_ptr())
        }
    }

    /// The ordinary plan, and then the node's inputs.
    pub fn child_plans(&self) -> impl Iterator<Item = *mut pg_sys::Plan> {
        // SAFETY: that is the type of the list.
        unsafe { pointers(self.plan().custom_plans) }
    }

    /// Each is null until it has been started.
    pub fn children(&self) -> &[*mut pg_sys::PlanState] {
        // SAFETY: it was made with a place for each.
        unsafe { std::slice::from_raw_parts(self.children, self.child_plans().count()) }
    }

    pub fn start_child(&mut self, number: usize) -> *mut pg_sys::PlanState {
        if self.children()[number].is_null() {
            // SAFETY: the node has begun, has such a child, and starts it in the query's memory context.
            unsafe {
                let executor = self.node.ss.ps.state;
                let former = pg_sys::MemoryContextSwitchTo((*executor).es_query_cxt);
                let plan = pg_sys::list_nth(self.plan().custom_plans, number as i32).cast();
                *self.children.add(number) = pg_sys::ExecInitNode(plan, executor, self.flags);
                let started = self.children().iter().filter(|child| !child.is_null());
                self.node.custom_ps = list_of(started.map(|child| Expr(child.cast())));
                pg_sys::MemoryContextSwitchTo(former);
            }
        }
        self.children()[number]
    }

    /// `EXPLAIN` shows the child. And it is when a plan starts that PostgreSQL checks the right to call each of
    /// its functions, so the child must start if such a check will fail.
    pub fn needs_child_at_once(&self) -> bool {
        // SAFETY: the node has its executor.
        let is_analyzed = unsafe { (*self.node.ss.ps.state).es_instrument != 0 };
        is_analyzed
            || self.flags as u32 & pg_sys::EXEC_FLAG_EXPLAIN_ONLY != 0
            || !self.functions().all(user_may_call)
    }

    /// Those that the child would call.
    pub fn functions(&self) -> impl Iterator<Item = Oid> {
        // SAFETY: the list holds OIDs.
        unsafe { list_cells(self.private(FUNCTIONS)).iter().map(|cell| cell.oid_value) }
    }

    pub fn choose_source(&mut self, outcome: Outcome) {
        self.source = match outcome {
            Outcome::Answered => RowSource::Store,
            Outcome::UseChild { reason, may_use_workers } => {
                // SAFETY: made when the node began.
                unsafe { pg_sys::tuplestore_clear(self.store) };
                self.child_scans += 1;
                (self.reason, self.may_use_workers) = (reason, may_use_workers);
                RowSource::Child
            }
        };
    }

    fn fetch_from_child(&mut self) -> *mut TupleTableSlot {
        // SAFETY: the node has begun. Without the flag a Gather runs its plan by itself, as it does under a cursor.
        unsafe {
            let use_parallel_mode = &raw mut (*self.node.ss.ps.state).es_use_parallel_mode;
            let former = use_parallel_mode.replace(*use_parallel_mode && self.may_use_workers);
            let row = pg_sys::ExecProcNode(self.start_child(0));
            *use_parallel_mode = former;
            row
        }
    }

    /// Puts the next group in the scan's slot. False at the end.
    fn fetch_group(&mut self) -> bool {
        // SAFETY: the node has begun, and both sources fill slots with the scan's columns.
        unsafe {
            let row = if self.source == RowSource::Child {
                self.fetch_from_child()
            } else {
                pg_sys::tuplestore_gettupleslot(self.store, true, false, self.stored_row);
                self.stored_row
            };
            let has_row =
                row.as_ref().is_some_and(|row| u32::from(row.tts_flags) & pg_sys::TTS_FLAG_EMPTY == 0);
            if has_row {
                pg_sys::ExecCopySlot(self.node.ss.ss_ScanTupleSlot, row);
            }
            has_row
        }
    }

    /// What `ExecScan` does. But when an `UPDATE` rechecks its row (EvalPlanQual), older minor releases of that
    /// take any scan of no single table for a join, and return no row from it.
    pub fn next_row(&mut self) -> *mut TupleTableSlot {
        let pg_sys::PlanState { qual, ps_ProjInfo: projection, ps_ExprContext: context, instrument, .. } =
            self.node.ss.ps;
        let group = self.node.ss.ss_ScanTupleSlot;
        // SAFETY: the executor made all of these when the node began.
        unsafe {
            loop {
                check_for_interrupts();
                pg_sys::MemoryContextReset((*context).ecxt_per_tuple_memory);
                if !self.fetch_group() {
                    return null_mut();
                }
                (*context).ecxt_scantuple = group;
                if pg_sys::ExecQual(qual, context) {
                    return if projection.is_null() { group } else { pg_sys::ExecProject(projection) };
                }
                if let Some(counters) = instrument.as_mut() {
                    counters.nfiltered1 += 1.0;
                }
            }
        }
    }
}
