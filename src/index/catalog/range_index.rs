//! The indexes that this session has opened.

use std::cell::{OnceCell, RefCell};
use std::collections::HashMap;
use std::rc::Rc;

use approx_range_core::Error::Corrupt;
use approx_range_core::index::{Index, Order, Settings, Span};
use pg::access::snapshot::Snapshot;
use pg::catalog::table::Table;
use pg::runtime::error::Result;
use pg::runtime::invalidation::load_and_recheck;
use pg::runtime::session;

use super::errors::IndexErrors;
use super::filter::RowFilter;
use super::node_cache;
use crate::index::definition::columns::IndexedColumn;
use crate::index::definition::meta::{Columns, IndexMeta};
use crate::index::definition::row_form::RowForm;
use crate::index::definition::span::KeySpan;
use crate::index::layout::{self, TableLayout};
use crate::index::storage::{BulkChange, Head, LoggedTombstone, Storage};

thread_local!(static OPENED: RefCell<HashMap<i64, Rc<RangeIndex>>> = RefCell::default());

/// Closes the indexes that a change to a relation may affect, or all of them.
pub fn forget(changed: Option<Table>) {
    // The relation may also be a composite type inside the value.
    let is_affected = |index: &RangeIndex, table| {
        index.meta.has_member(table)
            || index.meta.built_for.value.len() > 1
            || index.watched.borrow().contains(&table)
    };
    OPENED.with_borrow_mut(|opened| {
        opened.retain(|_, index| changed.is_some_and(|table| !is_affected(index, table)))
    });
}

#[derive(Clone, PartialEq)]
pub enum Health {
    Valid,
    /// Valid but for the keys of partitions that are being detached concurrently.
    Detaching(Vec<KeySpan>),
    /// Valid under tombstones for these keys, of chunks that have been dropped. Chunks may have come too, or
    /// been compressed.
    ChunksChanged(Vec<Span>),
    /// Its partitions are not the table's at the moment.
    PartitionsChanging,
    Invalid(String),
}

/// An index whose columns still are what it was built for.
pub struct RangeIndex {
    pub meta: Rc<IndexMeta>,
    pub columns: Columns<IndexedColumn>,
    pub form: RowForm,
    pub filter: Option<RowFilter>,
    /// Whether its table can be written through another.
    pub has_parent: bool,
    pub is_temporary: bool,
    pub layout: &'static dyn TableLayout,
    bulk_changes: OnceCell<Vec<BulkChange>>,
    settings: OnceCell<Settings>,
    pub(super) health: OnceCell<Health>,
    /// Other tables than its members on which its health depends.
    pub(super) watched: RefCell<Vec<Table>>,
    pub(super) has_new_chunks: OnceCell<bool>,
}

impl RangeIndex {
    /// Opens an index, or takes it from the cache.
    pub fn open(meta: &Rc<IndexMeta>) -> Result<Rc<Self>> {
        Self::try_open(meta).map_err(|reason| meta.invalid(reason))
    }

    /// The same, failing with the reason why the index is not valid.
    pub fn try_open(meta: &Rc<IndexMeta>) -> std::result::Result<Rc<Self>, &'static str> {
        let cached = OPENED.with_borrow(|opened| opened.get(&meta.id).cloned());
        if let Some(index) = cached.filter(|index| Rc::ptr_eq(&index.meta, meta)) {
            return Ok(index);
        }
        let ((columns, filter, has_parent, layout), is_current) = load_and_recheck(|| {
            (
                Columns::load(meta.table, &meta.columns),
                RowFilter::load(meta),
                meta.table.parent().is_some(),
                layout::of_index(meta),
            )
        });
        if filter.is_some() != meta.filter.is_some() {
            return Err("the trigger that holds its filter was dropped or changed");
        }
        let is_same = |columns: &Columns<IndexedColumn>| {
            columns.map(|column| Some(column.declared_type.to_u32()))
                == meta.built_for.map(|parts| parts.first().map(|part| part.type_oid))
        };
        let columns = columns.ok().filter(is_same).ok_or("an indexed column was dropped or altered")?;
        let index = Rc::new(Self {
            meta: meta.clone(),
            form: RowForm::new(meta, &columns),
            columns,
            filter,
            has_parent,
            is_temporary: meta.table.is_temporary(),
            layout,
            bulk_changes: OnceCell::new(),
            settings: OnceCell::new(),
            health: OnceCell::new(),
            watched: RefCell::default(),
            has_new_chunks: OnceCell::new(),
        });
        if is_current {
            OPENED.with_borrow_mut(|opened| opened.insert(meta.id, index.clone()));
        }
        Ok(index)
    }

    /// False once the session has heard of a change that may affect it.
    pub fn is_open(&self) -> bool {
        OPENED
            .with_borrow(|opened| opened.get(&self.meta.id).is_some_and(|index| std::ptr::eq(&**index, self)))
    }

    /// The head that `snapshot` sees, with all its tombstones; `None` if the snapshot is older than the index.
    pub fn head(&self, health: &Health, storage: &Storage, snapshot: &Snapshot) -> Result<Option<Head>> {
        let head = storage.head(&self.meta, snapshot).map_err(|error| self.meta.with_index_context(error))?;
        Ok(head.map(|head| self.with_tombstones(head, health)))
    }

    fn with_tombstones(&self, mut head: Head, health: &Health) -> Head {
        if let Health::ChunksChanged(spans) = health {
            head.logged_tombstones.extend(
                spans.iter().map(|keys| LoggedTombstone::of_all_changes(self.form.tombstone(keys.clone()))),
            );
        }
        for logged in &head.logged_tombstones {
            head.runs.tombstones.add(logged.tombstone.clone(), Order(&self.columns.key.comparator()));
        }
        head
    }

    /// The head under a snapshot that was taken after `Lock::Maintenance`. Its runs lack the tombstones in the log.
    pub fn stored_head(&self, storage: &Storage, snapshot: &Snapshot) -> Result<Head> {
        let head = storage.head(&self.meta, snapshot);
        head.and_then(|head| head.ok_or(Corrupt("its head is out of date")))
            .map_err(|error| self.meta.with_index_context(error))
    }

    /// The same with those tombstones, but not those of dropped chunks.
    pub fn latest_head(&self, storage: &Storage, snapshot: &Snapshot) -> Result<Head> {
        Ok(self.with_tombstones(self.stored_head(storage, snapshot)?, &Health::Valid))
    }

    /// Newest first. Each comes with a change to the catalogs that closes the index, so they are read once.
    pub fn bulk_changes(&self, storage: &Storage) -> Result<&[BulkChange]> {
        if let Some(bulk_changes) = self.bulk_changes.get() {
            return Ok(bulk_changes);
        }
        let bulk_changes =
            storage.log.bulk_changes(self.meta.epoch).map_err(|error| self.meta.with_index_context(error))?;
        Ok(self.bulk_changes.get_or_init(|| bulk_changes))
    }

    /// Gives `work` the core's view of the index, with `memory` bytes to sort in.
    pub fn with_core<T>(&self, storage: &Storage, memory: usize, work: impl FnOnce(&Index) -> T) -> T {
        let settings = self.settings.get_or_init(|| self.meta.settings());
        node_cache::with(|cache| {
            self.form.with_orders(&self.columns, |orders| {
                work(&Index {
                    settings,
                    orders,
                    column_orders: &[],
                    column: None,
                    store: storage,
                    cache,
                    memory,
                })
            })
        })
    }

    /// Runs `work`, which may run the filter, with no more rights than a partial index's predicate has.
    pub fn with_filter_rights<T>(&self, work: impl FnOnce() -> T) -> T {
        match self.filter.as_ref().and_then(|_| self.meta.table.class()) {
            Some(class) => session::as_role(class.owner, work),
            None => work(),
        }
    }

    /// As `with_core`, for building or checking. Comparisons run with the rights of the table's owner.
    pub fn maintain<T>(&self, storage: &Storage, work: impl FnOnce(&Index) -> Result<T>) -> Result<T> {
        let class = self.meta.table.class().ok_or_else(|| self.meta.invalid("its table was dropped"))?;
        node_cache::expect_writes();
        session::as_role(class.owner, || self.with_core(storage, session::maintenance_work_mem_bytes(), work))
    }
}
