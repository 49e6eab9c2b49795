//! What a partition's bounds, or a table's constraints, say of one column.

use pgrx::is_a;
use pgrx::pg_sys::ffi::pg_guard_ffi_boundary;
use pgrx::pg_sys::{self, NodeTag, Oid};

use super::strategy::Strategy;
use crate::access::relation::{HeapRow, Relation, ScanKey, ScanSnapshot};
use crate::catalog::syscache;
use crate::catalog::table::Table;
use crate::datum::types::base_type;
use crate::datum::value::{Value, is_compatible};
use crate::datum::value_type::ValueType;
use crate::runtime::list::pointers;
use crate::runtime::text::copy_string;

// pgrx has no bindings for these.
unsafe extern "C-unwind" {
    fn get_partition_qual_relid(table: Oid) -> *mut pg_sys::Expr;
    fn get_default_partition_oid(parent: Oid) -> Oid;
}

/// A condition that every row of a partition meets.
#[derive(Clone, Copy)]
pub enum Limit {
    AtLeast(Value),
    Below(Value),
    AtMost(Value),
}

#[derive(Default)]
pub struct Limits {
    pub all: Vec<Limit>,
    /// Whether a row needs only to meet them, with a column that is not NULL.
    pub are_all_it_takes: bool,
}

/// What partition bounds and constraints say of a column.
pub trait TableLimits: Sized {
    fn default_partition(self) -> Option<Self>;

    /// The limits that its own bounds and its ancestors' put on a column, in the order of `values`.
    /// None while DDL holds one of them: reading bounds takes locks, and a caller must not wait for these.
    fn limits_on(self, column: i16, values: &ValueType) -> Limits;

    /// The limits that its `CHECK` constraints put on a column, of those whose names start with `prefix`.
    fn checked_limits_on(self, column: i16, values: &ValueType, prefix: &str) -> Vec<Limit>;
}

impl TableLimits for Table {
    fn default_partition(self) -> Option<Self> {
        // SAFETY: a catalog look-up that tolerates any relation.
        let partition = unsafe { pg_guard_ffi_boundary(|| get_default_partition_oid(self.oid())) };
        (partition != Oid::INVALID).then(|| partition.into())
    }

    fn limits_on(self, column: i16, values: &ValueType) -> Limits {
        let lineage: Vec<_> = self.lineage().collect();
        let locked: Vec<_> =
            lineage.iter().take_while(|table| table.try_lock(pg_sys::AccessShareLock)).collect();
        let is_current = locked.len() == lineage.len() && self.lineage().eq(lineage.iter().copied());
        let is_current = is_current && lineage.windows(2).all(|pair| has_columns_of(pair[0], pair[1]));
        // SAFETY: the function returns a condition or null.
        let read = || unsafe {
            read_limits(pg_guard_ffi_boundary(|| get_partition_qual_relid(self.oid())), column, values)
        };
        let limits = if is_current { read() } else { Limits::default() };
        locked.into_iter().for_each(|table| table.unlock(pg_sys::AccessShareLock));
        limits
    }

    fn checked_limits_on(self, column: i16, values: &ValueType, prefix: &str) -> Vec<Limit> {
        // From `catalog/pg_constraint.h`, for which pgrx has no bindings.
        const CATALOG: u32 = 2606;
        const BY_TABLE: u32 = 2665;
        let place = |name| Table::from(Oid::from(CATALOG)).column_number(name).unwrap_or_default();
        let [table, name, is_local, expression] = ["conrelid", "conname", "conislocal", "conbin"].map(place);
        // SAFETY: a constraint's name is a C string, and its expression is a node tree or NULL.
        let read = |_: &(), row: HeapRow| unsafe {
            let is_local = row.datum(is_local)?.value() as u8 != 0;
            copy_string(row.datum(name)?.cast_mut_ptr())
                .filter(|name| is_local && name.starts_with(prefix))?;
            let node = pg_sys::stringToNode(pg_sys::text_to_cstring(row.datum(expression)?.cast_mut_ptr()));
            Some(
                read_limits(
                    pg_sys::eval_const_expressions(std::ptr::null_mut(), node.cast()).cast(),
                    column,
                    values,
                )
                .all,
            )
        };
        let own = [ScanKey::OidIs(table, self.oid())];
        // SAFETY: any row starts with nothing.
        unsafe { syscache::scan(CATALOG.into(), Some(BY_TABLE), &own, ScanSnapshot::Catalog, read) }.concat()
    }
}

/// A partition that is being detached misses its parent's `ALTER TABLE`, and its bounds then raise errors.
fn has_columns_of(partition: Table, parent: Table) -> bool {
    let count = Relation::open_unlocked(parent.oid()).map_or(0, |parent| parent.column_count());
    (1..=count).filter_map(|number| parent.column(number)).all(|wanted| {
        let own = partition.column_number(&wanted.name).and_then(|number| partition.column(number));
        own.is_some_and(|own| (own.type_oid, own.modifier) == (wanted.type_oid, wanted.modifier))
    })
}

/// # Safety
/// `constraint` is a condition or null.
unsafe fn read_limits(constraint: *mut pg_sys::Expr, column: i16, values: &ValueType) -> Limits {
    let (mut all, mut excludes_null, mut has_others) = (Vec::new(), false, false);
    // SAFETY: each node is read as its tag says.
    unsafe {
        let is_column = |node: *mut pg_sys::Node| {
            let node = pg_sys::strip_implicit_coercions(node);
            is_a(node, NodeTag::T_Var) && (*node.cast::<pg_sys::Var>()).varattno == column
        };
        let limits_of = |comparison: &pg_sys::OpExpr| {
            let [left, right] = pointers(comparison.args).collect::<Vec<_>>()[..] else { return None };
            let right = pg_sys::strip_implicit_coercions(right);
            let constant = is_a(right, NodeTag::T_Const).then(|| &*right.cast::<pg_sys::Const>())?;
            let is_comparable = comparison.inputcollid == values.collation
                && match values.word_form {
                    Some(_) => base_type(constant.consttype) == values.base,
                    None => is_compatible(constant.consttype, values.base),
                };
            let value = (is_column(left) && !constant.constisnull && is_comparable)
                .then(|| Value::new(constant.constvalue, constant.consttype))?;
            Some(match Strategy::of(comparison.opno, values.base)? {
                Strategy::Less => vec![Limit::Below(value)],
                Strategy::LessEqual => vec![Limit::AtMost(value)],
                Strategy::Equal => vec![Limit::AtLeast(value), Limit::AtMost(value)],
                Strategy::GreaterEqual => vec![Limit::AtLeast(value)],
                Strategy::Greater => return None,
            })
        };
        let is_not_null = |test: &pg_sys::NullTest| {
            test.nulltesttype == pg_sys::NullTestType::IS_NOT_NULL && is_column(test.arg.cast())
        };
        for condition in pointers(pg_sys::make_ands_implicit(constraint)) {
            if is_a(condition, NodeTag::T_NullTest) && is_not_null(&*condition.cast()) {
                excludes_null = true;
            } else if is_a(condition, NodeTag::T_OpExpr)
                && let Some(limits) = limits_of(&*condition.cast())
            {
                all.extend(limits);
            } else {
                has_others = true;
            }
        }
    }
    Limits { all, are_all_it_takes: excludes_null && !has_others }
}
