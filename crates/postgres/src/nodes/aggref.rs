//! The calls of aggregates in a query.

use pgrx::pg_sys::{self, NodeTag, Oid, SysCacheIdentifier};
use serde::{Deserialize, Serialize};

use super::expr::{Expr, exprs};
use crate::catalog::syscache::cached;
use crate::datum::types::is_builtin;
use crate::runtime::list::pointers;
use crate::runtime::text::copy_string;

/// Who implements an aggregate.
#[derive(Clone, Serialize, Deserialize)]
pub enum AggregateFunction {
    /// PostgreSQL, under this name.
    Builtin(String),
    /// A library, whose transition and final functions have these symbols.
    Library {
        transition: String,
        last: String,
    },
    Other,
}

/// The order in which an aggregate takes its rows.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum InputOrder {
    Any,
    /// `WITHIN GROUP`, in the usual order of the argument's type.
    Ascending,
    Descending,
    /// Any other `ORDER BY`.
    Other,
}

pub struct Aggref {
    pub function: AggregateFunction,
    /// The first aggregated argument; `None` for `count(*)`.
    pub argument: Option<Expr>,
    /// The other arguments, direct ones included.
    pub parameters: Vec<Expr>,
    pub collation: Oid,
    pub order: InputOrder,
    pub is_distinct: bool,
    pub filter: Option<Expr>,
}

impl Aggref {
    /// `None` for any other expression.
    pub fn of(expr: Expr) -> Option<Self> {
        const ORDERED_SET: u8 = b'o';
        // SAFETY: each node is read as the struct that its tag, or its place, says it is.
        unsafe {
            let call = expr.get::<pg_sys::Aggref>(NodeTag::T_Aggref)?;
            let mut arguments =
                pointers::<pg_sys::TargetEntry>(call.args).map(|entry| Expr((*entry).expr.cast()));
            let argument = arguments.next();
            let sort_clause = pointers::<pg_sys::SortGroupClause>(call.aggorder).next();
            let (order, collation) = match (sort_clause, argument) {
                (None, _) => (InputOrder::Any, call.inputcollid),
                (Some(clause), Some(sorted)) if call.aggkind as u8 == ORDERED_SET => {
                    (order_of((*clause).sortop, sorted.type_oid()), sorted.collation())
                }
                (Some(_), _) => (InputOrder::Other, call.inputcollid),
            };
            let extreme = argument.and_then(|argument| as_extreme(call.aggfnoid, argument));
            Some(Self {
                function: extreme.or_else(|| function_of(call.aggfnoid)).unwrap_or(AggregateFunction::Other),
                argument,
                parameters: arguments.chain(exprs(call.aggdirectargs)).collect(),
                collation,
                order,
                is_distinct: !call.aggdistinct.is_null(),
                filter: (!call.aggfilter.is_null()).then_some(Expr(call.aggfilter.cast())),
            })
        }
    }
}

fn order_of(operator: Oid, type_oid: Oid) -> InputOrder {
    let wanted = pg_sys::TYPECACHE_LT_OPR | pg_sys::TYPECACHE_GT_OPR;
    // SAFETY: the type cache returns a permanent entry or raises an error.
    let usual = unsafe { &*pg_sys::lookup_type_cache(type_oid, wanted as i32) };
    match operator {
        _ if operator == usual.lt_opr => InputOrder::Ascending,
        _ if operator == usual.gt_opr => InputOrder::Descending,
        _ => InputOrder::Other,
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
    _other_functions: [Oid; 6],
    _flags: [u8; 4],
    sort_operator: Oid,
}

/// An aggregate with a sort operator gives the first value in that order, as `bool_and` and `citext`'s `min` do.
fn as_extreme(aggregate: Oid, argument: Expr) -> Option<AggregateFunction> {
    // SAFETY: that is the start of the cache's row type.
    let operator = unsafe {
        cached(SysCacheIdentifier::AGGFNOID, aggregate, |row: &AggregateForm, _| row.sort_operator)
    };
    match order_of(operator.filter(|&operator| operator != Oid::INVALID)?, argument.type_oid()) {
        InputOrder::Ascending => Some(AggregateFunction::Builtin("min".into())),
        InputOrder::Descending => Some(AggregateFunction::Builtin("max".into())),
        _ => Some(AggregateFunction::Other),
    }
}

fn function_of(aggregate: Oid) -> Option<AggregateFunction> {
    if is_builtin(aggregate) {
        // SAFETY: returns a C string or null.
        return unsafe { copy_string(pg_sys::get_func_name(aggregate)) }.map(AggregateFunction::Builtin);
    }
    let read = |row: &AggregateForm, _| (row.transition, row.last);
    // SAFETY: that is the start of the cache's row type.
    let (transition, last) = unsafe { cached(SysCacheIdentifier::AGGFNOID, aggregate, read) }?;
    Some(AggregateFunction::Library { transition: symbol_of(transition)?, last: symbol_of(last)? })
}

/// `None` unless the function is written in C.
fn symbol_of(function: Oid) -> Option<String> {
    const LANGUAGE_C: u32 = 13;
    let cache = SysCacheIdentifier::PROCOID;
    // SAFETY: that is the cache's row type, and `prosrc` is text that is never NULL.
    unsafe {
        let read = |row: &pg_sys::FormData_pg_proc, tuple| {
            let source =
                pg_sys::SysCacheGetAttr(cache as i32, tuple, pg_sys::Anum_pg_proc_prosrc as i16, &mut false);
            let symbol = copy_string(pg_sys::text_to_cstring(source.cast_mut_ptr()));
            symbol.filter(|_| row.prolang.to_u32() == LANGUAGE_C)
        };
        cached(cache, function, read)?
    }
}
