//! What a partition's bounds say of one column.

use pgrx::is_a;
use pgrx::pg_sys::ffi::pg_guard_ffi_boundary;
use pgrx::pg_sys::{self, Datum, NodeTag, Oid};

use super::list::pointers;
use super::table::Table;
use super::value_type::ValueType;

// pgrx has no binding for this.
unsafe extern "C-unwind" {
    fn get_partition_qual_relid(table: Oid) -> *mut pg_sys::Expr;
}

/// A condition that every row of a partition meets.
#[derive(Clone, Copy)]
pub enum Limit {
    AtLeast(Datum),
    Below(Datum),
    AtMost(Datum),
}

impl Table {
    /// The limits that its own bounds and its ancestors' put on a column, in the order of `values`.
    /// None while DDL holds one of them: reading bounds takes locks, and a caller must not wait for these.
    pub fn limits_on(self, column: i16, values: &ValueType) -> Vec<Limit> {
        let lineage: Vec<_> = self.lineage().collect();
        let locked: Vec<_> =
            lineage.iter().take_while(|table| table.try_lock(pg_sys::AccessShareLock)).collect();
        let is_steady = locked.len() == lineage.len() && self.lineage().eq(lineage.iter().copied());
        let limits = if is_steady { self.read_limits(column, values) } else { Vec::new() };
        locked.into_iter().for_each(|table| table.unlock(pg_sys::AccessShareLock));
        limits
    }

    fn read_limits(self, column: i16, values: &ValueType) -> Vec<Limit> {
        let mut limits = Vec::new();
        // SAFETY: the function returns an expression or null, whose nodes are read as their tags say.
        unsafe {
            let family =
                (*pg_sys::lookup_type_cache(values.base, pg_sys::TYPECACHE_BTREE_OPFAMILY as i32)).btree_opf;
            let constraint = pg_guard_ffi_boundary(|| get_partition_qual_relid(self.oid()));
            for condition in
                pointers(pg_sys::make_ands_implicit(constraint)).filter(|&node| is_a(node, NodeTag::T_OpExpr))
            {
                let comparison = &*condition.cast::<pg_sys::OpExpr>();
                let operands: Vec<_> =
                    pointers(comparison.args).map(|node| pg_sys::strip_implicit_coercions(node)).collect();
                let [left, right] = operands[..] else { continue };
                if !is_a(left, NodeTag::T_Var) || !is_a(right, NodeTag::T_Const) {
                    continue;
                }
                let (left, right) = (&*left.cast::<pg_sys::Var>(), &*right.cast::<pg_sys::Const>());
                if left.varattno != column || right.constisnull || comparison.inputcollid != values.collation
                {
                    continue;
                }
                let value = right.constvalue;
                match pg_sys::get_op_opfamily_strategy(comparison.opno, family) as u32 {
                    pg_sys::BTLessStrategyNumber => limits.push(Limit::Below(value)),
                    pg_sys::BTLessEqualStrategyNumber => limits.push(Limit::AtMost(value)),
                    pg_sys::BTEqualStrategyNumber => {
                        limits.extend([Limit::AtLeast(value), Limit::AtMost(value)])
                    }
                    pg_sys::BTGreaterEqualStrategyNumber => limits.push(Limit::AtLeast(value)),
                    _ => {}
                }
            }
        }
        limits
    }
}
