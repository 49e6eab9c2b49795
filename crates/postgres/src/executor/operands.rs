//! The expressions that the node evaluates for itself: gathered while planning, and then known by number.

use pgrx::pg_sys::{self, ExprContext, ExprState, List, Oid};
use serde::{Deserialize, Serialize};

use super::programs::{ProgramList, is_known};
use crate::datum::value::Value;
use crate::nodes::expr::{Expr, Walk, variable, walk};
use crate::runtime::list::{list_cells, pointers};

/// An expression that has one value for a whole scan.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Operand(pub(crate) usize);

/// An expression of one column, to be evaluated on any value of that column.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Formula(usize);

#[derive(Default)]
pub struct OperandList {
    pub(super) exprs: Vec<Expr>,
    /// For each, the type of the column if it is a formula.
    pub(super) input_types: Vec<Oid>,
    pub programs: ProgramList,
}

impl OperandList {
    /// `expr` mentions no column.
    pub fn add(&mut self, expr: Expr) -> Operand {
        if let Some(known) = self.exprs.iter().position(|&known| known == expr) {
            return Operand(known);
        }
        Operand(self.push(expr, Oid::INVALID))
    }

    /// `expr` mentions no column but within `input`, and has that outside any `CASE` or cast of an array.
    pub fn add_formula(&mut self, expr: Expr, input: Expr) -> Formula {
        // No expression that mentions a column is smaller than these.
        const { assert!(size_of::<pg_sys::CaseTestExpr>() <= size_of::<pg_sys::Var>()) };
        const { assert!(size_of::<pg_sys::CaseTestExpr>() <= size_of::<pg_sys::BoolExpr>()) };
        let formula = expr.copy();
        // SAFETY: in a copy, overwrites the input with a placeholder of its type, which takes less room.
        unsafe {
            walk(formula.0, &mut |node| {
                if node != input {
                    return Walk::Descend;
                }
                let placeholder = variable(input.type_oid(), input.collation());
                node.0.cast::<pg_sys::CaseTestExpr>().write(*placeholder.cast());
                Walk::Skip
            });
        }
        Formula(self.push(formula, input.type_oid()))
    }

    fn push(&mut self, expr: Expr, input_type: Oid) -> usize {
        self.exprs.push(expr);
        self.input_types.push(input_type);
        self.exprs.len() - 1
    }

    pub fn expr(&self, operand: Operand) -> Expr {
        self.exprs[operand.0]
    }
}

/// The operands of a node that has begun. Their values are in the current memory context.
#[derive(Clone, Copy)]
pub struct Operands {
    pub(super) states: *mut List,
    pub(super) input_types: *mut List,
    pub(super) context: *mut ExprContext,
}

impl Operands {
    fn state(&self, number: usize) -> *mut ExprState {
        // SAFETY: the list holds the states of the node's expressions.
        unsafe { pointers(self.states).nth(number) }.expect("the plan has that operand")
    }

    fn evaluate(&self, number: usize) -> Option<Value> {
        let (state, mut is_null) = (self.state(number), false);
        // SAFETY: the state was made for the node that has this context.
        unsafe {
            let datum = pg_sys::ExecEvalExpr(state, self.context, &mut is_null);
            (!is_null).then(|| Value::new(datum, pg_sys::exprType((*state).expr.cast())))
        }
    }

    pub fn value(&self, operand: Operand) -> Option<Value> {
        self.evaluate(operand.0)
    }

    pub fn apply(&self, formula: Formula, input: Value) -> Option<Value> {
        // SAFETY: the list holds OIDs, and the executor reads a formula's input from the context.
        unsafe {
            (*self.context).caseValue_datum =
                input.datum_as(list_cells(self.input_types)[formula.0].oid_value);
            (*self.context).caseValue_isNull = false;
        }
        self.evaluate(formula.0)
    }

    pub fn result_type(&self, formula: Formula) -> Oid {
        // SAFETY: a state keeps its expression.
        unsafe { Expr((*self.state(formula.0)).expr.cast()) }.type_oid()
    }

    /// Whether its value is known already, so that evaluating it runs nothing and cannot fail.
    pub fn is_known(&self, operand: Operand) -> bool {
        // SAFETY: a state keeps its expression, and was made for the node that has this context.
        unsafe { is_known(Expr((*self.state(operand.0)).expr.cast()), self.context) }
    }
}
