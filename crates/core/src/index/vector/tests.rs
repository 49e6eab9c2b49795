//! The loops on words, judged by brute force. `index::tests::columnar::scans` has those on every kind of value.

use std::cmp::Ordering;
use std::collections::HashMap;
use std::rc::Rc;

use fastrand::Rng;

use super::arithmetic::{Number, Operation, Operator};
use super::collected::Collected;
use super::comparison::{self, Comparison};
use super::rank_selection::{AsNumbers, Selector};
use super::*;
use crate::index::host::MemoryStore;
use crate::index::value::Decimal;
use crate::index::value::ScalarRef;

fn random_words(len: usize, random: &mut Rng) -> Vec<i64> {
    let shift = [0, 40, 52, 60, 63][random.usize(..5)];
    (0..len).map(|_| random.i64(..) >> shift).collect()
}

fn with_some_nulls(kind: Kind, words: Vec<i64>, random: &mut Rng) -> Vector {
    let nulls = random.bool().then(|| words.iter().map(|_| random.u8(..5) == 0).collect());
    Vector { nulls, ..Vector::of_words(kind, words) }
}

#[test]
fn groups_are_numbered_as_they_come_and_found_again() {
    for seed in 0..60 {
        let random = &mut Rng::with_seed(seed);
        let width = random.usize(1..4);
        let mut grouping = Grouping::new((0..width).map(|_| ValuePool::new(Kind::Integer, None)));
        let mut expected = HashMap::new();
        for _ in 0..8 {
            let keys: Vec<_> = (0..width)
                .map(|_| with_some_nulls(Kind::Integer, random_words(100, random), random))
                .collect();
            let keys: Vec<_> = keys.iter().collect();
            let key_of =
                |row| keys.iter().map(|key| (!key.is_null(row)).then(|| key.words[row])).collect::<Vec<_>>();
            for (row, found) in grouping.find(&keys).into_iter().enumerate() {
                let known = expected.get(&key_of(row)).filter(|_| !key_of(row).contains(&None));
                assert_eq!(found, known.map_or(ABSENT, |&group| group as u32));
            }
            let groups = grouping.assign(&keys);
            for row in 0..100 {
                let next = expected.len();
                let group = *expected.entry(key_of(row)).or_insert(next);
                assert_eq!(groups.of_row(row), group);
                assert_eq!(grouping.key(0, group, &mut Vec::new()), keys[0].scalar(row, &mut Vec::new()));
            }
            assert_eq!(grouping.groups(), expected.len());
        }
    }
}

#[test]
fn images_are_numbered_only_when_a_row_has_them() {
    for seed in 0..60 {
        let random = &mut Rng::with_seed(seed);
        let mut numbering = Numbering::new(ValuePool::new(Kind::Bytes, None), Sameness::SpeltAlike);
        let mut expected = HashMap::new();
        for _ in 0..12 {
            let texts: Vec<_> = (0..random.usize(1..50)).map(|_| [random.u8(..80)]).collect();
            let dictionary =
                Vector::of_scalars(Kind::Bytes, texts.iter().map(|text| Some(ScalarRef::Bytes(text))));
            let used = random.usize(1..=texts.len()) as i64;
            let codes = (0..random.usize(1..200)).map(|_| random.i64(0..used)).collect();
            let Vector { words, nulls, .. } = with_some_nulls(Kind::Integer, codes, random);
            let vector = dictionary.with_words(words, nulls);

            let mut new_rows = Vec::new();
            let numbers = numbering.assign(&vector, |row| new_rows.push(row)).into_each();
            let mut new_rows = new_rows.into_iter();
            for (row, number) in numbers.into_iter().enumerate() {
                let next = expected.len() as u32;
                let text = (!vector.is_null(row)).then(|| texts[vector.words[row] as usize]);
                assert_eq!(number, *expected.entry(text).or_insert(next));
                assert!(number < next || new_rows.next() == Some(row));
            }
            assert_eq!(new_rows.next(), None);
        }
    }
}

#[test]
fn overwriting_takes_each_flagged_value_with_its_scale_or_declines() {
    let random = &mut Rng::with_seed(3);
    for _ in 0..500 {
        let len = random.usize(1..40);
        let [own, other] = [(); 2].map(|()| match random.u8(..4) {
            0 => Vector::of_nulls(Kind::Decimal, len),
            _ => Vector {
                scale: random.u16(..2),
                ..with_some_nulls(Kind::Decimal, random_words(len, random), random)
            },
        });
        let flags: Vec<_> = (0..len).map(|_| random.bool()).collect();
        let Some(blended) = own.clone().overwritten(&flags, &other) else {
            assert_ne!(own.scale, other.scale);
            continue;
        };
        for (row, flag) in flags.into_iter().enumerate() {
            let source = if flag { &other } else { &own };
            assert_eq!(blended.scalar(row, &mut Vec::new()), source.scalar(row, &mut Vec::new()));
        }
    }
}

#[test]
fn selection_is_exact_in_any_memory_and_any_order() {
    for seed in 0..24 {
        let random = &mut Rng::with_seed(seed);
        let mut words = random_words(random.usize(1..50_000), random);
        match seed % 3 {
            0 => words.sort_unstable(),
            // In step with some samples.
            1 => words.iter_mut().step_by(33).for_each(|word| *word = i64::MIN),
            _ => {}
        }
        let mut collected = Collected::new(0);
        for some in words.chunks(900) {
            collected.add(some, &GroupIds::Same(1));
            collected.add(&[1, 2], &GroupIds::new(vec![0, 2]));
            if seed % 2 == 0 {
                collected.spill(&MemoryStore::default());
            }
        }
        collected.finish(0);
        let ranks = [0, words.len() / 2, random.usize(..words.len()), words.len() - 1];
        let mut selector = Selector::new([0, 4096, 1 << 20][random.usize(..3)]);
        let found = selector.select(&collected.of_group(1), &ranks, AsNumbers, &|| ()).unwrap();
        words.sort_unstable();
        assert_eq!(found, ranks.map(|rank| words[rank]), "seed {seed}");
    }
}

/// Of decimals with up to two places.
struct ByValue;

impl ByValue {
    fn hundredths(image: &[u8]) -> i128 {
        let Decimal { units, scale } = Decimal::parse(image).unwrap();
        units * 10_i128.pow(2 - u32::from(scale))
    }
}

impl ValueOrder for ByValue {
    fn compare(&self, left: &[u8], right: &[u8]) -> Ordering {
        Self::hundredths(left).cmp(&Self::hundredths(right))
    }

    fn has_one_spelling(&self) -> bool {
        false
    }

    fn hash(&self, image: &[u8]) -> u64 {
        Self::hundredths(image) as u64
    }
}

#[test]
fn a_sorted_pool_takes_all_spellings_of_a_value_for_equal() {
    let mut pool = ValuePool::new(Kind::Decimal, Some(Rc::new(ByValue)));
    let values = [2, -1, 0, 1];
    let mut spellings = Vec::new();
    // Those of the first scale keep their own words, and the others are interned.
    for scale in [1, 0, 2] {
        let units = values.map(|value| value * 10_i64.pow(scale.into()));
        let vector = Vector { scale, ..Vector::of_words(Kind::Decimal, units.to_vec()) };
        spellings.extend(values.into_iter().zip(pool.words(&vector).into_owned()));
    }
    pool.sort(&|| ());
    for (left, left_word) in &spellings {
        for (right, right_word) in &spellings {
            assert_eq!(pool.compare(*left_word, *right_word), left.cmp(right));
        }
    }
}

#[test]
fn decimals_compare_by_value_at_any_scales() {
    let random = &mut Rng::with_seed(2);
    for _ in 0..2000 {
        let decimals = |words, scale| Vector { scale, ..Vector::of_words(Kind::Decimal, words) };
        let start = random.i64(-30..30);
        let left = decimals((start..start + random.i64(1..9)).collect(), random.u16(..2));
        let constant = decimals(vec![random.i64(-30..30)], random.u16(..2));
        let test = Comparison { less: random.bool(), equal: random.bool(), greater: random.bool() };
        let tenths =
            |vector: &Vector, row: usize| vector.words[row] * 10_i64.pow(1 - u32::from(vector.scale));
        let holds = |row| {
            [test.less, test.equal, test.greater]
                [(tenths(&left, row).cmp(&tenths(&constant, 0)) as i8 + 1) as usize]
        };
        let expected: Vec<_> = (0..left.len()).map(holds).collect();
        assert_eq!(comparison::with_constant(&left, test, &constant).as_ref(), Some(&expected));
        let ends = left.gather(&[left.len() as u32 - 1, 0]);
        let uniform = expected.iter().all(|&flag| flag == expected[0]).then_some(expected[0]);
        assert_eq!(comparison::throughout(&ends, test, &constant), uniform);
    }
}

#[test]
fn arithmetic_declines_what_would_fail_unless_the_row_is_null() {
    let integers = |words: &[i64]| Vector::of_words(Kind::Integer, words.to_vec());
    let floats =
        |values: &[f64]| Vector::of_words(Kind::Float, values.iter().copied().map(word_of_float).collect());
    let words = |operator, number, left: &Vector, right: &Vector| {
        Operation::Binary(operator, number).apply(&[left, right]).map(|result| result.words)
    };
    let int = Number::Integer { bits: 32 };
    assert_eq!(words(Operator::Divide, int, &integers(&[-7, 7]), &integers(&[2, -2])), Some(vec![-3, -3]));
    assert_eq!(words(Operator::Divide, int, &integers(&[1, 1]), &integers(&[1, 0])), None);
    let zero_is_null = Vector { nulls: Some(vec![false, true]), ..integers(&[1, 0]) };
    assert_eq!(words(Operator::Divide, int, &integers(&[1, 1]), &zero_is_null), Some(vec![1, 0]));
    assert_eq!(words(Operator::Add, int, &integers(&[i32::MAX.into()]), &integers(&[1])), None);
    assert_eq!(words(Operator::Multiply, Number::Double, &floats(&[1e-200]), &floats(&[1e-200])), None);
    assert_eq!(words(Operator::Multiply, Number::Single, &floats(&[1e30]), &floats(&[1e30])), None);
    let hundredths = Vector { scale: 2, ..Vector::of_words(Kind::Decimal, vec![-125, -124, 124, 125]) };
    assert_eq!(Operation::Round(1).apply(&[&hundredths]).unwrap().words, [-13, -12, 12, 13]);
}
