use std::cell::Cell;

use fastrand::Rng;

use super::net::net;
use super::sorter::Sorter;
use crate::index::host::MemoryStore;
use crate::index::value::{Entry, Order, Scalar, compare};

#[test]
fn a_sort_nets_mixed_scalars_and_spellings_of_one_value() {
    let caseless = Order(&|left, right| left.to_ascii_lowercase().cmp(&right.to_ascii_lowercase()));
    let orders = [caseless; 2];
    let store = MemoryStore::default();
    for seed in 0..60 {
        let random = &mut Rng::with_seed(seed);
        let spread = [2, 6, 26][random.usize(..3)];
        let memory = [500, 20_000, 1 << 20][seed as usize % 3];
        let words = [0, 4, 1];
        let shares = [(); 2].map(|()| words[random.usize(..3)]);
        let mut entry = || {
            let scalars = shares.map(|share| match random.usize(..4) < share {
                true => Scalar::Word(random.u64(..u64::from(spread)) << 50),
                false => Scalar::Bytes(
                    [b'a', [b'a', b'A'][random.usize(..2)]].map(|base| base + random.u8(..spread)).into(),
                ),
            });
            Entry { scalars, weight: random.i64(-1..=2) }
        };
        let mut expected: Vec<_> = (0..seed * 20).map(|_| entry()).collect();
        let mut sorter = Sorter::new(&store, orders, memory);
        expected.iter().for_each(|entry| sorter.push(entry.clone()));
        net(&mut expected, &orders, &store);
        let sorted = sorter.finish();
        let mut sorted = sorted.read().unwrap();
        for entry in expected {
            let found = sorted.pop().unwrap().unwrap();
            assert!(compare(&orders, &found.scalars, &entry.scalars).is_eq() && found.weight == entry.weight);
        }
        assert_eq!(sorted.pop(), Ok(None));
    }
}

#[test]
fn entries_that_come_nearly_in_order_are_netted_and_compared_little() {
    let comparisons = Cell::new(0);
    let counting = Order(&|left, right| {
        comparisons.set(comparisons.get() + 1);
        left.cmp(right)
    });
    let store = MemoryStore::default();
    let random = &mut Rng::with_seed(1);
    for disorder in [1, 2, 20, 5000] {
        let mut entry = |number: u64| Entry {
            scalars: [Scalar::Bytes((number + random.u64(..disorder)).to_be_bytes().into())],
            weight: random.i64(-1..=2),
        };
        let mut expected: Vec<_> = (0..5000).map(&mut entry).collect();
        let mut sorter = Sorter::new(&store, [counting], 8 << 10);
        expected.iter().for_each(|entry| sorter.push(entry.clone()));
        net(&mut expected, &[Order::PLAIN], &store);

        comparisons.set(0);
        let sorted = sorter.finish();
        let mut sorted = sorted.read().unwrap();
        assert_eq!(std::iter::from_fn(|| sorted.pop().unwrap()).collect::<Vec<_>>(), expected);
        // A tape for each buffer would take several rounds of merging.
        assert!(disorder > 20 || comparisons.get() < 6000, "{disorder}: {} comparisons", comparisons.get());
    }
}
