//! Where the storage is, and whether it is as the extension made it.

use std::cell::Cell;

use approx_range_core::index::Format;
use pg::catalog::extension::Extension;
use pg::catalog::table::Table;
use pg::runtime::error::{Error, Result};
use pg::runtime::invalidation::load_and_recheck;
use pgrx::PgSqlErrorCode::{ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE, ERRCODE_T_R_SERIALIZATION_FAILURE};
use pgrx::pg_sys::{self, Oid};

pub const SCHEMA: &str = "approx_range_storage";

#[derive(Clone, Copy)]
pub struct Relations {
    /// The first until the extension is updated from 0.1.0. Sessions with that release's library may
    /// then be at work too, so nothing is written that they cannot read.
    pub format: Format,
    pub catalog: Table,
    /// Logged, then unlogged.
    pub(super) nodes: [Table; 2],
    pub(super) log: [Table; 2],
}

#[derive(Clone, Copy)]
pub enum StorageState {
    Found(Relations),
    /// The extension is not installed, or has just been dropped.
    Absent,
    /// Moved, renamed or altered while the event triggers were off.
    Altered,
}

thread_local!(static FOUND: Cell<Option<Relations>> = const { Cell::new(None) });

/// Takes in a change to a relation, or to all. Returns whether the storage may have changed.
pub fn forget(changed: Option<Table>) -> bool {
    FOUND.set(FOUND.get().filter(|found| changed.is_some_and(|table| !found.has(table))));
    FOUND.get().is_none()
}

pub fn storage_state() -> StorageState {
    loop {
        if let Some(found) = FOUND.get() {
            return StorageState::Found(found);
        }
        match load_and_recheck(search) {
            (StorageState::Found(found), true) => FOUND.set(Some(found)),
            (other, true) => return other,
            // Half of an update of the extension would look like damage.
            (_, false) => {}
        }
    }
}

/// `None` without the extension.
pub fn relations() -> Result<Option<Relations>> {
    match storage_state() {
        StorageState::Found(found) => Ok(Some(found)),
        StorageState::Absent => Ok(None),
        StorageState::Altered => Err(altered()),
    }
}

/// For work that cannot be under way without the extension.
pub fn installed() -> Result<Relations> {
    relations()?.ok_or_else(missing)
}

/// Why the storage that work has begun on is not there.
pub(super) fn missing() -> Error {
    if matches!(storage_state(), StorageState::Altered) {
        return altered();
    }
    Error::new(ERRCODE_T_R_SERIALIZATION_FAILURE, "extension approx_range was dropped concurrently")
        .hint("Try again.")
}

fn altered() -> Error {
    Error::new(
        ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE,
        "the storage of range indexes was moved, altered or dropped",
    )
    .hint(format!("Undo the change in schema {SCHEMA}, then rebuild each index that is not valid."))
}

fn search() -> StorageState {
    let Some(extension) = Extension::find() else { return StorageState::Absent };
    let found = match extension.own_schema(SCHEMA) {
        Some(schema) => Relations::in_schema(schema, Format::V2),
        None => Relations::in_schema(extension.schema, Format::V1)
            .filter(|found| found.all().all(|table| extension.has_member(table))),
    };
    found.map_or(StorageState::Altered, StorageState::Found)
}

/// A heap of no parent that starts with `numbers` columns of type `bigint` and one of `bytea`.
fn find_heap(schema: Oid, name: &str, numbers: usize, persistence: u8) -> Option<Table> {
    let table = Table::find(schema, &format!("range_index_{name}"))?;
    let types = std::iter::repeat_n(pg_sys::INT8OID, numbers).chain([pg_sys::BYTEAOID]);
    let is_sound = table.class().is_some_and(|class| class.is_heap && class.persistence == persistence)
        && (1..)
            .zip(types)
            .all(|(number, wanted)| table.column(number).is_some_and(|column| column.type_oid == wanted))
        && table.parent().is_none();
    is_sound.then_some(table)
}

impl Relations {
    fn in_schema(schema: Oid, format: Format) -> Option<Self> {
        let logged = |name, numbers| find_heap(schema, name, numbers, pg_sys::RELPERSISTENCE_PERMANENT);
        let unlogged = |name, numbers| find_heap(schema, name, numbers, pg_sys::RELPERSISTENCE_UNLOGGED);
        Some(Self {
            format,
            catalog: logged("catalog", 2)?,
            nodes: [logged("nodes", 2)?, unlogged("unlogged_nodes", 2)?],
            log: [logged("log", 5)?, unlogged("unlogged_log", 5)?],
        })
    }

    /// The relation that has the shared logs.
    pub fn shared_logs(&self) -> Table {
        self.log[0]
    }

    pub fn has(&self, table: Table) -> bool {
        self.all().any(|other| other == table)
    }

    pub fn all(&self) -> impl Iterator<Item = Table> {
        self.bulk_tables().chain([self.catalog])
    }

    pub fn bulk_tables(&self) -> impl Iterator<Item = Table> {
        self.nodes.into_iter().chain(self.log)
    }
}
