//! PostgreSQL's lists.

use pgrx::pg_sys;

/// The cells of a `List`.
///
/// # Safety
/// `list` is null or a list that lives for `'a`.
pub(crate) unsafe fn list_cells<'a>(list: *const pg_sys::List) -> &'a [pg_sys::ListCell] {
    // SAFETY: promised by the caller.
    unsafe { list.as_ref().map_or(&[], |list| super::ffi::slice(list.elements, list.length as usize)) }
}

pub(crate) fn oid_list(oids: &[pg_sys::Oid]) -> *mut pg_sys::List {
    // SAFETY: appends to a list that starts empty.
    oids.iter().fold(std::ptr::null_mut(), |list, &oid| unsafe { pg_sys::lappend_oid(list, oid) })
}

/// The elements of a `List` of pointers.
///
/// # Safety
/// `list` is null or such a list, and outlives the iterator.
pub(crate) unsafe fn pointers<T>(list: *const pg_sys::List) -> impl Iterator<Item = *mut T> {
    // SAFETY: promised by the caller.
    unsafe { list_cells(list).iter().map(|cell| cell.ptr_value.cast()) }
}
