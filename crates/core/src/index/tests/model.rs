//! An index beside a plain vector of the same rows.

use std::collections::BTreeMap;
use std::ops::{Bound, Range};

use crate::accuracy::{Alpha, Epsilon, ErrorBound, Rank};
use crate::index::host::MemoryStore;
use crate::index::*;

/// Group, key and value.
pub type Row = [u64; 3];

pub struct Model {
    pub settings: Settings,
    alpha: f64,
    epsilon: f64,
    /// Whether scalars are bytes, which sort from their last byte, instead of words.
    as_bytes: bool,
    pub memory: usize,
    /// The first group that tombstones leave alone.
    pub first_spared: u64,
    pub store: MemoryStore,
    cache: NodeCache,
    pub head: Head,
    pub runs: Runs,
    pub log: Vec<(Row, i64)>,
    pub rows: Vec<Row>,
}

fn compare_from_last(left: &[u8], right: &[u8]) -> std::cmp::Ordering {
    left.iter().rev().cmp(right.iter().rev())
}

pub fn number(scalar: ScalarRef) -> u64 {
    match scalar {
        ScalarRef::Word(word) => word,
        ScalarRef::Bytes(bytes) => u64::from_le_bytes(bytes.try_into().unwrap()),
    }
}

impl Model {
    pub fn new(alpha: f64, epsilon: f64, fill: Fill, as_bytes: bool) -> Self {
        Self::in_format(Format::V2, alpha, epsilon, fill, as_bytes)
    }

    pub fn in_format(format: Format, alpha: f64, epsilon: f64, fill: Fill, as_bytes: bool) -> Self {
        let settings = Settings::new(
            Some(Alpha::try_from(alpha).unwrap()),
            Some(Epsilon::try_from(epsilon).unwrap()),
            format,
        );
        let model = Self {
            settings: Settings { row_fill: fill, mode_fill: fill, ..settings },
            alpha,
            epsilon,
            as_bytes,
            memory: 64 << 20,
            first_spared: 2,
            store: MemoryStore::default(),
            cache: NodeCache::default(),
            head: Head::default(),
            runs: Runs::default(),
            log: Vec::new(),
            rows: Vec::new(),
        };
        model.empty_cache();
        model
    }

    /// Gives runs and the mode's trees smaller leaves than the row tree's, as they really have.
    pub fn shrink_other_leaves(&mut self) {
        self.settings.mode_fill.leaf = (self.settings.row_fill.leaf / 4).max(4);
    }

    /// Leaves out one statistic, which changes the size of folds.
    pub fn keep_one_statistic(&mut self, is_mode: bool) {
        if is_mode { self.settings.alpha = None } else { self.settings.levels = None }
    }

    pub fn empty_cache(&self) {
        self.cache.set_capacity(0);
        self.cache.set_capacity(64 << 20);
    }

    pub fn index(&self) -> Index<'_> {
        let order = Order(&compare_from_last);
        let orders = Orders { group: order, key: order, value: order };
        Index {
            settings: &self.settings,
            orders,
            column_orders: &[],
            column: None,
            store: &self.store,
            cache: &self.cache,
            memory: self.memory,
        }
    }

    pub fn scalar(&self, number: u64) -> Scalar {
        if self.as_bytes { Scalar::Bytes(number.to_le_bytes().into()) } else { Scalar::Word(number) }
    }

    pub fn change(&self, row: Row, weight: i64) -> Change {
        Entry { scalars: row.map(|number| self.scalar(number)), weight }
    }

    pub fn insert(&mut self, row: Row) {
        self.rows.push(row);
        self.log.push((row, 1));
    }

    pub fn delete(&mut self, position: usize) -> Row {
        let row = self.rows.swap_remove(position);
        self.log.push((row, -1));
        row
    }

    pub fn delete_where(&mut self, mut doomed: impl FnMut(Row) -> bool) {
        self.log.extend(self.rows.extract_if(.., |row| doomed(*row)).map(|row| (row, -1)));
    }

    /// Removes at once the rows that have these keys, but for those of the spared groups.
    pub fn add_tombstone(&mut self, keys: Range<u64>) {
        let first_spared = self.first_spared;
        let stays = |row: &Row| row[GROUP] >= first_spared || !keys.contains(&row[KEY]);
        self.rows.retain(stays);
        self.log.retain(|(row, _)| stays(row));
        let keys = Span {
            start: Bound::Included(self.scalar(keys.start)),
            end: Bound::Excluded(self.scalar(keys.end)),
        };
        let tombstone = RangeTombstone { keys, first_spared: Some(self.scalar(first_spared)) };
        self.runs.tombstones.add(tombstone, Order(&compare_from_last));
    }

    pub fn fold(&mut self) {
        let index = self.index();
        let mut head = self.head.clone();
        let mut runs = self.runs.clone();
        let mut changes = index.changes();
        self.log.iter().for_each(|&(row, weight)| changes.push(self.change(row, weight)));
        index.clear_tombstones(&mut head, &mut runs).unwrap();
        index.drain(&runs, &mut changes).unwrap();
        self.head = index.fold(&head, changes).unwrap();
        self.runs = Runs::default();
        self.log.clear();
    }

    pub fn stage(&mut self, effort: Effort) -> bool {
        self.stage_some(effort, || true)
    }

    /// Leaves in the log the changes that are not taken.
    pub fn stage_some(&mut self, effort: Effort, mut is_taken: impl FnMut() -> bool) -> bool {
        let left = self.log.extract_if(.., |_| !is_taken()).collect();
        let index = self.index();
        let mut head = self.head.clone();
        let mut runs = self.runs.clone();
        let mut changes = index.changes();
        self.log.iter().for_each(|&(row, weight)| changes.push(self.change(row, weight)));
        if self.has_change_in_tombstone() {
            index.clear_tombstones(&mut head, &mut runs).unwrap();
        }
        let has_written = index.stage(&mut head, &mut runs, changes, effort).unwrap();
        self.head = head;
        self.runs = runs;
        self.log = left;
        has_written
    }

    /// The rows that the trees should hold outside tombstones, of those for which `is_counted` holds.
    pub fn rows_without_log(&self, is_counted: impl Fn(&Row) -> bool) -> i64 {
        let logged: i64 = self.log.iter().filter(|(row, _)| is_counted(row)).map(|(_, weight)| weight).sum();
        self.rows.iter().filter(|row| is_counted(row)).count() as i64 - logged
    }

    /// A heavy step that began when the runs were as in `start`, and that takes nothing from the log.
    pub fn finish_long_fold(&mut self, start: &Runs) {
        let index = self.index();
        let mut head = self.head.clone();
        let mut runs = start.clone();
        index.stage(&mut head, &mut runs, index.changes(), Effort::Full).unwrap();
        runs.catch_up(start, &self.runs).unwrap();
        self.head = head;
        self.runs = runs;
    }

    pub fn has_change_in_tombstone(&self) -> bool {
        self.log.iter().any(|(row, _)| self.is_in_tombstone(row))
    }

    fn is_in_tombstone(&self, row: &Row) -> bool {
        let [group, key, _] = row.map(|number| self.scalar(number));
        self.runs.tombstones.holding(group.view(), key.view(), &self.index().orders).is_some()
    }

    pub fn verify(&self) -> crate::Result<Option<Change>> {
        let index = self.index();
        let mut rows = index.changes();
        self.rows.iter().for_each(|&row| rows.push(self.change(row, 1)));
        self.log.iter().for_each(|&(row, weight)| rows.push(self.change(row, -weight)));
        index.verify_runs(&self.head, &self.runs, &mut rows)?;
        index.verify(&self.head, rows)
    }

    /// Checks every invariant, and that no node has leaked.
    pub fn check_structure(&self) {
        assert_eq!(self.verify(), Ok(None));
        let stored: usize = self.store.nodes.borrow().values().map(Vec::len).sum();
        assert_eq!(stored as u64, self.head.bytes + self.runs.bytes);
    }

    pub fn query<T>(&self, group: u64, keys: &Range<u64>, ask: impl FnOnce(&[Query]) -> T) -> T {
        self.queries(&[(group, keys.clone())], |queries| ask(&queries))
    }

    /// Within the index's own alpha.
    pub fn select(&self, queries: &[Query], ranks: &[Rank]) -> crate::Result<Option<Vec<Option<Scalar>>>> {
        select(queries, ranks, ErrorBound::alpha(self.alpha)?, usize::MAX)
    }

    /// Within the index's own epsilon.
    pub fn mode(&self, queries: &[Query]) -> crate::Result<Option<Mode>> {
        mode(queries, ErrorBound::epsilon(self.epsilon)?)
    }

    pub fn queries<T>(&self, ranges: &[(u64, Range<u64>)], ask: impl FnOnce(Vec<Query>) -> T) -> T {
        let index = self.index();
        let below = |end| move |key: ScalarRef| number(key) < end;
        let ends: Vec<_> = ranges
            .iter()
            .map(|(group, keys)| (self.scalar(*group), below(keys.start), below(keys.end)))
            .collect();
        let queries = ends.iter().flat_map(|(group, is_before, is_through)| {
            let range = KeyRange { group: group.view(), is_before, is_through };
            let changes = self.log.iter().map(|&(row, weight)| self.change(row, weight));
            let pending = changes
                .filter(|change| range.contains(&index.orders, change.scalars.each_ref().map(Scalar::view)));
            index.queries(&self.head, &self.runs, range, pending.collect()).unwrap()
        });
        ask(queries.collect())
    }

    /// Checks every guarantee on one range against brute force.
    pub fn check_range(&self, group: u64, keys: Range<u64>) {
        let inside = self.rows.iter().filter(|row| row[GROUP] == group && keys.contains(&row[KEY]));
        let mut values: Vec<u64> = inside.map(|row| row[VALUE]).collect();
        values.sort_unstable();
        self.check_net_rows(group, &keys);
        self.query(group, &keys, |queries| {
            assert_eq!(queries.iter().map(Query::count).sum::<crate::Result<u64>>(), Ok(values.len() as u64));
            if self.settings.alpha.is_some() {
                self.check_selection(queries, &values);
            }
            if self.settings.levels.is_some() {
                self.check_mode(queries, &values);
            }
        });
    }

    fn check_net_rows(&self, group: u64, keys: &Range<u64>) {
        let index = self.index();
        let scalar = self.scalar(group);
        let below = |end| move |key: ScalarRef| number(key) < end;
        let range =
            KeyRange { group: scalar.view(), is_before: &below(keys.start), is_through: &below(keys.end) };
        let expected = self.rows_without_log(|row| row[GROUP] == group && keys.contains(&row[KEY]));
        assert_eq!(index.walker(&self.head, &self.runs).net_rows(range), Ok(expected));
    }

    fn check_selection(&self, queries: &[Query], values: &[u64]) {
        let size = values.len();
        let ks: Vec<usize> = (1..size).step_by(size / 24 + 1).chain([size.max(1), size + 1]).collect();
        let answers =
            self.select(queries, &ks.iter().map(|&k| Rank::Nth(k as u64)).collect::<Vec<_>>()).unwrap();
        assert_eq!(answers.is_some(), size > 0);
        let answers = answers.unwrap_or_default();
        let answers: Vec<_> =
            answers.iter().map(|answer| answer.as_ref().map(|scalar| number(scalar.view()))).collect();
        assert!(answers.iter().flatten().is_sorted());
        for (&k, answer) in ks.iter().zip(answers) {
            assert_eq!(answer.is_some(), k <= size);
            let Some(answer) = answer else { continue };
            let ranks = values.partition_point(|&value| value < answer) + 1
                ..=values.partition_point(|&value| value <= answer);
            assert!(!ranks.is_empty(), "{answer} is not in the range");
            let miss = k.abs_diff(k.clamp(*ranks.start(), *ranks.end()));
            assert!(miss as f64 <= self.alpha * size as f64, "rank {k} of {size} is missed by {miss}");
        }
    }

    fn check_mode(&self, queries: &[Query], values: &[u64]) {
        let counts: BTreeMap<u64, u64> =
            values.chunk_by(u64::eq).map(|run| (run[0], run.len() as u64)).collect();
        let mode = self.mode(queries).unwrap();
        assert_eq!(mode.is_some(), !values.is_empty());
        if let Some(Mode { value, frequency }) = mode {
            let count = counts[&number(value.view())];
            let highest = *counts.values().max().unwrap();
            assert!(
                frequency.contains(&count) && frequency.contains(&highest),
                "{frequency:?} lacks {count} or {highest}"
            );
            assert!(
                *frequency.end() as f64 <= (1.0 + self.epsilon) * *frequency.start() as f64,
                "{frequency:?} is too wide"
            );
        }
    }
}
