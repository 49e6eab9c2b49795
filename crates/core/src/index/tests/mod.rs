mod brief;
mod cancelling;
mod columnar;
mod examples;
mod format;
mod guarantees;
mod model;
mod questions;
mod runs;
mod traffic;
mod trimmed_mean;
mod walk;

use super::Fill;

/// Nodes so small that a few changes split and merge them.
const TINY: Fill = Fill { leaf: 4, fanout: 4 };

/// Gives the value of a row from its key.
type Shape = fn(u64, &mut fastrand::Rng) -> u64;

const SHAPES: [(&str, Shape); 8] = [
    ("constant", |_, _| 7),
    ("two values", |_, random| random.u64(0..2)),
    ("sorted", |key, _| key),
    ("nearly distinct", |_, random| random.u64(0..1 << 20)),
    ("flat", |_, random| random.u64(0..150)),
    ("skewed", |_, random| 1000f64.powf(random.f64()) as u64),
    ("runs", |key, _| key / 90 % 11),
    ("periodic", |key, _| key % 13),
];
