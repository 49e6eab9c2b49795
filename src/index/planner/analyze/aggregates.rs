//! Describes the call of an aggregate. What each aggregate needs and costs is in `index::aggregates`.

use pg::datum::types::base_type;
use pg::nodes::aggref::{Aggref, InputOrder};
use pg::nodes::expr::{Expr, Shape};
use pgrx::pg_sys::{self, Oid};

use crate::index::aggregates::{self, IndexAggregate, Properties};
use crate::index::plan::scan_plan::AggregateCall;
use crate::index::planner::decline::Decline;

pub struct Aggregate {
    pub expr: Expr,
    pub call: AggregateCall,
    pub kind: Box<dyn IndexAggregate>,
    pub properties: Properties,
    pub argument: Argument,
    pub collation: Oid,
    /// Each is the same for all rows.
    pub parameters: Vec<Expr>,
    pub filter: Option<Expr>,
}

/// What is aggregated.
#[derive(Clone, Copy)]
pub enum Argument {
    /// As in `count(*)`.
    None,
    Column(i16),
    /// A column of numbers, under a cast that keeps their order.
    Widened {
        column: i16,
        cast: Expr,
        may_fail: bool,
    },
    Expression,
}

impl Aggregate {
    pub(super) fn describe(expr: Expr) -> Result<Self, Decline> {
        let Aggref { function, argument, parameters, collation, order, is_distinct, filter } =
            Aggref::of(expr).ok_or(Decline::UnknownAggregate(expr))?;
        let call = AggregateCall {
            function,
            order,
            argument_type: argument.map(|argument| argument.type_oid().to_u32()),
        };
        let kind = aggregates::recognize(&call).ok_or(Decline::UnknownAggregate(expr))?;
        if is_distinct {
            return Err(Decline::DistinctAggregate(expr));
        }
        if order == InputOrder::Other {
            return Err(Decline::UnusualAggregateOrder(expr));
        }
        if !parameters.iter().all(|parameter| parameter.is_fixed()) {
            return Err(Decline::VaryingParameter(expr));
        }
        let (properties, argument) = (kind.properties(), argument.map_or(Argument::None, describe_argument));
        Ok(Self { expr, call, kind, properties, argument, collation, parameters, filter })
    }
}

fn describe_argument(expr: Expr) -> Argument {
    expr.column().map(Argument::Column).or_else(|| widened(expr)).unwrap_or(Argument::Expression)
}

fn widened(cast: Expr) -> Option<Argument> {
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
    if !matches!(&*name, "int4" | "int8" | "numeric" | "float4" | "float8") || width(inner)? >= width(cast)? {
        return None;
    }
    Some(Argument::Widened {
        column: inner.column()?,
        cast,
        may_fail: base_type(inner.type_oid()) == pg_sys::NUMERICOID,
    })
}
