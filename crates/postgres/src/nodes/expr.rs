//! The expressions of a query that is being planned.

use std::ffi::c_void;

use pgrx::pg_sys::{self, Datum, Node, NodeTag, Oid};
use pgrx::{PgBox, is_a};

use super::strategy::Strategy;
use crate::catalog::extension::Extension;
use crate::catalog::table::Table;
use crate::datum::types::{base_type, is_builtin};
use crate::datum::value::{Layout, Value};
use crate::runtime::error;
use crate::runtime::list::pointers;
use crate::runtime::text::{c_string, copy_string};

/// What stands in a message for an expression that cannot be written out.
pub(crate) const FROM_SUBQUERY: &str = "from a subquery";

/// Lives as long as the planner's memory.
#[derive(Clone, Copy)]
pub struct Expr(pub(crate) *mut Node);

/// What an expression is at its top. Only PostgreSQL's own functions and operators are told.
pub enum Shape {
    Column(i16),
    /// By an operator of the default B-tree family of the left side's type.
    Comparison {
        left: Expr,
        strategy: Strategy,
        right: Expr,
        collation: Oid,
    },
    /// Any other function or operator.
    Call {
        name: String,
        arguments: Vec<Expr>,
    },
    /// `left = ANY (array)`.
    AnyOf {
        left: Expr,
        array: Expr,
        collation: Oid,
    },
    NullTest {
        of: Expr,
        is_null: bool,
    },
    Not(Expr),
    Other,
}

/// # Safety
/// `list` is null or a list of expressions.
pub(crate) unsafe fn exprs(list: *const pg_sys::List) -> Vec<Expr> {
    // SAFETY: promised by the caller.
    unsafe { pointers(list).map(Expr).collect() }
}

pub(crate) fn list_of(exprs: impl IntoIterator<Item = Expr>) -> *mut pg_sys::List {
    // SAFETY: appends to a list that starts empty.
    exprs.into_iter().fold(std::ptr::null_mut(), |list, expr| unsafe { pg_sys::lappend(list, expr.0.cast()) })
}

/// A placeholder for a value that is given when the expression is evaluated.
pub(crate) fn variable(type_oid: Oid, collation: Oid) -> *mut Node {
    // SAFETY: the tag is that of the struct.
    let mut node = unsafe { PgBox::<pg_sys::CaseTestExpr>::alloc_node(NodeTag::T_CaseTestExpr) };
    (node.typeId, node.typeMod, node.collation) = (type_oid, -1, collation);
    node.into_pg().cast()
}

/// What a walk over an expression does after it has seen a node.
pub(crate) enum Walk {
    Descend,
    Skip,
    Stop,
}

/// Visits the nodes of an expression, or of a list of them, from the top. Returns whether `visit` stopped it.
///
/// # Safety
/// `node` is null, an expression or such a list.
pub(crate) unsafe fn walk(node: *mut Node, mut visit: &mut dyn FnMut(Expr) -> Walk) -> bool {
    unsafe extern "C-unwind" fn walker(node: *mut Node, context: *mut c_void) -> bool {
        // SAFETY: the context is the one below, and this frame has nothing to drop.
        unsafe {
            error::boundary(|| {
                let visit = &mut *context.cast::<&mut dyn FnMut(Expr) -> Walk>();
                Ok(match if node.is_null() { Walk::Skip } else { visit(Expr(node)) } {
                    Walk::Descend => pg_sys::expression_tree_walker(node, Some(walker), context),
                    Walk::Skip => false,
                    Walk::Stop => true,
                })
            })
        }
    }
    // Through PostgreSQL, so that an error comes back to our frames by unwinding.
    // SAFETY: promised by the caller.
    unsafe {
        pg_sys::expression_tree_walker(list_of([Expr(node)]).cast(), Some(walker), (&raw mut visit).cast())
    }
}

impl PartialEq for Expr {
    fn eq(&self, other: &Self) -> bool {
        // SAFETY: both are nodes.
        unsafe { pg_sys::equal(self.0.cast(), other.0.cast()) }
    }
}

impl Expr {
    /// A constant with no collation.
    pub fn constant_of(type_oid: Oid, value: Option<Value>) -> Self {
        let Layout { length, by_value, .. } = Layout::of(type_oid);
        let datum = value.map_or(Datum::null(), |value| value.datum_as(type_oid));
        // SAFETY: the datum is of the type.
        let constant = unsafe {
            pg_sys::makeConst(type_oid, -1, Oid::INVALID, length.into(), datum, value.is_none(), by_value)
        };
        Self(constant.cast())
    }

    pub(crate) fn tag(self) -> NodeTag {
        // SAFETY: it points at a node.
        unsafe { (*self.0).type_ }
    }

    /// # Safety
    /// `T` is the struct that has `tag`.
    pub(crate) unsafe fn get<'a, T>(self, tag: NodeTag) -> Option<&'a mut T> {
        // SAFETY: promised by the caller.
        unsafe { is_a(self.0, tag).then(|| &mut *self.0.cast()) }
    }

    pub(crate) fn copy(self) -> Self {
        // SAFETY: takes any node.
        Self(unsafe { pg_sys::copyObjectImpl(self.0.cast()) }.cast())
    }

    pub fn type_oid(self) -> Oid {
        // SAFETY: takes any expression.
        unsafe { pg_sys::exprType(self.0) }
    }

    pub fn collation(self) -> Oid {
        // SAFETY: takes any expression.
        unsafe { pg_sys::exprCollation(self.0) }
    }

    /// Whether it has one value for a whole scan, and no subquery that would have to be planned twice.
    pub fn is_fixed(self) -> bool {
        // SAFETY: each takes any expression.
        unsafe {
            !(pg_sys::contain_var_clause(self.0) || self.is_volatile() || pg_sys::contain_subplans(self.0))
        }
    }

    pub fn is_volatile(self) -> bool {
        // SAFETY: takes any expression.
        unsafe { pg_sys::contain_volatile_functions(self.0) }
    }

    pub fn is_immutable(self) -> bool {
        // SAFETY: takes any expression.
        unsafe { !pg_sys::contain_mutable_functions(self.0) }
    }

    /// Whether it takes a value from a subquery or from an outer row.
    pub fn has_executor_parameter(self) -> bool {
        // SAFETY: takes any expression, and that is the struct's tag.
        unsafe {
            walk(self.0, &mut |node| match node.get::<pg_sys::Param>(NodeTag::T_Param) {
                Some(parameter) if parameter.paramkind == pg_sys::ParamKind::PARAM_EXEC => Walk::Stop,
                _ => Walk::Descend,
            })
        }
    }

    /// Whether it is a constant, which may be NULL.
    pub fn is_constant(self) -> bool {
        self.tag() == NodeTag::T_Const
    }

    /// Its value, if it is a constant and not NULL.
    pub fn constant(self) -> Option<Value> {
        // SAFETY: that is the struct's tag, and a constant knows its type.
        unsafe {
            let constant = self.get::<pg_sys::Const>(NodeTag::T_Const)?;
            (!constant.constisnull).then(|| Value::new(constant.constvalue, constant.consttype))
        }
    }

    /// Without the casts that leave a value's order and equality alone.
    pub fn bare(self) -> Self {
        let sorts_as = |expr: Self| match base_type(expr.type_oid()) {
            pg_sys::VARCHAROID => pg_sys::TEXTOID,
            base => base,
        };
        // SAFETY: that is the struct's tag.
        let cast = unsafe { self.get::<pg_sys::RelabelType>(NodeTag::T_RelabelType) };
        match cast.map(|cast| Self(cast.arg.cast())) {
            Some(inner) if sorts_as(inner) == sorts_as(self) => inner.bare(),
            _ => self,
        }
    }

    pub fn shape(self) -> Shape {
        let node = self.bare().0;
        // SAFETY: the node is read as its tag says.
        let shape = unsafe {
            match (*node).type_ {
                NodeTag::T_Var => {
                    let column = &*node.cast::<pg_sys::Var>();
                    (column.varlevelsup == 0).then_some(Shape::Column(column.varattno))
                }
                NodeTag::T_FuncExpr => shape_of_function(&*node.cast()),
                NodeTag::T_OpExpr => shape_of_operator(&*node.cast()),
                NodeTag::T_ScalarArrayOpExpr => shape_of_array_test(&*node.cast()),
                NodeTag::T_NullTest => {
                    let test = &*node.cast::<pg_sys::NullTest>();
                    let is_null = test.nulltesttype == pg_sys::NullTestType::IS_NULL;
                    (!test.argisrow).then_some(Shape::NullTest { of: Self(test.arg.cast()), is_null })
                }
                NodeTag::T_BoolExpr => {
                    let logic = &*node.cast::<pg_sys::BoolExpr>();
                    (logic.boolop == pg_sys::BoolExprType::NOT_EXPR).then(|| Shape::Not(exprs(logic.args)[0]))
                }
                _ => None,
            }
        };
        shape.unwrap_or(Shape::Other)
    }

    /// The arguments, if it calls a function of that name in another extension.
    pub fn call_to(self, extension: &str, name: &str) -> Option<Vec<Expr>> {
        // SAFETY: that is the struct's tag, and the function's name is a C string.
        unsafe {
            let call = self.get::<pg_sys::FuncExpr>(NodeTag::T_FuncExpr)?;
            let is_named = copy_string(pg_sys::get_func_name(call.funcid))? == name;
            (is_named && Extension::named(extension)?.has_function(call.funcid)).then(|| exprs(call.args))
        }
    }

    pub fn column(self) -> Option<i16> {
        if let Shape::Column(number) = self.shape() { Some(number) } else { None }
    }

    /// The functions that evaluating it calls, aggregates and those of operators included.
    pub(crate) fn functions(self) -> Vec<Oid> {
        unsafe extern "C-unwind" fn note(function: Oid, found: *mut c_void) -> bool {
            // SAFETY: the context is the vector below.
            unsafe { (*found.cast::<Vec<Oid>>()).push(function) };
            false
        }
        let mut found = Vec::new();
        // SAFETY: both take any expression.
        unsafe {
            walk(self.0, &mut |node| {
                pg_sys::check_functions_in_node(node.0, Some(note), (&raw mut found).cast());
                Walk::Descend
            })
        };
        found
    }

    /// A copy that can be written out before there is a plan, with `adjust` applied to each column. `None` if it has
    /// a part that only a plan could show.
    pub(crate) fn for_deparsing(self, adjust: impl Fn(&mut pg_sys::Var)) -> Option<Self> {
        let copy = self.copy();
        // SAFETY: each node of the copy is read as its tag says.
        let has_planners_node = unsafe {
            walk(copy.0, &mut |node| {
                if let Some(column) = node.get::<pg_sys::Var>(NodeTag::T_Var) {
                    adjust(column);
                } else if let Some(parameter) = node.get::<pg_sys::Param>(NodeTag::T_Param) {
                    // No plan says yet where its value comes from.
                    parameter.paramkind = pg_sys::ParamKind::PARAM_EXTERN;
                }
                let needs_plan =
                    [NodeTag::T_PlaceHolderVar, NodeTag::T_SubPlan, NodeTag::T_AlternativeSubPlan];
                if needs_plan.contains(&node.tag()) { Walk::Stop } else { Walk::Descend }
            })
        };
        (!has_planners_node).then_some(copy)
    }

    /// As SQL for a message. Its columns are those of `table`, which the query has locked.
    pub fn to_sql(self, table: Table) -> String {
        let in_table =
            |column: &mut pg_sys::Var| (column.varno, column.varnosyn, column.varattnosyn) = (1, 0, 0);
        let Some(copy) = self.for_deparsing(in_table) else { return FROM_SUBQUERY.into() };
        // SAFETY: each column is in the first relation of the context.
        unsafe {
            let context = pg_sys::deparse_context_for(c_string(&table.name()), table.oid());
            copy_string(pg_sys::deparse_expression(copy.0, context, false, false)).unwrap_or_default()
        }
    }
}

fn shape_of_function(call: &pg_sys::FuncExpr) -> Option<Shape> {
    if !is_builtin(call.funcid) {
        return None;
    }
    // SAFETY: the name is a C string or null, and the arguments are expressions.
    unsafe {
        Some(Shape::Call {
            name: copy_string(pg_sys::get_func_name(call.funcid))?,
            arguments: exprs(call.args),
        })
    }
}

fn shape_of_operator(call: &pg_sys::OpExpr) -> Option<Shape> {
    if !is_builtin(call.opno) {
        return None;
    }
    // SAFETY: the arguments are expressions.
    let arguments = unsafe { exprs(call.args) };
    if let [left, right] = arguments[..]
        && let Some(strategy) = Strategy::of(call.opno, left.type_oid())
    {
        return Some(Shape::Comparison { left, strategy, right, collation: call.inputcollid });
    }
    // SAFETY: the name is a C string or null.
    Some(Shape::Call { name: unsafe { copy_string(pg_sys::get_opname(call.opno)) }?, arguments })
}

fn shape_of_array_test(test: &pg_sys::ScalarArrayOpExpr) -> Option<Shape> {
    // SAFETY: the arguments are expressions.
    let [left, array] = unsafe { exprs(test.args) }[..] else { return None };
    let is_equality =
        is_builtin(test.opno) && Strategy::of(test.opno, left.type_oid()) == Some(Strategy::Equal);
    (test.useOr && is_equality).then_some(Shape::AnyOf { left, array, collation: test.inputcollid })
}
