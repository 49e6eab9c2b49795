//! The latest records of all indexes.
//!
//! Like PostgreSQL's own caches, this follows invalidation messages and not the statement's snapshot.

use std::cell::RefCell;
use std::rc::Rc;

use rustc_hash::FxHashMap;

use crate::index::definition::record::Record;
use crate::index::storage::latest_records;
use crate::pg::invalidation::load_steadily;
use crate::pg::table::Table;

struct Registry {
    /// In order of name.
    records: Vec<Rc<Record>>,
    by_id: FxHashMap<i64, Rc<Record>>,
}

thread_local!(static REGISTRY: RefCell<Option<Rc<Registry>>> = const { RefCell::new(None) });

pub fn forget() {
    REGISTRY.set(None);
}

/// `None` if the extension is not installed, or its storage cannot be used.
fn current() -> Option<Rc<Registry>> {
    if let Some(registry) = REGISTRY.with_borrow(Clone::clone) {
        return Some(registry);
    }
    let (registry, is_steady) = load_steadily(|| {
        let mut records: Vec<_> = latest_records()?.into_iter().map(Rc::new).collect();
        records.sort_by(|left, right| (&left.name, left.id).cmp(&(&right.name, right.id)));
        let by_id = records.iter().map(|record| (record.id, record.clone())).collect();
        Some(Rc::new(Registry { records, by_id }))
    });
    if is_steady {
        REGISTRY.set(registry.clone());
    }
    registry
}

pub fn records() -> Vec<Rc<Record>> {
    current().map(|registry| registry.records.clone()).unwrap_or_default()
}

pub fn by_id(id: i64) -> Option<Rc<Record>> {
    current()?.by_id.get(&id).cloned()
}

/// Indexes in different schemas may share a name.
pub fn named(name: &str) -> Vec<Rc<Record>> {
    let Some(registry) = current() else { return Vec::new() };
    let first = registry.records.partition_point(|record| record.name.as_str() < name);
    registry.records[first..].iter().take_while(|record| record.name == name).cloned().collect()
}

pub fn shards() -> Vec<Rc<Record>> {
    let Some(registry) = current() else { return Vec::new() };
    registry.records.iter().filter(|record| record.is_shard).cloned().collect()
}

pub fn on_table(table: Table) -> Vec<Rc<Record>> {
    let Some(registry) = table.class().filter(|class| class.has_triggers).and_then(|_| current()) else {
        return Vec::new();
    };
    registry.records.iter().filter(|record| record.table == table).cloned().collect()
}
