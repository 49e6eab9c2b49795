//! Changes the aggregates in the tree of a query that has been planned, for another planner to work from.
//!
//! A path hook should add paths and leave the tree alone. But Citus discards PostgreSQL's paths, and plans from the
//! tree that PostgreSQL's planner leaves. A planner hook of ours could change the tree earlier only if the library
//! were preloaded, and before views are flattened; and aggregates have no support function that simplifies them.

use pgrx::pg_sys::{self, NodeTag, Oid};

use super::aggregation::Aggregation;
use crate::catalog::syscache::user_may_call;
use crate::nodes::expr::{Expr, list_of};
use crate::runtime::list::pointers;

/// `function(aggregate(aggregated), later_arguments)`, of the type of what it replaces. The aggregate keeps the
/// `FILTER` of that, its state is `internal`, and no collation applies.
pub struct Replacement {
    pub aggregate: Oid,
    pub aggregated: Vec<Expr>,
    pub aggregate_type: Oid,
    pub function: Oid,
    pub later_arguments: Vec<Expr>,
}

impl Replacement {
    /// # Safety
    /// `place` is an aggregate in a tree that is ours to change.
    unsafe fn put_at(self, place: *mut pg_sys::Aggref) {
        const { assert!(size_of::<pg_sys::FuncExpr>() <= size_of::<pg_sys::Aggref>()) };
        // SAFETY: promised by the caller; the call takes less room than the aggregate did.
        unsafe {
            let inner = &mut *pg_sys::copyObjectImpl(place.cast()).cast::<pg_sys::Aggref>();
            let entry = |(number, expr): (i16, &Expr)| {
                Expr(pg_sys::makeTargetEntry(expr.0.cast(), number, std::ptr::null_mut(), false).cast())
            };
            (inner.aggfnoid, inner.aggtype) = (self.aggregate, self.aggregate_type);
            inner.args = list_of((1..).zip(&self.aggregated).map(entry));
            inner.aggargtypes = self
                .aggregated
                .iter()
                .fold(std::ptr::null_mut(), |types, expr| pg_sys::lappend_oid(types, expr.type_oid()));
            let arguments =
                list_of([Expr(std::ptr::from_mut(inner).cast())].into_iter().chain(self.later_arguments));
            let (none, form) = (Oid::INVALID, pg_sys::CoercionForm::COERCE_EXPLICIT_CALL);
            place.cast::<pg_sys::FuncExpr>().write(*pg_sys::makeFuncExpr(
                self.function,
                (*place).aggtype,
                arguments,
                none,
                none,
                form,
            ));
        }
    }
}

impl Aggregation {
    /// Only in the outermost query. PostgreSQL's own plan goes on with the former expressions.
    pub fn replace_aggregates(&self, replace: impl Fn(Expr) -> Option<Replacement>) {
        let flags = pg_sys::PVC_INCLUDE_AGGREGATES
            | pg_sys::PVC_RECURSE_WINDOWFUNCS
            | pg_sys::PVC_RECURSE_PLACEHOLDERS;
        // SAFETY: the planner may change its query, and each node of the copies is read as its tag says.
        let replaced = |tree: *mut pg_sys::Node| unsafe {
            let copy = pg_sys::copyObjectImpl(tree.cast()).cast();
            for node in pointers(pg_sys::pull_var_clause(copy, flags as i32))
                .filter(|&node| pgrx::is_a(node, NodeTag::T_Aggref))
            {
                // The executor will not see the aggregate, and so cannot check the right to call it.
                if user_may_call((*node.cast::<pg_sys::Aggref>()).aggfnoid)
                    && let Some(replacement) = replace(Expr(node))
                {
                    (*self.root().glob).dependsOnRole = true;
                    replacement.put_at(node.cast());
                }
            }
            copy
        };
        if self.root().query_level == 1 && !self.query().hasWindowFuncs && !self.query().hasTargetSRFs {
            // SAFETY: as above.
            let query = unsafe { &mut *self.root().parse };
            (query.targetList, query.havingQual) =
                (replaced(query.targetList.cast()).cast(), replaced(query.havingQual));
        }
    }
}
