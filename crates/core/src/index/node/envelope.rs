//! The envelope of everything that an index stores: a checksum, a version, a header and a payload.

use serde::{Serialize, de::DeserializeOwned};

use crate::{Error, Result, codec};

const CHECKSUM_BYTES: usize = 4;

/// How the contents of an envelope are laid out. Each kind of contents uses the lowest that serves.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub enum Version {
    #[default]
    First = 1,
    Second = 2,
}

impl Version {
    /// What an envelope says of itself, before it has been checked.
    pub(in crate::index) fn claimed_by(bytes: &[u8]) -> Option<Self> {
        [Self::First, Self::Second]
            .into_iter()
            .find(|&version| bytes.get(CHECKSUM_BYTES) == Some(&(version as u8)))
    }
}

pub fn seal(version: Version, header: &impl Serialize, payload: &[u8]) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(payload.len() + 128);
    bytes.extend([0; CHECKSUM_BYTES]);
    bytes.push(version as u8);
    codec::encode(header, &mut bytes);
    bytes.extend(payload);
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
pub fn unseal(bytes: &[u8]) -> Result<(Version, &[u8])> {
    let checked = bytes
        .split_first_chunk::<CHECKSUM_BYTES>()
        .filter(|(checksum, rest)| u32::from_le_bytes(**checksum) == crc32fast::hash(rest));
    let Some((_, [version, contents @ ..])) = checked else {
        return Err(Error::Corrupt("a checksum does not match"));
    };
    Version::claimed_by(bytes).map(|known| (known, contents)).ok_or(Error::UnknownVersion((*version).into()))
}

/// Splits the contents of an envelope into its header and its payload.
pub fn split_header<T: DeserializeOwned>(contents: &[u8]) -> Result<(T, &[u8])> {
    codec::decode(contents).map(|(header, size)| (header, &contents[size..]))
}
