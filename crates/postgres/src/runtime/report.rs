//! Messages to the client, in the database's encoding. pgrx would send them in UTF-8 whatever that is.

use pgrx::pg_sys::panic::{CaughtError, ErrorReportWithLevel};
use pgrx::{PgBox, PgLogLevel, PgSqlErrorCode, pg_sys};

use super::text::c_string;

/// A message that lives in PostgreSQL's memory, and so needs no dropping.
#[derive(Clone, Copy)]
pub struct Message(*mut pg_sys::ErrorData);

impl Message {
    pub fn new(
        level: PgLogLevel,
        code: PgSqlErrorCode,
        text: &str,
        detail: Option<&str>,
        hint: Option<&str>,
    ) -> Self {
        let [detail, hint] = [detail, hint].map(|part| part.map_or(std::ptr::null_mut(), c_string));
        // SAFETY: zeros are a valid `ErrorData`.
        let mut data = unsafe { PgBox::<pg_sys::ErrorData>::alloc0() };
        *data = pg_sys::ErrorData {
            elevel: level as i32,
            sqlerrcode: code as i32,
            message: c_string(text),
            detail,
            hint,
            funcname: c"approx_range".as_ptr(),
            filename: c"report.rs".as_ptr(),
            lineno: line!() as i32,
            ..Default::default()
        };
        Self(data.into_pg())
    }

    /// For a level below `ERROR`.
    pub fn send(self) {
        // SAFETY: its strings are C strings or null.
        unsafe { pg_sys::ThrowErrorData(self.0) }
    }

    /// Raises an `ERROR` as C code does, without unwinding.
    ///
    /// # Safety
    /// No Rust frame between here and PostgreSQL has anything to drop.
    pub(crate) unsafe fn throw(self) -> ! {
        unsafe extern "C-unwind" {
            fn ThrowErrorData(error: *mut pg_sys::ErrorData);
        }
        // SAFETY: promised by the caller; its strings are C strings or null.
        unsafe { ThrowErrorData(self.0) };
        unreachable!("an ERROR does not return")
    }
}

pub fn notice(text: &str) {
    Message::new(PgLogLevel::NOTICE, PgSqlErrorCode::ERRCODE_SUCCESSFUL_COMPLETION, text, None, None).send();
}

pub fn debug(text: impl FnOnce() -> String) {
    // SAFETY: reads settings.
    if unsafe { pg_sys::message_level_is_interesting(PgLogLevel::DEBUG1 as i32) } {
        Message::new(PgLogLevel::DEBUG1, PgSqlErrorCode::ERRCODE_SUCCESSFUL_COMPLETION, &text(), None, None)
            .send();
    }
}

/// Errors cross our frames by unwinding. Where `RUST_BACKTRACE` is set, pgrx would take each for a
/// panic and put a backtrace in its detail, or in that of the next.
pub(super) fn omit_backtraces() {
    let hook = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        if !panic.payload().is::<CaughtError>() && !panic.payload().is::<ErrorReportWithLevel>() {
            hook(panic);
        }
    }));
}
