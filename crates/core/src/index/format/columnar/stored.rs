//! The envelope of a node of format 3: its kind, the header of that kind, and a payload that is read in place.

use serde::{Deserialize, Serialize, de::DeserializeOwned};

use crate::index::format::envelope::{open_envelope, split_header, to_envelope};
use crate::index::format::version::Format;
use crate::{Error, Result};

pub const MALFORMED: Error = Error::Corrupt("a node is malformed");

pub fn well_formed(holds: bool) -> Result<()> {
    holds.then_some(()).ok_or(MALFORMED)
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum NodeKind {
    Inner,
    Leaf,
    Column,
}

/// Stored bytes whose checksum has been checked.
pub struct Opened {
    pub kind: NodeKind,
    bytes: Vec<u8>,
    header_start: usize,
}

impl Opened {
    pub fn new(bytes: Vec<u8>) -> Result<Self> {
        let (Format::V3, contents) = open_envelope(&bytes)? else { return Err(MALFORMED) };
        let (kind, rest) = split_header(contents)?;
        Ok(Self { kind, header_start: bytes.len() - rest.len(), bytes })
    }

    pub fn into_parts<H: DeserializeOwned>(self, expected: NodeKind) -> Result<(H, Payload)> {
        well_formed(self.kind == expected)?;
        let (header, payload) = split_header(&self.bytes[self.header_start..])?;
        Ok((header, Payload { start: self.bytes.len() - payload.len(), bytes: self.bytes }))
    }
}

/// The end of some bytes. Moving it to their start would cost as much as reading them did.
#[derive(Debug)]
pub struct Payload {
    bytes: Vec<u8>,
    start: usize,
}

impl Payload {
    pub fn new(bytes: Vec<u8>) -> Self {
        Self { bytes, start: 0 }
    }

    #[inline]
    pub fn get(&self) -> &[u8] {
        &self.bytes[self.start..]
    }

    pub fn encode(&self, kind: NodeKind, header: &impl Serialize) -> Vec<u8> {
        to_envelope(Format::V3, &(kind, header), self.get())
    }
}
