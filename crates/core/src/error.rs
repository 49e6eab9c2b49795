use std::fmt;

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
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::OutOfRange { argument, value, allowed } => {
                write!(f, "{argument} is {value}, but must be {allowed}")
            }
            Self::Corrupt(what) => f.write_str(what),
            Self::UnknownVersion(version) => write!(f, "unknown format version {version}"),
        }
    }
}

impl std::error::Error for Error {}
