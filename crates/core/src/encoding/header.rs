//! The first words of every encoding.
//!
//! Bytes 0 to 2 are a magic string, byte 3 is the format version, and bytes 4 to 7 are the CRC-32 of
//! all later bytes. The next 40 hold a [`Header`], padded with zeros.
//!
//! That is in bincode's standard configuration: the kind with its accuracy and any fixed rank, the number of
//! rows, the number that have a value, and the length in bytes.

use serde::{Deserialize, Serialize};

use crate::accuracy::{Alpha, Epsilon, Rank};
use crate::limits::{MAX_ENCODING_BYTES, MAX_ENCODING_ROWS};
use crate::succinct::Words;
use crate::work::PACE;
use crate::{Error, Interrupt, Result, codec};

pub const FORMAT_VERSION: u8 = 1;
pub const HEADER_BYTES: usize = 48;
const MAGIC: [u8; 3] = *b"ARE";
const CHECKED_FROM: usize = 8;

/// What an encoding answers, and how accurately.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Kind {
    Mode(Epsilon),
    /// With a rank, it answers for that rank alone.
    Select(Alpha, Option<Rank>),
    Mode2d(Epsilon),
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Header {
    pub kind: Kind,
    pub rows: u64,
    /// The number of rows that have a value.
    pub values: u64,
    pub bytes: u64,
}

impl Header {
    pub(super) fn read(words: &impl Words) -> Result<Self> {
        let start = words.get_word(0).map(u64::to_le_bytes).filter(|start| start.starts_with(&MAGIC));
        let version = start.ok_or(Error::Corrupt("it does not start like an encoding"))?[MAGIC.len()];
        if version != FORMAT_VERSION {
            return Err(Error::UnknownVersion(version.into()));
        }
        let mut fields = [0; HEADER_BYTES - CHECKED_FROM];
        for (index, bytes) in (1..).zip(fields.as_chunks_mut().0) {
            *bytes = words.get_word(index).ok_or(Error::Corrupt("its header is cut short"))?.to_le_bytes();
        }
        let (header, _): (Self, _) = codec::decode(&fields)?;
        if header.bytes != words.byte_len() {
            return Err(Error::Corrupt("its length differs from the one in its header"));
        }
        if header.values > header.rows || header.rows > MAX_ENCODING_ROWS || header.bytes > MAX_ENCODING_BYTES
        {
            return Err(Error::Corrupt("its header holds impossible counts"));
        }
        Ok(header)
    }

    /// Fills the start of `bytes`, the rest of which is complete.
    pub(super) fn write(&self, bytes: &mut [u8], interrupt: Interrupt) {
        let mut start = Vec::with_capacity(HEADER_BYTES);
        start.extend(MAGIC);
        start.push(FORMAT_VERSION);
        start.resize(CHECKED_FROM, 0);
        codec::encode(self, &mut start);
        bytes[..HEADER_BYTES][..start.len()].copy_from_slice(&start);
        stamp_checksum(bytes, interrupt);
    }
}

fn checksum(checked: &[u8], interrupt: Interrupt) -> [u8; 4] {
    let mut hasher = crc32fast::Hasher::new();
    for chunk in checked.chunks(PACE) {
        interrupt();
        hasher.update(chunk);
    }
    hasher.finalize().to_le_bytes()
}

/// Makes the checksum match the bytes, if there are enough to hold one.
pub(super) fn stamp_checksum(bytes: &mut [u8], interrupt: Interrupt) {
    if let Some((start, checked)) = bytes.split_first_chunk_mut::<CHECKED_FROM>() {
        start[4..].copy_from_slice(&checksum(checked, interrupt));
    }
}

pub(super) fn has_valid_checksum(bytes: &[u8], interrupt: Interrupt) -> bool {
    bytes
        .split_first_chunk::<CHECKED_FROM>()
        .is_some_and(|(start, rest)| start[4..] == checksum(rest, interrupt))
}
