//! The node while it runs.

use std::any::Any;
use std::cell::Cell;
use std::ptr::null_mut;

use pgrx::PgMemoryContexts;
use pgrx::pg_sys::{self, CustomScanState, List, Oid, TupleTableSlot};

use crate::catalog::syscache::user_may_call;
use crate::datum::value::{Value, column_type, datums_and_nulls};
use crate::executor::in_use::InUse;
use crate::executor::operands::Operands;
use crate::nodes::expr::{Expr, list_of};
use crate::runtime::error::Result;
use crate::runtime::interrupts::check_for_interrupts;
use crate::runtime::list::{list_cells, pointers};
use crate::runtime::memory::in_scratch_context;

/// Who makes the rows of one scan.
pub enum Outcome {
    /// They have been given to [`Scan::emit`].
    Answered,
    /// The child. The planner may have given it parallel workers for more rows than there turn out to be.
    UseChild { reason: &'static str, may_use_workers: bool },
}

/// Computes the rows of one scan, from the private bytes that the node was planned with.
pub type Run = fn(&[u8], &Scan) -> Result<Outcome>;

/// The places in a path's `custom_private`. The plan's has only the first three.
pub(super) const PRIVATE: i32 = 0;
pub(super) const INPUT_TYPES: i32 = 1;
pub(super) const FUNCTIONS: i32 = 2;
pub(super) const OPERANDS: i32 = 3;
pub(super) const HAVING: i32 = 4;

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
    pub operands: *mut List,
    pub store: *mut pg_sys::Tuplestorestate,
    pub stored_row: *mut TupleTableSlot,
    pub flags: i32,
    pub in_use: InUse,
    pub source: RowSource,
    pub may_use_workers: bool,
    /// Made by [`Scan::kept`], and dropped with the query's memory.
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

    fn private<T>(&self, place: i32) -> *mut T {
        // SAFETY: `make_plan` filled the list.
        unsafe { pg_sys::list_nth(self.plan().custom_private, place).cast() }
    }

    pub fn private_bytes(&self) -> &[u8] {
        // SAFETY: `new_path` put a constant of type bytea there.
        unsafe {
            pgrx::varlena_to_byte_slice((*self.private::<pg_sys::Const>(PRIVATE)).constvalue.cast_mut_ptr())
        }
    }

    pub fn child_plan(&self) -> *mut pg_sys::Plan {
        // SAFETY: the plan has one child.
        unsafe { pg_sys::list_nth(self.plan().custom_plans, 0).cast() }
    }

    /// Null until it has been started.
    pub fn child(&self) -> *mut pg_sys::PlanState {
        // SAFETY: only `start_child` adds to the list.
        unsafe { pointers(self.node.custom_ps).next().unwrap_or_default() }
    }

    pub fn start_child(&mut self) -> *mut pg_sys::PlanState {
        if self.child().is_null() {
            // SAFETY: the node has begun, and its child is started in the query's memory context.
            unsafe {
                let executor = self.node.ss.ps.state;
                let former = pg_sys::MemoryContextSwitchTo((*executor).es_query_cxt);
                let child = pg_sys::ExecInitNode(self.child_plan(), executor, self.flags);
                self.node.custom_ps = list_of([Expr(child.cast())]);
                pg_sys::MemoryContextSwitchTo(former);
            }
        }
        self.child()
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

    pub fn choose_source(&mut self, run: Run) -> Result<()> {
        let outcome = in_scratch_context(|| run(self.private_bytes(), &Scan(self)))?;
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
        Ok(())
    }

    fn fetch_from_child(&mut self) -> *mut TupleTableSlot {
        // SAFETY: the node has begun. Without the flag a Gather runs its plan by itself, as it does under a cursor.
        unsafe {
            let use_parallel_mode = &raw mut (*self.node.ss.ps.state).es_use_parallel_mode;
            let former = use_parallel_mode.replace(*use_parallel_mode && self.may_use_workers);
            let row = pg_sys::ExecProcNode(self.start_child());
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

/// One computation of the node's rows.
pub struct Scan<'a>(&'a State);

impl Scan<'_> {
    pub fn operands(&self) -> Operands {
        Operands {
            states: self.0.operands,
            input_types: self.0.private(INPUT_TYPES),
            context: self.0.node.ss.ps.ps_ExprContext,
        }
    }

    /// State that is made in the node's first scan, and lasts through its others.
    pub fn kept<T: 'static>(&self, make: impl FnOnce() -> Result<T>) -> Result<&T> {
        let kept = &self.0.kept;
        // SAFETY: the node has its executor, whose memory outlives it.
        unsafe {
            if kept.get().is_null() {
                let mut context = PgMemoryContexts::For((*self.0.node.ss.ps.state).es_query_cxt);
                kept.set(context.leak_and_drop_on_delete(Box::new(make()?)));
            }
            Ok((*kept.get()).downcast_ref().expect("a node keeps one kind of state"))
        }
    }

    /// Whether an earlier scan of this node was left to the child.
    pub fn has_used_child(&self) -> bool {
        self.0.child_scans > 0
    }

    /// Adds a row of the groups and then the aggregates.
    pub fn emit(&self, row: &[Option<Value>]) {
        // SAFETY: the number of the values and their types are checked against the scan's columns.
        unsafe {
            let shape = (*self.0.stored_row).tts_tupleDescriptor;
            assert_eq!((*shape).natts as usize, row.len(), "a row does not match its plan");
            let (mut datums, mut nulls) = datums_and_nulls(row, |at| column_type(shape, at));
            pg_sys::tuplestore_putvalues(self.0.store, shape, datums.as_mut_ptr(), nulls.as_mut_ptr());
        }
    }
}
