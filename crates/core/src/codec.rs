//! Metadata to bytes and back. No other module names bincode.

use bincode::config::{Config, standard};
use serde::{Serialize, de::DeserializeOwned};

use crate::{Error, Result};

/// The most that one value may claim, so that a false length cannot cause a large allocation.
const LIMIT: usize = 4 << 20;

fn config() -> impl Config {
    standard().with_limit::<LIMIT>()
}

/// Appends `value` to `out`.
pub fn encode<T: Serialize>(value: &T, out: &mut Vec<u8>) {
    bincode::serde::encode_into_std_write(value, out, config()).expect("plain data fits in a vector");
}

/// Reads a value from the start of `bytes`, and says how many bytes it took.
pub fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<(T, usize)> {
    bincode::serde::decode_from_slice(bytes, config()).map_err(|_| Error::Corrupt("metadata is unreadable"))
}

/// Reads a value of any size that this process wrote itself.
pub(crate) fn decode_own<T: DeserializeOwned>(bytes: &[u8]) -> Option<T> {
    bincode::serde::decode_from_slice(bytes, standard()).ok().map(|(value, _)| value)
}
