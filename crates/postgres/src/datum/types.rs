//! What the system catalogs say of types and collations.

use pgrx::pg_sys::{self, Oid};

use crate::runtime::text::copy_string;

/// The name of a type, as it would be written in a cast.
pub fn type_name(oid: Oid) -> String {
    let flags = pg_sys::FORMAT_TYPE_ALLOW_INVALID as u16;
    // SAFETY: the function returns a C string for any OID.
    unsafe { copy_string(pg_sys::format_type_extended(oid, -1, flags)) }.unwrap_or_default()
}

/// Whether a type, function or other object is PostgreSQL's own, and so has the same OID in every cluster.
pub fn is_builtin(object: Oid) -> bool {
    object.to_u32() < pg_sys::FirstGenbkiObjectId
}

/// The type under any domains.
pub fn base_type(oid: Oid) -> Oid {
    // SAFETY: a catalog look-up, which raises an error for an unknown OID.
    unsafe { pg_sys::getBaseType(oid) }
}

pub fn is_enum(type_oid: Oid) -> bool {
    // SAFETY: a catalog look-up.
    unsafe { pg_sys::type_is_enum(type_oid) }
}

pub fn is_string_type(type_oid: Oid) -> bool {
    let (mut category, mut is_preferred) = (0, false);
    // SAFETY: a catalog look-up.
    unsafe { pg_sys::get_type_category_preferred(type_oid, &mut category, &mut is_preferred) };
    category as u8 == pg_sys::TYPCATEGORY_STRING
}

/// The types and collations that decide how a value sorts: its own, then those of its fields or elements.
/// A dropped field has neither.
pub fn type_parts(type_oid: Oid, collation: Oid) -> Vec<(Oid, Oid)> {
    if type_oid == Oid::INVALID {
        return vec![(type_oid, collation)];
    }
    // SAFETY: catalog look-ups, which return no OID where they do not apply, and a copy of a row type.
    let inner = unsafe {
        let base = pg_sys::getBaseType(type_oid);
        let plain = [pg_sys::get_element_type(base), pg_sys::get_multirange_range(base)]
            .map(|inner| (inner, collation));
        let mut inner = plain.to_vec();
        inner.push((pg_sys::get_range_subtype(base), pg_sys::get_range_collation(base)));
        inner.retain(|&(inner, _)| inner != Oid::INVALID);
        if pg_sys::type_is_rowtype(base) {
            let fields = pgrx::PgTupleDesc::from_pg_is_copy(pg_sys::lookup_rowtype_tupdesc_copy(base, -1));
            inner.extend(fields.iter().map(|field| (field.atttypid, field.attcollation)));
        }
        inner
    };
    [(type_oid, collation)]
        .into_iter()
        .chain(inner.into_iter().flat_map(|(inner, collation)| type_parts(inner, collation)))
        .collect()
}

pub fn is_array(type_oid: Oid) -> bool {
    // SAFETY: a catalog look-up.
    unsafe { pg_sys::get_element_type(type_oid) != Oid::INVALID }
}

/// Qualified where need be, and quoted.
pub fn collation_name(collation: Oid) -> String {
    // SAFETY: returns a C string, or raises an error for an unknown OID.
    unsafe { copy_string(pg_sys::generate_collation_name(collation)) }.unwrap_or_default()
}

/// Whether only identical strings are equal under a collation.
pub fn is_deterministic(collation: Oid) -> bool {
    // SAFETY: a catalog look-up.
    collation == Oid::INVALID || unsafe { pg_sys::get_collation_isdeterministic(collation) }
}

/// The type of an array's elements, under any domains.
pub fn element_type(array: Oid) -> Oid {
    // SAFETY: a catalog look-up.
    base_type(unsafe { pg_sys::get_base_element_type(array) })
}
