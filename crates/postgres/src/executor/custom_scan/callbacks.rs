//! What the executor calls.

use std::cell::Cell;
use std::ptr::null_mut;

use pgrx::pg_sys::{self, CustomScanState, List, NodeTag, TupleTableSlot};

use super::methods::methods;
use super::state::{RowSource, State};
use crate::catalog::syscache::announce_call;
use crate::executor::in_use::InUse;
use crate::executor::operands::Operand;
use crate::runtime::error::{self, Result};
use crate::runtime::list::pointers;
use crate::runtime::text::{c_string, copy_string};

pub(super) unsafe extern "C-unwind" fn make_state(_plan: *mut pg_sys::CustomScan) -> *mut pg_sys::Node {
    // SAFETY: the memory has room for the state, which starts as a node and has nothing to drop.
    unsafe {
        error::boundary(|| {
            let mut node = CustomScanState { methods: &methods().state, ..Default::default() };
            node.ss.ps.type_ = NodeTag::T_CustomScanState;
            let state = pg_sys::palloc(size_of::<State>()).cast::<State>();
            state.write(State {
                node,
                operands: null_mut(),
                store: null_mut(),
                stored_row: null_mut(),
                flags: 0,
                in_use: InUse::default(),
                source: RowSource::Undecided,
                may_use_workers: true,
                kept: Cell::new(null_mut()),
                child_scans: 0,
                reason: "",
            });
            Ok(state.cast())
        })
    }
}

/// Runs `work` for one of the executor's callbacks.
///
/// # Safety
/// `node` is from `make_state`, and the caller is that callback.
unsafe fn with_state<T>(node: *mut CustomScanState, work: impl FnOnce(&mut State) -> Result<T>) -> T {
    // SAFETY: promised by the caller.
    unsafe { error::boundary(|| work(&mut *node.cast::<State>())) }
}

pub(super) unsafe extern "C-unwind" fn begin(
    node: *mut CustomScanState,
    executor: *mut pg_sys::EState,
    flags: i32,
) {
    // SAFETY: the node is from `make_state`, and this runs in the query's memory context.
    unsafe {
        with_state(node, |state| {
            state.flags = flags;
            if state.needs_child_at_once() {
                state.start_child();
            } else {
                state.functions().for_each(announce_call);
                state.in_use.add(state.child_plan(), executor);
            }
            state.operands = pg_sys::ExecInitExprList(state.plan().custom_exprs, node.cast());
            state.store = pg_sys::tuplestore_begin_heap(false, false, pg_sys::work_mem);
            let shape = (*state.node.ss.ss_ScanTupleSlot).tts_tupleDescriptor;
            state.stored_row =
                pg_sys::ExecInitExtraTupleSlot(executor, shape, &raw const pg_sys::TTSOpsMinimalTuple);
            Ok(())
        })
    }
}

pub(super) unsafe extern "C-unwind" fn execute(node: *mut CustomScanState) -> *mut TupleTableSlot {
    // SAFETY: the node is from `make_state`.
    unsafe {
        with_state(node, |state| {
            if state.source == RowSource::Undecided {
                state.choose_source(methods().handlers.run)?;
            }
            Ok(state.next_row())
        })
    }
}

pub(super) unsafe extern "C-unwind" fn rescan(node: *mut CustomScanState) {
    // SAFETY: the node is from `make_state`. A child whose parameters have changed rescans when it next runs.
    unsafe {
        with_state(node, |state| {
            pg_sys::ExecClearTuple(state.stored_row);
            pg_sys::tuplestore_clear(state.store);
            let changed_parameters = state.node.ss.ps.chgParam;
            if !state.child().is_null() && !changed_parameters.is_null() {
                pg_sys::UpdateChangedParamSet(state.child(), changed_parameters);
            }
            if state.source == RowSource::Child && (*state.child()).chgParam.is_null() {
                pg_sys::ExecReScan(state.child());
            }
            state.source = RowSource::Undecided;
            Ok(())
        })
    }
}

pub(super) unsafe extern "C-unwind" fn end(node: *mut CustomScanState) {
    // SAFETY: the node is from `make_state`, and has begun.
    unsafe {
        with_state(node, |state| {
            state.in_use.close();
            pg_sys::ExecClearTuple(state.stored_row);
            pg_sys::tuplestore_end(state.store);
            // This accepts null.
            pg_sys::ExecEndNode(state.child());
            Ok(())
        })
    }
}

pub(super) unsafe extern "C-unwind" fn explain(
    node: *mut CustomScanState,
    ancestors: *mut List,
    output: *mut pg_sys::ExplainState,
) {
    // SAFETY: the node is from `make_state`, and its operands are written out in the context of its plan.
    unsafe {
        with_state(node, |state| {
            let context =
                pg_sys::set_deparse_context_plan((*output).deparse_cxt, state.node.ss.ps.plan, ancestors);
            let to_sql = |operand: Operand| {
                let expr = pointers(state.plan().custom_exprs).nth(operand.0).unwrap_or_default();
                copy_string(pg_sys::deparse_expression(expr, context, false, false)).unwrap_or_default()
            };
            for (label, text) in (methods().handlers.describe)(state.private_bytes(), &to_sql)? {
                pg_sys::ExplainPropertyText(label.as_ptr(), c_string(&text), output);
            }
            if state.child_scans > 0 {
                pg_sys::ExplainPropertyInteger(
                    c"Table Reads".as_ptr(),
                    std::ptr::null(),
                    state.child_scans,
                    output,
                );
                pg_sys::ExplainPropertyText(c"Table Read Because".as_ptr(), c_string(state.reason), output);
            }
            Ok(())
        })
    }
}
