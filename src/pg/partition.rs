//! What a partition's bounds say of one column.

use pgrx::is_a;
use pgrx::pg_sys::ffi::pg_guard_ffi_boundary;
use pgrx::pg_sys::{self, Datum, NodeTag, Oid};

use super::list::pointers;
use super::relation::Relation;
use super::table::Table;
use super::value_type::ValueType;

// pgrx has no bindings for these.
unsafe extern "C-unwind" {
    fn get_partition_qual_relid(table: Oid) -> *mut pg_sys::Expr;
    fn get_default_partition_oid(parent: Oid) -> Oid;
}

/// A condition that every row of a partition meets.
#[derive(Clone, Copy)]
pub enum Limit {
    AtLeast(Datum),
    Below(Datum),
    AtMost(Datum),
}

impl Table {
    pub fn default_partition(self) -> Option<Self> {
        // SAFETY: a catalog look-up that tolerates any relation.
        let partition = unsafe { pg_guard_ffi_boundary(|| get_default_partition_oid(self.oid())) };
        (partition != Oid::INVALID).then(|| partition.into())
    }

    /// The limits that its own bounds and its ancestors' put on a column, in the order of `values`.
    /// None while DDL holds one of them: reading bounds takes locks, and a caller must not wait for these.
    pub fn limits_on(self, column: i16, values: &ValueType) -> Vec<Limit> {
        let lineage: Vec<_> = self.lineage().collect();
        let locked: Vec<_> =
            lineage.iter().take_while(|table| table.try_lock(pg_sys::AccessShareLock)).collect();
        let is_steady = locked.len() == lineage.len() && self.lineage().eq(lineage.iter().copied());
        let is_steady = is_steady && lineage.windows(2).all(|pair| pair[0].has_columns_of(pair[1]));
        let limits = if is_steady { self.read_limits(column, values) } else { Vec::new() };
        locked.into_iter().for_each(|table| table.unlock(pg_sys::AccessShareLock));
        limits
    }

    /// A partition that is being detached misses its parent's `ALTER TABLE`, and its bounds then raise errors.
    fn has_columns_of(self, parent: Self) -> bool {
        let count = Relation::open_unlocked(parent.oid()).map_or(0, |parent| parent.column_count());
        (1..=count).filter_map(|number| parent.column(number)).all(|wanted| {
            let own = self.column_number(&wanted.name).and_then(|number| self.column(number));
            own.is_some_and(|own| (own.type_oid, own.modifier) == (wanted.type_oid, wanted.modifier))
        })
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
