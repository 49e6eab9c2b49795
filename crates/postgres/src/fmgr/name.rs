//! Names that are read as a table's is.

use std::ffi::c_char;

use pgrx::PgSqlErrorCode;
use pgrx::pg_sys::{self, Oid};

use super::call::Call;
use crate::datum::value::Value;
use crate::runtime::error::{Error, Result};
use crate::runtime::list::list_cells;
use crate::runtime::text::{c_string, copy_string, quote_literal};

/// A name as written for a table, with quoting and case folding applied.
pub struct QualifiedName {
    pub schema: Option<String>,
    pub name: String,
}

impl QualifiedName {
    fn read(text: Value, argument: &str) -> Result<Self> {
        let mut parts = std::ptr::null_mut();
        // SAFETY: splits a copy of the text, in place, into a list.
        let is_name = unsafe {
            pg_sys::SplitIdentifierString(
                pg_sys::text_to_cstring(text.datum_as(pg_sys::TEXTOID).cast_mut_ptr()),
                b'.' as c_char,
                &mut parts,
            )
        };
        if !is_name || parts.is_null() {
            let message = format!("{argument} {} is not a valid name", quote_literal(&text.to_text()));
            return Err(Error::new(PgSqlErrorCode::ERRCODE_INVALID_NAME, message).hint(
                "Write it as you would a table's name, with double quotes around one that has spaces.",
            ));
        }
        let (mut schema, mut name) = (std::ptr::null_mut(), std::ptr::null_mut());
        // SAFETY: the parts are C strings. The function raises an error on a bad name, and sets C strings or null.
        unsafe {
            let parts = list_cells(parts).iter().fold(std::ptr::null_mut(), |list, part| {
                pg_sys::lappend(list, pg_sys::makeString(part.ptr_value.cast()).cast())
            });
            pg_sys::DeconstructQualifiedName(parts, &mut schema, &mut name);
            Ok(Self { schema: copy_string(schema), name: copy_string(name).unwrap_or_default() })
        }
    }

    /// The schemas in which to look, in order. Naming one needs the right to use it.
    pub fn schemas(&self) -> Vec<Oid> {
        let (mut temporary, mut toast, mut none) = (Oid::INVALID, Oid::INVALID, Oid::INVALID);
        // SAFETY: catalog look-ups; the search path is a list of OIDs, or as many as the array has room for.
        unsafe {
            pg_sys::GetTempNamespaceState(&mut temporary, &mut toast);
            match &self.schema {
                Some(schema) => vec![pg_sys::LookupExplicitNamespace(c_string(schema), true)],
                None if temporary != Oid::INVALID => {
                    list_cells(pg_sys::fetch_search_path(true)).iter().map(|cell| cell.oid_value).collect()
                }
                // The other function would create the temporary schema, which a standby cannot.
                None => {
                    let mut schemas =
                        vec![Oid::INVALID; pg_sys::fetch_search_path_array(&mut none, 0) as usize];
                    pg_sys::fetch_search_path_array(schemas.as_mut_ptr(), schemas.len() as i32);
                    schemas
                }
            }
        }
    }
}

impl std::fmt::Display for QualifiedName {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.schema.iter().try_for_each(|schema| write!(f, "{schema}."))?;
        f.write_str(&self.name)
    }
}

impl Call {
    /// An argument of type `text`, read as a name.
    pub fn qualified_name(&self, index: usize, argument: &str) -> Result<Option<QualifiedName>> {
        self.value(index).map(|text| QualifiedName::read(text, argument)).transpose()
    }
}
