//! The trimmed mean of values that come in order.
//!
//! A *cut* is a number of rows, counted from the least value. The mean is of the rows between two cuts.
//!
//! # From summaries
//!
//! Summaries keep no sums, but they need none. Write `x(r)` for the value at rank `r`, and `M(a, b)` for the
//! mean of ranks `a + 1` to `b`. `M` never falls as either *cut*, `a` or `b`, rises. The range has `s` rows,
//! in lists whose gaps add up to `G`. Each cut may be off by `d = floor(alpha * s)`.
//!
//! 1. Let rank `r` stand for `y(r)`, the least listed value with at least `r` rows surely up to it. Then
//!    `x(r) <= y(r)`. Fewer than `r + G` rows are below `y(r)`, so `y(r) <= x(r + G)` for every `r <= s - G`.
//! 2. Summing over the ranks, the mean of `y` between any cuts `a < b <= s - G` lies from `M(a, b)` to
//!    `M(a + G, b + G)`. That mean takes two searches, and one pass over the listed values between their
//!    results.
//! 3. The query takes `a` and `b` about `G / 2` below the exact cuts, or as near to that as the ends allow.
//!    It accepts them only if all four of `a`, `b`, `a + G` and `b + G` are within `d` of their exact cuts,
//!    and if the lists show that every row from `a` to `b + G` is finite.
//! 4. The answer then lies between the means of two allowed pairs of cuts. Whole cuts give only finitely many
//!    means, and it need not be one of them. But `M(a + t, b + t)` is continuous in `t` if a cut may split a
//!    row, so some allowed `t` gives it.
//!
//! Away from the ends `G <= 2d` is enough, as for a percentile. A cut at an end can only move inwards, so the
//! query tries again with `G <= d`. If that fails too, as when a NaN is between the cuts, it opens every
//! leaf: then `G` is 0, and `y` is `x`.
//!
//! A parallel worker sends the means of blocks of at most `alpha * s + 1` neighbouring rows, and its
//! infinities and NaNs as they are. The blocks misplace a value by at most `d` ranks in all, which bounds the
//! mean as in 2. Within `d` of an end, the bound is instead the mean out to that end: averaging cannot raise
//! the sum of the greatest `k` values, or lower that of the least.

mod mean;
#[cfg(test)]
pub(crate) mod tests;
mod thin;

pub use self::mean::{Trim, TrimmedMean, overlap};
pub use self::thin::Thinner;
