//! Run-time choice of the processor's instructions.
//!
//! Only code that is inlined into `work` gains, so callers mark their closures `#[inline(always)]`.

#[cfg(any(test, target_arch = "x86_64"))]
use fearless_simd::Level;
#[cfg(target_arch = "x86_64")]
use fearless_simd::Simd;

/// Runs `work` compiled for popcnt, BMI2 and AVX2 where the processor has them.
#[inline(always)]
pub fn accelerated<R>(work: impl FnOnce() -> R) -> R {
    #[cfg(target_arch = "x86_64")]
    if let Some(avx2) = Level::new().as_avx2() {
        return avx2.vectorize(work);
    }
    work()
}

/// The same for a short loop over many words, which is worth compiling for AVX-512 too.
#[inline(always)]
pub fn vectorized<R>(work: impl FnOnce() -> R) -> R {
    #[cfg(target_arch = "x86_64")]
    if let Some(avx512) = Level::new().as_avx512() {
        return avx512.vectorize(work);
    }
    accelerated(work)
}

/// Every set of instructions that this processor has.
#[cfg(test)]
pub fn all_levels() -> Vec<Level> {
    let mut levels = vec![Level::baseline(), Level::new()];
    #[cfg(target_arch = "x86_64")]
    {
        levels.extend(Level::new().as_sse4_2().map(Simd::level));
        levels.extend(Level::new().as_avx2().map(Simd::level));
    }
    levels
}
