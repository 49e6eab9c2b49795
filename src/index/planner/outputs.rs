//! Recognises the aggregates that an index can answer.

use pg::catalog::table::Table;
use pg::datum::types::base_type;
use pg::nodes::expr::{Aggregate, Expr, Maker, Shape};
use pgrx::pg_sys::{self, Oid};

use super::recipe::{Ask, Operand, Output};
use crate::aggregate::request::Kind;
use crate::index::definition::meta::IndexMeta;

pub struct Wanted {
    /// Its source is still to be chosen.
    pub output: Output,
    /// `None` for `count(*)`.
    pub column: Option<i16>,
    /// The error that it allows, if the query gives one.
    pub error_bound: Option<Expr>,
}

pub fn ask_of(Aggregate { maker, value, is_descending, .. }: &Aggregate) -> Option<Ask> {
    Some(match maker {
        Maker::Builtin(name) => match &**name {
            "count" if value.is_none() => Ask::Rows,
            "count" => Ask::Values,
            "min" => Ask::Least,
            "max" => Ask::Greatest,
            "percentile_disc" | "percentile_cont" => {
                Ask::Percentile { is_continuous: name == "percentile_cont", is_descending: *is_descending }
            }
            _ => return None,
        },
        Maker::Library(transition, last) => {
            let kind = match transition.strip_prefix("range_aggregate_")? {
                "median" => Kind::Median,
                "percentile" => Kind::Percentile,
                "select" => Kind::Select,
                "mode" => Kind::Mode,
                "rank" => Kind::Rank,
                "top" => Kind::Top,
                "summary" => Kind::Summary,
                _ => return None,
            };
            Ask::Ours { kind, wants_counts: last == "range_aggregate_counts" }
        }
    })
}

/// The number column under a cast that keeps its order.
fn widened_column(value: Expr) -> Option<i16> {
    const WIDTHS: [Oid; 6] = [
        pg_sys::INT2OID,
        pg_sys::INT4OID,
        pg_sys::INT8OID,
        pg_sys::NUMERICOID,
        pg_sys::FLOAT4OID,
        pg_sys::FLOAT8OID,
    ];
    let Shape::Call { name, arguments, .. } = value.shape() else { return None };
    let [inner] = arguments[..] else { return None };
    let width = |expr: Expr| WIDTHS.iter().position(|&known| known == base_type(expr.type_oid()));
    let is_cast = ["int4", "int8", "numeric", "float4", "float8"].contains(&&*name);
    inner.column().filter(|_| is_cast && width(inner).is_some() && width(inner) < width(value))
}

impl Ask {
    pub fn counts_values(self) -> bool {
        matches!(self, Self::Ours { kind: Kind::Mode | Kind::Top, .. })
    }

    /// Whether it is worth a plan of ours. PostgreSQL has good ones for the others.
    pub fn is_costly(self) -> bool {
        matches!(self, Self::Ours { .. } | Self::Percentile { .. })
    }
}

impl Wanted {
    pub fn find(aggregate: &Aggregate, table: Table, operands: &mut Vec<Expr>) -> Option<Self> {
        let (ask, parameters) = (ask_of(aggregate)?, &aggregate.parameters);
        let mut output = Output { source: 0, ask, parameters: Vec::new(), cast: None, value_type: 0 };
        let Some(value) = aggregate.value else {
            return Some(Self { output, column: None, error_bound: None });
        };
        let column = value.column().or_else(|| widened_column(value).filter(|_| !ask.counts_values()))?;
        if (ask != Ask::Values && table.column(column)?.collation != aggregate.collation)
            || !parameters.iter().all(|parameter| parameter.is_fixed())
        {
            return None;
        }
        output.value_type = value.type_oid().to_u32();
        output.cast = value.column().is_none().then(|| Operand::add(value.as_formula(), operands));
        output.parameters = parameters.iter().map(|&parameter| Operand::add(parameter, operands)).collect();
        let error_bound = match ask {
            Ask::Ours { kind, .. } => parameters
                .get(usize::from(!matches!(kind, Kind::Median | Kind::Mode | Kind::Summary)))
                .copied(),
            _ => None,
        };
        Some(Self { output, column: Some(column), error_bound })
    }

    pub fn is_served_by(&self, meta: &IndexMeta) -> bool {
        let ask = self.output.ask;
        self.column.is_none_or(|column| {
            column == meta.columns.value && (meta.options.select || ask == Ask::Values || ask.counts_values())
        })
    }
}
