//! What a scan reads: each row's own fields, and the statistics in parents.

use super::columns::interval_fields;
use super::table::{Row, Table};
use crate::index::format::{ColumnNode, ColumnStats, LeafNode, Totals, TreeNode};
use crate::index::tests::model::number;
use crate::index::value::SIGN;
use crate::index::*;

/// Checks the main tree of a table that has no runs and no log.
pub fn check_stats(table: &Table) {
    let rows = table.head.rows.map_or(Vec::new(), |root| rows_under(table, root.id()));
    let [found, expected] = [&rows, &table.rows].map(|rows| {
        let mut shown: Vec<_> = rows.iter().map(|row| format!("{row:?}")).collect();
        shown.sort_unstable();
        shown
    });
    assert_eq!(found, expected);
}

fn rows_under(table: &Table, id: NodeId) -> Vec<Row> {
    let inner = match table.context().read_tree_node(id).unwrap() {
        TreeNode::Leaf(leaf) => return rows_of_leaf(table, &leaf),
        TreeNode::Inner(inner) => inner,
    };
    let mut all = Vec::new();
    for index in 0..inner.len() {
        let rows = rows_under(table, inner.child_id(index).unwrap());
        let keys = || rows.iter().map(|row| row.key);
        assert_eq!(inner.weight(index), rows.len() as u64);
        assert_eq!(Some(number(inner.least_key(index))), keys().min());
        assert_eq!(Some(number(inner.greatest_key(index))), keys().max());
        assert_eq!(inner.has_one_group(index), rows.iter().all(|row| row.group == rows[0].group));
        for (column, settings) in table.settings.columns.iter().enumerate() {
            let values: Vec<_> =
                rows.iter().filter_map(|row| Some(row.fields[column].as_ref()?.view())).collect();
            let stats = &inner.column_stats(column).unwrap()[index];
            assert_eq!(stats.count, values.len() as u64);
            check_extremes(stats, &values, table.column_orders[column]);
            check_totals(stats.totals, &values, settings.kind);
        }
        all.extend(rows);
    }
    all
}

fn fields_of(column: &ColumnNode) -> Vec<Option<Scalar>> {
    let own = column.own();
    let codes = own.codes();
    let field = |code| (code < own.values.len()).then(|| own.values.get(code, &mut Vec::new()).to_scalar());
    codes.into_iter().map(usize::from).map(field).collect()
}

fn rows_of_leaf(table: &Table, leaf: &LeafNode) -> Vec<Row> {
    let context = table.context();
    let keys = fields_of(&context.read_keys(leaf).unwrap());
    let columns = 0..table.settings.columns.len();
    let columns: Vec<_> =
        columns.map(|column| fields_of(&context.read_column(leaf, column).unwrap())).collect();
    let copies_of = |index: usize| {
        let row = Row {
            group: number(leaf.groups().get(index)),
            key: number(keys[index].as_ref().unwrap().view()),
            fields: columns.iter().map(|fields| fields[index].clone()).collect(),
        };
        vec![row; (leaf.running_weights().get(index + 1) - leaf.running_weights().get(index)) as usize]
    };
    (0..leaf.len()).flat_map(copies_of).collect()
}

fn check_extremes(stats: &ColumnStats, values: &[ScalarRef], order: Option<Order>) {
    let Some(order) = order.filter(|_| !values.is_empty()) else {
        return assert_eq!((&stats.least, &stats.greatest), (&None, &None));
    };
    for (extreme, beyond) in
        [(&stats.least, std::cmp::Ordering::Less), (&stats.greatest, std::cmp::Ordering::Greater)]
    {
        match extreme {
            Some(extreme) => {
                assert!(values.contains(&extreme.view()));
                assert!(values.iter().all(|&value| order.compare(value, extreme.view()) != beyond));
            }
            None => {
                assert!(values.iter().any(|value| matches!(value, ScalarRef::Bytes(long) if long.len() > 64)))
            }
        }
    }
}

fn sum_and_squares(values: &[i128]) -> (i128, Option<u128>) {
    let add_square = |sum: u128, value: &i128| sum.checked_add(value.unsigned_abs().checked_pow(2)?);
    (values.iter().sum(), values.iter().try_fold(0, add_square))
}

fn check_totals(totals: Option<Totals>, values: &[ScalarRef], kind: ColumnKind) {
    let words = || values.iter().map(|&value| number(value));
    let strings = || {
        values
            .iter()
            .filter_map(|value| if let ScalarRef::Bytes(bytes) = value { Some(*bytes) } else { None })
    };
    let expected = match kind {
        _ if values.is_empty() => None,
        ColumnKind::Word | ColumnKind::Bytes => None,
        ColumnKind::Float => {
            return check_float_totals(totals, &words().map(word_to_float).collect::<Vec<_>>());
        }
        ColumnKind::Integer => {
            let (sum, squares) =
                sum_and_squares(&words().map(|word| ((word ^ SIGN) as i64).into()).collect::<Vec<_>>());
            Some(Totals::Integer { sum, squares })
        }
        ColumnKind::Decimal => strings().map(Decimal::parse).collect::<Option<Vec<_>>>().map(|decimals| {
            let scale = decimals.iter().map(|decimal| decimal.scale).max().unwrap();
            let in_units = |decimal: &Decimal| decimal.units * 10_i128.pow((scale - decimal.scale).into());
            let (sum, squares) = sum_and_squares(&decimals.iter().map(in_units).collect::<Vec<_>>());
            Totals::Decimal { sum, squares, scale }
        }),
        ColumnKind::Interval => {
            let [microseconds, days, months] =
                [0, 1, 2].map(|field| strings().map(|image| interval_fields(image)[field]).sum());
            let is_finite = strings().all(|image| interval_fields(image)[0] != i64::MAX.into());
            is_finite.then_some(Totals::Interval { microseconds, days, months })
        }
    };
    assert_eq!(totals, expected);
}

fn check_float_totals(totals: Option<Totals>, values: &[f64]) {
    let Some(Totals::Float { sum, squared_deviations }) = totals else { panic!("floats have {totals:?}") };
    let true_sum: f64 = values.iter().sum();
    if !true_sum.is_finite() {
        return assert!(float_to_word(sum) == float_to_word(true_sum) && squared_deviations.is_nan());
    }
    let mean = true_sum / values.len() as f64;
    let true_deviations: f64 = values.iter().map(|value| (value - mean).powi(2)).sum();
    assert!((sum - true_sum).abs() <= 1e-12 * values.iter().map(|value| value.abs()).sum::<f64>());
    assert!((squared_deviations - true_deviations).abs() <= 1e-9 * true_deviations + 1e-18);
    assert!(squared_deviations == 0.0 || values.iter().any(|&value| value != values[0]));
}
