//! The life of a dynamic background worker.

use std::ffi::c_char;
use std::time::Duration;

use pgrx::bgworkers::{BackgroundWorker, BackgroundWorkerBuilder};
use pgrx::pg_sys::{self, Datum, Oid};

use crate::access::snapshot::Snapshot;
use crate::fmgr::spi;
use crate::runtime::error;
use crate::runtime::session::with_portable_settings;
use crate::runtime::text::c_string;
use crate::runtime::transaction::catch_all;

#[derive(Clone, Copy)]
pub enum Worker {
    Compactor,
    Assistant,
}

impl Worker {
    /// Starts it in this database; false if no worker slot is free.
    pub fn launch(self, threshold: u32) -> bool {
        let (name, function) = match self {
            Self::Compactor => ("approx_range compactor", "approx_range_compactor"),
            Self::Assistant => ("approx_range assistant", "approx_range_assistant"),
        };
        let worker = BackgroundWorkerBuilder::new(name)
            .set_library("$libdir/approx_range")
            .set_function(function)
            .set_argument(Some(crate::runtime::session::database().into()))
            .set_extra(&threshold.to_string())
            .enable_spi_access();
        worker.load_dynamic().is_ok()
    }
}

/// Exports `$body`, a `fn(u32)` that is given the threshold, as the function of a [`Worker`].
#[macro_export]
macro_rules! worker_main {
    ($function:ident, $body:expr) => {
        #[allow(unsafe_code)]
        #[unsafe(no_mangle)]
        unsafe extern "C-unwind" fn $function(database: pgrx::pg_sys::Datum) {
            // SAFETY: only a new worker calls this symbol.
            unsafe { $crate::worker::process::enter(database, $body) }
        }
    };
}
pub use worker_main;

/// # Safety
/// The caller's caller is PostgreSQL, which has just started this worker.
pub unsafe fn enter(database: Datum, body: fn(u32)) {
    // SAFETY: promised by the caller.
    unsafe {
        error::boundary(|| {
            connect(database);
            body(BackgroundWorker::get_extra().parse().unwrap_or(1));
            Ok(())
        })
    }
}

fn connect(database: Datum) {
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
        pg_sys::BackgroundWorkerInitializeConnectionByOid(
            Oid::from(database.value() as u32),
            Oid::INVALID,
            0,
        );
    }
    yield_like_autovacuum();
    override_settings();
}

/// Has PostgreSQL end this process for `DROP DATABASE`, and cancel it when DDL waits for one of its locks.
fn yield_like_autovacuum() {
    const PROC_ARRAY_LOCK: usize = 4;
    // SAFETY: a process may set its own flags while it holds this lock, in both places that keep them.
    unsafe {
        let lock = &raw mut (*pg_sys::MainLWLockArray.add(PROC_ARRAY_LOCK)).lock;
        pg_sys::LWLockAcquire(lock, pg_sys::LWLockMode::LW_EXCLUSIVE);
        let process = &mut *pg_sys::MyProc;
        process.statusFlags |= pg_sys::PROC_IS_AUTOVACUUM as u8;
        *(*pg_sys::ProcGlobal).statusFlags.add(process.pgxactoff as usize) = process.statusFlags;
        pg_sys::LWLockRelease(lock);
    }
}

/// Defaults that are meant for applications must not stall maintenance.
fn override_settings() {
    let settings = [
        (c"default_transaction_isolation", c"read committed"),
        (c"default_transaction_read_only", c"off"),
        (c"lock_timeout", c"0"),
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

/// Runs `work` in a transaction, showing `activity` in `pg_stat_activity`. `None` if it failed, as when
/// it was cancelled to make way for DDL: the worker must outlive that, or its backlog would be stranded.
pub fn in_transaction<T>(activity: &str, work: impl FnOnce() -> T) -> Option<T> {
    // SAFETY: a worker is otherwise outside any transaction.
    let result = catch_all(|| unsafe {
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
    result.map_err(|error| if error.is_cancellation() { pass_on_cancellation() } else { error.warn() }).ok()
}

/// A wait for a lock cancels only one of the workers that are in its way, so that one cancels the others.
fn pass_on_cancellation() {
    // The waiter shows no wait event while it is sending the signal.
    const CANCEL_BLOCKERS: &str = "
        SELECT pg_cancel_backend(pid) FROM pg_stat_activity
        WHERE backend_type LIKE 'approx\\_range %' AND datname = current_database() AND pid <> pg_backend_pid()
          AND pid IN (SELECT unnest(pg_blocking_pids(pid)) FROM pg_locks WHERE NOT granted)";
    in_transaction("giving way", || {
        Snapshot::latest().while_active(|| with_portable_settings(|| spi::run(CANCEL_BLOCKERS)))
    });
}

/// Runs a `VACUUM` command, outside any transaction.
pub fn vacuum(command: &str) {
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
    });
}

/// Waits, and then takes in any new configuration.
pub fn sleep(duration: Duration) {
    let events = pg_sys::WL_LATCH_SET | pg_sys::WL_TIMEOUT | pg_sys::WL_EXIT_ON_PM_DEATH;
    // SAFETY: waits on this process's own latch, and reads the flags that its signal handlers set.
    let interrupted = catch_all(|| unsafe {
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
    interrupted
        .unwrap_or_else(|error| if error.is_cancellation() { pass_on_cancellation() } else { error.raise() });
}
