//! Starting a dynamic background worker, from both sides.

use pgrx::bgworkers::{BackgroundWorker, BackgroundWorkerBuilder};
use pgrx::pg_sys::{self, Datum, Oid};

use crate::runtime::error;

/// Asks for a worker that runs the [`worker_main`] called `function`. False if `max_worker_processes` are in use.
pub fn launch(name: &str, function: &str, database: Oid, argument: u32) -> bool {
    let worker = BackgroundWorkerBuilder::new(name)
        .set_library("$libdir/approx_range")
        .set_function(function)
        .set_argument(Some(database.into()))
        .set_extra(&argument.to_string())
        .enable_spi_access();
    worker.load_dynamic().is_ok()
}

/// Exports `$body`, a `fn(Oid, u32)` that is given the database and the argument of [`launch`].
#[macro_export]
macro_rules! worker_main {
    ($function:ident, $body:expr) => {
        #[allow(unsafe_code)]
        #[unsafe(no_mangle)]
        unsafe extern "C-unwind" fn $function(database: pgrx::pg_sys::Datum) {
            // SAFETY: only a new worker calls this symbol.
            unsafe { $crate::worker::launch::enter(database, $body) }
        }
    };
}
pub use worker_main;

/// # Safety
/// The caller's caller is PostgreSQL, which has just started this worker.
pub unsafe fn enter(database: Datum, body: fn(Oid, u32)) {
    // SAFETY: promised by the caller.
    unsafe {
        error::boundary(|| {
            body(Oid::from(database.value() as u32), BackgroundWorker::get_extra().parse().unwrap_or(1));
            Ok(())
        })
    }
}

/// Has `callback` run when this process exits, however that comes about. If it has yet to connect, it will have
/// left its database and `pg_stat_activity` by then.
pub fn at_exit(callback: fn()) {
    unsafe extern "C-unwind" fn run(_code: i32, callback: Datum) {
        // SAFETY: the argument was made from this type below, and this frame has nothing to drop.
        unsafe {
            error::boundary(|| {
                std::mem::transmute::<usize, fn()>(callback.value())();
                Ok(())
            })
        }
    }
    // SAFETY: the function lives as long as the process.
    unsafe { pg_sys::on_shmem_exit(Some(run), Datum::from(callback as usize)) }
}
