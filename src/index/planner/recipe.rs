//! What a plan holds. It names indexes by id, columns by number and expressions by their place among its operands.

use approx_range_core::index::{Format, open_envelope, split_header, to_envelope};
use pg::executor::custom_scan::Description;
use pg::nodes::expr::Expr;
use pg::runtime::error::Result;
use pg::runtime::text::quote_identifier;
use pgrx::pg_sys::Oid;
use serde::{Deserialize, Serialize};

use crate::aggregate::request::Kind;
use crate::index::catalog::registry;
use crate::index::definition::meta::Columns;

#[derive(Serialize, Deserialize)]
pub struct Recipe {
    /// The first decides which groups there are.
    pub sources: Vec<Source>,
    /// Conditions that mention no column.
    pub gates: Vec<Operand>,
    /// The `GROUP BY` list: a group column, or `None` for the bucket.
    pub groups: Vec<Option<i16>>,
    pub bucket: Option<Bucket>,
    pub outputs: Vec<Output>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Operand {
    pub number: usize,
    type_oid: u32,
}

impl Operand {
    pub fn add(expr: Expr, operands: &mut Vec<Expr>) -> Self {
        operands.push(expr);
        Self { number: operands.len() - 1, type_oid: expr.type_oid().to_u32() }
    }

    pub fn type_oid(self) -> Oid {
        self.type_oid.into()
    }
}

#[derive(Serialize, Deserialize)]
pub struct Source {
    pub index: i64,
    pub columns: Columns<i16>,
    /// Those that its filter does not see to.
    pub conditions: Vec<Condition>,
    /// Whether values must be spelt as in the query's own rows.
    pub needs_spellings: bool,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Condition {
    pub column: i16,
    pub test: Test,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub enum Test {
    /// By one of [`OPERATORS`].
    Compare(usize, Operand),
    AnyOf(Operand),
    Is(bool),
    IsNull,
    IsNotNull,
}

/// Each is the mirror image of the one as far from the other end.
pub const OPERATORS: [&str; 5] = ["<", "<=", "=", ">=", ">"];
pub const EQUAL: usize = 2;

/// A formula of the order column whose equal values are neighbours, but where the clocks change.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Bucket {
    pub formula: Operand,
    pub clock: Option<Clock>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub enum Clock {
    Session,
    Named(Operand),
}

#[derive(Serialize, Deserialize)]
pub struct Output {
    pub source: usize,
    pub ask: Ask,
    pub parameters: Vec<Operand>,
    /// A formula that widens each value.
    pub cast: Option<Operand>,
    pub value_type: u32,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Ask {
    Rows,
    Values,
    Least,
    Greatest,
    Ours { kind: Kind, wants_counts: bool },
    Percentile { is_continuous: bool, is_descending: bool },
}

impl Recipe {
    pub fn to_bytes(&self) -> Vec<u8> {
        to_envelope(Format::V2, self, &[])
    }

    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        Ok(split_header(open_envelope(bytes)?.1)?.0)
    }
}

pub fn describe(recipe: &[u8], operands: &[String]) -> Result<Description> {
    let (recipe, mut lines) = (Recipe::from_bytes(recipe)?, Description::new());
    let (mut names, mut conditions) = (Vec::new(), Vec::new());
    for (source, meta) in
        recipe.sources.iter().filter_map(|source| Some((source, registry::by_id(source.index)?)))
    {
        names.push(quote_identifier(&meta.name));
        for Condition { column, test } in &source.conditions {
            let column =
                meta.table.column(*column).map(|column| quote_identifier(&column.name)).unwrap_or_default();
            conditions.push(match *test {
                Test::Compare(operator, operand) => {
                    format!("({column} {} {})", OPERATORS[operator], operands[operand.number])
                }
                Test::AnyOf(array) => format!("({column} = ANY ({}))", operands[array.number]),
                Test::Is(true) => column,
                Test::Is(false) => format!("(NOT {column})"),
                Test::IsNull => format!("({column} IS NULL)"),
                Test::IsNotNull => format!("({column} IS NOT NULL)"),
            });
        }
    }
    conditions.extend(recipe.gates.iter().map(|gate| operands[gate.number].clone()));
    let distinct: Vec<_> = (0..conditions.len())
        .filter(|&at| !conditions[..at].contains(&conditions[at]))
        .map(|at| &*conditions[at])
        .collect();
    lines.push((c"Range Index", names.join(", ")));
    lines.extend((!distinct.is_empty()).then(|| (c"Index Cond", distinct.join(" AND "))));
    Ok(lines)
}
