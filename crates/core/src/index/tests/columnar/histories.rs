//! Random histories of random tables.

use fastrand::Rng;

use super::answers::check_ranges;
use super::columns::RandomColumn;
use super::stats::check_stats;
use super::table::{Row, Table, TableRange};
use crate::index::tests::TINY;
use crate::index::{Effort, Fill};

/// `APPROX_RANGE_SEEDS` asks for a longer run.
fn for_each_seed(usual: u64, test: impl Fn(&mut Rng)) {
    for seed in 0..std::env::var("APPROX_RANGE_SEEDS").map_or(usual, |seeds| seeds.parse().unwrap()) {
        println!("seed {seed}");
        test(&mut Rng::with_seed(seed));
    }
}

/// The rows that a table may get.
struct Domain {
    columns: Vec<RandomColumn>,
    groups: u64,
    keys: u64,
}

impl Domain {
    fn new(column_count: usize, random: &mut Rng) -> Self {
        Self {
            columns: (0..column_count).map(|_| RandomColumn::new(random)).collect(),
            groups: [1, 1, 3, 30][random.usize(..4)],
            keys: [2, 12, 400, 5000][random.usize(..4)],
        }
    }

    fn new_table(&self, random: &mut Rng) -> Table {
        let alpha = [0.001, 0.05, 0.2, 0.49][random.usize(..4)];
        let epsilon = [0.001, 0.1, 0.3, 0.5, 1.0, 1.0][random.usize(..6)];
        let fill = [TINY, Fill { leaf: 16, fanout: 6 }, Fill { leaf: 100, fanout: 4 }][random.usize(..3)];
        let mut table =
            Table::new(self.columns.iter().map(|column| column.settings).collect(), alpha, epsilon, fill);
        table.has_string_keys = random.u8(..4) == 0;
        table.memory = [4 << 10, 32 << 10, 64 << 20][random.usize(..3)];
        for (order, column) in table.column_orders.iter_mut().zip(&self.columns) {
            let may_lack_order = !column.settings.is_ranked() && !column.settings.kind.has_words();
            *order = order.filter(|_| !may_lack_order || random.bool());
        }
        table
    }

    fn row(&self, key: u64, random: &mut Rng) -> Row {
        let fields = self.columns.iter().map(|column| column.field(key, random)).collect();
        Row { group: random.u64(..self.groups), key, fields }
    }

    fn range<'a>(&self, table: &'a Table, random: &mut Rng) -> TableRange<'a> {
        let len = (self.keys as f64 + 1.0).powf(random.f64().sqrt()) as u64;
        let start = random.u64(0..=self.keys - len.min(self.keys));
        TableRange { table, group: random.u64(..self.groups), keys: start..start + len }
    }

    fn change(&self, table: &mut Table, random: &mut Rng) {
        let from = random.u64(..self.keys);
        let nearby = from..from + self.keys / 6 + 1;
        match random.u8(..16) {
            0 => table.delete_where(|row| nearby.contains(&row.key)),
            1 => table.delete_where(|_| random.u8(..10) == 0),
            2 => table.add_tombstone(nearby),
            3 => {
                let value = self.row(from, random).fields.pop();
                table.delete_where(|row| row.fields.last() == value.as_ref() && random.u8(..8) > 0);
            }
            4..8 => (0..random.usize(..100))
                .for_each(|_| table.insert(self.row(random.u64(nearby.clone()), random))),
            _ => (0..random.usize(1..12)).for_each(|_| self.change_one_row(table, random)),
        }
    }

    /// Mostly a recent row, which is still in a run. Its new version differs in at most one column.
    fn change_one_row(&self, table: &mut Table, random: &mut Rng) {
        let len = table.rows.len();
        if len == 0 {
            return table.insert(self.row(0, random));
        }
        let position = len - 1 - random.usize(..if random.clone().bool() { len } else { len.min(50) });
        let mut row = if random.u8(..4) > 0 { table.delete(position) } else { table.rows[position].clone() };
        if let Some(column) = random.choice(0..self.columns.len()).filter(|_| random.u8(..4) > 0) {
            row.fields[column] = self.columns[column].field(row.key, random);
        }
        if random.u8(..4) > 0 {
            table.insert(row);
        }
    }
}

fn maintain(table: &mut Table, random: &mut Rng) {
    match random.u8(..12) {
        0 => {
            table.fold();
            check_stats(table);
        }
        1 => {
            let remainder = random.u64(..5);
            let moved: Vec<_> =
                table.store.nodes.borrow().keys().copied().filter(|id| id.get() % 5 == remainder).collect();
            table.relocate(|id| moved.binary_search(&id).is_ok());
            assert!(moved.iter().all(|id| !table.store.nodes.borrow().contains_key(id)));
        }
        2 | 3 => {}
        _ => {
            let efforts =
                [Effort::Least, Effort::Least, Effort::Brief, Effort::Light, Effort::Full, Effort::Final];
            let effort = efforts[random.usize(..efforts.len())];
            let takes_all = random.u8(..4) > 0;
            table.stage(effort, || takes_all || random.bool());
        }
    }
}

#[test]
fn random_histories() {
    for_each_seed(40, |random| {
        let domain = Domain::new([0, 1, 1, 1, 2, 2, 3, 5][random.usize(..8)], random);
        let table = &mut domain.new_table(random);
        (0..random.usize(..700)).for_each(|_| table.insert(domain.row(random.u64(..domain.keys), random)));
        table.build();
        check_stats(table);
        for step in 0..24 {
            domain.change(table, random);
            maintain(table, random);
            if step % 4 == 0 {
                table.empty_cache();
                table.check_structure();
            }
            check_ranges(&[TableRange { table, group: 0, keys: 0..u64::MAX }]);
            (0..2).for_each(|_| check_ranges(&[domain.range(table, random)]));
        }
        table.delete_where(|_| true);
        table.fold();
        assert!(table.store.nodes.borrow().is_empty());
    });
}

#[test]
fn several_indexes_answer_together() {
    for_each_seed(16, |random| {
        let mut domain = Domain { groups: random.u64(1..3), keys: 400, ..Domain::new(1, random) };
        domain.columns[0].settings.mode = true;
        let mut tables: Vec<_> = (0..random.usize(2..4)).map(|_| domain.new_table(random)).collect();
        for (identity, table) in (0..).zip(&mut tables) {
            table.store.identity = identity;
            table.memory = 64 << 20;
            (0..random.usize(..2500))
                .for_each(|_| table.insert(domain.row(random.u64(..domain.keys), random)));
            table.build();
        }
        for _ in 0..5 {
            let whole =
                |table| (0..domain.groups).map(move |group| TableRange { table, group, keys: 0..u64::MAX });
            check_ranges(&tables.iter().flat_map(whole).collect::<Vec<_>>());
            check_ranges(&tables.iter().rev().map(|table| domain.range(table, random)).collect::<Vec<_>>());
            for table in &mut tables {
                domain.change(table, random);
                table.stage([Effort::Least, Effort::Full][random.usize(..2)], || random.u8(..8) > 0);
            }
        }
    });
}
