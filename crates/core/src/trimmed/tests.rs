//! The trimmed mean's judge, and the tests of what needs no index.

use fastrand::Rng;

use super::{Thinner, Trim, TrimmedMean};
use crate::float::{Sum, float_word};

/// Even values, ties, a heavy tail, two of them, rare giants, and then few and many values that are not finite.
pub const SHAPES: [fn(&mut Rng) -> f64; 7] = [
    |random| random.f64(),
    |random| random.u8(..4).into(),
    |random| (1.0 - random.f64()).powi(-3),
    |random| (1.0 - random.f64()).powi(-2) * if random.bool() { 1.0 } else { -1.0 },
    |random| if random.u16(..300) == 0 { 1e15 } else { random.u8(..).into() },
    |random| sometimes_not_finite(400, random),
    |random| sometimes_not_finite(15, random),
];

fn sometimes_not_finite(odds: usize, random: &mut Rng) -> f64 {
    [f64::NEG_INFINITY, f64::INFINITY, f64::NAN].get(random.usize(..odds)).copied().unwrap_or(random.f64())
}

/// Often at an end or close to one, and often narrow.
pub fn some_trim(random: &mut Rng) -> Trim {
    loop {
        let mut share =
            || [0.0, 1.0, random.f64(), random.f64().powi(6), 1.0 - random.f64().powi(6)][random.usize(..5)];
        if let Ok(trim) = Trim::new(share(), share()) {
            return trim;
        }
    }
}

/// Fails unless `answer` is the mean between two cuts that are each within `alpha` of their places, and that may
/// split a row. A finite answer must be that of finite rows. `values` are sorted.
pub fn judge(values: &[f64], trim: Trim, alpha: f64, answer: Option<f64>) {
    let size = values.len();
    let (Some(cuts), Some(answer)) = (trim.cuts(size as u64), answer) else {
        return assert!(size == 0 && answer.is_none());
    };
    let (start, end) = (cuts.start as usize, cuts.end as usize);
    let mean = |rows: &[f64]| rows.iter().sum::<f64>() / rows.len() as f64;
    if !answer.is_finite() {
        return assert_eq!(float_word(answer), float_word(mean(&values[start..end])), "{trim:?}");
    }
    let slack = (alpha * size as f64) as usize;
    let first_finite = values.partition_point(|&value| value == f64::NEG_INFINITY);
    let finite_end = values.partition_point(|&value| value < f64::INFINITY);
    let least_start = start.saturating_sub(slack).max(first_finite);
    let greatest_end = (end + slack).min(finite_end);
    assert!(
        least_start <= start + slack && greatest_end + slack >= end,
        "{trim:?} keeps rows that are not finite"
    );
    let least = &values[least_start..end.saturating_sub(slack).max(least_start + 1)];
    let greatest = &values[(start + slack).min(greatest_end - 1)..greatest_end];
    let rounding =
        |rows: &[f64]| 1e-11 * rows.iter().map(|value| value.abs()).sum::<f64>() / rows.len() as f64;
    let allowed = mean(least) - rounding(least)..=mean(greatest) + rounding(greatest);
    assert!(allowed.contains(&answer), "{answer} is not in {allowed:?}: {trim:?} of {size} within {alpha}");
}

#[test]
fn the_blocks_of_several_workers_keep_the_guarantee() {
    for seed in 0..700 {
        let random = &mut Rng::with_seed(seed);
        let alpha = [0.0, 0.01, 0.1, 0.45][random.usize(..4)];
        let mut values = Vec::new();
        let mut blocks = Vec::new();
        for _ in 0..random.usize(1..5) {
            let shape = SHAPES[random.usize(..SHAPES.len())];
            let mut own: Vec<_> = (0..random.usize(..400)).map(|_| shape(random)).collect();
            own.sort_by_key(|&value| float_word(value));
            let slack = (alpha * own.len() as f64) as u64;
            let before = blocks.len();
            let mut thinner = Thinner::new(slack, |mean, rows| blocks.push((mean, rows)));
            own.chunk_by(f64::eq).for_each(|equal| thinner.push(equal[0], equal.len() as u64));
            thinner.finish();
            let finite_blocks = blocks[before..].iter().filter(|(mean, _)| mean.is_finite()).count();
            assert!(finite_blocks <= 2 * own.len() / (slack as usize + 1) + 1);
            values.extend(own);
        }
        values.sort_by_key(|&value| float_word(value));
        blocks.sort_by_key(|&(mean, _)| float_word(mean));
        for _ in 0..10 {
            let trim = some_trim(random);
            let answer = trim.cuts(values.len() as u64).map(|cuts| {
                let mut mean = TrimmedMean::new(cuts);
                blocks.iter().for_each(|&(value, rows)| mean.push(value, rows));
                mean.finish()
            });
            judge(&values, trim, alpha, answer);
        }
    }
}

#[test]
fn cuts_round_outwards_and_keep_a_row() {
    let cuts = |low, high, size| Trim::new(low, high).unwrap().cuts(size);
    assert_eq!(cuts(0.25, 0.75, 8), Some(2..6));
    assert_eq!(cuts(0.25, 0.75, 9), Some(2..7));
    assert_eq!(cuts(1.0 / 3.0, (1.0_f64 / 3.0).next_up(), 3), Some(0..1));
    assert_eq!(cuts(0.0, 1.0, 0), None);
}

#[test]
fn a_sum_neither_overflows_nor_loses_tiny_values() {
    assert_eq!(Sum::of(f64::MAX, 1 << 40).mean(1 << 40), f64::MAX);
    assert_eq!([Sum::of(-1e308, 4), Sum::of(1e308, 4)].into_iter().sum::<Sum>().mean(8), 0.0);
    assert_eq!(Sum::of(5e-324, 3).mean(3), 5e-324);
}
