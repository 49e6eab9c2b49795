//! The node `RangeIndexAggregate`. It computes all its rows before it returns the first, so that it can
//! still leave the work to its child, the ordinary plan.

use std::cell::OnceCell;
use std::ffi::CStr;
use std::ptr::null_mut;

use pgrx::pg_sys::{self, CustomScanState, Datum, List, NodeTag, TupleTableSlot};
use pgrx::{IntoDatum, PgBox, pg_guard};

use super::in_use::InUse;
use crate::nodes::expr::{Expr, list_of};
use crate::runtime::error::{self, Result};
use crate::runtime::list::pointers;
use crate::runtime::memory::in_scratch_context;
use crate::runtime::text::{c_string, copy_string};

const NAME: &CStr = c"RangeIndexAggregate";

/// Why the child must do the work.
pub type Obstacle = &'static str;

/// A step that may fail, or else find that the index cannot serve.
pub type Attempt<T> = Result<std::result::Result<T, Obstacle>>;

/// Labelled lines for `EXPLAIN`.
pub type Description = Vec<(&'static CStr, String)>;

/// Each is given the recipe that the node was offered with.
pub struct Handlers {
    pub run: fn(&[u8], &Run) -> Attempt<()>,
    /// Also given the operands, as SQL.
    pub describe: fn(&[u8], &[String]) -> Result<Description>,
}

struct Methods {
    handlers: Handlers,
    path: pg_sys::CustomPathMethods,
    plan: pg_sys::CustomScanMethods,
    state: pg_sys::CustomExecMethods,
}

thread_local!(static METHODS: OnceCell<&'static Methods> = const { OnceCell::new() });

fn methods() -> &'static Methods {
    METHODS.with(|methods| *methods.get().expect("the node is registered when the library is loaded"))
}

pub fn register(handlers: Handlers) {
    let name = NAME.as_ptr();
    let methods = &*Box::leak(Box::new(Methods {
        handlers,
        path: pg_sys::CustomPathMethods {
            CustomName: name,
            PlanCustomPath: Some(make_plan),
            ..Default::default()
        },
        plan: pg_sys::CustomScanMethods { CustomName: name, CreateCustomScanState: Some(make_state) },
        state: pg_sys::CustomExecMethods {
            CustomName: name,
            BeginCustomScan: Some(begin),
            ExecCustomScan: Some(execute),
            ReScanCustomScan: Some(rescan),
            EndCustomScan: Some(end),
            ExplainCustomScan: Some(explain),
            ..Default::default()
        },
    }));
    // SAFETY: the methods live as long as the process.
    unsafe { pg_sys::RegisterCustomScanMethods(&METHODS.with(|known| *known.get_or_init(|| methods)).plan) }
}

pub(crate) struct Contents<'a> {
    pub recipe: &'a [u8],
    pub operands: *mut List,
    pub having: *mut List,
}

/// A path whose rows have the columns of `child`, before `having` and its own target are applied.
pub(crate) fn new_path(
    Contents { recipe, operands, having }: Contents,
    child: *mut pg_sys::Path,
) -> *mut pg_sys::CustomPath {
    let (recipe, none) = (recipe.into_datum().unwrap_or(Datum::null()), pg_sys::Oid::INVALID);
    // SAFETY: the tag is that of the struct, and the constant is of its type.
    unsafe {
        let recipe = pg_sys::makeConst(pg_sys::BYTEAOID, -1, none, -1, recipe, false, false);
        let mut path = PgBox::<pg_sys::CustomPath>::alloc_node(NodeTag::T_CustomPath);
        path.path.pathtype = NodeTag::T_CustomScan;
        path.custom_paths = list_of([Expr(child.cast())]);
        path.custom_private = list_of([recipe.cast(), operands.cast(), having.cast()].map(Expr));
        path.methods = &methods().path;
        path.into_pg()
    }
}

#[pg_guard]
unsafe extern "C-unwind" fn make_plan(
    _root: *mut pg_sys::PlannerInfo,
    _relation: *mut pg_sys::RelOptInfo,
    path: *mut pg_sys::CustomPath,
    target: *mut List,
    _conditions: *mut List,
    children: *mut List,
) -> *mut pg_sys::Plan {
    // SAFETY: the path is from `new_path`, and the tag is that of the struct.
    unsafe {
        let private = |at| pg_sys::copyObjectImpl(pg_sys::list_nth((*path).custom_private, at));
        let child = pg_sys::list_nth((*path).custom_paths, 0).cast::<pg_sys::Path>();
        let mut plan = PgBox::<pg_sys::CustomScan>::alloc_node(NodeTag::T_CustomScan);
        (plan.scan.plan.targetlist, plan.scan.plan.qual) = (target, private(2).cast());
        plan.custom_scan_tlist =
            pg_sys::copyObjectImpl(pg_sys::make_tlist_from_pathtarget((*child).pathtarget).cast()).cast();
        (plan.custom_plans, plan.custom_exprs) = (children, private(1).cast());
        plan.custom_private = list_of([Expr(private(0).cast())]);
        plan.methods = &methods().plan;
        plan.into_pg().cast()
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Source {
    Undecided,
    Computed,
    Child,
}

#[repr(C)]
struct State {
    node: CustomScanState,
    operands: *mut List,
    rows: *mut pg_sys::Tuplestorestate,
    row: *mut TupleTableSlot,
    flags: i32,
    in_use: InUse,
    source: Source,
    table_reads: i64,
    obstacle: Obstacle,
}

impl State {
    fn plan(&self) -> &pg_sys::CustomScan {
        // SAFETY: the state was made for such a plan.
        unsafe { &*self.node.ss.ps.plan.cast() }
    }

    fn recipe(&self) -> &[u8] {
        // SAFETY: `make_plan` put a constant of type bytea there.
        unsafe {
            pgrx::varlena_to_byte_slice(
                (*pg_sys::list_nth(self.plan().custom_private, 0).cast::<pg_sys::Const>())
                    .constvalue
                    .cast_mut_ptr(),
            )
        }
    }

    /// Null until it has been started.
    fn child(&self) -> *mut pg_sys::PlanState {
        // SAFETY: only `start_child` adds to the list.
        unsafe { pointers(self.node.custom_ps).next().unwrap_or_default() }
    }

    /// Starting it takes longer than most answers.
    fn start_child(&mut self) -> *mut pg_sys::PlanState {
        if self.child().is_null() {
            // SAFETY: the node has begun, and its child is started in the query's memory context.
            unsafe {
                let (executor, plan) = (self.node.ss.ps.state, pg_sys::list_nth(self.plan().custom_plans, 0));
                let former = pg_sys::MemoryContextSwitchTo((*executor).es_query_cxt);
                self.node.custom_ps =
                    list_of([Expr(pg_sys::ExecInitNode(plan.cast(), executor, self.flags).cast())]);
                pg_sys::MemoryContextSwitchTo(former);
            }
        }
        self.child()
    }
}

#[pg_guard]
unsafe extern "C-unwind" fn make_state(_plan: *mut pg_sys::CustomScan) -> *mut pg_sys::Node {
    let mut node = CustomScanState { methods: &methods().state, ..Default::default() };
    node.ss.ps.type_ = NodeTag::T_CustomScanState;
    // SAFETY: the memory has room for the state, which starts as a node and has nothing to drop.
    unsafe {
        let state = pg_sys::palloc(size_of::<State>()).cast::<State>();
        state.write(State {
            node,
            operands: null_mut(),
            rows: null_mut(),
            row: null_mut(),
            flags: 0,
            in_use: InUse::default(),
            source: Source::Undecided,
            table_reads: 0,
            obstacle: "",
        });
        state.cast()
    }
}

#[pg_guard]
unsafe extern "C-unwind" fn begin(node: *mut CustomScanState, executor: *mut pg_sys::EState, flags: i32) {
    // SAFETY: the node is from `make_state`, and this runs in the query's memory context.
    unsafe {
        let state = &mut *node.cast::<State>();
        state.flags = flags;
        if flags as u32 & pg_sys::EXEC_FLAG_EXPLAIN_ONLY != 0 || (*executor).es_instrument != 0 {
            state.start_child();
        } else {
            state.in_use.add(pg_sys::list_nth(state.plan().custom_plans, 0).cast(), executor);
        }
        state.operands = pg_sys::ExecInitExprList(state.plan().custom_exprs, node.cast());
        state.rows = pg_sys::tuplestore_begin_heap(false, false, pg_sys::work_mem);
        let shape = (*state.node.ss.ss_ScanTupleSlot).tts_tupleDescriptor;
        state.row = pg_sys::ExecInitExtraTupleSlot(executor, shape, &raw const pg_sys::TTSOpsMinimalTuple);
    }
}

#[pg_guard]
unsafe extern "C-unwind" fn execute(node: *mut CustomScanState) -> *mut TupleTableSlot {
    unsafe extern "C-unwind" fn recheck(_: *mut pg_sys::ScanState, _: *mut TupleTableSlot) -> bool {
        true
    }
    // SAFETY: the node starts with a scan's state.
    unsafe { pg_sys::ExecScan(node.cast(), Some(next_row), Some(recheck)) }
}

unsafe extern "C-unwind" fn next_row(node: *mut pg_sys::ScanState) -> *mut TupleTableSlot {
    // SAFETY: the node is from `make_state`, and both sources fill slots with the scan's columns.
    unsafe {
        error::boundary(|| {
            let state = &mut *node.cast::<State>();
            if state.source == Source::Undecided {
                let outcome = in_scratch_context(|| (methods().handlers.run)(state.recipe(), &Run(state)))?;
                state.source = Source::Computed;
                if let Err(obstacle) = outcome {
                    (state.source, state.table_reads, state.obstacle) =
                        (Source::Child, state.table_reads + 1, obstacle);
                }
            }
            let row = if state.source == Source::Child {
                pg_sys::ExecProcNode(state.start_child())
            } else {
                pg_sys::tuplestore_gettupleslot(state.rows, true, false, state.row);
                state.row
            };
            let slot = state.node.ss.ss_ScanTupleSlot;
            let is_end =
                row.as_ref().is_none_or(|row| u32::from(row.tts_flags) & pg_sys::TTS_FLAG_EMPTY != 0);
            Ok(if is_end { pg_sys::ExecClearTuple(slot) } else { pg_sys::ExecCopySlot(slot, row) })
        })
    }
}

#[pg_guard]
unsafe extern "C-unwind" fn rescan(node: *mut CustomScanState) {
    // SAFETY: the node is from `make_state`. A child whose parameters have changed rescans when it next runs.
    unsafe {
        let state = &mut *node.cast::<State>();
        pg_sys::ExecClearTuple(state.row);
        pg_sys::tuplestore_clear(state.rows);
        if !state.child().is_null() && !state.node.ss.ps.chgParam.is_null() {
            pg_sys::UpdateChangedParamSet(state.child(), state.node.ss.ps.chgParam);
        }
        if state.source == Source::Child && (*state.child()).chgParam.is_null() {
            pg_sys::ExecReScan(state.child());
        }
        state.source = Source::Undecided;
    }
}

#[pg_guard]
unsafe extern "C-unwind" fn end(node: *mut CustomScanState) {
    // SAFETY: the node is from `make_state`, and has begun.
    unsafe {
        let state = &mut *node.cast::<State>();
        state.in_use.close();
        pg_sys::ExecClearTuple(state.row);
        pg_sys::tuplestore_end(state.rows);
        // This accepts null.
        pg_sys::ExecEndNode(state.child());
    }
}

unsafe extern "C-unwind" fn explain(
    node: *mut CustomScanState,
    ancestors: *mut List,
    output: *mut pg_sys::ExplainState,
) {
    // SAFETY: the node is from `make_state`, and its operands are written out in the context of its plan.
    unsafe {
        error::boundary(|| {
            let state = &*node.cast::<State>();
            let context =
                pg_sys::set_deparse_context_plan((*output).deparse_cxt, state.node.ss.ps.plan, ancestors);
            let sql = |operand| copy_string(pg_sys::deparse_expression(operand, context, false, false));
            let operands: Vec<_> =
                pointers(state.plan().custom_exprs).map(|operand| sql(operand).unwrap_or_default()).collect();
            for (label, text) in (methods().handlers.describe)(state.recipe(), &operands)? {
                pg_sys::ExplainPropertyText(label.as_ptr(), c_string(&text), output);
            }
            if state.table_reads > 0 {
                pg_sys::ExplainPropertyInteger(
                    c"Table Reads".as_ptr(),
                    std::ptr::null(),
                    state.table_reads,
                    output,
                );
                pg_sys::ExplainPropertyText(c"Table Read Because".as_ptr(), c_string(state.obstacle), output);
            }
            Ok(())
        })
    }
}

/// One computation of the node's rows.
pub struct Run<'a>(&'a State);

impl Run<'_> {
    /// The value of an operand, in the current memory context.
    pub fn operand(&self, number: usize) -> Option<Datum> {
        let mut is_null = false;
        // SAFETY: the recipe numbers the operands that it was offered with.
        let value = unsafe {
            pg_sys::ExecEvalExpr(
                pg_sys::list_nth(self.0.operands, number as i32).cast(),
                self.0.node.ss.ps.ps_ExprContext,
                &mut is_null,
            )
        };
        (!is_null).then_some(value)
    }

    /// The value of an operand that is a formula.
    pub fn formula(&self, number: usize, input: Datum) -> Option<Datum> {
        // SAFETY: the context lasts as long as the node, and the executor reads a formula's input from it.
        let context = unsafe { &mut *self.0.node.ss.ps.ps_ExprContext };
        (context.caseValue_datum, context.caseValue_isNull) = (input, false);
        self.operand(number)
    }

    /// Adds a row of the groups and then the aggregates.
    pub fn emit(&self, row: &[Option<Datum>]) {
        let (mut values, mut nulls): (Vec<_>, Vec<_>) =
            row.iter().map(|value| (value.unwrap_or(Datum::null()), value.is_none())).unzip();
        // SAFETY: the row has the columns that the node was offered with, and their number is checked.
        unsafe {
            let shape = (*self.0.row).tts_tupleDescriptor;
            assert_eq!((*shape).natts as usize, row.len(), "the recipe does not match its plan");
            pg_sys::tuplestore_putvalues(self.0.rows, shape, values.as_mut_ptr(), nulls.as_mut_ptr());
        }
    }
}
