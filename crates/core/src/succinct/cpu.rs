//! Run-time choice of bit instructions. All of the core's unsafe code is here.
#![allow(unsafe_code)]

/// Runs `work` compiled for popcnt, BMI2 and AVX2 where the processor has them.
///
/// Only code that is inlined into `work` gains, so callers mark the closure `#[inline(always)]`.
#[inline(always)]
pub fn accelerated<R>(work: impl FnOnce() -> R) -> R {
    #[cfg(target_arch = "x86_64")]
    if x86::is_supported() {
        // SAFETY: the processor has the features that the function enables.
        return unsafe { x86::run(work) };
    }
    work()
}

/// The place of the set bit that has `rank` set bits below it; 64 if there is none.
#[inline(always)]
pub fn select_in_word(word: u64, rank: u64) -> u64 {
    if rank >= 64 {
        return 64;
    }
    #[cfg(target_arch = "x86_64")]
    if is_x86_feature_detected!("bmi2") {
        // SAFETY: the processor has BMI2.
        return unsafe { std::arch::x86_64::_pdep_u64(1 << rank, word) }.trailing_zeros().into();
    }
    select_portably(word, rank)
}

pub(super) fn select_portably(word: u64, rank: u64) -> u64 {
    (0..rank).fold(word, |rest, _| rest & rest.wrapping_sub(1)).trailing_zeros().into()
}

/// A bit for each of `values` that is below `limit`. All are below 2^31.
#[inline(always)]
pub fn mark_below(values: &[u32; 32], limit: u32) -> u32 {
    #[cfg(target_arch = "x86_64")]
    if is_x86_feature_detected!("avx2") {
        // SAFETY: the processor has AVX2.
        return unsafe { x86::mark_below(values, limit) };
    }
    mark_portably(values, limit)
}

pub(super) fn mark_portably(values: &[u32; 32], limit: u32) -> u32 {
    values.iter().rev().fold(0, |marks, &value| marks << 1 | u32::from(value < limit))
}

#[cfg(target_arch = "x86_64")]
mod x86 {
    use std::arch::x86_64::*;

    #[inline]
    #[target_feature(enable = "avx2")]
    pub fn mark_below(values: &[u32; 32], limit: u32) -> u32 {
        let mut marks = 0;
        for (index, lanes) in values.as_chunks::<8>().0.iter().enumerate() {
            // SAFETY: `lanes` is 256 bits long, and this load needs no alignment.
            let lanes = unsafe { _mm256_loadu_si256(lanes.as_ptr().cast()) };
            let below = _mm256_cmpgt_epi32(_mm256_set1_epi32(limit as i32), lanes);
            marks |= (_mm256_movemask_ps(_mm256_castsi256_ps(below)) as u32) << (8 * index);
        }
        marks
    }

    #[inline(always)]
    pub fn is_supported() -> bool {
        is_x86_feature_detected!("popcnt")
            & is_x86_feature_detected!("bmi1")
            & is_x86_feature_detected!("bmi2")
            & is_x86_feature_detected!("avx2")
    }

    #[target_feature(enable = "popcnt,bmi1,bmi2,avx2")]
    pub fn run<R>(work: impl FnOnce() -> R) -> R {
        work()
    }
}
