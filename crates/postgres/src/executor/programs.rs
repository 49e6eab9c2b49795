//! Expressions that the node evaluates on values of its own choosing, with PostgreSQL's executor.
//!
//! They travel in the plan's private part, where the planner does not rewrite them. The child has the same
//! parameters and functions, so the plan's dependencies are still known.

use pgrx::pg_sys::{self, ExprContext, ExprState, List, NodeTag, Oid, TupleTableSlot};
use serde::{Deserialize, Serialize};

use crate::datum::value::Value;
use crate::nodes::expr::{Expr, exprs, list_of};

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct ProgramId(pub(super) usize);

/// Each is a list of an expression and then of the placeholders for its inputs.
#[derive(Default)]
pub struct ProgramList(pub(super) Vec<Expr>);

impl ProgramList {
    /// `expr` mentions no column but within `inputs`.
    pub fn add(&mut self, expr: Expr, inputs: &[Expr]) -> ProgramId {
        let placeholder = |(number, input): (i16, &Expr)| {
            let (type_oid, modifier) = (input.type_oid(), input.type_modifier());
            // SAFETY: makes a node.
            Expr(
                unsafe {
                    pg_sys::makeVar(pg_sys::OUTER_VAR as _, number, type_oid, modifier, input.collation(), 0)
                }
                .cast(),
            )
        };
        let placeholders: Vec<_> = (1..).zip(inputs).map(placeholder).collect();
        let body = expr
            .replaced(&mut |part| inputs.iter().position(|&input| input == part).map(|at| placeholders[at]));
        // SAFETY: takes any expression, which is a copy.
        unsafe { pg_sys::fix_opfuncids(body.0) };
        self.0.push(Expr(list_of([body].into_iter().chain(placeholders)).cast()));
        ProgramId(self.0.len() - 1)
    }

    /// Keeps an expression as it is, to be shown and never evaluated.
    pub fn add_to_show(&mut self, expr: Expr) -> ProgramId {
        self.0.push(Expr(list_of([expr]).cast()));
        ProgramId(self.0.len() - 1)
    }
}

/// # Safety
/// `programs` is a copy of a [`ProgramList`] that has `id`.
pub(super) unsafe fn parts_of(programs: *mut List, id: ProgramId) -> Vec<Expr> {
    // SAFETY: promised by the caller.
    unsafe { exprs(pg_sys::list_nth(programs, id.0 as i32).cast()) }
}

/// A program that is ready to run. It lasts as long as the memory context in which it was made.
pub struct Program {
    state: *mut ExprState,
    inputs: *mut TupleTableSlot,
    context: *mut ExprContext,
    input_types: Vec<Oid>,
    result_type: Oid,
}

impl Program {
    /// # Safety
    /// `parts` are those of a program, and `node` is the one that has it, and has begun.
    pub(super) unsafe fn new(parts: &[Expr], node: *mut pg_sys::PlanState) -> Self {
        let (body, placeholders) = (parts[0], &parts[1..]);
        // SAFETY: the slot has a column for each placeholder. Compiling to machine code would not pay.
        unsafe {
            let shape = pg_sys::ExecTypeFromExprList(list_of(placeholders.iter().copied()));
            let inputs = pg_sys::MakeSingleTupleTableSlot(shape, &raw const pg_sys::TTSOpsVirtual);
            let jit_flags = std::mem::take(&mut (*(*node).state).es_jit_flags);
            let state = pg_sys::ExecInitExpr(body.0.cast(), node);
            (*(*node).state).es_jit_flags = jit_flags;
            Self {
                state,
                inputs: pg_sys::ExecStoreVirtualTuple(inputs),
                context: (*node).ps_ExprContext,
                input_types: placeholders.iter().map(|input| input.type_oid()).collect(),
                result_type: body.type_oid(),
            }
        }
    }

    /// The result lives in the current memory context.
    #[inline]
    pub fn evaluate(&self, inputs: &[Option<Value>]) -> Option<Value> {
        assert_eq!(inputs.len(), self.input_types.len(), "a program is given all its inputs");
        let mut is_null = false;
        // SAFETY: the slot has room for the inputs, whose types are checked.
        unsafe {
            for (place, (input, &type_oid)) in inputs.iter().zip(&self.input_types).enumerate() {
                *(*self.inputs).tts_isnull.add(place) = input.is_none();
                *(*self.inputs).tts_values.add(place) =
                    input.map_or(0.into(), |input| input.datum_as(type_oid));
            }
            (*self.context).ecxt_outertuple = self.inputs;
            let datum = pg_sys::ExecEvalExpr(self.state, self.context, &mut is_null);
            (!is_null).then(|| Value::new(datum, self.result_type))
        }
    }

    /// Whether its value is known already, so that evaluating it runs nothing and cannot fail.
    pub fn is_known(&self) -> bool {
        // SAFETY: a state keeps its expression.
        unsafe { is_known(Expr((*self.state).expr.cast()), self.context) }
    }
}

/// # Safety
/// `context` is that of the node that `expr` belongs to.
pub(super) unsafe fn is_known(expr: Expr, context: *mut ExprContext) -> bool {
    let expr = expr.bare();
    // SAFETY: the context has a slot for each of the plan's parameters.
    unsafe {
        match expr.get::<pg_sys::Param>(NodeTag::T_Param) {
            Some(parameter) if parameter.paramkind == pg_sys::ParamKind::PARAM_EXEC => {
                let slot = (*context).ecxt_param_exec_vals.add(parameter.paramid as usize);
                // A subquery that has yet to run.
                (*slot).execPlan.is_null()
            }
            Some(_) => true,
            None => expr.is_constant(),
        }
    }
}
