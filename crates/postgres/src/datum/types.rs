//! What the system catalogs say of types and collations.

use pgrx::pg_sys::{self, Datum, Oid, SysCacheIdentifier};
use serde::{Deserialize, Serialize};

use crate::catalog::syscache::cached;
use crate::runtime::text::copy_string;

/// The name of a type, as it would be written in a cast.
pub fn type_name(oid: Oid) -> String {
    let flags = pg_sys::FORMAT_TYPE_ALLOW_INVALID as u16;
    // SAFETY: the function returns a C string for any OID.
    unsafe { copy_string(pg_sys::format_type_extended(oid, -1, flags)) }.unwrap_or_default()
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

/// The version of a collation that its library reports, and the one that the catalog records.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct CollationVersion {
    pub actual: Option<String>,
    pub recorded: Option<String>,
}

impl CollationVersion {
    pub fn of(collation: Oid) -> Self {
        type Actual = unsafe fn(pg_sys::FunctionCallInfo) -> Datum;
        // SAFETY: each catalog is read with its own function and its own column of type text.
        let read = |cache, oid: Oid, column: u32, actual: Actual| unsafe {
            let text = |datum: Datum| copy_string(pg_sys::text_to_cstring(datum.cast_mut_ptr()));
            let recorded = cached(cache, oid, |_: &(), tuple| {
                let mut is_null = false;
                let datum = pg_sys::SysCacheGetAttr(cache as i32, tuple, column as i16, &mut is_null);
                if is_null { None } else { text(datum) }
            });
            let version = |recorded| Self {
                actual: pgrx::direct_function_call_as_datum(actual, &[Some(oid.into())]).and_then(text),
                recorded,
            };
            recorded.map_or_else(Self::default, version)
        };
        #[cfg(not(feature = "pg14"))]
        if collation == pg_sys::DEFAULT_COLLATION_OID {
            let (column, actual) =
                (pg_sys::Anum_pg_database_datcollversion, pg_sys::pg_database_collation_actual_version);
            return read(
                SysCacheIdentifier::DATABASEOID,
                crate::runtime::session::database(),
                column,
                actual,
            );
        }
        read(
            SysCacheIdentifier::COLLOID,
            collation,
            pg_sys::Anum_pg_collation_collversion,
            pg_sys::pg_collation_actual_version,
        )
    }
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
