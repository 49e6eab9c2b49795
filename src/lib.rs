//! The PostgreSQL side of approx_range: SQL calls, argument checks and storage for the algorithms
//! of `approx_range_core`.

mod aggregate;
mod encoding;
mod index;

pgrx::pg_module_magic!(name, version);

#[allow(unsafe_code)]
#[pgrx::pg_guard]
pub extern "C-unwind" fn _PG_init() {
    pg::runtime::report::omit_backtraces();
    pg::runtime::temporary_file::init();
    encoding::init();
    index::init();
}
