//! Work on the bits of a word, by special instructions where the processor has them.

/// The place of the set bit that has `rank` set bits below it; 64 if there is none.
#[inline(always)]
pub fn select_in_word(word: u64, rank: u64) -> u64 {
    if rank >= 64 {
        return 64;
    }
    #[cfg(target_arch = "x86_64")]
    if let Some(avx2) = fearless_simd::Level::new().as_avx2() {
        return x86::deposit(avx2, 1 << rank, word).trailing_zeros().into();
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
    if let Some(avx2) = fearless_simd::Level::new().as_avx2() {
        return x86::mark_below(avx2, values, limit);
    }
    mark_portably(values, limit)
}

pub(super) fn mark_portably(values: &[u32; 32], limit: u32) -> u32 {
    values.iter().rev().fold(0, |marks, &value| marks << 1 | u32::from(value < limit))
}

#[cfg(target_arch = "x86_64")]
mod x86 {
    use fearless_simd::prelude::*;
    use fearless_simd::{kernel, u32x8};

    kernel!(
        #[inline(always)]
        pub fn deposit(_avx2: Avx2, bits: u64, mask: u64) -> u64 {
            std::arch::x86_64::_pdep_u64(bits, mask)
        }
    );

    kernel!(
        #[inline(always)]
        pub fn mark_below(avx2: Avx2, values: &[u32; 32], limit: u32) -> u32 {
            let mut marks = 0;
            for (index, lanes) in values.as_chunks::<8>().0.iter().enumerate() {
                let below = u32x8::load_array_ref(avx2, lanes).cast_signed().simd_lt(limit as i32);
                marks |= (below.to_bitmask() as u32) << (8 * index);
            }
            marks
        }
    );
}
