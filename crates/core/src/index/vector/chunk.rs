//! Some words, sorted by group and packed into bytes.
//!
//! Each group that has words has a header, and then its words. A word is kept as its distance from the least of all,
//! in as few bytes as hold the greatest distance: fresh memory costs more to touch than words do to pack.

use super::group_ids::Sizes;
use crate::memory;

pub const HEADER_BYTES: usize = 8;

pub struct Header {
    pub group: u32,
    pub words: u32,
}

impl Header {
    fn to_bytes(&self) -> [u8; HEADER_BYTES] {
        (u64::from(self.group) << 32 | u64::from(self.words)).to_le_bytes()
    }

    pub fn from_bytes(bytes: [u8; HEADER_BYTES]) -> Self {
        let both = u64::from_le_bytes(bytes);
        Self { group: (both >> 32) as u32, words: both as u32 }
    }
}

/// The groups of the words of a chunk.
#[derive(Clone, Copy)]
pub enum Groups<'a> {
    Same(u32),
    Each(&'a [u32]),
}

#[derive(Clone, Copy)]
pub struct Packing {
    least: i64,
    /// The bytes of a word: 1, 2, 4 or 8.
    pub width: usize,
}

impl Packing {
    pub fn within((least, greatest): (i64, i64)) -> Self {
        let bytes = greatest.abs_diff(least).max(1).ilog2() as usize / 8 + 1;
        Self { least, width: bytes.next_power_of_two() }
    }

    pub fn pack(self, words: &[i64], groups: Groups) -> Vec<u8> {
        match self.width {
            1 => self.pack_as::<1>(words, groups),
            2 => self.pack_as::<2>(words, groups),
            4 => self.pack_as::<4>(words, groups),
            _ => self.pack_as::<8>(words, groups),
        }
    }

    /// A counting sort.
    fn pack_as<const WIDTH: usize>(self, words: &[i64], groups: Groups) -> Vec<u8> {
        let packed = |word: i64| -> [u8; WIDTH] {
            *word.wrapping_sub(self.least).to_le_bytes().first_chunk().expect("a word has eight bytes")
        };
        let groups = match groups {
            Groups::Each(groups) => groups,
            Groups::Same(group) => {
                let mut chunk = memory::with_capacity(HEADER_BYTES / WIDTH + words.len());
                chunk.extend(Header { group, words: words.len() as u32 }.to_bytes().as_chunks::<WIDTH>().0);
                chunk.extend(words.iter().map(|&word| packed(word)));
                return chunk.into_flattened();
            }
        };
        let Some(Sizes { first, rows: mut places }) = Sizes::of(groups, usize::MAX) else {
            return Vec::new();
        };
        let headers = places.iter().filter(|&&words| words > 0).count();
        let mut chunk = memory::filled(headers * HEADER_BYTES / WIDTH + words.len(), [0; WIDTH]);
        let mut next = 0;
        for (group, place) in (first as u32..).zip(&mut places).filter(|(_, words)| **words > 0) {
            let header = Header { group, words: *place };
            chunk[next..].as_flattened_mut()[..HEADER_BYTES].copy_from_slice(&header.to_bytes());
            next += HEADER_BYTES / WIDTH;
            *place = next as u32;
            next += header.words as usize;
        }
        for (&word, &group) in words.iter().zip(groups) {
            let place = &mut places[group as usize - first];
            chunk[*place as usize] = packed(word);
            *place += 1;
        }
        chunk.into_flattened()
    }

    /// Adds the words that some bytes of a chunk stand for.
    #[inline]
    pub fn unpack(self, bytes: &[u8], words: &mut Vec<i64>) {
        match self.width {
            1 => self.unpack_as::<1>(bytes, words),
            2 => self.unpack_as::<2>(bytes, words),
            4 => self.unpack_as::<4>(bytes, words),
            _ => self.unpack_as::<8>(bytes, words),
        }
    }

    #[inline]
    fn unpack_as<const WIDTH: usize>(self, bytes: &[u8], words: &mut Vec<i64>) {
        let word = |packed: &[u8; WIDTH]| {
            let mut bytes = [0; 8];
            bytes[..WIDTH].copy_from_slice(packed);
            self.least.wrapping_add(i64::from_le_bytes(bytes))
        };
        words.extend(bytes.as_chunks().0.iter().map(word));
    }
}
