//! Errors as users see them: a SQLSTATE, a message and a way forward.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use approx_range_core::Error as CoreError;
use pgrx::pg_sys::panic::pgrx_extern_c_guard;
use pgrx::{PgLogLevel, PgSqlErrorCode};

use super::report::Message;

pub type Result<T> = std::result::Result<T, Error>;

#[derive(Debug)]
pub struct Error(Box<Report>);

#[derive(Debug)]
struct Report {
    code: PgSqlErrorCode,
    message: String,
    detail: Option<String>,
    hint: Option<String>,
}

impl Error {
    pub fn new(code: PgSqlErrorCode, message: impl Into<String>) -> Self {
        Self(Box::new(Report { code, message: message.into(), detail: None, hint: None }))
    }

    pub fn detail(mut self, detail: impl Into<String>) -> Self {
        self.0.detail = Some(detail.into());
        self
    }

    pub fn hint(mut self, hint: impl Into<String>) -> Self {
        self.0.hint = Some(hint.into());
        self
    }

    pub fn code(&self) -> PgSqlErrorCode {
        self.0.code
    }

    pub fn is_cancellation(&self) -> bool {
        self.code() == PgSqlErrorCode::ERRCODE_QUERY_CANCELED
    }

    pub fn is_damage(&self) -> bool {
        self.code() == PgSqlErrorCode::ERRCODE_DATA_CORRUPTED
    }

    /// Unwinds to the [`boundary`], for the few places that cannot return an error.
    pub fn raise(self) -> ! {
        resume_unwind(Box::new(self))
    }

    pub fn warn(self) {
        self.to_message(PgLogLevel::WARNING).send();
    }

    fn to_message(&self, level: PgLogLevel) -> Message {
        let Report { code, message, detail, hint } = &*self.0;
        Message::new(level, *code, message, detail.as_deref(), hint.as_deref())
    }
}

pub fn null_argument(argument: &str) -> Error {
    Error::new(
        PgSqlErrorCode::ERRCODE_INVALID_PARAMETER_VALUE,
        format!("{argument} is NULL, but must have a value"),
    )
    .hint(format!("Pass a value for {argument}."))
}

/// Runs `work`, and returns an error of ours that it raises as if it had returned it.
pub(crate) fn catch<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(work))
        .unwrap_or_else(|payload| Err(*payload.downcast().unwrap_or_else(|other| resume_unwind(other))))
}

/// Runs `work` for PostgreSQL, and turns its error or panic into PostgreSQL's.
///
/// # Safety
/// No Rust frame between here and PostgreSQL has anything to drop.
pub(crate) unsafe fn boundary<T>(work: impl FnOnce() -> Result<T>) -> T {
    // SAFETY: promised by the caller; `work` and its error are gone when the guard returns.
    unsafe {
        match pgrx_extern_c_guard(|| catch(work).map_err(|error| error.to_message(PgLogLevel::ERROR))) {
            Ok(result) => result,
            Err(message) => message.throw(),
        }
    }
}

impl From<CoreError> for Error {
    fn from(error: CoreError) -> Self {
        let message = error.to_string();
        match error {
            CoreError::OutOfRange { argument, allowed, .. } => {
                Self::new(PgSqlErrorCode::ERRCODE_INVALID_PARAMETER_VALUE, message)
                    .hint(format!("Pass a value for {argument} that is {allowed}."))
            }
            CoreError::Corrupt(_) => Self::new(PgSqlErrorCode::ERRCODE_DATA_CORRUPTED, message),
            CoreError::IndexTooLarge(_) => Self::new(PgSqlErrorCode::ERRCODE_PROGRAM_LIMIT_EXCEEDED, message)
                .hint("Raise epsilon, or leave out the mode statistic."),
            CoreError::UnknownVersion(_) => Self::new(PgSqlErrorCode::ERRCODE_FEATURE_NOT_SUPPORTED, message)
                .hint("Install the release of approx_range that wrote it, or a later one."),
            CoreError::FixedRank { .. } => {
                Self::new(PgSqlErrorCode::ERRCODE_INVALID_PARAMETER_VALUE, message)
                    .hint("Build it with range_select_agg(value, alpha) to choose the rank at query time.")
            }
            CoreError::TooManyRows => Self::new(PgSqlErrorCode::ERRCODE_PROGRAM_LIMIT_EXCEEDED, message)
                .hint("Build one encoding for each part of the rows, or use a range index."),
            CoreError::TooLarge => Self::new(PgSqlErrorCode::ERRCODE_PROGRAM_LIMIT_EXCEEDED, message)
                .hint("Raise epsilon, or build one encoding for each part of the rows."),
            CoreError::OutOfMemory => Self::new(PgSqlErrorCode::ERRCODE_OUT_OF_MEMORY, message)
                .hint("Build one encoding for each part of the rows."),
        }
    }
}
