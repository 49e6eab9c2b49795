//! What the executor calls.

use std::cell::Cell;
use std::ptr::null_mut;

use pgrx::pg_sys::{self, CustomScanState, List, NodeTag, TupleTableSlot};

use super::methods::{Explained, Property, methods};
use super::scan::Scan;
use super::state::{RowSource, State};
use crate::catalog::syscache::announce_call;
use crate::executor::in_use::InUse;
use crate::executor::operands::Operand;
use crate::runtime::error::{self, Result};
use crate::runtime::list::pointers;
use crate::runtime::memory::in_scratch_context;
use crate::runtime::text::{c_string, copy_string};

pub(super) unsafe extern "C-unwind" fn make_state(plan: *mut pg_sys::CustomScan) -> *mut pg_sys::Node {
    // SAFETY: the memory has room for the state, which starts as a node and has nothing to drop.
    unsafe {
        error::boundary(|| {
            let mut node = CustomScanState { methods: &methods().state, ..Default::default() };
            node.ss.ps.type_ = NodeTag::T_CustomScanState;
            let state = pg_sys::palloc(size_of::<State>()).cast::<State>();
            state.write(State {
                node,
                children: pg_sys::palloc0(size_of::<usize>() * pointers::<()>((*plan).custom_plans).count())
                    .cast(),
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
                (0..state.children().len()).for_each(|number| _ = state.start_child(number));
            } else {
                state.functions().for_each(announce_call);
                // The inputs read some of the same tables.
                let ordinary = state.child_plans().next().unwrap_or_default();
                state.in_use.add(ordinary, executor);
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
                let outcome = in_scratch_context(|| (methods().handlers.run)(&Scan::new(state)))?;
                state.choose_source(outcome);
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
            for &child in
                state.children().iter().filter(|child| !child.is_null() && !changed_parameters.is_null())
            {
                pg_sys::UpdateChangedParamSet(child, changed_parameters);
            }
            let ordinary = state.children()[0];
            if state.source == RowSource::Child && (*ordinary).chgParam.is_null() {
                pg_sys::ExecReScan(ordinary);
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
            state.children().iter().for_each(|&child| pg_sys::ExecEndNode(child));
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
            let shown = |program| state.parts_of(program)[0];
            let explained = Explained { to_sql: &to_sql, shown: &shown, kept: state.kept() };
            for (label, property) in (methods().handlers.describe)(state.private_bytes(), &explained)? {
                match property {
                    Property::Text(text) => {
                        pg_sys::ExplainPropertyText(label.as_ptr(), c_string(&text), output)
                    }
                    Property::Count(count) => {
                        pg_sys::ExplainPropertyUInteger(label.as_ptr(), std::ptr::null(), count, output)
                    }
                }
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
