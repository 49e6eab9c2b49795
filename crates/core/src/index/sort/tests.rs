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
        // A batch cannot mix words and bytes, so only a sort in memory can.
        let words = [0, 4, usize::from(memory == 1 << 20)];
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
