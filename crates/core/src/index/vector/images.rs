//! A numbered list of byte strings.

use crate::memory;

#[derive(Clone, Debug, Default)]
pub struct Images {
    bytes: Vec<u8>,
    ends: Vec<usize>,
}

impl Images {
    /// `None` unless `ends` are in order, and within `bytes`.
    pub(crate) fn from_parts(bytes: &[u8], ends: Vec<usize>) -> Option<Self> {
        let bytes = bytes.get(..ends.last().copied().unwrap_or(0)).filter(|_| ends.is_sorted())?;
        Some(Self { bytes: memory::to_vec(bytes), ends })
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.ends.len()
    }

    pub fn is_empty(&self) -> bool {
        self.ends.is_empty()
    }

    /// Returns its number.
    #[inline]
    pub fn push(&mut self, image: &[u8]) -> usize {
        memory::extend_from_slice(&mut self.bytes, image);
        memory::push(&mut self.ends, self.bytes.len());
        self.ends.len() - 1
    }

    #[inline]
    pub fn get(&self, number: usize) -> &[u8] {
        let start = number.checked_sub(1).map_or(0, |previous| self.ends[previous]);
        &self.bytes[start..self.ends[number]]
    }

    pub fn iter(&self) -> impl Iterator<Item = &[u8]> {
        (0..self.len()).map(|number| self.get(number))
    }

    pub fn memory(&self) -> usize {
        self.bytes.capacity() + self.ends.capacity() * size_of::<usize>()
    }
}
