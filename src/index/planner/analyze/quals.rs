//! Finds the ways in which a qual tests one expression against something that is the same for all rows.

use pg::datum::types::{base_type, element_type, is_deterministic};
use pg::datum::value_type::ValueType;
use pg::nodes::expr::{Expr, Shape};
use pg::nodes::strategy::Strategy;
use pg::planner::aggregation;
use pgrx::pg_sys::{self, Oid};

use crate::index::definition::columns::{INTEGER_TYPES, IndexedColumn, NUMBER_TYPES, TIME_TYPES};
use crate::index::plan::scan_plan::Test;
use crate::index::planner::decline::Decline;

#[derive(Clone)]
pub struct Qual {
    pub expr: Expr,
    pub selectivity: f64,
    /// Each says the whole of the qual, so an index can use any whose subject is one of its columns.
    pub column_tests: Vec<ColumnTest>,
}

#[derive(Clone, Copy)]
pub struct ColumnTest {
    pub subject: Expr,
    pub test: Test<Expr>,
    /// That under which it compares.
    collation: Oid,
    /// Whether the subject is under a cast, where PostgreSQL cannot prune partitions by it.
    pub is_cast: bool,
}

impl Qual {
    pub(super) fn describe(
        aggregation::Qual { expr, selectivity }: aggregation::Qual,
    ) -> Result<Self, Decline> {
        if expr.is_volatile() {
            return Err(Decline::VolatileQual(expr));
        }
        Ok(Self { expr, selectivity, column_tests: column_tests(expr) })
    }
}

fn column_tests(expr: Expr) -> Vec<ColumnTest> {
    let of = |subject: Expr, test, collation| ColumnTest {
        subject: subject.bare(),
        test,
        collation,
        is_cast: false,
    };
    let mut tests = vec![of(expr, Test::Is(true), Oid::INVALID)];
    match expr.shape() {
        Shape::Not(subject) => tests.push(of(subject, Test::Is(false), Oid::INVALID)),
        Shape::NullTest { of: subject, is_null } => {
            tests.push(of(subject, if is_null { Test::IsNull } else { Test::IsNotNull }, Oid::INVALID));
        }
        Shape::AnyOf { left, array, collation } if array.is_fixed() => {
            tests.push(of(left, Test::AnyOf(array), collation))
        }
        Shape::Comparison { left, strategy, right, collation } if left.is_fixed() != right.is_fixed() => {
            let (varying, strategy, operand) =
                if right.is_fixed() { (left, strategy, right) } else { (right, strategy.commuted(), left) };
            let test = Test::Compare(strategy, operand);
            tests.push(of(varying, test, collation));
            let integer = integer_widened_to(varying, base_type(operand.type_oid()));
            tests.extend(integer.map(|integer| ColumnTest { is_cast: true, ..of(integer, test, collation) }));
        }
        _ => {}
    }
    tests
}

/// The integer under the cast that the parser adds to compare it with a `wider` number. That cannot fail.
fn integer_widened_to(expr: Expr, wider: Oid) -> Option<Expr> {
    let Shape::Call { name, arguments } = expr.shape() else { return None };
    let [inner] = arguments[..] else { return None };
    let is_parsers_cast = matches!(&*name, "numeric" | "float8") && expr.type_oid() == wider;
    (is_parsers_cast && INTEGER_TYPES.contains(&base_type(inner.type_oid()))).then_some(inner)
}

impl ColumnTest {
    /// Whether an index that has the subject as `column` compares it as the query does.
    pub fn suits(&self, column: &IndexedColumn) -> bool {
        let (strategy, operand_type) = match self.test {
            Test::Compare(strategy, operand) => (strategy, base_type(operand.type_oid())),
            Test::AnyOf(array) => (Strategy::Equal, element_type(array.type_oid())),
            _ => return true,
        };
        let ValueType { base, collation, .. } = column.values;
        let are_both = |family: &[Oid]| family.contains(&base) && family.contains(&operand_type);
        let is_of_one_family = base == operand_type
            || are_both(&NUMBER_TYPES)
            || are_both(&TIME_TYPES)
            || are_both(&[pg_sys::TEXTOID, pg_sys::VARCHAROID]);
        // All deterministic collations agree on what is equal.
        let is_plain_equality =
            || strategy == Strategy::Equal && is_deterministic(collation) && is_deterministic(self.collation);
        is_of_one_family && (collation == self.collation || is_plain_equality())
    }
}
