//! Packed numbers with their bytes at hand, for reading many at once.

/// Number `i` is `base + slope * i` plus the `i`-th little-endian field of `width` bits. Sums wrap around.
#[derive(Debug, Clone, Copy)]
pub struct PackedRef<'a> {
    pub len: usize,
    pub base: u64,
    pub slope: u64,
    /// Up to 56, or else 64, so that a field lies within eight bytes.
    pub width: u8,
    /// They start with the fields, and may go on after them.
    pub bytes: &'a [u8],
}

impl PackedRef<'_> {
    #[inline(always)]
    pub fn get(&self, index: usize) -> u64 {
        let line = self.base.wrapping_add(self.slope.wrapping_mul(index as u64));
        if self.width == 0 {
            return line;
        }
        let bit = index.wrapping_mul(self.width.into());
        let rest = self.bytes.get(bit / 8..).unwrap_or_default();
        let word = rest.first_chunk().map_or_else(|| short_word(rest), |bytes| u64::from_le_bytes(*bytes));
        line.wrapping_add(word >> (bit % 8) & u64::MAX >> (64 - self.width))
    }

    /// The size of the fields.
    pub fn byte_len(&self) -> usize {
        (self.len * usize::from(self.width)).div_ceil(8)
    }
}

#[cold]
pub fn short_word(bytes: &[u8]) -> u64 {
    bytes.iter().rev().fold(0, |word, &byte| word << 8 | u64::from(byte))
}
