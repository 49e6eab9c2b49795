//! This extension as the catalogs know it.

use pgrx::pg_sys::DependencyType::DEPENDENCY_EXTENSION;
use pgrx::pg_sys::{self, ObjectAddress, Oid};

use super::syscache::scan;
use super::table::Table;
use crate::access::relation::{HeapRow, ScanKey, ScanSnapshot};
use crate::runtime::text::c_string;

pub const NAME: &str = "approx_range";

#[derive(Clone, Copy)]
pub struct Extension {
    oid: Oid,
    pub schema: Oid,
}

impl Extension {
    /// `None` if it is not installed in this database.
    pub fn find() -> Option<Self> {
        Self::named(NAME)
    }

    /// This one or another.
    pub fn named(name: &str) -> Option<Self> {
        let read = |row: &pg_sys::FormData_pg_extension, _: HeapRow| {
            Some(Self { oid: row.oid, schema: row.extnamespace })
        };
        // SAFETY: that is the catalog's row type, and the look-up takes a C string.
        unsafe {
            let conditions = [ScanKey::OidIs(1, pg_sys::get_extension_oid(c_string(name), true))];
            scan(pg_sys::ExtensionRelationId, None, &conditions, ScanSnapshot::Catalog, read).pop()
        }
    }

    /// Whether the script that installs or updates it is running.
    pub fn is_running_script() -> bool {
        // SAFETY: a backend has one thread, and the look-up takes a C string.
        unsafe {
            pg_sys::creating_extension
                && pg_sys::get_extension_oid(c_string(NAME), true) == pg_sys::CurrentExtensionObject
        }
    }

    /// The schema of that name, if it is a member.
    pub fn own_schema(self, name: &str) -> Option<Oid> {
        // SAFETY: catalog look-ups.
        unsafe {
            let schema = pg_sys::get_namespace_oid(c_string(name), true);
            (pg_sys::getExtensionOfObject(pg_sys::NamespaceRelationId, schema) == self.oid).then_some(schema)
        }
    }

    pub fn has_member(self, table: Table) -> bool {
        // SAFETY: a catalog look-up.
        unsafe { pg_sys::getExtensionOfObject(pg_sys::RelationRelationId, table.oid()) == self.oid }
    }

    pub fn has_function(self, function: Oid) -> bool {
        // SAFETY: a catalog look-up.
        unsafe { pg_sys::getExtensionOfObject(pg_sys::ProcedureRelationId, function) == self.oid }
    }

    /// For an object in `catalog`.
    pub fn set_member(self, catalog: Oid, object: Oid, is_member: bool) {
        let address = |class, oid| ObjectAddress { classId: class, objectId: oid, objectSubId: 0 };
        let extensions = pg_sys::ExtensionRelationId;
        // SAFETY: changes rows of `pg_depend`, as ALTER EXTENSION ADD and DROP do.
        unsafe {
            pg_sys::deleteDependencyRecordsForClass(catalog, object, extensions, DEPENDENCY_EXTENSION as _);
            if is_member {
                let (member, extension) = (address(catalog, object), address(extensions, self.oid));
                pg_sys::recordDependencyOn(&member, &extension, DEPENDENCY_EXTENSION);
            }
            pg_sys::CommandCounterIncrement();
        }
    }
}
