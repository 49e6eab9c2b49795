//! Comparisons and casts between types, chosen by PostgreSQL's parser and run by its executor.

use pgrx::pg_sys::{self, CoercionContext, Oid};

use super::expr::{Expr, variable};
use super::strategy::Strategy;
use crate::catalog::syscache::is_superusers_function;
use crate::datum::value::Value;
use crate::datum::value_type::ValueType;
use crate::runtime::text::c_string;

/// An expression in one variable. It lives in the current memory context.
pub struct Expression {
    state: *mut pg_sys::ExprState,
    context: *mut pg_sys::ExprContext,
    input_type: Oid,
    result_type: Oid,
}

/// Whether a cast, with that of its elements if it is between arrays, runs nothing of an ordinary role's.
fn is_superusers_cast(from: Oid, to: Oid, context: CoercionContext::Type) -> bool {
    let mut function = Oid::INVALID;
    // SAFETY: catalog look-ups.
    unsafe {
        match pg_sys::find_coercion_pathway(to, from, context, &mut function) {
            pg_sys::CoercionPathType::COERCION_PATH_ARRAYCOERCE => is_superusers_cast(
                pg_sys::get_base_element_type(from),
                pg_sys::get_base_element_type(to),
                context,
            ),
            _ => function == Oid::INVALID || is_superusers_function(function),
        }
    }
}

impl Expression {
    /// `variable <operator> constant`, with an operator of `pg_catalog` that accepts the two types.
    pub fn comparison(column: &ValueType, strategy: Strategy, constant: Value) -> Self {
        // SAFETY: builds a well-typed expression, or raises an error.
        unsafe {
            let constant = Expr::constant_of(constant.type_oid(), Some(constant)).0;
            let append = |list, part| pg_sys::lappend(list, pg_sys::makeString(c_string(part)).cast());
            let name = ["pg_catalog", strategy.symbol()].into_iter().fold(std::ptr::null_mut(), append);
            let (parser, left) =
                (pg_sys::make_parsestate(std::ptr::null_mut()), variable(column.base, column.collation));
            Self::compile(
                pg_sys::make_op(parser, name, left, constant.cast(), std::ptr::null_mut(), -1).cast(),
                column.base,
            )
        }
    }

    /// The cast that an assignment would make, or that `CAST` would. `None` if there is none, or only
    /// one that an ordinary role wrote, which a caller who never named it should not be made to run.
    pub fn cast(from: Oid, to: Oid, is_explicit: bool) -> Option<Self> {
        let context = if is_explicit {
            CoercionContext::COERCION_EXPLICIT
        } else {
            CoercionContext::COERCION_ASSIGNMENT
        };
        let form = pg_sys::CoercionForm::COERCE_IMPLICIT_CAST;
        if !is_superusers_cast(from, to, context) {
            return None;
        }
        // SAFETY: builds a well-typed expression, or returns null.
        unsafe {
            let source = variable(from, pg_sys::get_typcollation(from));
            let cast =
                pg_sys::coerce_to_target_type(std::ptr::null_mut(), source, from, to, -1, context, form, -1);
            (!cast.is_null()).then(|| Self::compile(cast, from))
        }
    }

    /// # Safety
    /// `expression` has been through the parser, and its variable is of `input_type`.
    unsafe fn compile(expression: *mut pg_sys::Node, input_type: Oid) -> Self {
        // SAFETY: promised by the caller.
        unsafe {
            pg_sys::assign_expr_collations(std::ptr::null_mut(), expression);
            pg_sys::fix_opfuncids(expression);
            Self {
                state: pg_sys::ExecInitExpr(expression.cast(), std::ptr::null_mut()),
                context: pg_sys::CreateStandaloneExprContext(),
                input_type,
                result_type: pg_sys::exprType(expression),
            }
        }
    }

    /// The result lives in the current memory context.
    pub fn evaluate(&self, input: Value) -> Option<Value> {
        let mut is_null = false;
        // SAFETY: the executor reads the variable from the context, and its type is checked.
        unsafe {
            (*self.context).caseValue_datum = input.datum_as(self.input_type);
            (*self.context).caseValue_isNull = false;
            let result = pg_sys::ExecEvalExpr(self.state, self.context, &mut is_null);
            (!is_null).then(|| Value::new(result, self.result_type))
        }
    }

    /// Whether a comparison is true of the value that `make` gives. Frees all that either allocates.
    pub fn holds(&self, make: impl FnOnce() -> Value) -> bool {
        // SAFETY: nothing allocated in the scratch context outlives this call.
        unsafe {
            let scratch = (*self.context).ecxt_per_tuple_memory;
            let caller_context = pg_sys::MemoryContextSwitchTo(scratch);
            let holds = self.evaluate(make()).is_some_and(Value::as_bool);
            pg_sys::MemoryContextSwitchTo(caller_context);
            pg_sys::MemoryContextReset(scratch);
            holds
        }
    }
}

impl Drop for Expression {
    fn drop(&mut self) {
        // SAFETY: made with the expression.
        crate::runtime::ffi::release(|| unsafe { pg_sys::FreeExprContext(self.context, true) });
    }
}
