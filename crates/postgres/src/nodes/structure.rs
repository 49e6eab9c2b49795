//! Takes expressions apart by the order in which they evaluate their parts, and puts changed copies together.

use std::ffi::c_void;

use pgrx::pg_sys::{self, Node, NodeTag, Oid, SysCacheIdentifier};

use super::expr::{Expr, Walk, exprs, list_of, walk};
use crate::catalog::syscache::cached;
use crate::datum::types::is_builtin;
use crate::runtime::error;
use crate::runtime::list::pointers;

/// How an expression comes by its value.
pub enum Structure {
    And(Vec<Expr>),
    Or(Vec<Expr>),
    Not(Expr),
    NullTest {
        of: Expr,
        is_null: bool,
    },
    /// Each arm is a condition and a result.
    Case {
        arms: Vec<(Expr, Expr)>,
        otherwise: Expr,
    },
    Coalesce(Vec<Expr>),
    /// The same bytes as another type, or under another collation.
    Relabel(Expr),
    /// It evaluates all of these, and then computes its value from theirs.
    Function(Vec<Expr>),
    Other,
}

/// Some of PostgreSQL's own functions are written in SQL, and those keep plans.
fn is_compiled_in(function: Oid) -> bool {
    /// `INTERNALlanguageId`, for which pgrx has no binding.
    const INTERNAL_LANGUAGE: u32 = 12;
    let read = |row: &pg_sys::FormData_pg_proc, _| row.prolang.to_u32() == INTERNAL_LANGUAGE;
    // SAFETY: that is the cache's row type.
    is_builtin(function) && unsafe { cached(SysCacheIdentifier::PROCOID, function, read) } == Some(true)
}

type Change<'a> = &'a mut dyn FnMut(Expr) -> Option<Expr>;

/// # Safety
/// `node` is null, an expression or a list of them, and `change` points at a [`Change`].
unsafe fn mutate_children(node: *mut Node, change: *mut c_void) -> *mut Node {
    type Mutator = unsafe extern "C-unwind" fn(*mut Node, *mut c_void) -> *mut Node;
    unsafe extern "C-unwind" fn mutator(node: *mut Node, change: *mut c_void) -> *mut Node {
        // SAFETY: the context is the one below, and this frame has nothing to drop.
        unsafe {
            error::boundary(|| {
                let changed = (!node.is_null()).then(|| (*change.cast::<Change>())(Expr(node))).flatten();
                Ok(changed.map_or_else(|| mutate_children(node, change), |changed| changed.0))
            })
        }
    }
    // SAFETY: promised by the caller. Older releases declare the callback without its arguments.
    unsafe {
        #[cfg(any(feature = "pg14", feature = "pg15"))]
        return pg_sys::expression_tree_mutator(
            node,
            Some(std::mem::transmute::<Mutator, unsafe extern "C-unwind" fn() -> *mut Node>(mutator)),
            change,
        );
        #[cfg(not(any(feature = "pg14", feature = "pg15")))]
        pg_sys::expression_tree_mutator_impl(node, Some(mutator as Mutator), change)
    }
}

impl Expr {
    pub fn structure(self) -> Structure {
        let node = self.0;
        // SAFETY: each node is read as its tag, or its place, says.
        unsafe {
            match self.tag() {
                NodeTag::T_BoolExpr => {
                    let logic = &*node.cast::<pg_sys::BoolExpr>();
                    match logic.boolop {
                        pg_sys::BoolExprType::AND_EXPR => Structure::And(exprs(logic.args)),
                        pg_sys::BoolExprType::OR_EXPR => Structure::Or(exprs(logic.args)),
                        _ => Structure::Not(exprs(logic.args)[0]),
                    }
                }
                NodeTag::T_NullTest if !(*node.cast::<pg_sys::NullTest>()).argisrow => {
                    let test = &*node.cast::<pg_sys::NullTest>();
                    let is_null = test.nulltesttype == pg_sys::NullTestType::IS_NULL;
                    Structure::NullTest { of: Self(test.arg.cast()), is_null }
                }
                NodeTag::T_CaseExpr if (*node.cast::<pg_sys::CaseExpr>()).arg.is_null() => {
                    let case = &*node.cast::<pg_sys::CaseExpr>();
                    let arm =
                        |arm: *mut pg_sys::CaseWhen| (Self((*arm).expr.cast()), Self((*arm).result.cast()));
                    Structure::Case {
                        arms: pointers(case.args).map(arm).collect(),
                        otherwise: Self(case.defresult.cast()),
                    }
                }
                NodeTag::T_CoalesceExpr => {
                    Structure::Coalesce(exprs((*node.cast::<pg_sys::CoalesceExpr>()).args))
                }
                NodeTag::T_RelabelType => {
                    Structure::Relabel(Self((*node.cast::<pg_sys::RelabelType>()).arg.cast()))
                }
                NodeTag::T_FuncExpr => Structure::Function(exprs((*node.cast::<pg_sys::FuncExpr>()).args)),
                NodeTag::T_OpExpr | NodeTag::T_DistinctExpr | NodeTag::T_NullIfExpr => {
                    Structure::Function(exprs((*node.cast::<pg_sys::OpExpr>()).args))
                }
                NodeTag::T_ScalarArrayOpExpr => {
                    Structure::Function(exprs((*node.cast::<pg_sys::ScalarArrayOpExpr>()).args))
                }
                NodeTag::T_MinMaxExpr => {
                    Structure::Function(exprs((*node.cast::<pg_sys::MinMaxExpr>()).args))
                }
                NodeTag::T_CoerceViaIO => {
                    Structure::Function(vec![Self((*node.cast::<pg_sys::CoerceViaIO>()).arg.cast())])
                }
                NodeTag::T_BooleanTest => {
                    Structure::Function(vec![Self((*node.cast::<pg_sys::BooleanTest>()).arg.cast())])
                }
                _ => Structure::Other,
            }
        }
    }

    /// A copy in which each outermost part for which `change` has an expression is replaced by that.
    pub fn replaced(self, mut change: Change) -> Self {
        // Through a list, so that PostgreSQL calls us for the top too.
        // SAFETY: the list of one expression comes back as such a list.
        unsafe { exprs(mutate_children(list_of([self]).cast(), (&raw mut change).cast()).cast())[0] }
    }

    /// Its distinct outermost parts for which `is_wanted` holds, and the columns that lie outside those.
    pub fn parts_or_columns(self, is_wanted: impl Fn(Self) -> bool) -> Vec<Self> {
        let mut found = Vec::new();
        // SAFETY: takes any expression.
        unsafe {
            walk(self.0, &mut |node| {
                let is_column = matches!(node.tag(), NodeTag::T_Var | NodeTag::T_PlaceHolderVar);
                if !is_column && !is_wanted(node) {
                    return Walk::Descend;
                }
                found.extend((!found.contains(&node)).then_some(node));
                Walk::Skip
            })
        };
        found
    }

    pub fn has_columns(self) -> bool {
        // SAFETY: takes any expression.
        unsafe { pg_sys::contain_var_clause(self.0) }
    }

    pub fn has_parameter(self) -> bool {
        self.parts_or_columns(|part| part.tag() == NodeTag::T_Param)
            .iter()
            .any(|part| part.tag() == NodeTag::T_Param)
    }

    pub fn has_subquery(self) -> bool {
        // SAFETY: takes any expression.
        unsafe { pg_sys::contain_subplans(self.0) }
    }

    /// Whether all that it does gives NULL for NULL.
    pub fn has_only_strict_functions(self) -> bool {
        // SAFETY: takes any expression.
        unsafe { !pg_sys::contain_nonstrict_functions(self.0) }
    }

    /// Whether it calls only PostgreSQL's own leakproof functions, none of which fails on any value.
    pub fn cannot_fail(self) -> bool {
        let is_harmless = |node: Self| match node.tag() {
            NodeTag::T_Param => !node.has_executor_parameter(),
            NodeTag::T_Var
            | NodeTag::T_Const
            | NodeTag::T_List
            | NodeTag::T_RelabelType
            | NodeTag::T_BoolExpr
            | NodeTag::T_NullTest
            | NodeTag::T_BooleanTest
            | NodeTag::T_OpExpr
            | NodeTag::T_DistinctExpr
            | NodeTag::T_ScalarArrayOpExpr
            | NodeTag::T_FuncExpr => true,
            _ => false,
        };
        // SAFETY: the one takes any expression, and the other is a catalog look-up.
        unsafe {
            !walk(self.0, &mut |node| if is_harmless(node) { Walk::Descend } else { Walk::Stop })
                && self
                    .functions()
                    .into_iter()
                    .all(|function| is_builtin(function) && pg_sys::get_func_leakproof(function))
        }
    }

    /// Whether it has only PostgreSQL's own functions and types, and no row. No DDL changes what such a one means,
    /// and once compiled it keeps nothing that goes with a transaction.
    pub fn is_self_contained(self) -> bool {
        let has_lasting_type = |node: Self| {
            // SAFETY: a catalog look-up.
            is_builtin(node.type_oid())
                && unsafe { pg_sys::get_typtype(node.type_oid()) } as u8 == pg_sys::TYPTYPE_BASE
        };
        let is_simple = |node: Self| match node.tag() {
            NodeTag::T_List | NodeTag::T_CaseWhen => true,
            NodeTag::T_Var
            | NodeTag::T_Const
            | NodeTag::T_RelabelType
            | NodeTag::T_CoerceViaIO
            | NodeTag::T_BoolExpr
            | NodeTag::T_NullTest
            | NodeTag::T_BooleanTest
            | NodeTag::T_CaseExpr
            | NodeTag::T_CaseTestExpr
            | NodeTag::T_CoalesceExpr
            | NodeTag::T_NullIfExpr
            | NodeTag::T_MinMaxExpr
            | NodeTag::T_OpExpr
            | NodeTag::T_DistinctExpr
            | NodeTag::T_ScalarArrayOpExpr
            | NodeTag::T_FuncExpr => has_lasting_type(node),
            _ => false,
        };
        // SAFETY: takes any expression.
        let has_other =
            unsafe { walk(self.0, &mut |node| if is_simple(node) { Walk::Descend } else { Walk::Stop }) };
        !has_other && self.functions().into_iter().all(is_compiled_in)
    }

    /// Its type's modifier, or -1.
    pub fn type_modifier(self) -> i32 {
        // SAFETY: takes any expression.
        unsafe { pg_sys::exprTypmod(self.0) }
    }

    /// The place in the range table of the relation that it is a column of, if it is one.
    pub fn relation(self) -> Option<usize> {
        // SAFETY: that is the struct's tag.
        unsafe { self.get::<pg_sys::Var>(NodeTag::T_Var) }.map(|column| column.varno as usize)
    }

    /// A copy whose columns do not say which outer joins may have made them NULL, as newer releases' do.
    pub fn without_join_marks(self) -> Self {
        #[cfg(any(feature = "pg14", feature = "pg15"))]
        return self;
        #[cfg(not(any(feature = "pg14", feature = "pg15")))]
        {
            let copy = self.copy();
            // SAFETY: takes any expression, and that is the struct's tag.
            unsafe {
                walk(copy.0, &mut |node| {
                    if let Some(column) = node.get::<pg_sys::Var>(NodeTag::T_Var) {
                        column.varnullingrels = std::ptr::null_mut();
                    }
                    Walk::Descend
                })
            };
            copy
        }
    }

    /// Under the implicit cast to a type, if there is one.
    pub fn cast_to(self, type_oid: Oid) -> Option<Self> {
        let context = pg_sys::CoercionContext::COERCION_IMPLICIT;
        let form = pg_sys::CoercionForm::COERCE_IMPLICIT_CAST;
        // SAFETY: builds a well-typed expression, or returns null.
        let cast = unsafe {
            pg_sys::coerce_to_target_type(
                std::ptr::null_mut(),
                self.0,
                self.type_oid(),
                type_oid,
                -1,
                context,
                form,
                -1,
            )
        };
        (!cast.is_null()).then_some(Self(cast))
    }
}
