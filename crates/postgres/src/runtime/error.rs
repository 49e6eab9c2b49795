//! Errors as users see them: a SQLSTATE, a message and a way forward.

use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use approx_range_core::Error as CoreError;
use pgrx::pg_sys::panic::{CaughtError, pgrx_extern_c_guard};
use pgrx::{PgLogLevel, PgSqlErrorCode};

use super::caught::{self, ErrorNumber};
use super::report::{self, Message};

pub type Result<T> = std::result::Result<T, Error>;

#[derive(Debug)]
pub struct Error(Box<Report>);

#[derive(Debug)]
struct Report {
    code: PgSqlErrorCode,
    message: String,
    detail: Option<String>,
    hint: Option<String>,
    /// For an error that PostgreSQL raised, of which the fields above are only a part.
    original: Option<ErrorNumber>,
}

impl Error {
    pub fn new(code: PgSqlErrorCode, message: impl Into<String>) -> Self {
        Self(Box::new(Report { code, message: message.into(), detail: None, hint: None, original: None }))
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

    pub fn message(&self) -> &str {
        &self.0.message
    }

    pub fn is_cancellation(&self) -> bool {
        self.code() == PgSqlErrorCode::ERRCODE_QUERY_CANCELED
    }

    pub fn is_damage(&self) -> bool {
        self.code() == PgSqlErrorCode::ERRCODE_DATA_CORRUPTED
    }

    /// Whether it is our own finding that a snapshot can no longer be served.
    pub fn is_stale_snapshot(&self) -> bool {
        self.0.original.is_none() && self.code() == PgSqlErrorCode::ERRCODE_T_R_SERIALIZATION_FAILURE
    }

    /// Whether work was refused for the memory that settings allow it, and not for want of any.
    pub fn is_memory_limit(&self) -> bool {
        self.0.original.is_none() && self.code() == PgSqlErrorCode::ERRCODE_CONFIGURATION_LIMIT_EXCEEDED
    }

    /// Unwinds to the [`boundary`], for the few places that cannot return an error.
    pub fn raise(self) -> ! {
        resume_unwind(Box::new(self))
    }

    pub fn warn(self) {
        self.to_message(PgLogLevel::WARNING).send();
    }

    fn to_message(&self, level: PgLogLevel) -> Message {
        let Report { code, message, detail, hint, .. } = &*self.0;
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

/// To be called when the library is loaded.
pub fn init() {
    caught::init();
    report::omit_backtraces();
}

/// The error that some code has unwound with.
#[cold]
fn from_payload(payload: Box<dyn Any + Send>) -> Error {
    let payload = match payload.downcast::<Error>() {
        Ok(error) => return *error,
        Err(other) => other,
    };
    if let Some(error) = payload.downcast_ref::<CoreError>() {
        return error.clone().into();
    }
    if let Some(CaughtError::PostgresError(report)) = payload.downcast_ref() {
        // pgrx has read the text as UTF-8, and its mark for other bytes has no place in their encoding.
        let mend = |text: &str| text.replace(char::REPLACEMENT_CHARACTER, "?");
        return Error(Box::new(Report {
            code: report.sql_error_code(),
            message: mend(report.message()),
            detail: report.detail().map(mend),
            hint: report.hint().map(mend),
            original: Some(caught::latest()),
        }));
    }
    let text = payload.downcast_ref::<&str>().copied();
    let text = text.or_else(|| payload.downcast_ref::<String>().map(String::as_str));
    Error::new(PgSqlErrorCode::ERRCODE_INTERNAL_ERROR, text.unwrap_or("internal error in approx_range"))
}

/// Runs `work`, and returns any error that it raises. After one of PostgreSQL's, the caller must roll back.
#[inline]
pub(crate) fn catch<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|payload| Err(from_payload(payload)))
}

/// Runs `work` for PostgreSQL, and turns its error or panic into PostgreSQL's.
///
/// # Safety
/// No Rust frame between here and PostgreSQL has anything to drop.
#[inline]
pub(crate) unsafe fn boundary<T>(work: impl FnOnce() -> Result<T>) -> T {
    match catch(work) {
        Ok(result) => result,
        // SAFETY: promised by the caller.
        Err(error) => unsafe { throw(error) },
    }
}

/// # Safety
/// As for [`boundary`].
#[cold]
unsafe fn throw(error: Error) -> ! {
    unsafe extern "C-unwind" {
        fn ReThrowError(error: *mut pgrx::pg_sys::ErrorData) -> !;
    }
    // SAFETY: promised by the caller; `error` is gone before either way of raising it.
    unsafe {
        if let Some(original) = error.0.original.and_then(caught::copy_of) {
            drop(error);
            ReThrowError(original);
        }
        pgrx_extern_c_guard(move || error.to_message(PgLogLevel::ERROR)).throw()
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
            CoreError::ExceedsMemoryLimit => {
                Self::new(PgSqlErrorCode::ERRCODE_CONFIGURATION_LIMIT_EXCEEDED, message)
                    .hint("Raise work_mem.")
            }
            CoreError::InconsistentOrder => {
                Self::new(PgSqlErrorCode::ERRCODE_INVALID_OBJECT_DEFINITION, message)
                    .hint("Correct the type's default B-tree operator class.")
            }
            CoreError::OutOfMemory => Self::new(PgSqlErrorCode::ERRCODE_OUT_OF_MEMORY, message)
                .hint("Lower work_mem or maintenance_work_mem, or work on fewer rows at a time."),
        }
    }
}
