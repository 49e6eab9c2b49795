//! `WITH (alpha = ..., epsilon = ...)`.

use approx_range_core::accuracy::{Alpha, Epsilon};
use pg::index::options::{self, RealOption};
use pg::runtime::error::Result;

use crate::aggregate::request::{DEFAULT_ALPHA, DEFAULT_EPSILON};

const OPTIONS: [RealOption; 2] = [
    RealOption {
        name: c"alpha",
        description: c"Rank error of the summaries",
        default: DEFAULT_ALPHA,
        allowed: 0.0..=0.5,
    },
    RealOption {
        name: c"epsilon",
        description: c"Count error of the witnesses",
        default: DEFAULT_EPSILON,
        allowed: 0.0..=1.0,
    },
];

pub fn define() {
    options::define(options::Options { all: &OPTIONS, check: |values| read(values).map(drop) });
}

pub fn read(values: &[f64]) -> Result<(Alpha, Epsilon)> {
    Ok((values[0].try_into()?, values[1].try_into()?))
}
