//! Recognises the operators and functions of PostgreSQL's that the core can apply to words by itself.

use approx_range_core::index::vector::arithmetic::{Number, Operation, Operator};
use approx_range_core::index::vector::comparison::Comparison;
use pg::datum::types::base_type;
use pg::nodes::expr::{Expr, Shape};
use pg::nodes::strategy::Strategy;
use pgrx::pg_sys::{self, Oid};

use crate::index::definition::columns::TIME_TYPES;

pub enum Kernel {
    /// Only the right side may be fixed.
    Compare(Expr, Comparison, Expr),
    Compute(Operation, Vec<Expr>),
}

fn base_of(expr: Expr) -> Oid {
    base_type(expr.type_oid())
}

fn number_of(base: Oid) -> Option<Number> {
    Some(match base {
        pg_sys::INT2OID => Number::Integer { bits: 16 },
        pg_sys::INT4OID => Number::Integer { bits: 32 },
        pg_sys::INT8OID => Number::Integer { bits: 64 },
        pg_sys::FLOAT4OID => Number::Single,
        pg_sys::FLOAT8OID => Number::Double,
        pg_sys::NUMERICOID => Number::Decimal,
        _ => return None,
    })
}

/// The widest type whose words mean the same.
fn family_of(base: Oid) -> Option<Oid> {
    match number_of(base) {
        Some(Number::Integer { .. }) => Some(pg_sys::INT8OID),
        Some(Number::Single | Number::Double) => Some(pg_sys::FLOAT8OID),
        Some(Number::Decimal) => Some(base),
        None => {
            let others = [pg_sys::BOOLOID, pg_sys::TIMEOID, pg_sys::INTERVALOID];
            (TIME_TYPES.contains(&base) || others.contains(&base)).then_some(base)
        }
    }
}

fn comparison_of(strategy: Strategy) -> Comparison {
    use std::cmp::Ordering::{Equal, Greater, Less};
    Comparison {
        less: strategy.holds_for(Less),
        equal: strategy.holds_for(Equal),
        greater: strategy.holds_for(Greater),
    }
}

impl Kernel {
    pub fn of(expr: Expr) -> Option<Self> {
        match expr.shape() {
            Shape::Comparison { left, strategy, right, .. } => {
                Self::compare(left, comparison_of(strategy), right)
            }
            Shape::Call { name, arguments } => match (&*name, &arguments[..]) {
                ("<>", &[left, right]) => {
                    Self::compare(left, comparison_of(Strategy::Equal).negated(), right)
                }
                _ => Self::compute(&name, &arguments, base_of(expr)),
            },
            _ => None,
        }
    }

    fn compare(left: Expr, comparison: Comparison, right: Expr) -> Option<Self> {
        (family_of(base_of(left))? == family_of(base_of(right))?).then(|| match left.has_columns() {
            true => Self::Compare(left, comparison, right),
            false => Self::Compare(right, comparison.commuted(), left),
        })
    }

    fn compute(name: &str, arguments: &[Expr], result: Oid) -> Option<Self> {
        let types: Vec<_> = arguments.iter().map(|&argument| base_of(argument)).collect();
        let is_timestamp = |base: Oid| matches!(base, pg_sys::TIMESTAMPOID | pg_sys::TIMESTAMPTZOID);
        let of_all = |operation| Some(Self::Compute(operation, arguments.to_vec()));
        let binary = |operator| {
            let number =
                number_of(result).filter(|_| types.iter().all(|&own| family_of(own) == family_of(result)))?;
            of_all(Operation::Binary(operator, number))
        };
        match (name, &types[..]) {
            ("-", &[left, right]) if is_timestamp(left) && left == right => of_all(Operation::Difference),
            ("+", [_, _]) => binary(Operator::Add),
            ("-", [_, _]) => binary(Operator::Subtract),
            ("*", [_, _]) => binary(Operator::Multiply),
            ("/", [_, _]) if result != pg_sys::NUMERICOID => binary(Operator::Divide),
            ("%", [_, _]) if result != pg_sys::NUMERICOID => binary(Operator::Remainder),
            ("int2" | "int4" | "int8" | "float8" | "numeric", &[from]) => {
                let is_float = family_of(from) == Some(pg_sys::FLOAT8OID);
                let is_known = from == pg_sys::BOOLOID || number_of(from).is_some();
                (is_known && (!is_float || result == pg_sys::FLOAT8OID)).then_some(())?;
                of_all(Operation::Cast(number_of(result)?))
            }
            ("floor", [pg_sys::FLOAT8OID]) => of_all(Operation::Floor),
            ("ceil" | "ceiling", [pg_sys::FLOAT8OID]) => of_all(Operation::Ceiling),
            ("round", [pg_sys::NUMERICOID]) => of_all(Operation::Round(0)),
            ("round", [pg_sys::NUMERICOID, pg_sys::INT4OID]) => {
                let places =
                    u16::try_from(arguments[1].constant()?.as_i32()).ok().filter(|&places| places <= 18)?;
                Some(Self::Compute(Operation::Round(places), vec![arguments[0]]))
            }
            ("extract" | "date_part", &[_, of]) if is_timestamp(of) || of == pg_sys::INTERVALOID => {
                arguments[0].constant().filter(|field| field.to_text().eq_ignore_ascii_case("epoch"))?;
                Some(Self::Compute(Operation::Epoch(number_of(result)?), vec![arguments[1]]))
            }
            _ => None,
        }
    }

    pub fn operands(&self) -> Vec<Expr> {
        match self {
            Self::Compare(left, _, right) => vec![*left, *right],
            Self::Compute(_, operands) => operands.clone(),
        }
    }
}

/// Whether it compares a time with a fixed one of another type, and holds on one side of some point. A `timestamp`
/// that is made a `timestamptz` turns back where the clocks go forward.
pub fn is_threshold(expr: Expr) -> bool {
    let Shape::Comparison { left, strategy, right, .. } = expr.shape() else { return false };
    let (varying, fixed) = if left.has_columns() { (left, right) } else { (right, left) };
    let types = [base_of(varying), base_of(fixed)];
    strategy != Strategy::Equal
        && !fixed.has_columns()
        && types.iter().all(|own| TIME_TYPES.contains(own))
        && types != [pg_sys::TIMESTAMPOID, pg_sys::TIMESTAMPTZOID]
}
