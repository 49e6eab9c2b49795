use std::ops::Range;

use approx_range_core::encoding::Encoding;
use fastrand::Rng;

use crate::samples::*;

fn y_columns(len: usize, rng: &mut Rng) -> [(&'static str, Vec<u64>); 7] {
    let n = len as u64;
    [
        ("independent", (0..n).map(|_| rng.u64(1..)).collect()),
        ("rising", (1..=n).collect()),
        ("falling", (1..=n).rev().collect()),
        ("falling with outliers", (0..n).map(|row| if row % 1000 == 1 { 1 } else { n - row }).collect()),
        ("nearly rising", (1..=n).map(|row| row + rng.u64(..100)).collect()),
        ("closing in", (0..n).map(|row| n - row.abs_diff(n / 2)).collect()),
        ("tied", (0..n).map(|_| rng.u64(1..5)).collect()),
    ]
}

fn check(name: &str, values: &Values, ys: &[u64], epsilon: f64, queries: &[(Range<usize>, u64)]) {
    let bytes = encode(mode_2d(epsilon), values, ys);
    let encoding = Encoding::open(&bytes[..]).unwrap();
    for (range, y_max) in queries {
        let mut inside = range.clone().filter(|&row| ys[row] <= *y_max).filter_map(|row| values[row]);
        let Some(position) = encoding.mode_2d(positions(range), *y_max).unwrap() else {
            assert_eq!(inside.next(), None, "{name}, {range:?}, y {y_max}");
            continue;
        };
        let (found, best) = frequencies(inside, value_at(values, position, range));
        assert!(
            ys[position as usize - 1] <= *y_max && best as f64 <= (1.0 + epsilon) * found as f64,
            "{name}, epsilon {epsilon}, {range:?}, y {y_max}: {found} against {best}"
        );
    }
}

#[test]
fn every_query_of_small_columns() {
    let mut rng = Rng::with_seed(30);
    for len in [0, 1, 2, 7, 24] {
        for (y_name, ys) in y_columns(len, &mut rng) {
            let bounds = || ys.iter().copied().chain([0, u64::MAX]);
            let queries: Vec<_> = every_range(len)
                .into_iter()
                .flat_map(|range| bounds().map(move |y| (range.clone(), y)))
                .collect();
            for (name, values) in columns(len, &mut rng) {
                for epsilon in [0.1, 1.0] {
                    check(&format!("{name}, {y_name}"), &values, &ys, epsilon, &queries);
                }
            }
        }
    }
}

#[test]
fn sizes_around_leaves_and_tiers() {
    let mut rng = Rng::with_seed(31);
    let cases = [(63, 0.5), (64, 0.01), (65, 1.0), (1023, 0.1), (1024, 1.0), (1025, 0.25), (2500, 0.5)];
    for (len, epsilon) in cases {
        for (y_name, ys) in y_columns(len, &mut rng) {
            for (name, values) in columns(len, &mut rng) {
                let ranges = some_ranges(len, 200, &mut rng);
                let queries: Vec<_> = ranges.into_iter().map(|range| (range, ys[rng.usize(..len)])).collect();
                check(&format!("{name}, {y_name}"), &values, &ys, epsilon, &queries);
            }
        }
    }
}

#[test]
fn a_tree_of_several_tiers() {
    let (len, mut rng) = (40_000, Rng::with_seed(33));
    let values: Values = (0..len).map(|_| Some(3000_f64.powf(rng.f64()) as u64)).collect();
    for (name, ys) in y_columns(len, &mut rng) {
        // The lowest bounds leave few rows, which are far from the range's start.
        let mut bounds = ys.clone();
        bounds.sort_unstable();
        let ranges = some_ranges(len, 600, &mut rng);
        let bound = |rng: &mut Rng| bounds[(len as f64).powf(rng.f64()) as usize - 1];
        let queries: Vec<_> = ranges.into_iter().map(|range| (range, bound(&mut rng))).collect();
        check(name, &values, &ys, 0.5, &queries);
    }
}

/// Two values that take turns to lead, so that a level which is slightly off gives a wrong answer.
#[test]
fn a_close_race_at_high_levels() {
    let (len, mut rng) = (4000, Rng::with_seed(32));
    let values: Values = (0..len).map(|row| Some(u64::from(rng.usize(..len) < row))).collect();
    for (name, ys) in y_columns(len, &mut rng) {
        let ranges = some_ranges(len, 4000, &mut rng);
        let queries: Vec<_> = ranges.into_iter().map(|range| (range, ys[rng.usize(..len)])).collect();
        check(name, &values, &ys, 0.5, &queries);
    }
}
