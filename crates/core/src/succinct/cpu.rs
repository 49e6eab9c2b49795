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

/// Hints that `items[index]`, which need not exist, will be read soon.
#[inline(always)]
pub fn prefetch<T>(items: &[T], index: usize) {
    let address = items.as_ptr().wrapping_add(index);
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch accepts any address, and every x86-64 processor has the instruction.
    unsafe {
        std::arch::x86_64::_mm_prefetch(address.cast(), std::arch::x86_64::_MM_HINT_T0);
    }
    let _ = address;
}

pub(super) fn select_portably(word: u64, rank: u64) -> u64 {
    (0..rank).fold(word, |rest, _| rest & rest.wrapping_sub(1)).trailing_zeros().into()
}

#[cfg(target_arch = "x86_64")]
mod x86 {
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
