//! Finds the quals that test one column against something that is the same for all rows.

use pg::catalog::table::Table;
use pg::datum::types::{base_type, element_type, is_deterministic};
use pg::nodes::expr::{Expr, Shape};
use pg::nodes::strategy::Strategy;
use pg::planner::aggregation;
use pgrx::pg_sys::{self, Oid};

use crate::index::definition::columns::{INTEGER_TYPES, NUMBER_TYPES, TIME_TYPES};
use crate::index::plan::scan_plan::Test;
use crate::index::planner::decline::Decline;

pub struct Qual {
    pub expr: Expr,
    pub selectivity: f64,
    /// `None` for any other qual, which only an index's filter can see to.
    pub column_test: Option<ColumnTest>,
}

#[derive(Clone, Copy)]
pub struct ColumnTest {
    pub column: i16,
    pub test: Test<Expr>,
    /// Whether the column is under a cast, where PostgreSQL cannot prune partitions by it.
    pub is_cast: bool,
}

impl Qual {
    pub(super) fn describe(
        aggregation::Qual { expr, selectivity }: aggregation::Qual,
        table: Table,
    ) -> Result<Self, Decline> {
        if expr.is_volatile() {
            return Err(Decline::VolatileQual(expr));
        }
        Ok(Self { expr, selectivity, column_test: column_test(expr, table) })
    }
}

fn column_test(expr: Expr, table: Table) -> Option<ColumnTest> {
    let mut is_cast = false;
    let (column, test) = match expr.shape() {
        Shape::Column(column) => (column, Test::Is(true)),
        Shape::Not(of) => (of.column()?, Test::Is(false)),
        Shape::NullTest { of, is_null: true } => (of.column()?, Test::IsNull),
        Shape::NullTest { of, is_null: false } => (of.column()?, Test::IsNotNull),
        Shape::AnyOf { left, array, collation } if array.is_fixed() => {
            let (column, elements) = (left.column()?, element_type(array.type_oid()));
            is_comparable(table, column, Strategy::Equal, elements, collation)
                .then_some((column, Test::AnyOf(array)))?
        }
        Shape::Comparison { left, strategy, right, collation } => {
            let (varying, strategy, operand) = match (left.is_fixed(), right.is_fixed()) {
                (false, true) => (left, strategy, right),
                (true, false) => (right, strategy.commuted(), left),
                _ => return None,
            };
            let operand_type = base_type(operand.type_oid());
            is_cast = varying.column().is_none();
            let column = varying.column().or_else(|| column_widened_to(varying, operand_type))?;
            is_comparable(table, column, strategy, operand_type, collation)
                .then_some((column, Test::Compare(strategy, operand)))?
        }
        _ => return None,
    };
    Some(ColumnTest { column, test, is_cast })
}

/// The integer column under the cast that the parser adds to compare it with a `wider` number. That cannot fail.
fn column_widened_to(expr: Expr, wider: Oid) -> Option<i16> {
    let Shape::Call { name, arguments } = expr.shape() else { return None };
    let [inner] = arguments[..] else { return None };
    let is_parsers_cast = matches!(&*name, "numeric" | "float8") && expr.type_oid() == wider;
    inner.column().filter(|_| is_parsers_cast && INTEGER_TYPES.contains(&base_type(inner.type_oid())))
}

/// Whether an index compares a column with such an operand as the query does.
fn is_comparable(table: Table, number: i16, strategy: Strategy, operand_type: Oid, collation: Oid) -> bool {
    let Some(column) = table.column(number) else { return false };
    let column_type = base_type(column.type_oid);
    let are_both = |family: &[Oid]| family.contains(&column_type) && family.contains(&operand_type);
    let is_of_one_family = column_type == operand_type
        || are_both(&NUMBER_TYPES)
        || are_both(&TIME_TYPES)
        || are_both(&[pg_sys::TEXTOID, pg_sys::VARCHAROID]);
    // All deterministic collations agree on what is equal.
    let is_plain_equality =
        || strategy == Strategy::Equal && is_deterministic(collation) && is_deterministic(column.collation);
    is_of_one_family && (collation == column.collation || is_plain_equality())
}
