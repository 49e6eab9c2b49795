//! A temporary file of blocks that can be rewritten and freed, so that it grows with the frame and not with time.
//!
//! A block's size is a power of two. A free block starts with the offset of the next free one of its size.

use serde::{Deserialize, Serialize};

use crate::index::TemporaryFile;
use crate::memory;

const LEAST_BLOCK_BYTES: usize = 256;
const NO_BLOCK: u64 = u64::MAX;

/// A block, of which `len` bytes are in use.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Place {
    offset: u64,
    len: usize,
}

/// The logarithm of the size of a block for `len` bytes.
fn size_class(len: usize) -> usize {
    len.max(LEAST_BLOCK_BYTES).next_power_of_two().ilog2() as usize
}

pub struct SpillFile {
    file: Box<dyn TemporaryFile>,
    first_free: [u64; usize::BITS as usize],
}

impl SpillFile {
    pub fn new(file: Box<dyn TemporaryFile>) -> Self {
        Self { file, first_free: [NO_BLOCK; _] }
    }

    pub fn read(&mut self, place: Place) -> Vec<u8> {
        let mut bytes = memory::filled(place.len, 0);
        self.file.read(place.offset, &mut bytes);
        bytes
    }

    /// The bytes replace those at `former`, if there were any.
    pub fn write(&mut self, mut bytes: Vec<u8>, former: Option<Place>) -> Place {
        let len = bytes.len();
        let class = size_class(len);
        if let Some(former) = former {
            if size_class(former.len) == class {
                self.file.overwrite(former.offset, &bytes);
                return Place { len, ..former };
            }
            self.free(former);
        }
        let offset = self.first_free[class];
        if offset == NO_BLOCK {
            memory::resize(&mut bytes, 1 << class, 0);
            return Place { offset: self.file.append(&bytes), len };
        }
        let mut next = [0; size_of::<u64>()];
        self.file.read(offset, &mut next);
        self.first_free[class] = u64::from_le_bytes(next);
        self.file.overwrite(offset, &bytes);
        Place { offset, len }
    }

    pub fn free(&mut self, place: Place) {
        let next = std::mem::replace(&mut self.first_free[size_class(place.len)], place.offset);
        self.file.overwrite(place.offset, &next.to_le_bytes());
    }
}
