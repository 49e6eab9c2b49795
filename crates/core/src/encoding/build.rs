//! From a column to the bytes of its encoding.

use super::{Column, HEADER_BYTES, Header, Kind, mode, mode_2d, presence_vector, select};
use crate::memory;
use crate::succinct::Output;
use crate::work::paced;
use crate::{Interrupt, Result};

/// A finished encoding, to be copied to wherever it will live.
pub struct Built {
    header: Header,
    words: Output,
}

/// Fails with [`crate::Error::TooLarge`] before it holds more than the largest encoding.
pub fn build(kind: Kind, column: Column, interrupt: Interrupt) -> Result<Built> {
    let Column { presence, symbols, ys } = column;
    let mut header = Header { kind, rows: presence.rows, values: symbols.len(), bytes: 0 };
    let mut words = Output::default();
    words.allocate(HEADER_BYTES as u64 / 8)?;
    if let Some(vector) = presence_vector(&header) {
        words.extend_to(vector.end())?;
        for (index, &bits) in (0..).zip(&presence.bitmap) {
            words.put(vector.bits.data_word(index), &[bits]);
        }
        vector.write_directory(&mut words)?;
    }
    match kind {
        Kind::Mode(epsilon) => mode::write(&mut words, symbols, epsilon, interrupt)?,
        Kind::Select(alpha, rank) => select::write(&mut words, symbols, alpha, rank, interrupt)?,
        Kind::Mode2d(epsilon) => mode_2d::write(&mut words, symbols, ys, epsilon, interrupt)?,
    }
    header.bytes = 8 * words.end();
    Ok(Built { header, words })
}

impl Built {
    pub fn byte_len(&self) -> usize {
        self.header.bytes as usize
    }

    /// Fills `bytes`, which is [`Self::byte_len`] long.
    pub fn copy_to(&self, bytes: &mut [u8], interrupt: Interrupt) {
        for (_, (place, word)) in paced(bytes.as_chunks_mut().0.iter_mut().zip(&*self.words), interrupt) {
            *place = word.to_le_bytes();
        }
        self.header.write(bytes, interrupt);
    }

    pub fn to_vec(&self) -> Vec<u8> {
        let mut bytes = memory::filled(self.byte_len(), 0);
        self.copy_to(&mut bytes, &|| {});
        bytes
    }
}
