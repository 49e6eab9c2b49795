//! The life of a dynamic background worker.

use std::ffi::{CString, c_char};
use std::time::Duration;

use pgrx::pg_sys::{self, Oid};

use super::waiters::deadlock_timeout;
use crate::runtime::error::{self, Result};
use crate::runtime::text::c_string;

/// To be called once, by a new worker.
pub fn connect(database: Oid) {
    // SAFETY: the start-up of a worker that connects to a database; the handlers are made for this use.
    unsafe {
        unsafe extern "C-unwind" {
            fn die(signal: i32);
            fn SignalHandlerForConfigReload(signal: i32);
        }
        #[cfg(not(feature = "pg18"))]
        use pg_sys::pqsignal;
        #[cfg(feature = "pg18")]
        use pg_sys::pqsignal_be as pqsignal;
        pqsignal(pg_sys::SIGTERM as i32, Some(die));
        pqsignal(pg_sys::SIGHUP as i32, Some(SignalHandlerForConfigReload));
        pg_sys::BackgroundWorkerUnblockSignals();
        pg_sys::BackgroundWorkerInitializeConnectionByOid(database, Oid::INVALID, 0);
    }
    override_settings();
}

/// Defaults that are meant for applications must not stall maintenance.
fn override_settings() {
    // While it waits for a lock, it cannot see who waits for its own.
    let lock_timeout = (deadlock_timeout() / 2).as_millis().max(1).to_string();
    let settings = [
        (c"default_transaction_isolation", c"read committed"),
        (c"default_transaction_read_only", c"off"),
        (c"lock_timeout", &CString::new(lock_timeout).unwrap_or_default()),
        // A lost fold is simply done again.
        (c"synchronous_commit", c"off"),
        #[cfg(any(feature = "pg17", feature = "pg18"))]
        (c"transaction_timeout", c"0"),
    ];
    for (name, value) in settings {
        // SAFETY: takes C strings.
        unsafe {
            pg_sys::SetConfigOption(
                name.as_ptr(),
                value.as_ptr(),
                pg_sys::GucContext::PGC_SUSET,
                pg_sys::GucSource::PGC_S_OVERRIDE,
            )
        };
    }
}

/// Runs `work` in a transaction, showing `activity` in `pg_stat_activity`.
pub fn in_transaction<T>(activity: &str, work: impl FnOnce() -> T) -> Result<T> {
    // SAFETY: a worker is otherwise outside any transaction.
    let result = error::catch(|| unsafe {
        pg_sys::SetCurrentStatementStartTimestamp();
        pg_sys::StartTransactionCommand();
        pg_sys::pgstat_report_activity(pg_sys::BackendState::STATE_RUNNING, c_string(activity));
        let result = work();
        pg_sys::CommitTransactionCommand();
        Ok(result)
    });
    // SAFETY: the steps with which autovacuum recovers from an error, and then reports.
    unsafe {
        if result.is_err() {
            pg_sys::AbortOutOfAnyTransaction();
            pg_sys::PortalContext = std::ptr::null_mut();
        }
        pg_sys::pgstat_report_stat(false);
        pg_sys::pgstat_report_activity(pg_sys::BackendState::STATE_IDLE, std::ptr::null::<c_char>());
    }
    result
}

/// Runs a `VACUUM` command, outside any transaction.
pub fn vacuum(command: &str) -> Result<()> {
    // SAFETY: VACUUM keeps its statement and its state in the portal's context while it commits and
    // starts transactions of its own, and leaves one open.
    in_transaction(command, || unsafe {
        let mut portal = pgrx::PgMemoryContexts::new("approx_range vacuum");
        pg_sys::MemoryContextSetParent(portal.value(), pg_sys::TopMemoryContext);
        pg_sys::PortalContext = portal.value();
        let (parser, statement) = portal.switch_to(|_| {
            let statements = pg_sys::raw_parser(c_string(command), pg_sys::RawParseMode::RAW_PARSE_DEFAULT);
            let statement =
                crate::runtime::list::list_cells(statements)[0].ptr_value.cast::<pg_sys::RawStmt>();
            (pg_sys::make_parsestate(std::ptr::null_mut()), (*statement).stmt)
        });
        pg_sys::ExecVacuum(parser, statement.cast(), true);
        pg_sys::PortalContext = std::ptr::null_mut();
    })
}

/// Waits, and then takes in any new configuration.
pub fn sleep(duration: Duration) {
    let events = pg_sys::WL_LATCH_SET | pg_sys::WL_TIMEOUT | pg_sys::WL_EXIT_ON_PM_DEATH;
    // SAFETY: waits on this process's own latch, and reads the flags that its signal handlers set.
    let interrupted = error::catch(|| unsafe {
        pg_sys::ResetLatch(pg_sys::MyLatch);
        crate::runtime::interrupts::check_for_interrupts();
        pg_sys::WaitLatch(
            pg_sys::MyLatch,
            events as i32,
            duration.as_millis() as _,
            pg_sys::PG_WAIT_EXTENSION,
        );
        crate::runtime::interrupts::check_for_interrupts();
        if (&raw const pg_sys::ConfigReloadPending).read_volatile() != 0 {
            pg_sys::ConfigReloadPending = 0;
            pg_sys::ProcessConfigFile(pg_sys::GucContext::PGC_SIGHUP);
        }
        Ok(())
    });
    // A cancellation that comes now was meant for a transaction that has ended.
    if let Err(error) = interrupted
        && !error.is_cancellation()
    {
        error.raise();
    }
}
