//! What the node's handler is given to compute its rows with.

use std::marker::PhantomData;

use pgrx::{PgMemoryContexts, pg_sys};

use super::state::{INPUT_TYPES, State};
use crate::datum::value::{Value, column_type, datums_and_nulls};
use crate::executor::operands::Operands;
use crate::executor::programs::{Program, ProgramId};
use crate::runtime::error::Result;

/// One computation of the node's rows.
pub struct Scan<'a>(*mut State, PhantomData<&'a mut State>);

impl<'a> Scan<'a> {
    pub(super) fn new(state: &'a mut State) -> Self {
        Self(state, PhantomData)
    }

    fn state(&self) -> &State {
        // SAFETY: it is borrowed, and `read_input` and `program` change it only while no such reference is in use.
        unsafe { &*self.0 }
    }

    /// Those that the node was planned with.
    pub fn private_bytes(&self) -> &[u8] {
        self.state().private_bytes()
    }

    /// Whether `EXPLAIN ANALYZE` is watching.
    pub fn is_analyzed(&self) -> bool {
        !self.state().node.ss.ps.instrument.is_null()
    }

    /// Whether an input could give other rows than when it was last read.
    pub fn has_input_changed(&self, number: usize) -> bool {
        // SAFETY: it is null, or the state of a plan.
        unsafe { self.state().children()[1 + number].as_ref() }.is_none_or(|input| !input.chgParam.is_null())
    }

    /// Visits the rows of an input until `visit` returns false. Returns whether it reached the end.
    pub fn read_input(&self, number: usize, mut visit: impl FnMut(&[Option<Value>]) -> bool) -> bool {
        let has_started = !self.state().children()[1 + number].is_null();
        let mut row = Vec::new();
        // SAFETY: the node has begun. A plan runs in the query's memory, and fills a slot that describes its columns.
        unsafe {
            let input = (*self.0).start_child(1 + number);
            let mut query_memory = PgMemoryContexts::For((*(*input).state).es_query_cxt);
            if has_started {
                query_memory.switch_to(|_| pg_sys::ExecReScan(input));
            }
            loop {
                let slot = query_memory.switch_to(|_| pg_sys::ExecProcNode(input));
                let Some(slot) =
                    slot.as_mut().filter(|slot| u32::from(slot.tts_flags) & pg_sys::TTS_FLAG_EMPTY == 0)
                else {
                    return true;
                };
                let shape = slot.tts_tupleDescriptor;
                if i32::from(slot.tts_nvalid) < (*shape).natts {
                    pg_sys::slot_getsomeattrs_int(slot, (*shape).natts);
                }
                let value = |at| {
                    (!*slot.tts_isnull.add(at))
                        .then(|| Value::new(*slot.tts_values.add(at), column_type(shape, at)))
                };
                row.clear();
                row.extend((0..(*shape).natts as usize).map(value));
                if !visit(&row) {
                    return false;
                }
            }
        }
    }

    /// Takes back all that has been emitted.
    pub fn discard_rows(&self) {
        // SAFETY: made when the node began.
        unsafe { pg_sys::tuplestore_clear(self.state().store) }
    }

    pub fn operands(&self) -> Operands {
        Operands {
            states: self.state().operands,
            input_types: self.state().private(INPUT_TYPES),
            context: self.state().node.ss.ps.ps_ExprContext,
        }
    }

    /// It lasts as long as the node, and so is for [`Self::kept`] to hold.
    pub fn program(&self, id: ProgramId) -> Program {
        let parts = self.state().parts_of(id);
        // SAFETY: the state starts as that of a plan, which has its executor.
        unsafe {
            let node = self.0.cast::<pg_sys::PlanState>();
            PgMemoryContexts::For((*(*node).state).es_query_cxt).switch_to(|_| Program::new(&parts, node))
        }
    }

    /// State that is made in the node's first scan, and lasts through its others.
    pub fn kept<T: 'static>(&self, make: impl FnOnce() -> Result<T>) -> Result<&T> {
        let kept = &self.state().kept;
        // SAFETY: the node has its executor, whose memory outlives it.
        unsafe {
            if kept.get().is_null() {
                let mut context = PgMemoryContexts::For((*self.state().node.ss.ps.state).es_query_cxt);
                kept.set(context.leak_and_drop_on_delete(Box::new(make()?)));
            }
            Ok((*kept.get()).downcast_ref().expect("a node keeps one kind of state"))
        }
    }

    /// Whether an earlier scan of this node was left to the child.
    pub fn has_used_child(&self) -> bool {
        self.state().child_scans > 0
    }

    /// Adds a row of the groups and then the aggregates.
    pub fn emit(&self, row: &[Option<Value>]) {
        // SAFETY: the number of the values and their types are checked against the scan's columns.
        unsafe {
            let shape = (*self.state().stored_row).tts_tupleDescriptor;
            assert_eq!((*shape).natts as usize, row.len(), "a row does not match its plan");
            let (mut datums, mut nulls) = datums_and_nulls(row, |at| column_type(shape, at));
            pg_sys::tuplestore_putvalues(self.state().store, shape, datums.as_mut_ptr(), nulls.as_mut_ptr());
        }
    }
}
