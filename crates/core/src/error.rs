use std::fmt;

use crate::limits::{MAX_ENCODING_BYTES, MAX_ENCODING_ROWS};

pub type Result<T> = std::result::Result<T, Error>;

/// Why the core could not build or answer.
#[derive(Debug, Clone, PartialEq)]
pub enum Error {
    /// An argument lies outside its allowed range.
    OutOfRange { argument: &'static str, value: String, allowed: &'static str },
    /// Stored bytes contradict themselves.
    Corrupt(&'static str),
    /// Stored bytes have a format version that this release does not know.
    UnknownVersion(u32),
    /// An encoding for one rank was asked for another.
    FixedRank { built: String, asked: String },
    /// An encoding would have more than [`MAX_ENCODING_ROWS`] rows.
    TooManyRows,
    /// An encoding would take more than [`MAX_ENCODING_BYTES`].
    TooLarge,
    /// The allocator refused a request.
    OutOfMemory,
    /// A selection would hold more than the memory that it was allowed.
    ExceedsMemoryLimit,
    /// A column's comparator contradicts itself.
    InconsistentOrder,
    /// A range index would hold too many of these.
    IndexTooLarge(&'static str),
}

impl Error {
    /// Abandons work that has no way to return an error. The host finds the error as the payload.
    #[cold]
    pub(crate) fn unwind(self) -> ! {
        std::panic::resume_unwind(Box::new(self))
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::OutOfRange { argument, value, allowed } => {
                write!(f, "{argument} is {value}, but must be {allowed}")
            }
            Self::Corrupt(what) => f.write_str(what),
            Self::UnknownVersion(version) => write!(f, "unknown format version {version}"),
            Self::FixedRank { built, asked } => write!(f, "encoding was built for {built}, not for {asked}"),
            Self::TooManyRows => write!(f, "an encoding cannot have more than {MAX_ENCODING_ROWS} rows"),
            Self::TooLarge => {
                write!(f, "encoding would be larger than the limit of {MAX_ENCODING_BYTES} bytes")
            }
            Self::OutOfMemory => f.write_str("out of memory"),
            Self::ExceedsMemoryLimit => f.write_str("selection would exceed its memory limit"),
            Self::InconsistentOrder => f.write_str("the comparison function of a type contradicts itself"),
            Self::IndexTooLarge(what) => write!(f, "range index would hold too many {what}"),
        }
    }
}

impl std::error::Error for Error {}
