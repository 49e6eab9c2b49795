//! What a function's support function tells the planner.

use pgrx::is_a;
use pgrx::pg_sys::{self, NodeTag, SysCacheIdentifier};

use super::call::Call;
use crate::catalog::syscache::cached;
use crate::datum::value::Value;

impl Call {
    /// Answers the planner for a [memoized](Self::memoized) function: where its arguments are the same for
    /// all rows, its cost is paid once. Charged for each row, it would start needless JIT compilation.
    pub fn cost_as_memoized(&self) -> Value {
        const OPERATORS_PER_LOOKUP: f64 = 10.0;
        let request = self
            .value(0)
            .map_or(std::ptr::null_mut(), |value| value.datum_as(pg_sys::INTERNALOID).cast_mut_ptr());
        // SAFETY: the planner passes a node, which is read as its tag says; that is the cache's row type.
        unsafe {
            if !is_a(request, NodeTag::T_SupportRequestCost) {
                return Value::void();
            }
            let cost = &mut *request.cast::<pg_sys::SupportRequestCost>();
            let declared =
                cached(SysCacheIdentifier::PROCOID, cost.funcid, |row: &pg_sys::FormData_pg_proc, _| {
                    row.procost
                });
            let is_fixed = is_a(cost.node, NodeTag::T_FuncExpr)
                && !pg_sys::contain_var_clause(cost.node)
                && !pg_sys::contain_volatile_functions(cost.node);
            let Some(declared) = declared.filter(|_| is_fixed) else { return Value::void() };
            cost.startup = f64::from(declared) * pg_sys::cpu_operator_cost;
            cost.per_tuple = OPERATORS_PER_LOOKUP * pg_sys::cpu_operator_cost;
            Value::new(request.into(), pg_sys::INTERNALOID)
        }
    }
}
