//! The node's path, and the plan that is made of it.

use pgrx::PgBox;
use pgrx::pg_sys::{self, List, NodeTag, Oid};

use super::methods::methods;
use super::state::{FUNCTIONS, HAVING, INPUT_TYPES, OPERANDS, PRIVATE, PROGRAMS};
use crate::datum::value::Value;
use crate::executor::operands::OperandList;
use crate::nodes::expr::{Expr, list_of};
use crate::runtime::error;
use crate::runtime::list::oid_list;

pub(crate) struct Contents<'a> {
    pub private: &'a [u8],
    pub operands: &'a OperandList,
    pub having: *mut List,
    /// Those that the child would call.
    pub functions: Vec<Oid>,
}

/// A path whose rows have the columns of the first of `children`, before `having` and its own target are applied.
/// The others are its inputs.
pub(crate) fn new_path(contents: Contents, children: &[*mut pg_sys::Path]) -> *mut pg_sys::CustomPath {
    let private = Expr::constant_of(pg_sys::BYTEAOID, Some(Value::bytea(contents.private)));
    let lists = [
        oid_list(&contents.operands.input_types),
        oid_list(&contents.functions),
        list_of(contents.operands.programs.0.iter().copied()),
        list_of(contents.operands.exprs.iter().copied()),
        contents.having,
    ];
    // SAFETY: the tag is that of the struct.
    let mut path = unsafe { PgBox::<pg_sys::CustomPath>::alloc_node(NodeTag::T_CustomPath) };
    path.path.pathtype = NodeTag::T_CustomScan;
    path.custom_paths = list_of(children.iter().map(|child| Expr(child.cast())));
    path.custom_private = list_of([private].into_iter().chain(lists.map(|list| Expr(list.cast()))));
    path.methods = &methods().path;
    path.into_pg()
}

pub(super) unsafe extern "C-unwind" fn make_plan(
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
            plan.custom_private = list_of([PRIVATE, INPUT_TYPES, FUNCTIONS, PROGRAMS].map(private));
            plan.methods = &methods().plan;
            Ok(plan.into_pg().cast())
        })
    }
}
