//! The expressions of a query that is being planned.

use pgrx::is_a;
use pgrx::pg_sys::{self, Datum, Node, NodeTag, Oid, SysCacheIdentifier};

use super::expression::{Expression, variable};
use crate::catalog::extension::Extension;
use crate::catalog::syscache::cached;
use crate::datum::types::base_type;
use crate::runtime::list::pointers;
use crate::runtime::text::copy_string;

/// Lives as long as the planner's memory.
#[derive(Clone, Copy)]
pub struct Expr(pub(crate) *mut Node);

/// What an expression is at its top. Only PostgreSQL's own functions and operators are told.
pub enum Shape {
    Column(i16),
    Call {
        name: String,
        arguments: Vec<Expr>,
        collation: Oid,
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

/// Who implements an aggregate.
pub enum Maker {
    /// PostgreSQL, under this name.
    Builtin(String),
    /// A library, whose transition and final functions have these symbols.
    Library(String, String),
}

/// An aggregate with no `FILTER`, `DISTINCT` or `ORDER BY` of its own.
pub struct Aggregate {
    pub maker: Maker,
    /// `None` for `count(*)`.
    pub value: Option<Expr>,
    pub parameters: Vec<Expr>,
    pub collation: Oid,
    /// For `WITHIN GROUP`, which is in the type's usual order or its reverse.
    pub is_descending: bool,
}

fn is_builtin(object: Oid) -> bool {
    object.to_u32() < pg_sys::FirstGenbkiObjectId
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

impl PartialEq for Expr {
    fn eq(&self, other: &Self) -> bool {
        // SAFETY: both are nodes.
        unsafe { pg_sys::equal(self.0.cast(), other.0.cast()) }
    }
}

impl Expr {
    /// # Safety
    /// `T` is the struct that has `tag`.
    unsafe fn get<'a, T>(self, tag: NodeTag) -> Option<&'a mut T> {
        // SAFETY: promised by the caller.
        unsafe { is_a(self.0, tag).then(|| &mut *self.0.cast()) }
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
            !(pg_sys::contain_var_clause(self.0)
                || pg_sys::contain_volatile_functions(self.0)
                || pg_sys::contain_subplans(self.0))
        }
    }

    /// Whether it has a parameter of a prepared statement, as it does only in a generic plan.
    pub fn has_unknown_parameter(self) -> bool {
        #[pgrx::pg_guard]
        unsafe extern "C-unwind" fn search(node: *mut Node, context: *mut std::ffi::c_void) -> bool {
            // SAFETY: the node is null or an expression, and is read as its tag says.
            unsafe {
                match is_a(node, NodeTag::T_Param) {
                    true => (*node.cast::<pg_sys::Param>()).paramkind == pg_sys::ParamKind::PARAM_EXTERN,
                    false => !node.is_null() && pg_sys::expression_tree_walker(node, Some(search), context),
                }
            }
        }
        // SAFETY: takes any expression.
        unsafe { search(self.0, std::ptr::null_mut()) }
    }

    pub fn is_immutable(self) -> bool {
        // SAFETY: takes any expression.
        unsafe { !pg_sys::contain_mutable_functions(self.0) }
    }

    /// Its value, if it is a constant and not NULL.
    pub fn constant(self) -> Option<Datum> {
        // SAFETY: that is the struct's tag.
        unsafe { self.get::<pg_sys::Const>(NodeTag::T_Const) }
            .filter(|constant| !constant.constisnull)
            .map(|constant| constant.constvalue)
    }

    /// Without the casts that leave a value's order and equality alone.
    fn bare(self) -> Self {
        // SAFETY: that is the struct's tag.
        let inner = unsafe { self.get::<pg_sys::RelabelType>(NodeTag::T_RelabelType) }
            .map(|cast| Self(cast.arg.cast()));
        let kin = |expr: Self| {
            Some(base_type(expr.type_oid()))
                .filter(|&base| base != pg_sys::VARCHAROID)
                .unwrap_or(pg_sys::TEXTOID)
        };
        inner.filter(|&inner| kin(inner) == kin(self)).map_or(self, Self::bare)
    }

    pub fn shape(self) -> Shape {
        let node = self.bare().0;
        // SAFETY: the node is read as its tag says, and the names are C strings or null.
        let shape = unsafe {
            let call = |name, arguments, collation| {
                Some(Shape::Call { name: copy_string(name)?, arguments: exprs(arguments), collation })
            };
            match (*node).type_ {
                NodeTag::T_Var => Some(&*node.cast::<pg_sys::Var>())
                    .filter(|column| column.varlevelsup == 0)
                    .map(|column| Shape::Column(column.varattno)),
                NodeTag::T_FuncExpr => Some(&*node.cast::<pg_sys::FuncExpr>())
                    .filter(|function| is_builtin(function.funcid))
                    .and_then(|function| {
                        call(pg_sys::get_func_name(function.funcid), function.args, function.inputcollid)
                    }),
                NodeTag::T_OpExpr => Some(&*node.cast::<pg_sys::OpExpr>())
                    .filter(|operator| is_builtin(operator.opno))
                    .and_then(|operator| {
                        call(pg_sys::get_opname(operator.opno), operator.args, operator.inputcollid)
                    }),
                NodeTag::T_ScalarArrayOpExpr => {
                    let test = &*node.cast::<pg_sys::ScalarArrayOpExpr>();
                    let is_any_of = test.useOr
                        && is_builtin(test.opno)
                        && copy_string(pg_sys::get_opname(test.opno)).as_deref() == Some("=");
                    let operands = exprs(test.args);
                    is_any_of.then(|| Shape::AnyOf {
                        left: operands[0],
                        array: operands[1],
                        collation: test.inputcollid,
                    })
                }
                NodeTag::T_NullTest => Some(&*node.cast::<pg_sys::NullTest>())
                    .filter(|test| !test.argisrow)
                    .map(|test| Shape::NullTest {
                        of: Self(test.arg.cast()),
                        is_null: test.nulltesttype == pg_sys::NullTestType::IS_NULL,
                    }),
                NodeTag::T_BoolExpr => Some(&*node.cast::<pg_sys::BoolExpr>())
                    .filter(|logic| logic.boolop == pg_sys::BoolExprType::NOT_EXPR)
                    .map(|not| Shape::Not(exprs(not.args)[0])),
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

    /// A copy in which the one column that it mentions is an input, to be given when it is evaluated.
    pub fn as_formula(self) -> Self {
        // SAFETY: replaces, in a copy, a variable by a placeholder of its type, which takes less room.
        unsafe {
            const { assert!(size_of::<pg_sys::CaseTestExpr>() <= size_of::<pg_sys::Var>()) };
            let copy = pg_sys::copyObjectImpl(self.0.cast()).cast();
            for column in pointers::<pg_sys::Var>(pg_sys::pull_var_clause(copy, 0)) {
                let input = variable((*column).vartype, (*column).varcollid);
                column.cast::<pg_sys::CaseTestExpr>().write(*input.cast());
            }
            Self(copy)
        }
    }

    /// For a formula whose other operands are constants.
    pub fn compile(self) -> Expression {
        // SAFETY: the expression has been through the parser, and the copy is ours to change.
        unsafe { Expression::compile(pg_sys::copyObjectImpl(self.0.cast()).cast()) }
    }

    pub fn aggregate(self) -> Option<Aggregate> {
        const ORDERED_SET: u8 = b'o';
        // SAFETY: each node is read as the struct that its tag, or its place, says it is.
        unsafe {
            let call = self.get::<pg_sys::Aggref>(NodeTag::T_Aggref)?;
            let is_ordered_set = call.aggkind as u8 == ORDERED_SET;
            if !call.aggfilter.is_null()
                || !call.aggdistinct.is_null()
                || call.aggorder.is_null() == is_ordered_set
            {
                return None;
            }
            let mut arguments =
                pointers::<pg_sys::TargetEntry>(call.args).map(|entry| Self((*entry).expr.cast()));
            let (value, mut is_descending) = (arguments.next(), false);
            if let Some((order, value)) = pointers::<pg_sys::SortGroupClause>(call.aggorder).next().zip(value)
            {
                let usual = &*pg_sys::lookup_type_cache(
                    value.type_oid(),
                    (pg_sys::TYPECACHE_LT_OPR | pg_sys::TYPECACHE_GT_OPR) as i32,
                );
                is_descending =
                    [usual.lt_opr, usual.gt_opr].iter().position(|&operator| operator == (*order).sortop)?
                        == 1;
            }
            Some(Aggregate {
                maker: maker(call.aggfnoid)?,
                value,
                parameters: arguments.chain(exprs(call.aggdirectargs)).collect(),
                collation: if is_ordered_set { value?.collation() } else { call.inputcollid },
                is_descending,
            })
        }
    }
}

/// The start of a row of `pg_aggregate`, for which pgrx has no bindings.
#[repr(C)]
struct AggregateForm {
    _function: Oid,
    _kind: u8,
    _direct_arguments: i16,
    transition: Oid,
    last: Oid,
}

fn maker(aggregate: Oid) -> Option<Maker> {
    // SAFETY: each cache is read as its row type, and `prosrc` is text that is never NULL.
    unsafe {
        if is_builtin(aggregate) {
            return copy_string(pg_sys::get_func_name(aggregate)).map(Maker::Builtin);
        }
        let symbol = |function| {
            cached(SysCacheIdentifier::PROCOID, function, |row: &pg_sys::FormData_pg_proc, tuple| {
                const LANGUAGE_C: u32 = 13;
                let source = pg_sys::SysCacheGetAttr(
                    SysCacheIdentifier::PROCOID as i32,
                    tuple,
                    pg_sys::Anum_pg_proc_prosrc as i16,
                    &mut false,
                );
                copy_string(pg_sys::text_to_cstring(source.cast_mut_ptr()))
                    .filter(|_| row.prolang.to_u32() == LANGUAGE_C)
            })?
        };
        let (transition, last) =
            cached(SysCacheIdentifier::AGGFNOID, aggregate, |row: &AggregateForm, _| {
                (row.transition, row.last)
            })?;
        Some(Maker::Library(symbol(transition)?, symbol(last)?))
    }
}
