//! What the system catalogs say of a table. Nothing here locks it, or fails for one that is gone.

use std::collections::BTreeMap;

use pgrx::pg_sys::{self, Oid, SysCacheIdentifier};
use serde::{Deserialize, Serialize};

use super::syscache::{cached, scan, schema_name};
use crate::access::relation::{HeapRow, ScanKey, ScanSnapshot};
use crate::access::snapshot::Snapshot;
use crate::runtime::text::{c_string, copy_string, quote_identifier};

/// A relation of any kind. Its OID outlasts `pg_upgrade`, but not a dump.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Table(u32);

/// A relation's row in `pg_class`.
#[derive(Clone, Copy)]
pub struct Class {
    pub schema: Oid,
    pub owner: Oid,
    pub kind: u8,
    pub persistence: u8,
    pub is_heap: bool,
    pub file: Oid,
    pub row_type: Oid,
    /// For a typed table.
    pub of_type: Oid,
    pub(crate) has_children: bool,
    pub has_triggers: bool,
}

pub struct Column {
    pub name: String,
    pub type_oid: Oid,
    pub modifier: i32,
    pub collation: Oid,
    /// Generated when read, and so absent from the stored row.
    pub is_virtual: bool,
}

/// From `catalog/pg_inherits.h`, for which pgrx has no bindings.
mod pg_inherits {
    pub const CATALOG: u32 = 2611;
    /// An index, and the column that it starts with.
    pub const BY_CHILD: (u32, i16) = (2680, 1);
    pub const BY_PARENT: (u32, i16) = (2187, 2);

    #[repr(C)]
    pub struct Form {
        pub child: pgrx::pg_sys::Oid,
        pub parent: pgrx::pg_sys::Oid,
        _position: i32,
        pub is_detaching: bool,
    }
}

/// A row of `pg_inherits`.
pub struct Inheritance {
    pub child: Table,
    pub parent: Table,
    pub is_detaching: bool,
}

impl From<Oid> for Table {
    #[inline]
    fn from(oid: Oid) -> Self {
        Self(oid.to_u32())
    }
}

impl Table {
    pub fn find(schema: Oid, name: &str) -> Option<Self> {
        // SAFETY: takes a C string.
        let oid = unsafe { pg_sys::get_relname_relid(c_string(name), schema) };
        (oid != Oid::INVALID).then(|| oid.into())
    }

    #[inline]
    pub fn oid(self) -> Oid {
        self.0.into()
    }

    /// `None` if the relation does not exist.
    pub fn class(self) -> Option<Class> {
        let read = |row: &pg_sys::FormData_pg_class, _| Class {
            schema: row.relnamespace,
            owner: row.relowner,
            kind: row.relkind as u8,
            persistence: row.relpersistence as u8,
            is_heap: row.relam == pg_sys::HEAP_TABLE_AM_OID,
            file: row.relfilenode,
            row_type: row.reltype,
            of_type: row.reloftype,
            has_children: row.relhassubclass,
            has_triggers: row.relhastriggers,
        };
        // SAFETY: that is the cache's row type.
        unsafe { cached(SysCacheIdentifier::RELOID, self.oid(), read) }
    }

    pub fn is_partitioned(self) -> bool {
        self.class().is_some_and(|class| class.kind == pg_sys::RELKIND_PARTITIONED_TABLE)
    }

    pub fn is_temporary(self) -> bool {
        self.class().is_some_and(|class| class.persistence == pg_sys::RELPERSISTENCE_TEMP)
    }

    pub fn belongs_to_other_session(self) -> bool {
        // SAFETY: a catalog look-up.
        self.class().is_some_and(|class| unsafe { pg_sys::isOtherTempNamespace(class.schema) })
    }

    pub fn name(self) -> String {
        // SAFETY: returns a C string or null.
        unsafe { copy_string(pg_sys::get_rel_name(self.oid())) }.unwrap_or_default()
    }

    /// Quoted and qualified, for use in SQL.
    pub fn sql_name(self) -> String {
        let schema = self.class().map(|class| schema_name(class.schema)).unwrap_or_default();
        format!("{}.{}", quote_identifier(&schema), quote_identifier(&self.name()))
    }

    /// `None` for a system column, and for a name that no column has.
    pub fn column_number(self, name: &str) -> Option<i16> {
        // SAFETY: takes a C string.
        Some(unsafe { pg_sys::get_attnum(self.oid(), c_string(name)) }).filter(|&number| number > 0)
    }

    /// `None` for a dropped column.
    pub fn column(self, number: i16) -> Option<Column> {
        // SAFETY: the tuple is of `pg_attribute`, and pinned until released.
        unsafe {
            let tuple = pg_sys::SearchSysCacheAttNum(self.oid(), number);
            (!tuple.is_null()).then(|| {
                let row: &pg_sys::FormData_pg_attribute = &*pg_sys::heap_tuple_get_struct(tuple);
                let name = copy_string(row.attname.data.as_ptr()).unwrap_or_default();
                let column = Column {
                    name,
                    type_oid: row.atttypid,
                    modifier: row.atttypmod,
                    collation: row.attcollation,
                    is_virtual: row.attgenerated as u8 == b'v',
                };
                pg_sys::ReleaseSysCache(tuple);
                column
            })
        }
    }

    fn inheritance(self, (index, column): (u32, i16), visibility: ScanSnapshot) -> Vec<Inheritance> {
        let read = |row: &pg_inherits::Form, _: HeapRow| {
            Some(Inheritance {
                child: row.child.into(),
                parent: row.parent.into(),
                is_detaching: row.is_detaching,
            })
        };
        // SAFETY: that is the catalog's row type.
        unsafe {
            scan(
                pg_inherits::CATALOG.into(),
                Some(index),
                &[ScanKey::OidIs(column, self.oid())],
                visibility,
                read,
            )
        }
    }

    /// Every partition or inheriting table below this one, parents first.
    pub fn descendants(self) -> Vec<Inheritance> {
        let children = |table: Self| match table.class() {
            Some(class) if class.has_children => {
                table.inheritance(pg_inherits::BY_PARENT, ScanSnapshot::Catalog)
            }
            _ => Vec::new(),
        };
        let mut found = children(self);
        let mut next = 0;
        while let Some(child) = found.get(next).map(|link| link.child) {
            found.extend(children(child));
            next += 1;
        }
        found
    }

    /// Whether `snapshot` sees that a `DETACH CONCURRENTLY` of this partition has begun.
    pub fn is_detaching_at(self, snapshot: &Snapshot) -> bool {
        let links = self.inheritance(pg_inherits::BY_CHILD, ScanSnapshot::Unobserved(snapshot));
        links.iter().any(|link| link.is_detaching)
    }

    /// The files of this table and of all below it, in the catalogs of `snapshot`.
    pub fn files_at(self, snapshot: &Snapshot) -> BTreeMap<Self, Oid> {
        let (mut files, mut unread) = (BTreeMap::new(), vec![self]);
        while let Some(table) = unread.pop() {
            let (visibility, by_oid) = (ScanSnapshot::Unobserved(snapshot), [ScanKey::OidIs(1, table.oid())]);
            let read = |row: &pg_sys::FormData_pg_class, _: HeapRow| Some((table, row.relfilenode));
            // SAFETY: that is the catalog's row type.
            files.extend(unsafe {
                scan(pg_sys::RelationRelationId, Some(pg_sys::ClassOidIndexId), &by_oid, visibility, read)
            });
            unread
                .extend(table.inheritance(pg_inherits::BY_PARENT, visibility).iter().map(|link| link.child));
        }
        files
    }

    /// The table of which this is a partition, or one from which it inherits.
    pub fn parent(self) -> Option<Self> {
        self.inheritance(pg_inherits::BY_CHILD, ScanSnapshot::Catalog).pop().map(|link| link.parent)
    }

    /// Itself, its parent, and so on.
    pub fn lineage(self) -> impl Iterator<Item = Self> {
        std::iter::successors(Some(self), |table| table.parent())
    }

    /// For an index its table, and for any other relation itself.
    pub fn indexed(self) -> Self {
        // SAFETY: a catalog look-up that tolerates any relation.
        let table = unsafe { pg_sys::IndexGetRelation(self.oid(), true) };
        if table == Oid::INVALID { self } else { table.into() }
    }

    /// Whether it is an index that a concurrent build left unfinished.
    pub fn is_invalid_index(self) -> bool {
        // SAFETY: that is the cache's row type.
        let is_valid = unsafe {
            cached(SysCacheIdentifier::INDEXRELID, self.oid(), |row: &pg_sys::FormData_pg_index, _| {
                row.indisvalid
            })
        };
        is_valid == Some(false)
    }

    pub fn is_owned_by_user(self) -> bool {
        // SAFETY: a catalog look-up.
        self.class()
            .is_some_and(|class| unsafe { pg_sys::has_privs_of_role(pg_sys::GetUserId(), class.owner) })
    }

    /// Whether the user has any of `privileges` on the whole table.
    pub fn grants_user(self, privileges: u32) -> bool {
        let mut is_missing = false;
        // SAFETY: a catalog look-up that tolerates a missing table.
        let granted = unsafe {
            pg_sys::pg_class_aclcheck_ext(
                self.oid(),
                pg_sys::GetUserId(),
                privileges as pg_sys::AclMode,
                &mut is_missing,
            )
        };
        granted == pg_sys::AclResult::ACLCHECK_OK
    }

    pub fn lets_user_read(self, mut columns: impl Iterator<Item = i16>) -> bool {
        let (select, mut is_missing) = (pg_sys::ACL_SELECT as pg_sys::AclMode, false);
        // SAFETY: a catalog look-up that tolerates a missing table or column.
        let grants = |column| unsafe {
            pg_sys::pg_attribute_aclcheck_ext(
                self.oid(),
                column,
                pg_sys::GetUserId(),
                select,
                &mut is_missing,
            )
        };
        self.grants_user(pg_sys::ACL_SELECT)
            || columns.by_ref().map(grants).all(|granted| granted == pg_sys::AclResult::ACLCHECK_OK)
    }

    pub fn hides_rows_from_user(self) -> bool {
        // SAFETY: a catalog look-up that tolerates a missing table.
        unsafe {
            pg_sys::check_enable_rls(self.oid(), Oid::INVALID, true)
                == pg_sys::CheckEnableRlsResult::RLS_ENABLED as i32
        }
    }

    /// Makes every session, this one at once, forget what it has cached under this relation.
    pub fn invalidate(self) {
        // SAFETY: raises an error if the relation does not exist.
        unsafe {
            pg_sys::CacheInvalidateRelcacheByRelid(self.oid());
            pg_sys::GetCurrentCommandId(true);
            pg_sys::CommandCounterIncrement();
        }
    }
}
