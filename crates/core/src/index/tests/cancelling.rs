//! Counts the comparisons between two checks for interrupts.

use std::cell::Cell;

use crate::accuracy::{ErrorBound, Rank};
use crate::index::host::MemoryStore;
use crate::index::*;

#[test]
fn no_sort_of_strings_goes_long_without_a_check() {
    const ROWS: u64 = 150_000;
    let store = MemoryStore::default();
    let seen_checks = Cell::new(0);
    let unchecked = Cell::new(0);
    let order = Order(&|left, right| {
        let checks = store.interrupt_checks.get();
        unchecked.set(if seen_checks.replace(checks) == checks { unchecked.get() + 1 } else { 0 });
        assert!(unchecked.get() < 500_000);
        left.cmp(right)
    });
    let string = |row: u64| Scalar::Bytes(row.wrapping_mul(0x9e37_79b9_7f4a_7c15).to_be_bytes().into());
    let change = |row| Entry { scalars: [Scalar::NO_GROUP, string(row), string(row + ROWS)], weight: 1 };

    let settings = Settings::new(Some(0.001.try_into().unwrap()), Some(0.5.try_into().unwrap()), Format::V2);
    let orders = Orders { group: order, key: order, value: order };
    let index = Index {
        column_orders: &[],
        column: None,
        settings: &settings,
        orders,
        store: &store,
        cache: &NodeCache::default(),
        memory: 1 << 30,
    };
    let mut rows = index.changes();
    (0..ROWS).for_each(|row| rows.push(change(row)));
    let head = index.build(rows).unwrap();

    let range = KeyRange { group: ScalarRef::Word(0), is_before: &|_| false, is_through: &|_| true };
    let queries =
        index.queries(&head, &Runs::default(), range, (ROWS..2 * ROWS).map(change).collect()).unwrap();
    let ranks: Vec<_> = (1..2 * ROWS).step_by(100).map(Rank::Nth).collect();
    select(&queries, &ranks, ErrorBound::EXACT, usize::MAX).unwrap();
    top(&queries, 3, ErrorBound::EXACT).unwrap();
}
