//! Reading the system catalogs.

use pgrx::pg_sys::{self, Oid, SysCacheIdentifier};

use crate::access::relation::{HeapRow, Relation, ScanKey, ScanSnapshot};
use crate::runtime::text::{c_string, copy_string};

/// Reads the rows of a system catalog.
///
/// # Safety
/// `Form` is the catalog's row type.
pub(crate) unsafe fn scan<Form, T>(
    catalog: Oid,
    index: Option<u32>,
    conditions: &[ScanKey],
    visibility: ScanSnapshot,
    read: impl Fn(&Form, HeapRow) -> Option<T>,
) -> Vec<T> {
    let mut found = Vec::new();
    if let Some(relation) = Relation::open(catalog, pg_sys::AccessShareLock) {
        let mut scan = relation.scan(index.map(Oid::from), conditions, visibility);
        while let Some(row) = scan.next_row() {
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
pub(crate) unsafe fn cached<Form, T>(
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

pub fn find_schema(name: &str) -> Option<Oid> {
    // SAFETY: takes a C string.
    Some(unsafe { pg_sys::get_namespace_oid(c_string(name), true) }).filter(|&schema| schema != Oid::INVALID)
}

pub fn schema_name(schema: Oid) -> String {
    // SAFETY: returns a C string or null.
    unsafe { copy_string(pg_sys::get_namespace_name(schema)) }.unwrap_or_default()
}

/// Whether or not the user may use its schema.
pub fn find_function(schema: Oid, name: &str, parameters: &[Oid]) -> Option<Oid> {
    // SAFETY: the keys are of the cache's types.
    let function = unsafe {
        pg_sys::GetSysCacheOid(
            SysCacheIdentifier::PROCNAMEARGSNSP as i32,
            pg_sys::Anum_pg_proc_oid as i16,
            c_string(name).into(),
            pg_sys::buildoidvector(parameters.as_ptr(), parameters.len() as i32).into(),
            schema.into(),
            pg_sys::Datum::null(),
        )
    };
    (function != Oid::INVALID).then_some(function)
}

pub(crate) fn user_may_call(function: Oid) -> bool {
    let execute = pg_sys::ACL_EXECUTE as pg_sys::AclMode;
    // SAFETY: a catalog look-up.
    unsafe {
        #[cfg(any(feature = "pg14", feature = "pg15"))]
        let verdict = pg_sys::pg_proc_aclcheck(function, pg_sys::GetUserId(), execute);
        #[cfg(not(any(feature = "pg14", feature = "pg15")))]
        let verdict =
            pg_sys::object_aclcheck(pg_sys::ProcedureRelationId, function, pg_sys::GetUserId(), execute);
        verdict == pg_sys::AclResult::ACLCHECK_OK
    }
}

/// Tells any security module that a function is about to be used, as the executor does. It may raise an error.
pub(crate) fn announce_call(function: Oid) {
    // SAFETY: a backend has one thread, and the hook takes any function.
    unsafe {
        let hook = pg_sys::object_access_hook;
        if hook.is_some() {
            pg_sys::RunFunctionExecuteHook(function);
        }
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
