//! Comparisons of words. Each function declines, with `None`, whatever only the host can compare.

use serde::{Deserialize, Serialize};

use super::values::{Kind, MINUS_ZERO, Vector, without_minus_zero};
use crate::selection::{clear_nulls, map_each};

/// The orderings of its two sides for which a comparison is true.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Comparison {
    pub less: bool,
    pub equal: bool,
    pub greater: bool,
}

impl Comparison {
    pub fn negated(self) -> Self {
        Self { less: !self.less, equal: !self.equal, greater: !self.greater }
    }

    /// The same with its sides swapped.
    pub fn commuted(self) -> Self {
        Self { less: self.greater, greater: self.less, ..self }
    }

    #[inline(always)]
    fn holds(self, is_less: bool, is_greater: bool) -> bool {
        (self.less & is_less) | (self.greater & is_greater) | (self.equal & !is_less & !is_greater)
    }
}

/// The first and the last word of `like` that equal the one value of `constant`. If none does, they are the words
/// after it and before it.
fn equal_words(constant: &Vector, like: &Vector) -> Option<(i64, i64)> {
    if constant.images.is_some() || like.images.is_some() {
        return None;
    }
    let word = constant.words[0];
    if like.kind == Kind::Float && without_minus_zero(word) == 0 {
        return Some((MINUS_ZERO, 0));
    }
    let factor = 10_i64.checked_pow(like.scale.abs_diff(constant.scale).into())?;
    if like.scale >= constant.scale {
        return word.checked_mul(factor).map(|word| (word, word));
    }
    let floor = word.div_euclid(factor);
    Some((floor + i64::from(word % factor != 0), floor))
}

/// For each row, whether the comparison with the one value of `constant` is true.
pub fn with_constant(left: &Vector, comparison: Comparison, constant: &Vector) -> Option<Vec<bool>> {
    if constant.is_null(0) {
        return Some(vec![false; left.len()]);
    }
    let (first, last) = equal_words(constant, left)?;
    let Comparison { less, equal, greater } = comparison;
    let mut flags = match (less, equal, greater) {
        (true, false, false) | (false, true, true) => map_each(&left.words, |word| (word < first) == less),
        (false, false, true) | (true, true, false) => map_each(&left.words, |word| (word > last) == greater),
        _ if less == equal || first > last => vec![less; left.len()],
        _ => map_each(&left.words, |word| (word.wrapping_sub(first) as u64 <= last.abs_diff(first)) == equal),
    };
    clear_nulls(&mut flags, left.nulls.as_deref());
    Some(flags)
}

/// The result of the comparison, if it is the same for all values between the two of `ends`.
pub fn throughout(ends: &Vector, comparison: Comparison, constant: &Vector) -> Option<bool> {
    let (first, last) = equal_words(constant, ends).filter(|_| !constant.is_null(0))?;
    let least = ends.words[0].min(ends.words[1]);
    let greatest = ends.words[0].max(ends.words[1]);
    let outcomes = [
        (least < first, comparison.less),
        (first.max(least) <= last.min(greatest), comparison.equal),
        (greatest > last, comparison.greater),
    ];
    let may_be = |wanted: bool| outcomes.contains(&(true, wanted));
    (may_be(true) != may_be(false)).then(|| may_be(true))
}

pub fn row_by_row(left: &Vector, comparison: Comparison, right: &Vector) -> Option<Vec<bool>> {
    if left.images.is_some() || right.images.is_some() || left.scale != right.scale {
        return None;
    }
    let is_float = left.kind == Kind::Float;
    let plain = |word: i64| if is_float { without_minus_zero(word) } else { word };
    let holds = |(&left, &right)| comparison.holds(plain(left) < plain(right), plain(left) > plain(right));
    let mut flags: Vec<_> = left.words.iter().zip(&right.words).map(holds).collect();
    clear_nulls(&mut flags, left.nulls.as_deref());
    clear_nulls(&mut flags, right.nulls.as_deref());
    Some(flags)
}
