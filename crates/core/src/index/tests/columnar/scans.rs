//! Scans, and the aggregation of what they give, over tables with runs, a log and tombstones.

use std::cmp::Ordering;
use std::collections::BTreeMap;
use std::ops::Range;
use std::rc::Rc;

use fastrand::Rng;

use super::columns::{RandomColumn, order_of};
use super::table::{Row, Table};
use crate::index::host::MemoryStore;
use crate::index::scan::{Block, Consumer, Field, GroupForm, Rows, ScanRange, Subtree, Visit};
use crate::index::tests::model::number;
use crate::index::vector::*;
use crate::index::*;
use crate::selection::rows_where;
use crate::{Error, Result};

const GROUPS: u64 = 4;
const KEYS: u64 = 300;

fn random_table(random: &mut Rng) -> Table {
    let columns: Vec<_> = (0..2).map(|_| RandomColumn::new(random)).collect();
    let fill = Fill { leaf: random.usize(4..40), fanout: 4 };
    let mut table = Table::new(columns.iter().map(|column| column.settings).collect(), 0.1, 0.5, fill);
    table.has_string_keys = random.bool();
    for round in 0..random.usize(1..6) {
        for _ in 0..if round == 0 { 500 } else { random.usize(..60) } {
            let key = random.u64(..KEYS);
            let fields = columns.iter().map(|column| column.field(key, random)).collect();
            let row = Row { group: random.u64(..GROUPS).min(random.u64(..GROUPS)), key, fields };
            (0..1 + random.usize(..20) / 18 * 3).for_each(|_| table.insert(row.clone()));
        }
        if round == 0 {
            table.build();
            continue;
        }
        (0..random.usize(..30)).for_each(|_| _ = table.delete(random.usize(..table.rows.len())));
        match random.u8(..4) {
            0 => table.add_tombstone(random.u64(..KEYS / 2)..KEYS / 2),
            1 => {}
            _ => table.stage(Effort::Least, || random.u8(..4) > 0),
        }
    }
    table
}

struct Picked {
    groups: Range<u64>,
    keys: Range<u64>,
}

impl GroupForm for Picked {
    fn admits(&self, group: ScalarRef) -> bool {
        self.groups.contains(&number(group))
    }

    fn lacks(&self, _: ScalarRef, _: Field) -> bool {
        false
    }

    fn value<'g>(&self, group: ScalarRef<'g>, _: usize) -> Option<ScalarRef<'g>> {
        Some(group)
    }
}

impl Picked {
    fn new(random: &mut Rng) -> Self {
        Self {
            groups: random.u64(..2)..random.u64(1..=GROUPS),
            keys: random.u64(..KEYS / 2)..random.u64(KEYS / 3..=KEYS),
        }
    }

    fn contains(&self, row: &Row) -> bool {
        self.groups.contains(&row.group) && self.keys.contains(&row.key)
    }

    fn scan(&self, table: &Table, consumer: &mut impl Consumer<Error = Error>) {
        let below = |end: u64| move |scalar: ScalarRef| number(scalar) < end;
        let spans = [GroupSpan { is_before: &below(self.groups.start), is_through: &below(self.groups.end) }];
        let (is_before, is_through) = (&below(self.keys.start), &below(self.keys.end));
        let range = ScanRange { spans: &spans, groups: self, is_before, is_through };
        let logged = table.log.iter().filter(|(row, _)| self.contains(row));
        let pending: Vec<_> = logged.map(|(row, weight)| table.change(row, *weight)).collect();
        table.index(None).scan(&table.head, &table.runs, range, &pending, consumer).unwrap();
    }
}

fn kind_of(table: &Table, column: usize) -> Kind {
    match table.settings.columns[column].kind {
        ColumnKind::Word | ColumnKind::Integer => Kind::Integer,
        ColumnKind::Float => Kind::Float,
        ColumnKind::Decimal => Kind::Decimal,
        ColumnKind::Interval => Kind::Interval,
        ColumnKind::Bytes => Kind::Bytes,
    }
}

struct EveryRow<'a>(&'a Table, Vec<Row>);

impl Consumer for EveryRow<'_> {
    type Error = Error;

    fn subtree(&mut self, _: &Subtree) -> Result<Visit> {
        Ok(Visit::Open(0))
    }

    fn rows(&mut self, block: &Block, rows: Rows, _: u64) -> Result<()> {
        let key_kind = if self.0.has_string_keys { Kind::Bytes } else { Kind::Integer };
        let groups = block.read(Field::Group(0), key_kind, &rows)?;
        let keys = block.read(Field::Key, key_kind, &rows)?;
        let columns =
            [0, 1].map(|column| block.read(Field::Column(column), kind_of(self.0, column), &rows).unwrap());
        for row in 0..rows.len() {
            let scalar = |vector: &Vector| vector.scalar(row, &mut Vec::new()).map(ScalarRef::to_scalar);
            let [group, key] = [&groups, &keys].map(|vector| number(scalar(vector).unwrap().view()));
            self.1.push(Row { group, key, fields: columns.iter().map(scalar).collect() });
        }
        Ok(())
    }
}

#[test]
fn a_scan_gives_each_live_row_once_in_its_own_spelling() {
    let sorted = |rows: &mut dyn Iterator<Item = &Row>| {
        let mut texts: Vec<_> = rows.map(|row| format!("{row:?}")).collect();
        texts.sort();
        texts
    };
    for seed in 0..60 {
        let random = &mut Rng::with_seed(seed);
        let table = random_table(random);
        for picked in [Picked::new(random), Picked::new(random)] {
            let mut found = EveryRow(&table, Vec::new());
            picked.scan(&table, &mut found);
            let expected = sorted(&mut table.rows.iter().filter(|row| picked.contains(row)));
            assert_eq!(sorted(&mut found.1.iter()), expected, "seed {seed}");
        }
    }
}

struct TestOrder(Order<'static>);

impl ValueOrder for TestOrder {
    fn compare(&self, left: &[u8], right: &[u8]) -> Ordering {
        self.0.0(left, right)
    }

    fn has_one_spelling(&self) -> bool {
        false
    }

    fn hash(&self, _: &[u8]) -> u64 {
        0
    }
}

/// Only NaN is too much for the sums of the test's decimals.
struct OnlyNan;

impl Numerics for OnlyNan {
    fn add(&self, left: &[u8], right: &[u8]) -> Vec<u8> {
        [left, right].into_iter().find(|image| Decimal::parse(image).is_none()).unwrap().to_vec()
    }

    fn multiply(&self, left: &[u8], right: &[u8]) -> Vec<u8> {
        self.add(left, right)
    }
}

/// Aggregates the first column, by the second or else all together.
struct Aggregating<'a> {
    table: &'a Table,
    grouping: Option<Grouping>,
    accumulator: Accumulator,
    taken_whole: u64,
}

impl Consumer for Aggregating<'_> {
    type Error = Error;

    fn subtree(&mut self, subtree: &Subtree) -> Result<Visit> {
        let stats = subtree.stats(Field::Column(0))?.unwrap();
        if self.grouping.is_some() || !subtree.is_whole || !self.accumulator.can_take(&stats) {
            return Ok(Visit::Open(0));
        }
        self.accumulator.add_subtree(&stats, 0);
        self.taken_whole += subtree.rows();
        Ok(Visit::Done)
    }

    fn rows(&mut self, block: &Block, rows: Rows, _: u64) -> Result<()> {
        let read = |column| block.read(Field::Column(column), kind_of(self.table, column), &rows);
        let values = read(0)?;
        let keys = read(1)?;
        let groups = self.grouping.as_mut().map_or(GroupIds::Same(0), |grouping| grouping.assign(&[&keys]));
        self.accumulator.grow_to(self.grouping.as_ref().map_or(1, Grouping::groups));
        let present = rows_where(&values.nulls.clone().unwrap_or(vec![false; values.len()]), false);
        self.accumulator.add(&Vector { nulls: None, ..values.gather(&present) }, &groups.gather(&present))?;
        self.accumulator.spill(&MemoryStore::default());
        Ok(())
    }
}

fn aggregate<'a>(table: &'a Table, picked: &Picked, needs: Needs, is_grouped: bool) -> Aggregating<'a> {
    let order = |column: usize| -> Rc<dyn ValueOrder> {
        Rc::new(TestOrder(order_of(table.settings.columns[column].kind)))
    };
    let mut accumulator = Accumulator::new(kind_of(table, 0), needs, Some(order(0)), Rc::new(OnlyNan), 256);
    accumulator.grow_to(1);
    let grouping = is_grouped.then(|| Grouping::new([ValuePool::new(kind_of(table, 1), Some(order(1)))]));
    let mut aggregating = Aggregating { table, grouping, accumulator, taken_whole: 0 };
    picked.scan(table, &mut aggregating);
    aggregating.accumulator.finish(&|| ());
    aggregating
}

fn compare(table: &Table, column: usize, left: ScalarRef, right: ScalarRef) -> Ordering {
    let kind = table.settings.columns[column].kind;
    order_of(kind).compare(kind.ranked_value(left), kind.ranked_value(right))
}

fn sorted_values<'a>(table: &Table, rows: impl Iterator<Item = &'a Row>) -> Vec<Scalar> {
    let mut values: Vec<_> = rows.filter_map(|row| row.fields[0].clone()).collect();
    values.sort_by(|left, right| compare(table, 0, left.view(), right.view()));
    values
}

#[test]
fn totals_of_subtrees_and_of_rows_add_up() {
    let mut taken_whole = 0;
    for seed in 100..180 {
        let random = &mut Rng::with_seed(seed);
        let table = random_table(random);
        let picked = Picked::new(random);
        let found = aggregate(&table, &picked, Needs::SUM | Needs::LEAST | Needs::GREATEST, false);
        taken_whole += found.taken_whole;
        let values = sorted_values(&table, table.rows.iter().filter(|row| picked.contains(row)));
        let of = &found.accumulator;
        assert_eq!(of.count(0), values.len() as u64, "seed {seed}");
        for (own, expected) in [(of.least(0), values.first()), (of.greatest(0), values.last())] {
            let is_right = |(own, expected): (Scalar, &Scalar)| {
                values.contains(&own) && compare(&table, 0, own.view(), expected.view()).is_eq()
            };
            assert_eq!(own.zip(expected).map(is_right), expected.map(|_| true), "seed {seed}");
        }
        let vector = Vector::of_scalars(kind_of(&table, 0), values.iter().map(|value| Some(value.view())));
        match (vector.kind, &vector.images, of.sum(0)) {
            (Kind::Float, ..) => {
                let sum: f64 = vector.words.iter().map(|&word| float_of(word)).sum();
                let own = of.float_sum(0).unwrap();
                assert!(
                    (own - sum).abs() < 1e-6 * (1.0 + sum.abs()) || word_of_float(own) == word_of_float(sum)
                );
            }
            (Kind::Integer | Kind::Decimal, None, Some(ExactSum::Small(own))) => {
                let units = vector.words.iter().map(|&word| i128::from(word)).sum();
                assert_eq!(own, Decimal { units, scale: vector.scale }, "seed {seed}");
            }
            _ => {}
        }
    }
    assert!(taken_whole > 1000);
}

#[test]
fn each_group_has_its_own_ranks_and_frequencies() {
    for seed in 200..280 {
        let random = &mut Rng::with_seed(seed);
        let table = random_table(random);
        let picked = Picked::new(random);
        let Aggregating { grouping, mut accumulator, .. } =
            aggregate(&table, &picked, Needs::ORDERED_VALUES, true);
        let grouping = grouping.unwrap();
        let mut rows_in_groups = 0;
        for group in 0..grouping.groups() {
            let key = grouping.key(0, group, &mut Vec::new()).map(ScalarRef::to_scalar);
            let is_member = |row: &&Row| match (&row.fields[1], &key) {
                (Some(own), Some(key)) => compare(&table, 1, own.view(), key.view()).is_eq(),
                (own, key) => own == key,
            };
            let rows: Vec<_> =
                table.rows.iter().filter(|row| picked.contains(row)).filter(is_member).collect();
            assert!(rows.iter().any(|row| row.fields[1] == key), "seed {seed}");
            rows_in_groups += rows.len();

            let values = sorted_values(&table, rows.into_iter());
            let is_same =
                |left: &Scalar, right: &Scalar| compare(&table, 0, left.view(), right.view()).is_eq();
            let mut own = accumulator.values(group, &|| ()).unwrap();
            assert_eq!(own.count(), values.len() as u64);
            for rank in (0..values.len()).step_by(1 + values.len() / 7) {
                let found = own.select(&[rank as u64 + 1]).unwrap().remove(0);
                assert!(is_same(&found, &values[rank]) && values.contains(&found), "seed {seed}");
            }
            let mut by_count = BTreeMap::new();
            values
                .chunk_by(is_same)
                .rev()
                .for_each(|equal| _ = by_count.insert(equal.len() as u64, &equal[0]));
            assert_eq!(own.count_distinct(), values.chunk_by(is_same).count() as u64, "seed {seed}");
            let mode = own.top(1, false).pop().zip(by_count.pop_last());
            assert_eq!(mode.is_some(), !values.is_empty());
            assert!(
                mode.is_none_or(
                    |((own, own_count), (count, least))| own_count == count && is_same(&own, least)
                )
            );
        }
        assert_eq!(
            rows_in_groups,
            table.rows.iter().filter(|row| picked.contains(row)).count(),
            "seed {seed}"
        );
    }
}
