use std::ops::Range;

use approx_range_core::Error;
use approx_range_core::accuracy::Rank;
use approx_range_core::encoding::Encoding;
use fastrand::Rng;

use crate::samples::*;

fn fixed_ranks() -> [Rank; 6] {
    [fraction(0.5), fraction(0.0), fraction(0.99), fraction(1.0), Rank::Nth(3), Rank::Nth(520)]
}

/// Ranks in increasing order, up to one that is too high.
fn some_ranks(size: u64) -> Vec<Rank> {
    (1..=size).step_by(size as usize / 23 + 1).chain([size.max(1), size + 1]).map(Rank::Nth).collect()
}

fn check(name: &str, values: &Values, alpha: f64, ranges: &[Range<usize>]) {
    let kinds = fixed_ranks().map(Some).into_iter().chain([None]);
    let encodings: Vec<_> = kinds.map(|fixed| (fixed, encode(select(alpha, fixed), values, &[]))).collect();
    for range in ranges {
        let mut sorted: Vec<_> = values[range.clone()].iter().flatten().copied().collect();
        sorted.sort_unstable();
        let size = sorted.len() as u64;
        for (fixed, bytes) in &encodings {
            let encoding = Encoding::open(&bytes[..]).unwrap();
            let mut previous = 0;
            for rank in fixed.map_or_else(|| some_ranks(size), |rank| vec![rank]) {
                let answer = encoding.select(positions(range), rank).unwrap();
                assert_eq!(answer.is_some(), rank.among(size).is_some());
                let (Some(position), Some(k)) = (answer, rank.among(size)) else { continue };
                let value = value_at(values, position, range);
                let first = sorted.partition_point(|&other| other < value) as u64 + 1;
                let last = sorted.partition_point(|&other| other <= value) as u64;
                assert!(
                    k.abs_diff(k.clamp(first, last)) as f64 <= alpha * size as f64 && previous <= value,
                    "{name}, alpha {alpha}, {fixed:?}, {range:?}: ranks {first} to {last} for {k}"
                );
                previous = value;
            }
        }
    }
}

#[test]
fn every_range_of_small_columns() {
    let mut rng = Rng::with_seed(20);
    for len in [0, 1, 2, 3, 10, 65] {
        for (name, values) in columns(len, &mut rng) {
            for alpha in [1e-9, 0.1, 0.49] {
                check(name, &values, alpha, &every_range(len));
            }
        }
    }
}

/// Sorted values make every row that the grid cuts off count against the answer.
#[test]
fn every_range_of_sorted_columns_that_have_a_grid() {
    let len = 530;
    for ((name, values), alpha) in columns(len, &mut Rng::with_seed(21)).into_iter().zip([0.49, 0.3]) {
        check(name, &values, alpha, &every_range(len));
    }
}

#[test]
fn sizes_around_lines_blocks_and_cut_offs() {
    let mut rng = Rng::with_seed(22);
    for len in [447, 448, 449, 1023, 1024, 1025, 8191, 8192, 8193, 20_000] {
        for (name, values) in columns(len, &mut rng) {
            for alpha in [0.01, 0.1, 0.25, 0.45] {
                check(name, &values, alpha, &some_ranges(len, 40, &mut rng));
            }
        }
    }
}

#[test]
fn long_sorted_columns() {
    let (len, mut rng) = (150_001, Rng::with_seed(23));
    for (name, values) in columns(len, &mut rng).into_iter().take(2) {
        for alpha in [0.05, 0.2] {
            check(name, &values, alpha, &some_ranges(len, 500, &mut rng));
        }
    }
}

#[test]
fn keys_far_apart_rank_like_close_ones() {
    for (_, values) in columns(3000, &mut Rng::with_seed(24)) {
        let spread: Values = values.iter().map(|value| value.map(|value| value << 50)).collect();
        assert_eq!(encode(select(0.1, None), &spread, &[]), encode(select(0.1, None), &values, &[]));
    }
}

#[test]
fn a_fixed_rank_encoding_refuses_other_ranks() {
    let (built, asked) = (fraction(0.5), Rank::Nth(1));
    let bytes = encode(select(0.1, Some(built)), &[Some(1)], &[]);
    assert_eq!(
        Encoding::open(&bytes[..]).unwrap().select(1..=1, asked),
        Err(Error::FixedRank { built: built.to_string(), asked: asked.to_string() })
    );
}

/// The paper's lower bound: each pair hides a bit in its order.
#[test]
fn the_lower_bound_sequence_can_be_recovered() {
    let mut rng = Rng::with_seed(25);
    let bits: Vec<_> = (0..5000).map(|_| rng.bool()).collect();
    let values: Values =
        bits.iter().flat_map(|&rises| if rises { [1, 2] } else { [2, 1] }).map(Some).collect();
    let bytes = encode(select(0.49, Some(fraction(0.5))), &values, &[]);
    let encoding = Encoding::open(&bytes[..]).unwrap();
    let recovered = (1..values.len() as i64)
        .step_by(2)
        .map(|lo| encoding.select(lo..=lo + 1, fraction(0.5)).unwrap() == Some(lo as u64));
    assert!(recovered.eq(bits));
}
