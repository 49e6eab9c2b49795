//! The PostgreSQL side of approx_range: SQL calls, argument checks and storage for the algorithms
//! of `approx_range_core`.

mod aggregate;
mod encoding;
mod index;

pgrx::pg_module_magic!(name, version);

#[global_allocator]
static ALLOCATOR: pg::runtime::allocator::Allocator = pg::runtime::allocator::Allocator;

#[allow(unsafe_code)]
#[pgrx::pg_guard]
pub extern "C-unwind" fn _PG_init() {
    pg::runtime::allocator::renew_reserve();
    pg::runtime::error::init();
    pg::runtime::temporary_file::init();
    encoding::init();
    index::init();
    pg::runtime::session::reserve_setting_prefix(c"approx_range");
}
