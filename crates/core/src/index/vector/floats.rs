//! Sums of floats and of their squared deviations, for each group.

use super::group_ids::GroupIds;
use super::values::float_of;
use crate::cpu::vectorized;

/// Adding to it changes nothing, not even the sign of a zero.
pub const NO_SUM: f64 = -0.0;

/// In several lanes, which can be added side by side.
#[inline(always)]
fn sum_of(words: &[i64], term: impl Fn(f64) -> f64) -> f64 {
    vectorized(
        #[inline(always)]
        || {
            let mut lanes = [NO_SUM; 16];
            let (chunks, rest) = words.as_chunks::<16>();
            for chunk in chunks {
                lanes.iter_mut().zip(chunk).for_each(|(lane, &word)| *lane += term(float_of(word)));
            }
            let terms = rest.iter().map(|&word| term(float_of(word)));
            lanes.into_iter().chain(terms).fold(NO_SUM, |sum, term| sum + term)
        },
    )
}

pub fn add_to_sums(sums: &mut [f64], words: &[i64], groups: &GroupIds) {
    match groups {
        GroupIds::Same(group) => sums[*group as usize] += sum_of(words, |value| value),
        GroupIds::Each(groups) => {
            words.iter().zip(groups.iter()).for_each(|(&word, &group)| sums[group as usize] += float_of(word))
        }
    }
}

/// The greatest absolute value among those that are finite.
pub fn magnitude(words: &[i64]) -> f64 {
    const INFINITY: i64 = f64::INFINITY.to_bits() as i64;
    let finite_bits = |&word: &i64| Some(word ^ (word >> 63)).filter(|&bits| bits < INFINITY).unwrap_or(0);
    let greatest = vectorized(
        #[inline(always)]
        || words.iter().map(finite_bits).fold(0, i64::max),
    );
    f64::from_bits(greatest as u64)
}

#[derive(Clone, Copy, Default)]
pub struct Spread {
    pub count: f64,
    pub mean: f64,
    /// NaN if any value is not finite.
    pub squared_deviations: f64,
}

impl Spread {
    /// By the formula of Chan, Golub and LeVeque, which takes no difference of large sums.
    #[inline]
    pub fn merge(&mut self, other: Self) {
        let count = self.count + other.count;
        let distance = other.mean - self.mean;
        let step = distance * (other.count / count);
        self.squared_deviations += other.squared_deviations + distance * (step * self.count);
        self.mean += step;
        self.count = count;
    }
}

pub fn add_to_spreads(spreads: &mut [Spread], words: &[i64], groups: &GroupIds) {
    match groups {
        GroupIds::Same(group) => {
            let count = words.len() as f64;
            // Measured from one of them, equal values have no spread at all.
            let origin = float_of(words[0]);
            let mean = origin + sum_of(words, |value| value - origin) / count;
            let squared_deviations = sum_of(words, |value| (value - mean) * (value - mean));
            spreads[*group as usize].merge(Spread { count, mean, squared_deviations });
        }
        GroupIds::Each(groups) => {
            for (&word, &group) in words.iter().zip(groups.iter()) {
                spreads[group as usize].merge(Spread {
                    count: 1.0,
                    mean: float_of(word),
                    squared_deviations: 0.0,
                });
            }
        }
    }
}
