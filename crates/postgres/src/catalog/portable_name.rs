//! Names of types and collations that mean the same in another database, where their OIDs do not.

use pgrx::PgSqlErrorCode::ERRCODE_UNDEFINED_OBJECT;
use pgrx::pg_sys::{self, Datum, Oid, SysCacheIdentifier};
use serde::{Deserialize, Serialize};

use super::syscache::{cached, find_schema, schema_name};
use crate::datum::types::is_builtin;
use crate::runtime::error::{Error, Result};
use crate::runtime::text::{c_string, copy_string};

#[derive(Serialize, Deserialize)]
pub enum PortableName {
    /// Also stands for no collation.
    Builtin(u32),
    Qualified {
        schema: String,
        name: String,
    },
}

impl PortableName {
    pub fn of_type(oid: Oid) -> Self {
        let read = |row: &pg_sys::FormData_pg_type, _| (row.typnamespace, row.typname);
        // SAFETY: that is the cache's row type.
        Self::new(oid, || unsafe { cached(SysCacheIdentifier::TYPEOID, oid, read) })
    }

    pub fn of_collation(oid: Oid) -> Self {
        let read = |row: &pg_sys::FormData_pg_collation, _| (row.collnamespace, row.collname);
        // SAFETY: that is the cache's row type.
        Self::new(oid, || unsafe { cached(SysCacheIdentifier::COLLOID, oid, read) })
    }

    fn new(oid: Oid, look_up: impl FnOnce() -> Option<(Oid, pg_sys::NameData)>) -> Self {
        if is_builtin(oid) {
            return Self::Builtin(oid.to_u32());
        }
        let (schema, name) = look_up().unwrap_or_default();
        // SAFETY: a name ends with a zero byte.
        let name = unsafe { copy_string(name.data.as_ptr()) }.unwrap_or_default();
        Self::Qualified { schema: schema_name(schema), name }
    }

    pub fn find_type(&self) -> Result<Oid> {
        let (cache, column) = (SysCacheIdentifier::TYPENAMENSP as i32, pg_sys::Anum_pg_type_oid as i16);
        // SAFETY: the keys are of the cache's types.
        self.find("type", |name, schema| unsafe {
            pg_sys::GetSysCacheOid(cache, column, name, schema, Datum::null(), Datum::null())
        })
    }

    pub fn find_collation(&self) -> Result<Oid> {
        const ANY_ENCODING: i32 = -1;
        let (cache, column) =
            (SysCacheIdentifier::COLLNAMEENCNSP as i32, pg_sys::Anum_pg_collation_oid as i16);
        // SAFETY: the keys are of the cache's types.
        self.find("collation", |name, schema| unsafe {
            let in_encoding = |encoding: i32| {
                pg_sys::GetSysCacheOid(cache, column, name, encoding.into(), schema, Datum::null())
            };
            let found = [pg_sys::GetDatabaseEncoding(), ANY_ENCODING].map(in_encoding);
            found.into_iter().find(|&oid| oid != Oid::INVALID).unwrap_or_default()
        })
    }

    /// `look_up` is given the name and the schema. Unlike the parser's look-ups, it asks for no right to the schema.
    fn find(&self, kind: &str, look_up: impl FnOnce(Datum, Datum) -> Oid) -> Result<Oid> {
        let (schema, name) = match self {
            Self::Builtin(oid) => return Ok((*oid).into()),
            Self::Qualified { schema, name } => (schema, name),
        };
        let found = find_schema(schema).map(|schema| look_up(c_string(name).into(), schema.into()));
        found.filter(|&oid| oid != Oid::INVALID).ok_or_else(|| {
            Error::new(ERRCODE_UNDEFINED_OBJECT, format!("{kind} \"{schema}.{name}\" does not exist"))
                .hint("Create it on every node that takes part in the query.")
        })
    }
}
