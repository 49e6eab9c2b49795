//! Hearing when the catalogs change.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use pgrx::pg_sys::{self, Datum, Oid, SysCacheIdentifier};

static COUNT: AtomicU64 = AtomicU64::new(0);

/// Changes whenever a change to the catalogs is heard of.
#[inline]
pub fn count() -> u64 {
    COUNT.load(Relaxed)
}

/// Loads something from the catalogs, and says whether they stayed the same meanwhile.
pub fn load_and_recheck<T>(load: impl FnOnce() -> T) -> (T, bool) {
    let before = count();
    let loaded = load();
    (loaded, count() == before)
}

/// Calls `forget` with a relation whose definition has changed, or with `None` when anything may have.
/// It runs in the middle of other work, and must not read the catalogs.
pub fn subscribe(forget: fn(Option<Oid>)) {
    fn callback(argument: Datum) -> fn(Option<Oid>) {
        COUNT.fetch_add(1, Relaxed);
        // SAFETY: the argument was made from this type below.
        unsafe { std::mem::transmute(argument.cast_mut_ptr::<()>()) }
    }
    #[pgrx::pg_guard]
    unsafe extern "C-unwind" fn of_relation(argument: Datum, oid: Oid) {
        callback(argument)((oid != Oid::INVALID).then_some(oid));
    }
    #[pgrx::pg_guard]
    unsafe extern "C-unwind" fn of_collation(argument: Datum, _cache: i32, _hash: u32) {
        callback(argument)(None);
    }
    let argument = Datum::from(forget as usize);
    // SAFETY: the callbacks live as long as the process.
    unsafe {
        pg_sys::CacheRegisterRelcacheCallback(Some(of_relation), argument);
        for cache in [SysCacheIdentifier::COLLOID, SysCacheIdentifier::DATABASEOID] {
            pg_sys::CacheRegisterSyscacheCallback(cache as i32, Some(of_collation), argument);
        }
    }
}

/// Takes in the catalog changes that other sessions have committed, as taking a new lock does.
pub fn accept() {
    // SAFETY: may be called at any point in a transaction.
    unsafe { pg_sys::AcceptInvalidationMessages() }
}

/// The same, and has the catalogs read as of now even where no message came.
pub fn refresh() {
    // SAFETY: both may be called at any point in a transaction.
    unsafe {
        pg_sys::AcceptInvalidationMessages();
        pg_sys::InvalidateCatalogSnapshot();
    }
}
