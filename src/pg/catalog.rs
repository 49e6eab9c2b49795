//! What the system catalogs say of tables. Nothing here takes a lock on a table, or fails for one that is gone.

use pgrx::pg_sys::{self, Datum, Oid, SysCacheIdentifier};
use serde::{Deserialize, Serialize};

use super::relation::{Condition, Relation, Row, Sight};
use super::text::{c_string, copy_string, quote_identifier};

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
unsafe fn cached<Form, T>(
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
            return read(SysCacheIdentifier::DATABASEOID, super::session::database(), column, actual);
        }
        read(
            SysCacheIdentifier::COLLOID,
            collation,
            pg_sys::Anum_pg_collation_collversion,
            pg_sys::pg_collation_actual_version,
        )
    }
}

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
}

pub struct Column {
    pub name: String,
    pub type_oid: Oid,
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
        };
        // SAFETY: that is the cache's row type.
        unsafe { cached(SysCacheIdentifier::RELOID, self.oid(), read) }
    }

    /// The transaction that last changed its row in `pg_class`, as `TRUNCATE` does.
    pub fn last_changed_by(self) -> Option<pg_sys::TransactionId> {
        // SAFETY: reads the header of a pinned tuple.
        unsafe {
            cached(SysCacheIdentifier::RELOID, self.oid(), |_: &(), tuple| {
                pg_sys::HeapTupleHeaderGetXmin((*tuple).t_data)
            })
        }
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
                    collation: row.attcollation,
                    is_virtual: row.attgenerated as u8 == b'v',
                };
                pg_sys::ReleaseSysCache(tuple);
                column
            })
        }
    }

    fn inheritance(self, (index, column): (u32, i16)) -> Vec<Inheritance> {
        let read = |row: &pg_inherits::Form, _: Row| {
            Some(Inheritance {
                child: row.child.into(),
                parent: row.parent.into(),
                is_detaching: row.is_detaching,
            })
        };
        // SAFETY: that is the catalog's row type.
        unsafe {
            scan(pg_inherits::CATALOG.into(), Some(index), &[Condition::OidIs(column, self.oid())], read)
        }
    }

    /// Every partition or inheriting table below this one, parents first.
    pub fn descendants(self) -> Vec<Inheritance> {
        let children = |table: Self| table.inheritance(pg_inherits::BY_PARENT);
        let mut found = children(self);
        let mut next = 0;
        while let Some(child) = found.get(next).map(|link| link.child) {
            found.extend(children(child));
            next += 1;
        }
        found
    }

    /// The table of which this is a partition, or one from which it inherits.
    pub fn parent(self) -> Option<Self> {
        self.inheritance(pg_inherits::BY_CHILD).pop().map(|link| link.parent)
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
