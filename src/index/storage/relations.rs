//! Where the storage is.

use std::cell::Cell;

use approx_range_core::index::unseal;
use pgrx::PgSqlErrorCode::*;
use pgrx::pg_sys::{self, Oid};

use super::heap::{DATA, Heap};
use crate::index::definition::record::Record;
use crate::pg::catalog;
use crate::pg::error::{Error, Result};
use crate::pg::invalidation::load_steadily;
use crate::pg::relation::Sight;
use crate::pg::snapshot::Snapshot;
use crate::pg::table::Table;

thread_local!(static FOUND: Cell<Option<Relations>> = const { Cell::new(None) });

/// Takes in a change to a relation, or to all. Returns whether the records may have changed.
pub fn forget(changed: Option<Table>) -> bool {
    FOUND.set(FOUND.get().filter(|found| changed.is_some_and(|table| table != found.catalog)));
    FOUND.get().is_none()
}

pub fn relations() -> Result<Relations> {
    Relations::current().ok_or_else(|| {
        Error::new(ERRCODE_UNDEFINED_TABLE, "the storage of range indexes is missing")
            .hint("The relations of extension approx_range must keep their names.")
    })
}

#[derive(Clone, Copy)]
pub struct Relations {
    pub schema: Oid,
    pub catalog: Table,
    /// Logged, then unlogged.
    pub(super) nodes: [Table; 2],
    pub(super) log: [Table; 2],
}

impl Relations {
    /// `None` if the extension is not installed, or has just been dropped.
    pub fn current() -> Option<Self> {
        FOUND.get().or_else(|| {
            let (found, is_steady) = load_steadily(Self::find);
            FOUND.set(found.filter(|_| is_steady));
            found
        })
    }

    fn find() -> Option<Self> {
        let schema = catalog::extension_schema()?;
        let place = |name: &str| Table::find(schema, &format!("range_index_{name}"));
        Some(Self {
            schema,
            catalog: place("catalog")?,
            nodes: [place("nodes")?, place("unlogged_nodes")?],
            log: [place("log")?, place("unlogged_log")?],
        })
    }

    pub fn has(&self, table: Table) -> bool {
        table == self.catalog || self.bulk_tables().any(|other| other == table)
    }

    pub fn bulk_tables(&self) -> impl Iterator<Item = Table> {
        self.nodes.into_iter().chain(self.log)
    }

    /// A record that cannot be read is skipped with a warning: it must not stop writes, or other indexes.
    pub fn latest_records(&self) -> Option<Vec<Record>> {
        let catalog = Heap::new(self.catalog);
        // The extension may be dropped while we wait.
        self.catalog.lock(pg_sys::AccessShareLock);
        self.catalog.class()?;
        let snapshot = Snapshot::of_catalog(self.catalog.oid());
        let mut records = Vec::new();
        let mut scan = catalog.scan(&[], Sight::Unobserved(&snapshot));
        while let Some(row) = scan.next() {
            match unseal(&snapshot.while_active(|| row.bytes(DATA))) {
                Ok((record, _)) => records.push(record),
                Err(error) => Error::new(
                    ERRCODE_DATA_CORRUPTED,
                    format!("the record of a range index is damaged: {error}"),
                )
                .hint("Drop the index's triggers and create it again.")
                .warn(),
            }
        }
        Some(records)
    }
}
