//! Counts the nodes read and written, so that needless work fails without a clock.

use fastrand::Rng;

use super::answers::check_ranges;
use super::columns::integer;
use super::table::{Row, Table, TableRange, with_queries};
use crate::accuracy::{ErrorBound, Fraction, Rank};
use crate::index::*;

const RANKED: ColumnSettings = ColumnSettings { kind: ColumnKind::Integer, select: true, mode: true };
const PLAIN: ColumnSettings = ColumnSettings { select: false, mode: false, ..RANKED };
const FILL: Fill = Fill { leaf: 32, fanout: 8 };

/// Only the first column is ranked, and the others repeat the key.
fn table_of(
    first: ColumnSettings,
    width: usize,
    rows: u64,
    mut value: impl FnMut(u64) -> Option<i64>,
) -> Table {
    let mut table = Table::new([vec![first], vec![PLAIN; width - 1]].concat(), 0.05, 0.5, FILL);
    for key in 0..rows {
        let mut fields = vec![Some(integer(key as i64)); width];
        fields[0] = value(key).map(integer);
        table.insert(Row { group: 0, key, fields });
    }
    table.build();
    table
}

/// The nodes that `ask` reads of all `tables`, from an empty cache.
fn reads(tables: &[Table], column: Option<usize>, ask: impl FnOnce(&[Query])) -> u64 {
    let total = || tables.iter().map(|table| table.store.reads.get()).sum::<u64>();
    let ranges: Vec<_> =
        tables.iter().map(|table| TableRange { table, group: 0, keys: 50..u64::MAX }).collect();
    check_ranges(&ranges);
    tables.iter().for_each(Table::empty_cache);
    let before = total();
    with_queries(&ranges, column, ask);
    total() - before
}

fn ask_median(queries: &[Query]) {
    let median = [Rank::Fraction(Fraction::MEDIAN)];
    select(queries, &median, ErrorBound::alpha(0.05).unwrap(), usize::MAX).unwrap();
}

fn ask_mode(queries: &[Query]) {
    mode(queries, ErrorBound::epsilon(0.5).unwrap()).unwrap();
}

fn skewed(random: &mut Rng) -> Option<i64> {
    Some(1000_f64.powf(random.f64()) as i64)
}

#[test]
fn a_query_reads_no_column_but_its_own() {
    let [narrow, wide] = [2, 12].map(|width| {
        let random = &mut Rng::with_seed(1);
        let mut table = table_of(RANKED, width, 4000, |_| skewed(random));
        for position in 0..40 {
            table.insert(Row { key: 5000 + position as u64, ..table.rows[position].clone() });
        }
        table.stage(Effort::Least, || true);
        (0..20).for_each(|step| _ = table.delete(step * 170));
        let tables = [table];
        let count = |queries: &[Query]| _ = queries[0].count().unwrap();
        [reads(&tables, None, count), reads(&tables, Some(0), ask_median), reads(&tables, Some(0), ask_mode)]
    });
    assert_eq!(narrow, wide);
    assert!(wide.iter().all(|&nodes| nodes < 100), "{wide:?}");
}

#[test]
fn subtrees_that_are_all_null_are_not_read() {
    let tables = [table_of(RANKED, 1, 16_000, |key| (key < 60).then_some(key as i64))];
    for ask in [ask_median, ask_mode] {
        let nodes = reads(&tables, Some(0), ask);
        assert!(nodes < 30, "{nodes} nodes");
    }
}

/// A count would read 4,500 nodes.
#[test]
fn the_mode_of_several_indexes_reads_few_nodes() {
    type Value = fn(u64, u64, &mut Rng) -> Option<i64>;
    let examples: [(&str, Value); 3] = [
        ("skewed", |_, _, random| skewed(random)),
        ("another leader in each", |table, _, random| skewed(random).map(|value| value ^ table as i64)),
        // Too many values are frequent to be looked up, so only witnesses prove the leader.
        ("a narrow lead", |_, key, _| Some(if key % 200 == 0 { -1 } else { key as i64 % 401 })),
    ];
    for (name, value) in examples {
        let random = &mut Rng::with_seed(2);
        let table = |number| {
            let mut table = table_of(RANKED, 1, 16_000, |key| value(number, key, random));
            table.store.identity = number.into();
            table
        };
        let nodes = reads(&[0, 1, 2].map(table), Some(0), ask_mode);
        assert!(nodes < 900, "{name}: {nodes} nodes");
    }
}

#[test]
fn scattered_updates_of_a_wide_index_share_the_rewriting_of_leaves() {
    const WIDTH: usize = 16;
    const UPDATES: u64 = 1200;
    let random = &mut Rng::with_seed(3);
    let mut table = table_of(ColumnSettings { mode: false, ..RANKED }, WIDTH, 320, |_| skewed(random));
    let mut rewritten = 0;
    for _ in 0..UPDATES / 4 {
        for _ in 0..4 {
            let mut row = table.delete(random.usize(..table.rows.len()));
            row.fields[1] = Some(integer(random.i64(..)));
            table.insert(row);
        }
        let last_id = table.store.writes.get();
        table.stage(Effort::Full, || true);
        let index = table.index(None);
        index
            .for_each_node(&table.head, &Runs::default(), |id| rewritten += u64::from(id.get() > last_id))
            .unwrap();
    }
    table.check_structure();
    let leaves = rewritten / (WIDTH as u64 + 3);
    assert!((1..UPDATES / 8).contains(&leaves), "{leaves} leaves");
}
