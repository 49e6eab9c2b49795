//! The conditions that an index can apply: found in a query, and evaluated for a scan.

use approx_range_core::index::Scalar;
use pg::catalog::table::Table;
use pg::datum::array::Array;
use pg::datum::types::{base_type, element_type, is_deterministic};
use pg::executor::custom_scan::{Attempt, Run};
use pg::nodes::expr::{Expr, Shape};
use pgrx::pg_sys::{self, Datum, Oid};

use super::recipe::{Condition, EQUAL, OPERATORS, Operand, Test};
use crate::index::catalog::range_index::RangeIndex;
use crate::index::definition::columns::{IndexedColumn, NUMBER_TYPES, TIME_TYPES};
use crate::index::definition::meta::Columns;
use crate::index::query::bounds::{self, Bound, INTEGER_TYPES};
use crate::index::query::quals::IndexQuals;

/// The column under a cast that the parser adds to compare integers with other numbers, which cannot fail.
fn widened_column(expr: Expr) -> Option<i16> {
    match expr.shape() {
        Shape::Call { name, arguments, .. } if matches!((&*name, &arguments[..]), ("numeric" | "float8", [only]) if INTEGER_TYPES.contains(&base_type(only.type_oid()))) => {
            arguments[0].column()
        }
        _ => None,
    }
}

/// Whether the index compares a column with such an operand as the query does.
fn is_comparable(table: Table, number: i16, operand: Oid, collation: Oid, is_equality: bool) -> bool {
    let Some(column) = table.column(number) else { return false };
    let types = [base_type(column.type_oid), operand];
    let are_all = |tree: &[Oid]| types.iter().all(|one| tree.contains(one));
    let is_kin = types[0] == types[1]
        || are_all(&NUMBER_TYPES)
        || are_all(&TIME_TYPES)
        || are_all(&[pg_sys::TEXTOID, pg_sys::VARCHAROID]);
    is_kin
        && (collation == column.collation
            || (is_equality && is_deterministic(collation) && is_deterministic(column.collation)))
}

impl Condition {
    pub fn find(expr: Expr, table: Table, operands: &mut Vec<Expr>) -> Option<Self> {
        let (column, test) = match expr.shape() {
            Shape::Column(column) => (column, Test::Is(true)),
            Shape::Not(of) => (of.column()?, Test::Is(false)),
            Shape::NullTest { of, is_null } => {
                (of.column()?, if is_null { Test::IsNull } else { Test::IsNotNull })
            }
            Shape::AnyOf { left, array, collation } => {
                let column = left.column().filter(|&column| {
                    array.is_fixed()
                        && is_comparable(table, column, element_type(array.type_oid()), collation, true)
                })?;
                (column, Test::AnyOf(Operand::add(array, operands)))
            }
            Shape::Call { name, arguments, collation } => {
                let (operator, [left, right]) =
                    (OPERATORS.iter().position(|known| *known == name)?, arguments.try_into().ok()?);
                let (operator, varying, fixed) = if right.is_fixed() {
                    (operator, left, right)
                } else {
                    (OPERATORS.len() - 1 - operator, right, left)
                };
                let operand_type = base_type(fixed.type_oid());
                // The bound is compared as the parser would compare it, which must give the same cast.
                let is_implied = operand_type == varying.type_oid();
                let column = varying.column().or_else(|| widened_column(varying).filter(|_| is_implied))?;
                let is_usable = fixed.is_fixed()
                    && is_comparable(table, column, operand_type, collation, operator == EQUAL);
                (column, is_usable.then(|| Test::Compare(operator, Operand::add(fixed, operands)))?)
            }
            Shape::Other => return None,
        };
        Some(Self { column, test })
    }

    pub fn fits_key(&self, columns: &Columns<i16>) -> bool {
        self.column == columns.key && matches!(self.test, Test::Compare(..) | Test::IsNotNull)
    }

    /// The place of the group column that it fits.
    pub fn fitting_group(&self, columns: &Columns<i16>) -> Option<usize> {
        let fits = !matches!(self.test, Test::Compare(operator, _) if operator != EQUAL);
        columns.groups.iter().position(|&group| fits && group == self.column)
    }

    pub fn fits(&self, columns: &Columns<i16>) -> bool {
        self.fits_key(columns)
            || self.fitting_group(columns).is_some()
            || (self.column == columns.value && matches!(self.test, Test::IsNotNull))
    }
}

/// The rows that fitting `conditions` pick; `None` if no row can meet them.
pub fn evaluate(conditions: &[Condition], index: &RangeIndex, run: &Run) -> Attempt<Option<IndexQuals>> {
    let (numbers, mut selection) = (&index.meta.columns, IndexQuals::all_of(index));
    for condition in conditions {
        if let Some(place) = condition.fitting_group(numbers) {
            let (column, choice) = (&index.columns.groups[place], &mut selection.groups[place]);
            let (datums, type_oid) = match condition.test {
                Test::IsNull | Test::IsNotNull => {
                    choice.excludes_null |= matches!(condition.test, Test::IsNotNull);
                    if matches!(condition.test, Test::IsNull) {
                        choice.narrow_to(vec![None], column);
                    }
                    continue;
                }
                Test::Is(truth) => (vec![Some(truth.into())], pg_sys::BOOLOID),
                Test::Compare(_, operand) => (vec![run.operand(operand.number)], operand.type_oid()),
                Test::AnyOf(array) => (
                    run.operand(array.number).map(|array| Array::read(array).elements).unwrap_or_default(),
                    element_type(array.type_oid()),
                ),
            };
            match group_values(datums, type_oid, column)? {
                Ok(values) => choice.narrow_to(values, column),
                Err(obstacle) => return Ok(Err(obstacle)),
            }
        } else if let Test::Compare(operator, operand) = condition.test {
            let (Some(datum), key) = (run.operand(operand.number), &index.columns.key) else {
                return Ok(Ok(None));
            };
            let ends = if operator == EQUAL { vec![EQUAL - 1, EQUAL + 1] } else { vec![operator] };
            for operator in ends {
                let bound = Bound::new(
                    bounds::Operand::new(datum, operand.type_oid(), "a bound", key)?,
                    OPERATORS[operator],
                    key,
                );
                if bound.is_irregular(key) {
                    return Ok(Err("a bound does not follow the order of the keys"));
                }
                if operator < EQUAL { &mut selection.upper } else { &mut selection.lower }.push(bound);
            }
            selection.needs_key = true;
        } else {
            selection.needs_key |= condition.column == numbers.key;
            selection.needs_value |= condition.column == numbers.value;
        }
    }
    Ok(Ok(Some(selection)))
}

fn group_values(
    datums: Vec<Option<Datum>>,
    type_oid: Oid,
    column: &IndexedColumn,
) -> Attempt<Vec<Option<Scalar>>> {
    let value =
        |datum| Ok(bounds::Operand::new(datum, type_oid, "a group", column)?.group_value(column).map(Some));
    let values =
        datums.into_iter().flatten().map(value).collect::<pg::runtime::error::Result<Option<_>>>()?;
    Ok(values.ok_or("a condition does not compare as its group column does"))
}
