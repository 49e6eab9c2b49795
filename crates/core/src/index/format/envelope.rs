//! The envelope of everything that an index stores: a checksum, a version, a header and a payload.

use serde::{Serialize, de::DeserializeOwned};

use super::version::Format;
use crate::{Error, Result, codec, memory};

const CHECKSUM_BYTES: usize = 4;

impl Format {
    /// What an envelope says of itself, before it has been checked.
    pub(crate) fn claimed_by(bytes: &[u8]) -> Option<Self> {
        [Self::V1, Self::V2, Self::V3]
            .into_iter()
            .find(|&version| bytes.get(CHECKSUM_BYTES) == Some(&(version as u8)))
    }
}

pub fn to_envelope(version: Format, header: &impl Serialize, payload: &[u8]) -> Vec<u8> {
    let mut bytes = memory::with_capacity(payload.len() + 128);
    bytes.extend([0; CHECKSUM_BYTES]);
    bytes.push(version as u8);
    codec::encode(header, &mut bytes);
    memory::extend_from_slice(&mut bytes, payload);
    stamp_checksum(&mut bytes);
    bytes
}

/// Makes the checksum match the rest of `bytes`.
pub fn stamp_checksum(bytes: &mut [u8]) {
    if let Some((checksum, rest)) = bytes.split_first_chunk_mut::<CHECKSUM_BYTES>() {
        *checksum = crc32fast::hash(rest).to_le_bytes();
    }
}

/// Checks an envelope, and returns its version and its contents: the header, then the payload.
pub fn open_envelope(bytes: &[u8]) -> Result<(Format, &[u8])> {
    let checked = bytes
        .split_first_chunk::<CHECKSUM_BYTES>()
        .filter(|(checksum, rest)| u32::from_le_bytes(**checksum) == crc32fast::hash(rest));
    let Some((_, [version, contents @ ..])) = checked else {
        return Err(Error::Corrupt("a checksum does not match"));
    };
    Format::claimed_by(bytes).map(|known| (known, contents)).ok_or(Error::UnknownVersion((*version).into()))
}

/// Splits the contents of an envelope into its header and its payload.
pub fn split_header<T: DeserializeOwned>(contents: &[u8]) -> Result<(T, &[u8])> {
    codec::decode(contents).map(|(header, size)| (header, &contents[size..]))
}
