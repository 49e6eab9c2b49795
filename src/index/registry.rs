//! The latest records of all indexes, and the indexes that this session has opened.
//!
//! Like PostgreSQL's own caches, these follow invalidation messages and not the statement's snapshot.

use std::cell::{Cell, OnceCell, RefCell};
use std::collections::HashMap;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::rc::Rc;

use approx_range_core::index::{Index, NodeCache, Order, Orders, Settings};
use pgrx::PgSqlErrorCode::*;
use pgrx::pg_sys::TransactionId;

use super::columns::IndexedColumn;
use super::health::Health;
use super::record::{Columns, Record};
use super::storage::{Relations, Storage};
use crate::error::{Error, Result};
use crate::pg::lock::Lock;
use crate::pg::session;
use crate::pg::table::Table;
use crate::pg::text::QualifiedName;

pub struct Registry {
    pub relations: Relations,
    /// In order of name.
    pub records: Vec<Rc<Record>>,
}

thread_local! {
    static REGISTRY: RefCell<Option<Rc<Registry>>> = const { RefCell::new(None) };
    static OPENED: RefCell<HashMap<i64, Rc<RangeIndex>>> = RefCell::default();
    /// Counts invalidations, to tell whether one came while something was being loaded.
    static INVALIDATIONS: Cell<u64> = const { Cell::new(0) };
    static NODES: NodeCache = NodeCache::default();
}

pub fn forget(changed: Option<Table>) {
    INVALIDATIONS.set(INVALIDATIONS.get() + 1);
    super::capture::forget_targets();
    let affects =
        |registry: &mut Rc<Registry>| changed.is_none_or(|table| table == registry.relations.catalog);
    let is_all =
        REGISTRY.with_borrow_mut(|registry| registry.take_if(affects).is_some() || registry.is_none());
    // The relation may also be a composite type inside the value.
    let is_affected = |record: &Record| {
        changed.is_some_and(|table| record.has_member(table)) || record.built_for.value.len() > 1
    };
    OPENED.with_borrow_mut(|opened| opened.retain(|_, index| !is_all && !is_affected(&index.record)));
}

/// Loads something from the catalogs, and says whether they stayed the same meanwhile.
pub fn load_steadily<T>(load: impl FnOnce() -> T) -> (T, bool) {
    let before = INVALIDATIONS.get();
    let loaded = load();
    (loaded, INVALIDATIONS.get() == before)
}

/// `None` if the extension is not installed, or has just been dropped.
pub fn current() -> Option<Rc<Registry>> {
    if let Some(registry) = REGISTRY.with_borrow(Clone::clone) {
        return Some(registry);
    }
    let (registry, is_steady) = load_steadily(|| {
        let relations = Relations::find()?;
        let mut records: Vec<_> = relations.latest_records()?.into_iter().map(Rc::new).collect();
        records.sort_by(|left, right| (&left.name, left.id).cmp(&(&right.name, right.id)));
        Some(Rc::new(Registry { relations, records }))
    });
    if is_steady {
        REGISTRY.set(registry.clone());
    }
    registry
}

pub fn relations() -> Result<Relations> {
    current().map(|registry| registry.relations).ok_or_else(|| {
        Error::new(ERRCODE_UNDEFINED_TABLE, "the storage of range indexes is missing")
            .hint("The relations of extension approx_range must keep their names.")
    })
}

pub fn records() -> Vec<Rc<Record>> {
    current().map(|registry| registry.records.clone()).unwrap_or_default()
}

pub fn by_id(id: i64) -> Option<Rc<Record>> {
    current()?.records.iter().find(|record| record.id == id).cloned()
}

/// Indexes in different schemas may share a name.
pub fn named(name: &str) -> Vec<Rc<Record>> {
    let Some(registry) = current() else { return Vec::new() };
    let first = registry.records.partition_point(|record| record.name.as_str() < name);
    registry.records[first..].iter().take_while(|record| record.name == name).cloned().collect()
}

pub fn find(name: &QualifiedName) -> Option<Rc<Record>> {
    let candidates = named(&name.name);
    let in_schema = |schema| {
        candidates.iter().find(|record| record.table.class().is_some_and(|class| class.schema == schema))
    };
    name.schemas().into_iter().find_map(in_schema).cloned()
}

/// Finds an index, lets `check` refuse it, and locks its table, in such a way that no DDL slips between.
pub fn find_and_lock(
    name: &QualifiedName,
    mode: u32,
    check: impl Fn(&Record) -> Result<()>,
) -> Result<Option<Rc<Record>>> {
    loop {
        let (found, is_steady) = load_steadily(|| {
            let Some(record) = find(name) else { return Ok(None) };
            check(&record)?;
            if record.table.belongs_to_other_session() {
                return Err(Error::new(
                    ERRCODE_FEATURE_NOT_SUPPORTED,
                    "cannot access temporary tables of other sessions",
                ));
            }
            record.table.lock(mode);
            Ok(Some(record))
        });
        if is_steady {
            return found;
        }
    }
}

pub fn not_found(name: &QualifiedName) -> Error {
    Error::new(ERRCODE_UNDEFINED_OBJECT, format!("range index \"{name}\" does not exist"))
        .hint("The view range_indexes lists the range indexes.")
}

/// Keeps `name` for an index of `table` until the transaction ends, or fails if another table's index has it.
pub fn claim_name(table: Table, name: &str) -> Result<()> {
    let schema_of = |table: Table| table.class().map(|class| class.schema);
    let hash = BuildHasherDefault::<DefaultHasher>::default().hash_one(name) as u32;
    Lock::Name { schema: schema_of(table).unwrap_or_default(), hash }.acquire();
    let is_taken =
        named(name).iter().any(|other| other.table != table && schema_of(other.table) == schema_of(table));
    if is_taken { Err(name_taken(name)) } else { Ok(()) }
}

pub fn name_taken(name: &str) -> Error {
    Error::new(ERRCODE_DUPLICATE_OBJECT, format!("range index \"{name}\" already exists"))
        .hint("Choose another index_name, or drop the other index with drop_range_index.")
}

/// An index whose columns still are what it was built for.
pub struct RangeIndex {
    pub record: Rc<Record>,
    pub columns: Columns<IndexedColumn>,
    /// Whether its table can be written through another.
    pub has_parent: bool,
    /// Transactions that may have truncated or rewritten a member, which even older snapshots would see.
    pub rewritten_by: Vec<TransactionId>,
    settings: OnceCell<Settings>,
    pub(super) health: OnceCell<Health>,
}

impl RangeIndex {
    /// Opens an index, or takes it from the cache.
    pub fn open(record: &Rc<Record>) -> Result<Rc<Self>> {
        let cached = OPENED.with_borrow(|opened| opened.get(&record.id).cloned());
        if let Some(index) = cached.filter(|index| Rc::ptr_eq(&index.record, record)) {
            return Ok(index);
        }
        let ((columns, has_parent, rewritten_by), is_steady) = load_steadily(|| {
            let rewritten_by = record.members.iter().filter_map(|member| member.last_changed_by()).collect();
            (Columns::load(record.table, &record.columns), record.table.parent().is_some(), rewritten_by)
        });
        let is_same = |columns: &Columns<IndexedColumn>| {
            columns.map(|column| Some(column.declared_type.to_u32()))
                == record.built_for.map(|parts| parts.first().map(|part| part.type_oid))
        };
        let columns = columns
            .ok()
            .filter(is_same)
            .ok_or_else(|| record.invalid("an indexed column was dropped or altered"))?;
        let index = Rc::new(Self {
            record: record.clone(),
            columns,
            has_parent,
            rewritten_by,
            settings: OnceCell::new(),
            health: OnceCell::new(),
        });
        if is_steady {
            OPENED.with_borrow_mut(|opened| opened.insert(record.id, index.clone()));
        }
        Ok(index)
    }

    pub fn with_orders<T>(&self, work: impl FnOnce(Orders) -> T) -> T {
        let Columns { key, value, group } = &self.columns;
        let (key, value, group) =
            (key.comparator(), value.comparator(), group.as_ref().map(IndexedColumn::comparator));
        work(Orders {
            group: group.as_ref().map_or(Order::PLAIN, |group| Order(group)),
            key: Order(&key),
            value: Order(&value),
        })
    }

    /// Gives `work` the core's view of the index, with `memory` bytes to sort in.
    pub fn with_core<T>(&self, storage: &Storage, memory: usize, work: impl FnOnce(&Index) -> T) -> T {
        let options = self.record.options;
        let settings = self.settings.get_or_init(|| {
            Settings::new(options.select.then_some(options.alpha), options.mode.then_some(options.epsilon))
        });
        NODES.with(|cache| {
            cache.set_capacity(super::CACHE_KILOBYTES.get() as usize * 1024);
            self.with_orders(|orders| work(&Index { settings, orders, store: storage, cache, memory }))
        })
    }

    /// As `with_core`, for building or checking. Comparisons run with the rights of the table's owner.
    pub fn maintain<T>(&self, storage: &Storage, work: impl FnOnce(&Index) -> Result<T>) -> Result<T> {
        let class = self.record.table.class().ok_or_else(|| self.record.invalid("its table was dropped"))?;
        session::as_role(class.owner, || self.with_core(storage, session::maintenance_work_mem_bytes(), work))
    }
}
