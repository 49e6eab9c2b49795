//! No large allocation may be one whose failure would abort the process.
//!
//! `APPROX_RANGE_ROWS` asks for a larger run, and `RUST_BACKTRACE=1` shows where an offender was made.

#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};
use std::backtrace::Backtrace;
use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::ops::Bound;

use approx_range_core::accuracy::{ErrorBound, Fraction, Rank};
use approx_range_core::encoding::{Column, Kind, Presence, Symbols, build};
use approx_range_core::index::*;
use approx_range_core::memory;

const LARGE_BYTES: usize = 1 << 20;

thread_local! {
    /// The size of the last large allocation, if it could have failed and has been freed: a `memory::require`.
    static REQUIRED: Cell<usize> = const { Cell::new(0) };
    static LAST_HANDLED: Cell<usize> = const { Cell::new(0) };
    static IS_REPORTING: Cell<bool> = const { Cell::new(false) };
    static OFFENDERS: Cell<usize> = const { Cell::new(0) };
}

struct Watchful;

fn note_allocation(bytes: usize) {
    let required = REQUIRED.take();
    LAST_HANDLED.set(if memory::is_failure_handled() { bytes } else { 0 });
    if bytes > LARGE_BYTES.max(required) && !memory::is_failure_handled() && !IS_REPORTING.replace(true) {
        OFFENDERS.set(OFFENDERS.get() + 1);
        eprintln!("{bytes} bytes were allocated infallibly\n{}", Backtrace::capture());
        IS_REPORTING.set(false);
    }
}

// SAFETY: every request goes to the system's allocator as it came.
unsafe impl GlobalAlloc for Watchful {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        note_allocation(layout.size());
        // SAFETY: the caller's promises are passed on.
        unsafe { System.alloc(layout) }
    }

    unsafe fn realloc(&self, pointer: *mut u8, layout: Layout, bytes: usize) -> *mut u8 {
        if bytes > layout.size() {
            note_allocation(bytes);
        }
        // SAFETY: the caller's promises are passed on.
        unsafe { System.realloc(pointer, layout, bytes) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        REQUIRED.set(if LAST_HANDLED.take() == layout.size() { layout.size() } else { 0 });
        // SAFETY: the caller's promises are passed on.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Watchful = Watchful;

#[derive(Default)]
struct Host {
    nodes: RefCell<BTreeMap<NodeId, Vec<u8>>>,
    writes: Cell<u64>,
}

struct File(Vec<u8>);

impl TemporaryFile for File {
    fn append(&mut self, bytes: &[u8]) -> u64 {
        memory::extend_from_slice(&mut self.0, bytes);
        (self.0.len() - bytes.len()) as u64
    }

    fn overwrite(&mut self, offset: u64, bytes: &[u8]) {
        self.0[offset as usize..][..bytes.len()].copy_from_slice(bytes);
    }

    fn read(&mut self, offset: u64, bytes: &mut [u8]) {
        bytes.copy_from_slice(&self.0[offset as usize..][..bytes.len()]);
    }
}

impl Scratch for Host {
    fn temporary_file(&self) -> Box<dyn TemporaryFile> {
        Box::new(File(Vec::new()))
    }

    fn check_for_interrupts(&self) {}
}

impl Store for Host {
    fn identity(&self) -> u128 {
        0
    }

    fn read(&self, id: NodeId) -> Option<Vec<u8>> {
        self.nodes.borrow().get(&id).map(|bytes| memory::to_vec(bytes))
    }

    fn write(&self, bytes: &[u8]) -> NodeId {
        let id = NodeId::MIN.saturating_add(self.writes.replace(self.writes.get() + 1));
        self.nodes.borrow_mut().insert(id, memory::to_vec(bytes));
        id
    }

    fn delete(&self, id: NodeId) -> Option<u64> {
        self.nodes.borrow_mut().remove(&id).map(|bytes| bytes.len() as u64)
    }
}

fn row_count() -> u64 {
    std::env::var("APPROX_RANGE_ROWS").map_or(150_000, |rows| rows.parse().unwrap())
}

fn scattered(number: u64) -> u64 {
    fastrand::Rng::with_seed(number).u64(..)
}

fn string(number: u64) -> Scalar {
    Scalar::Bytes(format!("{number:024}").as_bytes().into())
}

/// Builds, queries, stages, verifies and folds an index of the rows that `row` makes of their numbers.
/// It is of format 3 if there are `columns`, and then queries are about the first.
fn use_index(rows: u64, columns: &[ColumnSettings], row: impl Fn(u64) -> [Scalar; 3]) {
    let store = Host::default();
    let cache = NodeCache::default();
    cache.set_capacity(1 << 30);
    let alpha = 0.0001.try_into().unwrap();
    let epsilon = 0.3.try_into().unwrap();
    let settings = match columns {
        [] => Settings::new(Some(alpha), Some(epsilon), Format::V2),
        _ => Settings::with_columns(columns.to_vec(), alpha, epsilon),
    };
    let orders = Orders { group: Order::PLAIN, key: Order::PLAIN, value: Order::PLAIN };
    let index = Index {
        settings: &settings,
        orders,
        column_orders: &vec![Some(Order::PLAIN); columns.len()],
        column: Some(0),
        store: &store,
        cache: &cache,
        memory: 1 << 30,
    };
    let change = |number, weight| Entry { scalars: row(number), weight };
    let sorter = |changes: &mut dyn Iterator<Item = Change>| {
        let mut sorter = index.changes();
        changes.for_each(|change| sorter.push(change));
        sorter
    };
    let removed = || (0..rows).step_by(3).map(|number| change(number, -1));
    let added = || (rows..rows + rows / 3).map(|number| change(number, 1));

    let mut head = index.build(sorter(&mut (0..rows).map(|number| change(number, 1)))).unwrap();
    let mut runs = Runs::default();
    index.stage(&mut head, &mut runs, sorter(&mut removed()), Effort::Least).unwrap();

    let mut pending = Vec::new();
    let mut strings = Interner::default();
    let logged = encode_logged(&memory::collect(added().take(Batch::MAX_ENTRIES)), Format::V2);
    decode_logged(&logged, |_, _| {}).unwrap();
    added().for_each(|change| strings.push(change.scalars.each_ref().map(Scalar::view), 1, &mut pending));
    let range = KeyRange { group: ScalarRef::Word(0), is_before: &|_| false, is_through: &|_| true };
    let queries = index.queries(&head, &runs, range, pending).unwrap();
    let many_ranks = memory::collect((1..rows).step_by(2).map(Rank::Nth));
    for error_bound in [ErrorBound::EXACT, ErrorBound::alpha(0.3).unwrap()] {
        for ranks in [&[Rank::Nth(2)][..], &[Rank::Fraction(Fraction::MEDIAN)], &many_ranks] {
            select(&queries, ranks, error_bound, usize::MAX).unwrap();
        }
        count_within(&queries, &many_ranks, |_, _| true, error_bound, usize::MAX).unwrap();
        mode(&queries, error_bound).unwrap();
        top(&queries, rows as usize, error_bound).unwrap();
    }

    let mut expected = sorter(&mut (0..rows).map(|number| change(number, 1)).chain(removed()));
    index.verify_runs(&head, &runs, &mut expected).unwrap();
    assert_eq!(index.verify(&head, expected), Ok(None));
    let mut changes = sorter(&mut added());
    index.drain(&std::mem::take(&mut runs), &mut changes).unwrap();
    head = index.fold(&head, changes).unwrap();
    let keys = Span { start: Bound::Unbounded, end: Bound::Excluded(row(rows / 2)[KEY].clone()) };
    runs.tombstones.add(RangeTombstone { keys, first_spared: None }, Order::PLAIN);
    index.clear_tombstones(&mut head, &mut runs).unwrap();
    index.relocate(&mut head, &mut runs, |_| true).unwrap();
    assert_eq!(OFFENDERS.get(), 0);
}

#[test]
fn an_offender_is_noticed() {
    let allocate = || drop(std::hint::black_box(vec![0_u8; 2 * LARGE_BYTES]));
    memory::require(2 * LARGE_BYTES);
    allocate();
    assert_eq!(OFFENDERS.get(), 0);
    allocate();
    assert_eq!(OFFENDERS.take(), 1);
}

#[test]
fn an_index_of_words() {
    let value = |number| if number % 2 == 0 { 0 } else { scattered(number) % (row_count() / 8) };
    use_index(row_count(), &[], |number| [0, number, value(number)].map(Scalar::Word));
}

#[test]
fn an_index_of_distinct_strings() {
    use_index(row_count(), &[], |number| [Scalar::NO_GROUP, string(number), string(scattered(number))]);
}

#[test]
fn an_index_of_huge_values() {
    let value = |number| ScalarRef::Bytes(&memory::filled(2 * LARGE_BYTES, number as u8 % 5)).to_scalar();
    use_index(9, &[], |number| [Scalar::NO_GROUP, Scalar::Word(number), value(number)]);
}

const RANKED: ColumnSettings = ColumnSettings { kind: ColumnKind::Bytes, select: true, mode: true };
const PLAIN: ColumnSettings = ColumnSettings { kind: ColumnKind::Bytes, select: false, mode: false };

fn image(fields: &[Option<Scalar>]) -> Scalar {
    let mut writer = RowWriter::default();
    fields.iter().for_each(|field| writer.push(field.as_ref().map(Scalar::view)));
    writer.finish()
}

#[test]
fn an_index_of_many_columns() {
    let mut columns = [PLAIN; 12];
    columns[0] = RANKED;
    use_index(row_count() / 4, &columns, |number| {
        let field = |column| (number % 13 != column).then(|| string(scattered(number + column)));
        [Scalar::NO_GROUP, Scalar::Word(number), image(&(0..12).map(field).collect::<Vec<_>>())]
    });
}

#[test]
fn an_index_of_huge_fields() {
    let value = |number| ScalarRef::Bytes(&memory::filled(2 * LARGE_BYTES, number as u8 % 5)).to_scalar();
    use_index(7, &[RANKED, PLAIN], |number| {
        [Scalar::NO_GROUP, value(number), image(&[Some(value(number / 2)), Some(value(number))])]
    });
}

#[test]
fn value_counts() {
    let host = Host::default();
    for (is_for_selection, room) in [(false, 1 << 30), (true, 1 << 30), (true, 4 << 20)] {
        let mut counts = ValueCounts::new(&host, Order::PLAIN);
        if is_for_selection {
            counts = counts.for_selection();
        }
        for number in 0..row_count() {
            counts.add(string(scattered(number)).view(), 1, room);
            if number == 30_000 || number + 1 == row_count() {
                counts.select(&[Rank::Fraction(Fraction::MEDIAN)]).unwrap();
                counts.select(&memory::collect((1..number).map(Rank::Nth))).unwrap();
                counts.for_each_thinned(ErrorBound::alpha(0.002).unwrap(), |_, _| {}).unwrap();
                counts.top(10).unwrap();
            }
        }
    }
    assert_eq!(OFFENDERS.get(), 0);
}

#[test]
fn encodings() {
    let rows = 2 * row_count();
    let mut presence = Presence::default();
    (0..rows).for_each(|_| presence.push(true).unwrap());
    let values = memory::collect((0..rows).map(|row| scattered(scattered(row) % 1000 * (row % 2))));
    let ys = memory::collect(0..rows);
    let epsilon = 1.0.try_into().unwrap();
    for kind in [Kind::Mode(epsilon), Kind::Select(0.01.try_into().unwrap(), None), Kind::Mode2d(epsilon)] {
        let column =
            Column { presence: &presence, symbols: Symbols::rank(&values, &|| {}).unwrap(), ys: &ys };
        build(kind, column, &|| {}).unwrap().to_vec();
    }
    assert_eq!(OFFENDERS.get(), 0);
}
