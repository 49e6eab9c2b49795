//! The indexes that this session has opened, and its cache of their nodes.

use std::cell::{OnceCell, RefCell};
use std::collections::HashMap;
use std::rc::Rc;

use approx_range_core::index::{Format, Index, NodeCache, Order, Orders, Settings};
use pgrx::pg_sys::TransactionId;

use crate::index::definition::columns::IndexedColumn;
use crate::index::definition::record::{Columns, Record};
use crate::index::definition::settings::CACHE_KILOBYTES;
use crate::index::storage::Storage;
use crate::pg::error::Result;
use crate::pg::invalidation::load_steadily;
use crate::pg::session;
use crate::pg::table::Table;

thread_local! {
    static OPENED: RefCell<HashMap<i64, Rc<RangeIndex>>> = RefCell::default();
    static NODES: NodeCache = NodeCache::default();
}

/// Closes the indexes that a change to a relation may affect, or all of them.
pub fn forget(changed: Option<Table>) {
    // The relation may also be a composite type inside the value.
    let is_affected = |record: &Record| {
        changed.is_some_and(|table| record.has_member(table)) || record.built_for.value.len() > 1
    };
    OPENED
        .with_borrow_mut(|opened| opened.retain(|_, index| changed.is_some() && !is_affected(&index.record)));
}

#[derive(Clone, PartialEq)]
pub enum Health {
    Sound,
    /// Its partitions are not the table's at the moment, as during `DETACH CONCURRENTLY`.
    Behind,
    Invalid(String),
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

    fn with_orders<T>(&self, work: impl FnOnce(Orders) -> T) -> T {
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
            Settings::new(
                options.select.then_some(options.alpha),
                options.mode.then_some(options.epsilon),
                Format::V2,
            )
        });
        NODES.with(|cache| {
            cache.set_capacity(CACHE_KILOBYTES.get() as usize * 1024);
            self.with_orders(|orders| work(&Index { settings, orders, store: storage, cache, memory }))
        })
    }

    /// As `with_core`, for building or checking. Comparisons run with the rights of the table's owner.
    pub fn maintain<T>(&self, storage: &Storage, work: impl FnOnce(&Index) -> Result<T>) -> Result<T> {
        let class = self.record.table.class().ok_or_else(|| self.record.invalid("its table was dropped"))?;
        session::as_role(class.owner, || self.with_core(storage, session::maintenance_work_mem_bytes(), work))
    }
}
