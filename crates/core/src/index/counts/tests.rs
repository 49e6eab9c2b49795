use std::cell::Cell;
use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::rc::Rc;

use fastrand::Rng;

use super::select::divide_around;
use super::thin::thin_by;
use super::unsorted::{UnsortedValues, Workspace};
use super::value_counts::ValueCounts;
use crate::Error;
use crate::accuracy::{ErrorBound, Fraction, Rank};
use crate::index::host::MemoryStore;
use crate::index::value::{Order, Scalar, ScalarRef};

/// A number and a last byte, which only spells it.
fn string(number: u64, spelling: u8) -> Scalar {
    Scalar::Bytes([&number.to_be_bytes()[..], &[spelling]].concat().into())
}

fn number(scalar: &Scalar) -> u64 {
    let Scalar::Bytes(bytes) = scalar else { panic!("{scalar:?} is no string") };
    u64::from_be_bytes(bytes[..8].try_into().unwrap())
}

fn counting(store: &MemoryStore) -> (ValueCounts<'_>, Rc<Cell<u64>>) {
    let comparisons = Rc::new(Cell::new(0));
    let counter = comparisons.clone();
    let comparator = Rc::new(move |left: &[u8], right: &[u8]| {
        counter.set(counter.get() + 1);
        left[..8].cmp(&right[..8])
    });
    (ValueCounts::owning(store, comparator).for_selection(), comparisons)
}

const SHAPES: [fn(u64, &mut Rng) -> u64; 6] = [
    |_, random| random.u64(..),
    |row, _| row,
    |row, _| u64::MAX - row,
    |row, _| row % 1000 * 1000 + row / 1000,
    |_, random| if random.u8(..3) > 0 { 1 << 40 } else { random.u64(..1 << 41) },
    |_, random| random.u64(..7),
];

fn check_thinning(counts: &mut ValueCounts, sorted: &[u64], alpha: f64) {
    let error_bound = ErrorBound::alpha(alpha).unwrap();
    let mut thinned = Vec::new();
    counts
        .for_each_thinned(error_bound, |value, weight| thinned.push((number(&value), weight as usize)))
        .unwrap();
    assert!(thinned.len() as f64 <= 2.0 / alpha + 3.0);
    assert_eq!(thinned[0].0, sorted[0]);
    let mut visited = 0;
    for (value, weight) in thinned {
        let below = sorted.partition_point(|&other| other < value);
        assert_eq!(sorted[below], value);
        assert!((below - visited) as u64 <= error_bound.slack(sorted.len() as u64));
        visited += weight;
        assert_eq!(visited, sorted.partition_point(|&other| other <= value));
    }
    assert_eq!(visited, sorted.len());
}

#[test]
fn unsorted_strings_answer_exactly_and_thin_within_the_bound() {
    let store = MemoryStore::default();
    for seed in 0..36 {
        let random = &mut Rng::with_seed(seed);
        let shape = SHAPES[seed as usize % SHAPES.len()];
        let room = [0, 200 << 10, usize::MAX][seed as usize / SHAPES.len() % 3];
        let (mut counts, _) = counting(&store);
        let mut rows = Vec::new();
        for round in 0..3 {
            for _ in 0..random.usize(1..[600, 20_000, 20_000][round]) {
                let value = shape(rows.len() as u64, random);
                let weight = if random.u16(..1000) == 0 { random.usize(..3000) } else { 1 };
                counts.add(string(value, random.u8(..)).view(), weight as i64, room);
                rows.extend(std::iter::repeat_n(value, weight));
            }
            if round == 2 && seed % 5 == 0 {
                counts.add(string(rows.swap_remove(0), 0).view(), -1, room);
            }
            rows.sort_unstable();
            let size = rows.len() as u64;
            for len in [1, 3, 12, 400] {
                let mut ks: Vec<_> = (0..len).map(|_| random.u64(1..=size)).collect();
                ks.extend([1, size, size + 1].into_iter().filter(|_| random.bool()));
                let found = counts.select(&ks.iter().map(|&k| Rank::Nth(k)).collect::<Vec<_>>()).unwrap();
                for (k, found) in ks.into_iter().zip(found) {
                    assert_eq!(found.as_ref().map(number), rows.get(k as usize - 1).copied(), "seed {seed}");
                }
            }
            check_thinning(&mut counts, &rows, [0.0, 0.03, 0.2][random.usize(..3)]);
        }
        let (mut copy, _) = counting(&store);
        let add_to_copy = |value: ScalarRef, weight| {
            copy.add(value, weight, room);
            Ok(())
        };
        counts.for_each_unsorted(add_to_copy).unwrap();
        check_thinning(&mut copy, &rows, 0.0);
    }
}

#[test]
fn selection_and_thinning_make_few_comparisons() {
    const ROWS: u64 = 200_000;
    let store = MemoryStore::default();
    for (shape, room) in SHAPES.into_iter().zip([256 << 10, usize::MAX].into_iter().cycle()) {
        let random = &mut Rng::with_seed(1);
        let (mut counts, comparisons) = counting(&store);
        (0..ROWS).for_each(|row| counts.add(string(shape(row, random), 0).view(), 1, room));
        counts.select(&[Rank::Fraction(Fraction::MEDIAN)]).unwrap();
        assert!(comparisons.take() < ROWS * 9 / 4);
        counts.select(&(1..100).map(|part| Rank::Nth(part * ROWS / 100)).collect::<Vec<_>>()).unwrap();
        assert!(comparisons.take() < ROWS * 12);
        counts.for_each_thinned(ErrorBound::alpha(0.01).unwrap(), |_, _| {}).unwrap();
        assert!(comparisons.take() < ROWS * 9);
    }
}

#[test]
fn unlucky_splitters_are_noticed() {
    let store = MemoryStore::default();
    let space = Workspace { host: &store, order: Order::PLAIN, memory: 1 << 20 };
    let mut values = UnsortedValues::default();
    (1..=100).for_each(|word| values.push(ScalarRef::Word(word), 1, 0, &store));
    let splitters = [10, 22].map(Scalar::Word);

    let buckets = divide_around(&values, &[50], &splitters, &[false, true, false], space).unwrap();
    let kept: Vec<_> = buckets.iter().map(|bucket| bucket.inner.as_ref().map(|inner| inner.len())).collect();
    assert_eq!(kept, [None, None, Some(78)]);

    assert_eq!(thin_by(&values, &splitters, 10, space, |_, _| panic!("a gap is too wide")), Ok(false));
    assert_eq!(thin_by(&values, &splitters, 11, space, |_, _| {}), Ok(true));
}

#[test]
fn a_comparator_that_contradicts_itself_is_reported() {
    let store = MemoryStore::default();
    let mut reports = 0;
    for seed in 0..20 {
        let random = std::cell::RefCell::new(Rng::with_seed(seed));
        let comparator = |_: &[u8], _: &[u8]| random.borrow_mut().u16(..).cmp(&(1 << 15));
        let mut counts = ValueCounts::new(&store, Order(&comparator));
        if seed % 2 == 0 {
            counts = counts.for_selection();
        }
        let outcome = catch_unwind(AssertUnwindSafe(|| {
            (0..5000).for_each(|row| counts.add(string(row, 0).view(), 1, 0));
            counts.select(&[Rank::Fraction(Fraction::MEDIAN)])
        }));
        if let Err(error) = outcome.unwrap_or_else(|payload| Err(*payload.downcast().unwrap())) {
            assert_eq!(error, Error::InconsistentOrder);
            reports += 1;
        }
    }
    assert!(reports > 0);
}

#[test]
fn words_are_counted_alike_in_a_table_an_array_and_a_sort() {
    let store = MemoryStore::default();
    for (seed, first) in (0..).zip([0, 1 << 63, u64::MAX - 50_000]) {
        let random = &mut Rng::with_seed(seed);
        let mut counts = ValueCounts::new(&store, Order::PLAIN);
        let mut expected = BTreeMap::new();
        // The table overflows in the second round, and the last has a word that is beyond the array.
        for (len, stray) in [(100, None), (80_000, None), (1000, None), (1000, Some(1 << 40))] {
            let mut words: Vec<_> = (0..len).map(|_| (first + random.u64(..=50_000)) as i64).collect();
            words[len / 2] = stray.unwrap_or(words[0]);
            let weights: Vec<_> = (0..len).map(|_| random.i64(1..4)).collect();
            counts.add_words(&words, &weights, 4 << 20);
            counts.add(ScalarRef::Word(words[0] as u64), -weights[0], 4 << 20);
            for (&word, &weight) in words.iter().zip(&weights).skip(1) {
                *expected.entry(word as u64).or_insert(0) += weight;
            }
            let mut remaining = expected.iter().map(|(&word, &weight)| (ScalarRef::Word(word), weight));
            let check = |value: ScalarRef, weight| {
                assert_eq!(Some((value, weight)), remaining.next());
                Ok(())
            };
            counts.for_each(check).unwrap();
            assert_eq!(remaining.next(), None);
            assert_eq!(counts.size(), expected.values().sum::<i64>() as u64);
        }
    }
}
