//! How large encodings and indexes may be.

/// Keeps a row's index, and a count of rows, within 28 bits.
pub const MAX_ENCODING_ROWS: u64 = 200_000_000;

/// The text form is a third larger, and must stay below PostgreSQL's 1 GB for a dump to succeed.
pub const MAX_ENCODING_BYTES: u64 = 750_000_000;

pub const MAX_INDEX_ROWS: u64 = 1 << 40;
