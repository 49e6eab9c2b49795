//! The trimmed mean of ranges with changes pending, judged by brute force.

use fastrand::Rng;

use super::TINY;
use super::model::{Model, number};
use crate::accuracy::ErrorBound;
use crate::float::{float_word, word_to_float};
use crate::index::{Effort, Fill, GROUP, KEY, ScalarRef, VALUE, trimmed_mean};
use crate::trimmed::Trim;
use crate::trimmed::tests::{SHAPES, judge, some_trim};

const KEYS: u64 = 3000;

fn float(value: ScalarRef) -> f64 {
    word_to_float(number(value))
}

fn check(model: &Model, random: &mut Rng) {
    let keys = if random.bool() { 0..KEYS } else { random.u64(..KEYS / 2)..random.u64(KEYS / 2..KEYS) };
    let groups = random.u64(1..=2);
    let inside = model.rows.iter().filter(|row| row[GROUP] < groups && keys.contains(&row[KEY]));
    let mut words: Vec<_> = inside.map(|row| row[VALUE]).collect();
    words.sort_unstable();
    let values: Vec<_> = words.into_iter().map(word_to_float).collect();
    let ranges: Vec<_> = (0..groups).map(|group| (group, keys.clone())).collect();
    model.queries(&ranges, |queries| {
        for alpha in [0.0, 0.01, 0.05, 0.05, 0.2, 0.2, 0.45] {
            let trim = some_trim(random);
            let answer = trimmed_mean(&queries, trim, float, ErrorBound::alpha(alpha).unwrap(), usize::MAX);
            judge(&values, trim, alpha, answer.unwrap());
        }
    });
}

#[test]
fn only_the_cuts_are_off() {
    let seeds = std::env::var("APPROX_RANGE_SEEDS").map_or(28, |seeds| seeds.parse().unwrap());
    for seed in 0..seeds {
        println!("seed {seed}");
        let random = &mut Rng::with_seed(seed);
        let shape = SHAPES[seed as usize % SHAPES.len()];
        let fill = [TINY, Fill { leaf: 16, fanout: 6 }, Fill { leaf: 300, fanout: 4 }][random.usize(..3)];
        let mut model = Model::new([0.01, 0.05, 0.2][random.usize(..3)], 1.0, fill, random.u8(..4) == 0);
        model.keep_one_statistic(false);
        let insert = |model: &mut Model, rows, random: &mut Rng| {
            (0..rows)
                .for_each(|_| model.insert([random.u64(..2), random.u64(..KEYS), float_word(shape(random))]))
        };
        insert(&mut model, 2500, random);
        model.fold();
        for _ in 0..10 {
            check(&model, random);
            let value = float_word(shape(random));
            match random.u8(..6) {
                0 => insert(&mut model, 200, random),
                1 => model.delete_where(|_| random.u8(..20) == 0),
                // A summary's outermost values are the ones that a mean can least do without.
                2 => model.delete_where(|row| row[VALUE] > value && random.u8(..3) == 0),
                3 => model.delete_where(|row| row[VALUE] <= value && random.u8(..3) == 0),
                4 => _ = model.stage(Effort::Least),
                _ => model.fold(),
            }
        }
    }
}

#[test]
fn summaries_serve_any_cuts_of_a_heavy_tail() {
    let random = &mut Rng::with_seed(1);
    let mut model = Model::new(0.02, 1.0, Fill { leaf: 64, fanout: 8 }, false);
    model.keep_one_statistic(false);
    (0..30_000).for_each(|key| model.insert([0, key, float_word(SHAPES[2](random))]));
    model.fold();
    let reads = |alpha, low, high| {
        model.empty_cache();
        let before = model.store.reads.get();
        let (trim, error_bound) = (Trim::new(low, high).unwrap(), ErrorBound::alpha(alpha).unwrap());
        model.query(0, &(0..30_000), |queries| {
            trimmed_mean(queries, trim, float, error_bound, usize::MAX).unwrap()
        });
        model.store.reads.get() - before
    };
    for (low, high) in [(0.1, 0.9), (0.0, 0.9), (0.1, 1.0), (0.0, 1.0), (0.999, 1.0), (0.0, 0.001)] {
        assert!(4 * reads(0.02, low, high) < reads(0.0, low, high), "from {low} to {high}");
    }
}
