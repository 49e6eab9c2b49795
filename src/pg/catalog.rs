//! Reading the system catalogs, and hearing when they change.

use pgrx::pg_sys::{self, Datum, Oid, SysCacheIdentifier};

use super::relation::{Condition, Relation, Row, Sight};
use super::table::Table;
use super::text::copy_string;

/// The cells of a `List`.
///
/// # Safety
/// `list` is null or a list that lives for `'a`.
pub(super) unsafe fn list_cells<'a>(list: *const pg_sys::List) -> &'a [pg_sys::ListCell] {
    // SAFETY: promised by the caller.
    unsafe { list.as_ref().map_or(&[], |list| super::slice(list.elements, list.length as usize)) }
}

/// Reads the rows of a system catalog.
///
/// # Safety
/// `Form` is the catalog's row type.
pub(super) unsafe fn scan<Form, T>(
    catalog: Oid,
    index: Option<u32>,
    conditions: &[Condition],
    read: impl Fn(&Form, Row) -> Option<T>,
) -> Vec<T> {
    let mut found = Vec::new();
    if let Some(relation) = Relation::open(catalog, pg_sys::AccessShareLock) {
        let mut scan = relation.scan(index.map(Oid::from), conditions, Sight::Catalog);
        while let Some(row) = scan.next() {
            // SAFETY: promised by the caller.
            found.extend(read(
                unsafe { &*pg_sys::heap_tuple_get_struct(std::ptr::from_ref(row.tuple).cast_mut()) },
                row,
            ));
        }
    }
    found
}

/// Reads a row from a system cache that is keyed by OID.
///
/// # Safety
/// `Form` is the catalog's row type.
pub(super) unsafe fn cached<Form, T>(
    cache: SysCacheIdentifier::Type,
    oid: Oid,
    read: impl FnOnce(&Form, pg_sys::HeapTuple) -> T,
) -> Option<T> {
    // SAFETY: promised by the caller; the tuple is pinned until released.
    unsafe {
        let tuple = pg_sys::SearchSysCache1(cache as i32, oid.into());
        (!tuple.is_null()).then(|| {
            let result = read(&*pg_sys::heap_tuple_get_struct(tuple), tuple);
            pg_sys::ReleaseSysCache(tuple);
            result
        })
    }
}

pub fn schema_name(schema: Oid) -> String {
    // SAFETY: returns a C string or null.
    unsafe { copy_string(pg_sys::get_namespace_name(schema)) }.unwrap_or_default()
}

/// The schema of this extension; `None` if it is not installed.
pub fn extension_schema() -> Option<Oid> {
    // SAFETY: that is the catalog's row type, and the look-up takes a C string.
    unsafe {
        let conditions = [Condition::OidIs(1, pg_sys::get_extension_oid(c"approx_range".as_ptr(), true))];
        let schema = |row: &pg_sys::FormData_pg_extension, _: Row| Some(row.extnamespace);
        scan(pg_sys::ExtensionRelationId, None, &conditions, schema).pop()
    }
}

pub fn function_name(function: Oid) -> Option<(Oid, String)> {
    // SAFETY: that is the cache's row type.
    unsafe {
        let read = |row: &pg_sys::FormData_pg_proc, _| {
            Some((row.pronamespace, copy_string(row.proname.data.as_ptr())?))
        };
        cached(SysCacheIdentifier::PROCOID, function, read).flatten()
    }
}

/// Whether running a function gives no ordinary role the caller's rights.
pub fn is_superusers_function(function: Oid) -> bool {
    // SAFETY: that is the cache's row type.
    unsafe {
        cached(SysCacheIdentifier::PROCOID, function, |row: &pg_sys::FormData_pg_proc, _| {
            pg_sys::superuser_arg(row.proowner)
        }) == Some(true)
    }
}

/// Calls `forget` with a relation whose definition has changed, or with `None` when anything may have.
/// It runs in the middle of other work, and must not read the catalogs.
pub fn on_invalidation(forget: fn(Option<Table>)) {
    fn callback(argument: Datum) -> fn(Option<Table>) {
        // SAFETY: the argument was made from this type below.
        unsafe { std::mem::transmute(argument.cast_mut_ptr::<()>()) }
    }
    #[pgrx::pg_guard]
    unsafe extern "C-unwind" fn of_relation(argument: Datum, oid: Oid) {
        callback(argument)((oid != Oid::INVALID).then(|| oid.into()));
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

/// Takes in the catalog changes that other sessions have committed.
pub fn refresh() {
    // SAFETY: both may be called at any point in a transaction.
    unsafe {
        pg_sys::AcceptInvalidationMessages();
        pg_sys::InvalidateCatalogSnapshot();
    }
}
