//! Columns of every awkward shape, and ranges over them.

use std::ops::Range;

use approx_range_core::accuracy::{Alpha, Epsilon, Rank};
use approx_range_core::encoding::{Column, Kind, Positions, Presence, Symbols, build, verify};
use approx_range_core::{Interrupt, Result};
use fastrand::Rng;

pub type Values = Vec<Option<u64>>;

/// Named columns of `len` rows, whose values are below `len + 1000`.
pub fn columns(len: usize, rng: &mut Rng) -> Vec<(&'static str, Values)> {
    let n = len as u64;
    let mut column =
        |value: &dyn Fn(u64, &mut Rng) -> Option<u64>| (0..n).map(|row| value(row, rng)).collect();
    let mut distinct: Values = column(&|row, _| Some(row));
    let mut columns = vec![
        ("sorted", distinct.clone()),
        ("reversed", column(&|row, _| Some(n - row))),
        ("constant", column(&|_, _| Some(7))),
        ("alternating", column(&|row, _| Some(row % 2))),
        ("periodic", column(&|row, _| Some(row % 37))),
        ("two values", column(&|_, rng| Some(rng.u64(..2)))),
        ("tied", column(&|_, rng| Some(rng.u64(..20)))),
        ("growing runs", column(&|row, _| Some(row.isqrt()))),
        ("skewed", column(&|_, rng| Some(1000_f64.powf(rng.f64()) as u64))),
        ("drifting", column(&|row, rng| Some(row / 50 + rng.u64(..4)))),
        ("some NULLs", column(&|row, rng| (rng.u8(..10) > 0).then_some(row / 3))),
        ("mostly NULL", column(&|_, rng| (rng.u8(..20) == 0).then(|| rng.u64(..5)))),
        ("all NULL", column(&|_, _| None)),
    ];
    rng.shuffle(&mut distinct);
    columns.push(("distinct", distinct));
    columns
}

pub fn mode(epsilon: f64) -> Kind {
    Kind::Mode(Epsilon::try_from(epsilon).unwrap())
}

pub fn mode_2d(epsilon: f64) -> Kind {
    Kind::Mode2d(Epsilon::try_from(epsilon).unwrap())
}

pub fn select(alpha: f64, rank: Option<Rank>) -> Kind {
    Kind::Select(Alpha::try_from(alpha).unwrap(), rank)
}

pub fn fraction(fraction: f64) -> Rank {
    Rank::Fraction(fraction.try_into().unwrap())
}

/// `ys` has an entry for each row, or none.
pub fn try_encode(kind: Kind, values: &[Option<u64>], ys: &[u64], interrupt: Interrupt) -> Result<Vec<u8>> {
    let mut presence = Presence::default();
    values.iter().try_for_each(|value| presence.push(value.is_some()))?;
    let keys: Vec<_> = values.iter().flatten().copied().collect();
    let ys: Vec<_> = values.iter().zip(ys).filter_map(|(value, &y)| value.and(Some(y))).collect();
    let column = Column { presence: &presence, symbols: Symbols::rank(&keys, interrupt)?, ys: &ys };
    Ok(build(kind, column, interrupt)?.to_vec())
}

pub fn encode(kind: Kind, values: &[Option<u64>], ys: &[u64]) -> Vec<u8> {
    let bytes = try_encode(kind, values, ys, &|| {}).unwrap();
    assert_eq!(verify(&bytes, &|| {}).unwrap().kind, kind);
    bytes
}

pub fn every_range(len: usize) -> Vec<Range<usize>> {
    (0..=len).flat_map(|start| (start..=len).map(move |end| start..end)).collect()
}

/// The whole sequence, and ranges of every magnitude, a third of them next to a power of two in length.
pub fn some_ranges(len: usize, count: usize, rng: &mut Rng) -> Vec<Range<usize>> {
    let random = |trial| {
        let mut size = (len as f64).powf(rng.f64().sqrt()) as usize;
        if trial % 3 == 0 {
            size = ((1 << size.ilog2()) + rng.usize(..3) - 1).min(len);
        }
        let start = rng.usize(..=len - size);
        start..start + size
    };
    (1..count).map(random).chain(std::iter::once(0..len)).collect()
}

pub fn positions(range: &Range<usize>) -> Positions {
    range.start as i64 + 1..=range.end as i64
}

/// The value at an answer's position, which must be a row of `range` that has one.
pub fn value_at(values: &[Option<u64>], position: u64, range: &Range<usize>) -> u64 {
    let row = position as usize - 1;
    assert!(range.contains(&row), "row {row} is outside {range:?}");
    values[row].expect("the answer is not NULL")
}

/// How often `answer` occurs among `values`, and how often their mode does.
pub fn frequencies(values: impl Iterator<Item = u64>, answer: u64) -> (u64, u64) {
    let mut counts = rustc_hash::FxHashMap::default();
    values.for_each(|value| *counts.entry(value).or_insert(0) += 1);
    (counts[&answer], counts.into_values().max().unwrap())
}
