use std::ops::Range;

use approx_range_core::encoding::Encoding;
use fastrand::Rng;

use crate::samples::*;

fn check(name: &str, values: &Values, epsilon: f64, ranges: &[Range<usize>]) {
    let bytes = encode(mode(epsilon), values, &[]);
    let encoding = Encoding::open(&bytes[..]).unwrap();
    for range in ranges {
        let mut inside = values[range.clone()].iter().flatten().copied();
        let Some(answer) = encoding.mode(positions(range)).unwrap() else {
            assert_eq!(inside.next(), None, "{name}, {range:?}");
            continue;
        };
        let (found, best) = frequencies(inside, value_at(values, answer.position, range));
        let (least, most) = answer.frequency.into_inner();
        assert!(
            least <= found && best <= most && most as f64 <= (1.0 + epsilon) * least as f64,
            "{name}, epsilon {epsilon}, {range:?}: {found} against {best}, claimed {least} to {most}"
        );
    }
}

#[test]
fn every_range_of_small_columns() {
    let mut rng = Rng::with_seed(10);
    for len in [0, 1, 2, 3, 10, 65, 130] {
        for (name, values) in columns(len, &mut rng) {
            for epsilon in [1e-9, 0.1, 0.5, 1.0] {
                check(name, &values, epsilon, &every_range(len));
            }
        }
    }
}

#[test]
fn sizes_around_lines_and_pivots() {
    let mut rng = Rng::with_seed(11);
    for len in [447, 448, 449, 4095, 4096, 4097, 8193, 30_000] {
        for (name, values) in columns(len, &mut rng) {
            for epsilon in [0.02, 0.1, 1.0] {
                check(name, &values, epsilon, &some_ranges(len, 100, &mut rng));
            }
        }
    }
}

#[test]
fn short_ranges_across_a_pivot() {
    let ranges: Vec<_> = every_range(90).iter().map(|range| range.start + 4050..range.end + 4050).collect();
    for (name, values) in columns(5000, &mut Rng::with_seed(12)) {
        check(name, &values, 0.25, &ranges);
    }
}

#[test]
fn positions_are_clamped_like_a_slice() {
    let bytes = encode(mode(0.1), &[Some(1), None, Some(2), Some(2), None], &[]);
    let encoding = Encoding::open(&bytes[..]).unwrap();
    let position = |lo, hi| encoding.mode(lo..=hi).unwrap().map(|mode| mode.position);
    assert_eq!(position(i64::MIN, i64::MAX), Some(4));
    assert_eq!(position(-5, 2), Some(1));
    assert_eq!([position(4, 3), position(5, 9), position(6, 9), position(-2, 0)], [None; 4]);
}

/// The paper's lower bound: each block hides a bit in which of its halves repeats a value.
#[test]
fn the_lower_bound_sequence_can_be_recovered() {
    let mut rng = Rng::with_seed(13);
    for epsilon in [0.1_f64, 1.0] {
        let half = (1.0 + epsilon).ceil() as usize + 1;
        let bits: Vec<_> = (0..3000).map(|_| rng.bool()).collect();
        let block = |&repeats_first: &bool| {
            let mut block: Values = std::iter::repeat_n(0, half).chain(1..=half as u64).map(Some).collect();
            block.rotate_left(if repeats_first { 0 } else { half });
            block
        };
        let bytes = encode(mode(epsilon), &bits.iter().flat_map(block).collect::<Values>(), &[]);
        let encoding = Encoding::open(&bytes[..]).unwrap();
        let recovered = (0..bits.len()).map(|index| 2 * half * index).map(|start| {
            let answer = encoding.mode(positions(&(start..start + 2 * half))).unwrap().unwrap();
            answer.position as usize <= start + half
        });
        assert!(recovered.eq(bits.iter().copied()));
    }
}

#[test]
fn no_column_takes_more_than_120_bits_a_row() {
    let len = 100_000;
    for (name, values) in columns(len, &mut Rng::with_seed(14)) {
        let bits = 8 * encode(mode(0.1), &values, &[]).len() / len;
        assert!(bits < 120, "{name}: {bits} bits a row");
    }
}
