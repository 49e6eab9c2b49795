//! Binary searches over positions, for values that are not in a slice.

/// The first index in `range` for which `is_before` fails, given that it holds for a prefix.
#[inline]
pub fn partition(range: std::ops::Range<usize>, is_before: impl Fn(usize) -> bool) -> usize {
    let mut start = range.start;
    let mut len = range.len();
    while len > 1 {
        let half = len / 2;
        start = std::hint::select_unpredictable(is_before(start + half - 1), start + half, start);
        len -= half;
    }
    start + usize::from(len == 1 && is_before(start))
}

/// As [`partition`], in time that grows with the distance from the start of `range`.
#[inline]
pub fn gallop(range: std::ops::Range<usize>, is_before: impl Fn(usize) -> bool) -> usize {
    let mut start = range.start;
    let mut step = 1;
    while start + step <= range.end && is_before(start + step - 1) {
        start += step;
        step *= 2;
    }
    partition(start..range.end.min(start + step - 1), is_before)
}

/// As [`partition`] of `0..len`, in time that grows with the distance from `guess`.
#[inline]
pub fn partition_near(len: usize, guess: usize, is_before: impl Fn(usize) -> bool) -> usize {
    match guess.min(len) {
        guess if guess < len && is_before(guess) => gallop(guess + 1..len, is_before),
        guess => guess - gallop(0..guess, |back| !is_before(guess - 1 - back)),
    }
}
