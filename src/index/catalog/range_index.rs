//! The indexes that this session has opened.

use std::cell::{Cell, OnceCell, RefCell};
use std::collections::HashMap;
use std::rc::Rc;

use approx_range_core::Error::Corrupt;
use approx_range_core::index::{Change, Format, Index, KeyRange, Order, Settings, Span};
use pg::access::snapshot::Snapshot;
use pg::catalog::table::Table;
use pg::nodes::predicate::Predicate;
use pg::runtime::error::Result;
use pg::runtime::invalidation::load_and_recheck;
use pg::runtime::session;

use super::errors::IndexErrors;
use super::node_cache;
use super::registry::Kinds;
use crate::index::definition::columns::{IndexedColumn, nested_types};
use crate::index::definition::meta::{Chunk, Columns, IndexMeta, relation_of_id};
use crate::index::definition::row_form::RowForm;
use crate::index::definition::span::KeySpan;
use crate::index::layout::TableLayout;
use crate::index::storage::{BulkChange, Head, LoggedTombstone, Storage};

thread_local!(static OPENED: RefCell<HashMap<i64, Rc<RangeIndex>>> = RefCell::default());

/// Closes the indexes that a change to a relation may affect, or all of them.
pub fn forget(changed: Option<Table>) {
    let is_affected = |index: &RangeIndex, table| {
        index.meta.has_member(table)
            || relation_of_id(index.meta.id) == Some(table)
            // The relation may also be a composite type inside a value.
            || index.has_composites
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

/// What opening an index reads from the catalogs.
pub struct Description {
    pub columns: Columns<IndexedColumn>,
    pub filter: Option<Predicate>,
    pub layout: &'static dyn TableLayout,
    /// Whether its table can be written without firing a statement trigger of ours, as through a parent.
    pub has_unmarked_writes: bool,
    /// Its table as it is now, if that is a chunk and the index is a relation.
    pub chunk: Option<Chunk>,
    /// Other tables than its members on which this depends.
    pub watched: Vec<Table>,
}

/// What the two kinds of index do differently.
pub trait IndexKind {
    /// Fails with the reason why the index is not valid.
    fn describe(&self, meta: &IndexMeta) -> std::result::Result<Description, &'static str>;

    /// Also says whether that holds for as long as the index stays open.
    fn examine(&self, index: &RangeIndex) -> (Health, bool);

    /// The ids of the indexes that have its rows: itself, or one for each partition. The caller has locked its table.
    fn parts(&self, index: &RangeIndex) -> Result<Vec<i64>>;

    /// Stops an index from recording until it is rebuilt. The caller holds its `Lock::Maintenance`.
    fn mark_invalid(&self, meta: &IndexMeta, reason: &str) -> Result<()>;

    /// A snapshot of all that is committed or ours, and the members whose rows it sees, which are locked for reading.
    fn settle(&self, index: &RangeIndex) -> Result<(Snapshot, Vec<Table>)>;

    /// Gives `take` the rows of `members` that `snapshot` sees.
    fn scan(
        &self,
        index: &RangeIndex,
        members: &[Table],
        snapshot: &Snapshot,
        take: &mut dyn FnMut(Change) -> Result<()>,
    ) -> Result<()>;

    /// Whether chunks have come, gone or moved their rows, and the index has yet to take that in.
    fn have_chunks_changed(&self, meta: &Rc<IndexMeta>) -> bool;

    /// The caller holds the index's `Lock::Maintenance`.
    fn follow_chunks(&self, index: &RangeIndex) -> Result<()>;

    /// Whether a chunk of `range` has lost rows that the index would still count, even with `health`.
    fn has_lost_chunk(&self, index: &RangeIndex, health: &Health, range: KeyRange) -> bool;
}

thread_local!(static KINDS: Cell<Option<Kinds<&'static dyn IndexKind>>> = const { Cell::new(None) });

pub fn init(kinds: Kinds<&'static dyn IndexKind>) {
    KINDS.set(Some(kinds));
}

pub fn kind_of(meta: &IndexMeta) -> &'static dyn IndexKind {
    KINDS.get().expect("they are set when the library is loaded").of(meta.id)
}

/// An index whose columns still are what it was built for.
pub struct RangeIndex {
    pub meta: Rc<IndexMeta>,
    pub columns: Columns<IndexedColumn>,
    pub form: RowForm,
    pub filter: Option<Predicate>,
    pub has_unmarked_writes: bool,
    pub chunk: Option<Chunk>,
    pub is_temporary: bool,
    pub layout: &'static dyn TableLayout,
    has_composites: bool,
    bulk_changes: OnceCell<Vec<BulkChange>>,
    settings: OnceCell<Settings>,
    health: OnceCell<Health>,
    keys: OnceCell<KeySpan>,
    filter_sql: OnceCell<Option<String>>,
    simplified_sql: OnceCell<Vec<String>>,
    /// Other tables than its members on which its health depends.
    pub watched: RefCell<Vec<Table>>,
    /// For an index that spans the chunks of a hypertable.
    pub has_new_chunks: OnceCell<bool>,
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
        let (description, is_current) = load_and_recheck(|| kind_of(meta).describe(meta));
        let Description { columns, filter, layout, has_unmarked_writes, chunk, watched } = description?;
        let index = Rc::new(Self {
            meta: meta.clone(),
            form: RowForm::new(meta, &columns),
            has_composites: columns.values.iter().any(|column| column.type_parts().len() > 1)
                || meta
                    .relation
                    .as_ref()
                    .is_some_and(|relation| !nested_types(&relation.definition).is_empty()),
            columns,
            filter,
            has_unmarked_writes,
            chunk,
            is_temporary: meta.table.is_temporary(),
            layout,
            keys: OnceCell::new(),
            filter_sql: OnceCell::new(),
            simplified_sql: OnceCell::new(),
            bulk_changes: OnceCell::new(),
            settings: OnceCell::new(),
            health: OnceCell::new(),
            watched: watched.into(),
            has_new_chunks: OnceCell::new(),
        });
        if is_current {
            OPENED.with_borrow_mut(|opened| opened.insert(meta.id, index.clone()));
        }
        Ok(index)
    }

    pub fn health(&self) -> Health {
        if let Some(health) = self.health.get() {
            return health.clone();
        }
        let (health, is_lasting) = kind_of(&self.meta).examine(self);
        if is_lasting { self.health.get_or_init(|| health).clone() } else { health }
    }

    /// The keys that its table can have, as a partition or a chunk. The caller has locked the table.
    pub fn keys(&self) -> &KeySpan {
        self.keys.get_or_init(|| match (&self.chunk, self.columns.key.number()) {
            (_, None) => KeySpan::default(),
            (Some(chunk), _) => KeySpan::around(&chunk.keys),
            (None, _) => KeySpan::of(self.meta.table, &self.columns.key),
        })
    }

    /// The caller has locked the table.
    pub fn filter_sql(&self) -> Option<&str> {
        let write = || self.filter.as_ref().map(|filter| filter.sql(self.meta.table, None));
        self.filter_sql.get_or_init(write).as_deref()
    }

    /// Those of another partition's or chunk's indexes that hold the same of its rows.
    pub fn alike_among(
        &self,
        metas: impl IntoIterator<Item = Rc<IndexMeta>>,
    ) -> impl Iterator<Item = Rc<IndexMeta>> {
        metas.into_iter().filter(|meta| Self::try_open(meta).is_ok_and(|other| other.is_like(self)))
    }

    fn is_like(&self, other: &Self) -> bool {
        self.meta.format == other.meta.format
            && self.columns.are_like(&other.columns)
            && self.simplified_sql() == other.simplified_sql()
    }

    /// Its columns, and then its filter. TimescaleDB gives a chunk's index the simplified forms.
    fn simplified_sql(&self) -> &[String] {
        self.simplified_sql.get_or_init(|| {
            let table = self.meta.table;
            let filter = self.filter.as_ref().map(|filter| filter.simplified_condition().sql(table, None));
            let columns = self.columns.iter().map(|column| column.simplified_sql(table));
            columns.chain([filter.unwrap_or("true".into())]).collect()
        })
    }

    /// False once the session has heard of a change that may affect it.
    pub fn is_open(&self) -> bool {
        OPENED
            .with_borrow(|opened| opened.get(&self.meta.id).is_some_and(|index| std::ptr::eq(&**index, self)))
    }

    /// The head that `snapshot` sees, with all its tombstones; `None` if the snapshot is older than the index,
    /// or than its last look at its chunk.
    pub fn head(&self, health: &Health, storage: &Storage, snapshot: &Snapshot) -> Result<Option<Head>> {
        let head = storage.head(&self.meta, snapshot).map_err(|error| self.meta.with_index_context(error))?;
        Ok(head.filter(|head| head.chunk == self.chunk).map(|head| self.with_tombstones(head, health)))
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
        // A relation is built anew for any such change.
        if self.meta.relation.is_some() {
            return Ok(&[]);
        }
        if let Some(bulk_changes) = self.bulk_changes.get() {
            return Ok(bulk_changes);
        }
        let bulk_changes =
            storage.log.bulk_changes(self.meta.epoch).map_err(|error| self.meta.with_index_context(error))?;
        Ok(self.bulk_changes.get_or_init(|| bulk_changes))
    }

    /// Gives `work` the core's view of the index, with `memory` bytes to sort in.
    pub fn with_core<T>(&self, storage: &Storage, memory: usize, work: impl FnOnce(&Index) -> T) -> T {
        self.with_cores([(self, storage)], None, memory, |cores| work(&cores[0]))
    }

    /// The same for several `parts` that have this one's columns. Their queries are about the stored column `column`.
    pub fn with_cores<'a, T>(
        &self,
        parts: impl IntoIterator<Item = (&'a Self, &'a Storage)>,
        column: Option<usize>,
        memory: usize,
        work: impl FnOnce(&[Index]) -> T,
    ) -> T {
        let stored = if self.meta.format >= Format::V3 { &self.columns.values[..] } else { &[] };
        let comparators: Vec<_> = stored.iter().map(IndexedColumn::comparator).collect();
        let column_orders: Vec<_> = stored
            .iter()
            .zip(&comparators)
            .map(|(column, compare)| match column.is_sorted_as_bytes() {
                true => Some(Order::PLAIN),
                false => column.values.has_order().then_some(Order(compare)),
            })
            .collect();
        node_cache::with(self.meta.format, |cache| {
            self.form.with_orders(&self.columns, |orders| {
                let core = |(index, store): (&'a Self, &'a Storage)| {
                    let settings = index.settings.get_or_init(|| index.meta.settings());
                    Index { settings, orders, store, cache, memory, column_orders: &column_orders, column }
                };
                work(&parts.into_iter().map(core).collect::<Vec<_>>())
            })
        })
    }

    /// Whether it has a filter, or an entry that is an expression.
    pub fn runs_code(&self) -> bool {
        self.filter.is_some() || self.columns.iter().any(|column| column.number().is_none())
    }

    /// Runs `work`, which may run the filter or an entry's expression, with no more rights than the table's owner has.
    pub fn with_filter_rights<T>(&self, work: impl FnOnce() -> T) -> T {
        match self.runs_code().then(|| self.meta.table.class()).flatten() {
            Some(class) => session::as_role(class.owner, work),
            None => work(),
        }
    }

    /// Runs `work`, whose comparisons may be a user's, with the rights of the table's owner.
    pub fn as_owner<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        let class = self.meta.table.class().ok_or_else(|| self.meta.invalid("its table was dropped"))?;
        session::as_role(class.owner, work)
    }

    /// As `with_core`, for writing or checking.
    pub fn maintain<T>(&self, storage: &Storage, work: impl FnOnce(&Index) -> Result<T>) -> Result<T> {
        node_cache::expect_writes();
        self.as_owner(|| self.with_core(storage, session::maintenance_work_mem_bytes(), work))
    }
}
