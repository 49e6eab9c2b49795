//! Describes the call of an aggregate. What each aggregate needs and costs is in `index::aggregates`.

use std::rc::Rc;

use pg::datum::types::base_type;
use pg::nodes::aggref::{Aggref, AggregateFunction, InputOrder};
use pg::nodes::expr::{Expr, Shape};
use pgrx::pg_sys::{self, Oid};

use crate::index::aggregates::{self, IndexAggregate, Properties};
use crate::index::plan::scan_plan::AggregateCall;
use crate::index::planner::decline::Decline;

#[derive(Clone)]
pub struct Aggregate {
    pub expr: Expr,
    pub call: AggregateCall,
    /// `None` for one that only a scan of columns can answer.
    pub kind: Option<Rc<dyn IndexAggregate>>,
    pub properties: Properties,
    /// `None` for `count(*)`.
    pub argument: Option<Expr>,
    pub collation: Oid,
    /// Each is the same for all rows.
    pub parameters: Vec<Expr>,
    pub filter: Option<Expr>,
}

/// A number under a cast that keeps its order.
#[derive(Clone, Copy)]
pub struct Widened {
    pub inner: Expr,
    pub may_fail: bool,
}

impl Aggregate {
    pub(super) fn describe(expr: Expr) -> Result<Self, Decline> {
        let Aggref { function, mut argument, parameters, collation, order, is_distinct, filter } =
            Aggref::of(expr.without_join_marks()).ok_or(Decline::UnknownAggregate(expr))?;
        let is_count = matches!(&function, AggregateFunction::Builtin(name) if name == "count");
        argument.take_if(|argument| is_count && !is_distinct && argument.constant().is_some());
        let argument_type = argument.map(|argument| argument.type_oid().to_u32());
        let call = AggregateCall { function, order, is_distinct, argument_type };
        let Some(of_columns) = aggregates::for_columns(&call) else {
            let is_known = aggregates::for_columns(&AggregateCall { is_distinct: false, ..call }).is_some();
            return Err(if is_known {
                Decline::DistinctAggregate(expr)
            } else {
                Decline::UnknownAggregate(expr)
            });
        };
        if order == InputOrder::Other {
            return Err(Decline::UnusualAggregateOrder(expr));
        }
        if !parameters.iter().all(|parameter| parameter.is_fixed()) {
            return Err(Decline::VaryingParameter(expr));
        }
        let kind = aggregates::recognize(&call).map(Rc::<dyn IndexAggregate>::from);
        let properties = kind.as_ref().map_or_else(|| of_columns.properties(), |kind| kind.properties());
        Ok(Self { expr, call, kind, properties, argument, collation, parameters, filter })
    }
}

impl Widened {
    pub fn of(cast: Expr) -> Option<Self> {
        const BY_WIDTH: [Oid; 6] = [
            pg_sys::INT2OID,
            pg_sys::INT4OID,
            pg_sys::INT8OID,
            pg_sys::NUMERICOID,
            pg_sys::FLOAT4OID,
            pg_sys::FLOAT8OID,
        ];
        let Shape::Call { name, arguments } = cast.shape() else { return None };
        let [inner] = arguments[..] else { return None };
        let width = |expr: Expr| BY_WIDTH.iter().position(|&known| known == base_type(expr.type_oid()));
        if !matches!(&*name, "int4" | "int8" | "numeric" | "float4" | "float8")
            || width(inner)? >= width(cast)?
        {
            return None;
        }
        Some(Self { inner, may_fail: base_type(inner.type_oid()) == pg_sys::NUMERICOID })
    }
}
