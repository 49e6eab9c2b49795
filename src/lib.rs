//! The PostgreSQL side of approx_range: SQL calls, argument checks and storage for the algorithms
//! of `approx_range_core`.

mod encoding;
mod index;
#[allow(unsafe_code)]
mod pg;

pgrx::pg_module_magic!(name, version);

pgrx::extension_sql_file!("../sql/encodings.sql", name = "encodings");
pgrx::extension_sql_file!("../sql/storage.sql", name = "storage");
pgrx::extension_sql_file!("../sql/range_indexes.sql", name = "range_indexes", requires = ["encodings", "storage"]);

#[allow(unsafe_code)]
#[pgrx::pg_guard]
pub extern "C-unwind" fn _PG_init() {
    pg::report::omit_backtraces();
    encoding::init();
    index::init();
}

/// Set-up that `cargo pgrx test` looks for.
#[cfg(test)]
pub mod pg_test {
    pub fn setup(_options: Vec<&str>) {}

    pub fn postgresql_conf_options() -> Vec<&'static str> {
        Vec::new()
    }
}
