//! A plan node that stands in for an aggregation, and has the ordinary plan as its child.
//!
//! It computes all its rows before it returns the first, so that it can leave the work to the child at any
//! point. Both make rows of the groups and then the aggregates, to which the node applies `HAVING` and its own
//! target list. Starting the child takes longer than most answers, so that waits until the child is needed.

use std::any::Any;
use std::cell::{Cell, OnceCell};
use std::ffi::CStr;
use std::ptr::null_mut;

use pgrx::pg_sys::{self, CustomScanState, List, NodeTag, Oid, TupleTableSlot};
use pgrx::{PgBox, PgMemoryContexts};

use super::in_use::InUse;
use super::operands::{Operand, OperandList, Operands};
use crate::catalog::syscache::{announce_call, user_may_call};
use crate::datum::value::{Value, column_type, datums_and_nulls};
use crate::nodes::expr::{Expr, list_of};
use crate::runtime::error::{self, Result};
use crate::runtime::interrupts::check_for_interrupts;
use crate::runtime::list::{list_cells, oid_list, pointers};
use crate::runtime::memory::in_scratch_context;
use crate::runtime::text::{c_string, copy_string};

/// Who makes the rows of one scan.
pub enum Outcome {
    /// They have been given to [`Scan::emit`].
    Answered,
    /// The child. The planner may have given it parallel workers for more rows than there turn out to be.
    UseChild { reason: &'static str, may_use_workers: bool },
}

/// Labelled lines for `EXPLAIN`.
pub type Description = Vec<(&'static CStr, String)>;

/// Writes an operand as SQL.
pub type ToSql<'a> = &'a dyn Fn(Operand) -> String;

/// What the node does. Each function is given the private bytes that it was planned with.
pub struct Handlers {
    pub name: &'static CStr,
    pub run: fn(&[u8], &Scan) -> Result<Outcome>,
    pub describe: fn(&[u8], ToSql) -> Result<Description>,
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
    let name = handlers.name.as_ptr();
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
    pub private: &'a [u8],
    pub operands: &'a OperandList,
    pub having: *mut List,
    /// Those that the child would call.
    pub functions: Vec<Oid>,
}

/// The places in a path's `custom_private`. The plan's has only the first three.
const PRIVATE: i32 = 0;
const INPUT_TYPES: i32 = 1;
const FUNCTIONS: i32 = 2;
const OPERANDS: i32 = 3;
const HAVING: i32 = 4;

/// A path whose rows have the columns of `child`, before `having` and its own target are applied.
pub(crate) fn new_path(contents: Contents, child: *mut pg_sys::Path) -> *mut pg_sys::CustomPath {
    let private = Expr::constant_of(pg_sys::BYTEAOID, Some(Value::bytea(contents.private)));
    let lists = [
        oid_list(&contents.operands.input_types),
        oid_list(&contents.functions),
        list_of(contents.operands.exprs.iter().copied()),
        contents.having,
    ];
    // SAFETY: the tag is that of the struct.
    let mut path = unsafe { PgBox::<pg_sys::CustomPath>::alloc_node(NodeTag::T_CustomPath) };
    path.path.pathtype = NodeTag::T_CustomScan;
    path.custom_paths = list_of([Expr(child.cast())]);
    path.custom_private = list_of([private].into_iter().chain(lists.map(|list| Expr(list.cast()))));
    path.methods = &methods().path;
    path.into_pg()
}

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
        error::boundary(|| {
            let private = |place| Expr(pg_sys::list_nth((*path).custom_private, place).cast()).copy();
            let child = pg_sys::list_nth((*path).custom_paths, 0).cast::<pg_sys::Path>();
            let columns = pg_sys::make_tlist_from_pathtarget((*child).pathtarget);
            let mut plan = PgBox::<pg_sys::CustomScan>::alloc_node(NodeTag::T_CustomScan);
            plan.scan.plan.targetlist = target;
            plan.scan.plan.qual = private(HAVING).0.cast();
            plan.custom_scan_tlist = Expr(columns.cast()).copy().0.cast();
            plan.custom_plans = children;
            plan.custom_exprs = private(OPERANDS).0.cast();
            plan.custom_private = list_of([PRIVATE, INPUT_TYPES, FUNCTIONS].map(private));
            plan.methods = &methods().plan;
            Ok(plan.into_pg().cast())
        })
    }
}

/// Where the rows of the present scan come from.
#[derive(Clone, Copy, PartialEq)]
enum RowSource {
    Undecided,
    Store,
    Child,
}

#[repr(C)]
struct State {
    node: CustomScanState,
    operands: *mut List,
    store: *mut pg_sys::Tuplestorestate,
    stored_row: *mut TupleTableSlot,
    flags: i32,
    in_use: InUse,
    source: RowSource,
    may_use_workers: bool,
    /// Made by [`Scan::kept`], and dropped with the query's memory.
    kept: Cell<*mut Box<dyn Any>>,
    child_scans: i64,
    /// Why the child made the last of those.
    reason: &'static str,
}

impl State {
    fn plan(&self) -> &pg_sys::CustomScan {
        // SAFETY: the state was made for such a plan.
        unsafe { &*self.node.ss.ps.plan.cast() }
    }

    fn private<T>(&self, place: i32) -> *mut T {
        // SAFETY: `make_plan` filled the list.
        unsafe { pg_sys::list_nth(self.plan().custom_private, place).cast() }
    }

    fn private_bytes(&self) -> &[u8] {
        // SAFETY: `new_path` put a constant of type bytea there.
        unsafe {
            pgrx::varlena_to_byte_slice((*self.private::<pg_sys::Const>(PRIVATE)).constvalue.cast_mut_ptr())
        }
    }

    fn child_plan(&self) -> *mut pg_sys::Plan {
        // SAFETY: the plan has one child.
        unsafe { pg_sys::list_nth(self.plan().custom_plans, 0).cast() }
    }

    /// Null until it has been started.
    fn child(&self) -> *mut pg_sys::PlanState {
        // SAFETY: only `start_child` adds to the list.
        unsafe { pointers(self.node.custom_ps).next().unwrap_or_default() }
    }

    fn start_child(&mut self) -> *mut pg_sys::PlanState {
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
    fn needs_child_at_once(&self) -> bool {
        // SAFETY: the node has its executor.
        let is_analyzed = unsafe { (*self.node.ss.ps.state).es_instrument != 0 };
        is_analyzed
            || self.flags as u32 & pg_sys::EXEC_FLAG_EXPLAIN_ONLY != 0
            || !self.functions().all(user_may_call)
    }

    /// Those that the child would call.
    fn functions(&self) -> impl Iterator<Item = Oid> {
        // SAFETY: the list holds OIDs.
        unsafe { list_cells(self.private(FUNCTIONS)).iter().map(|cell| cell.oid_value) }
    }

    fn choose_source(&mut self) -> Result<()> {
        let outcome = in_scratch_context(|| (methods().handlers.run)(self.private_bytes(), &Scan(self)))?;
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
    fn next_row(&mut self) -> *mut TupleTableSlot {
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

unsafe extern "C-unwind" fn make_state(_plan: *mut pg_sys::CustomScan) -> *mut pg_sys::Node {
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

unsafe extern "C-unwind" fn begin(node: *mut CustomScanState, executor: *mut pg_sys::EState, flags: i32) {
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

unsafe extern "C-unwind" fn execute(node: *mut CustomScanState) -> *mut TupleTableSlot {
    // SAFETY: the node is from `make_state`.
    unsafe {
        with_state(node, |state| {
            if state.source == RowSource::Undecided {
                state.choose_source()?;
            }
            Ok(state.next_row())
        })
    }
}

unsafe extern "C-unwind" fn rescan(node: *mut CustomScanState) {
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

unsafe extern "C-unwind" fn end(node: *mut CustomScanState) {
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

unsafe extern "C-unwind" fn explain(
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
