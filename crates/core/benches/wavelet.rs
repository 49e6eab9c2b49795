//! The latency of a range median: our encodings beside the exact wavelet matrix of `vers-vecs`.
//!
//! Prints `name<TAB>value` lines. `ROWS` in the environment sets the number of distinct random values;
//! a range holds a tenth of them.

use std::hint::black_box;
use std::time::Instant;

use approx_range_core::Result;
use approx_range_core::accuracy::{Fraction, Rank};
use approx_range_core::encoding::{Column, Encoding, Kind, Presence, Symbols, build};
use vers_vecs::WaveletMatrix;

const MEDIAN: Rank = Rank::Fraction(Fraction::MEDIAN);
const ROUNDS: usize = 9;
const QUERIES: usize = 50_000;

/// Nanoseconds a query in the median round. Each start depends on the previous answer, so that the
/// processor cannot overlap queries, and every round asks new ones.
fn latency(starts: usize, query: impl Fn(usize) -> u64) -> f64 {
    let mut rng = fastrand::Rng::with_seed(2);
    let mut rounds = [(); ROUNDS].map(|()| {
        let began = Instant::now();
        black_box((0..QUERIES).fold(0, |answer, _| query(rng.usize(..starts - 1) + answer as usize % 2)));
        began.elapsed()
    });
    rounds.sort_unstable();
    rounds[ROUNDS / 2].as_nanos() as f64 / QUERIES as f64
}

fn main() -> Result<()> {
    let rows = std::env::var("ROWS").map_or(10_000_000, |rows| rows.parse().expect("ROWS is a number"));
    let len: usize = rows / 10;
    let mut values: Vec<_> = (0..rows as u64).collect();
    fastrand::Rng::with_seed(1).shuffle(&mut values);
    println!("rows\t{rows}\nrange_rows\t{len}");
    let report = |name: &str, nanoseconds: f64, bytes: usize| {
        println!("{name}_ns\t{nanoseconds:.1}\n{name}_bits_per_row\t{:.1}", 8.0 * bytes as f64 / rows as f64);
        nanoseconds
    };

    let matrix = WaveletMatrix::from_slice(&values, rows.ilog2() as u16 + 1);
    let exact = |start| matrix.quantile_u64(start..start + len, (len - 1) / 2).expect("the range has values");
    let baseline = report("vers_vecs", latency(rows - len, exact), matrix.heap_size());

    let mut presence = Presence::default();
    values.iter().try_for_each(|_| presence.push(true))?;
    for (name, alpha, fixed) in [("median", 0.05, Some(MEDIAN)), ("any_rank", 0.01, None)] {
        let column = Column { presence: &presence, symbols: Symbols::rank(&values, &|| {})?, ys: &[] };
        let bytes = build(Kind::Select(alpha.try_into()?, fixed), column, &|| {})?.to_vec();
        let encoding = Encoding::open(&bytes[..])?;
        let approximate = |start| {
            let answer = encoding.select(start as i64 + 1..=(start + len) as i64, MEDIAN);
            answer.ok().flatten().expect("the range has values")
        };
        let nanoseconds = report(name, latency(rows - len, approximate), bytes.len());
        println!("{name}_alpha\t{alpha}\n{name}_speedup\t{:.1}", baseline / nanoseconds);
    }
    Ok(())
}
