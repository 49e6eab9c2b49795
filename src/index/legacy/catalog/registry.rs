//! The latest metadata of all legacy indexes.

use std::cell::RefCell;
use std::rc::Rc;

use pg::catalog::table::Table;
use pg::runtime::invalidation::load_and_recheck;
use rustc_hash::FxHashMap;

use super::meta_rows::latest_metas;
use crate::index::definition::meta::IndexMeta;

struct Registry {
    /// In order of name.
    metas: Vec<Rc<IndexMeta>>,
    by_id: FxHashMap<i64, Rc<IndexMeta>>,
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
    let (registry, is_current) = load_and_recheck(|| {
        let mut metas: Vec<_> = latest_metas()?.into_iter().map(Rc::new).collect();
        metas.sort_by(|left, right| (&left.name, left.id).cmp(&(&right.name, right.id)));
        let by_id = metas.iter().map(|meta| (meta.id, meta.clone())).collect();
        Some(Rc::new(Registry { metas, by_id }))
    });
    if is_current {
        REGISTRY.set(registry.clone());
    }
    registry
}

pub fn all() -> Vec<Rc<IndexMeta>> {
    current().map(|registry| registry.metas.clone()).unwrap_or_default()
}

pub fn by_id(id: i64) -> Option<Rc<IndexMeta>> {
    current()?.by_id.get(&id).cloned()
}

/// Indexes in different schemas may share a name.
pub fn named(name: &str) -> Vec<Rc<IndexMeta>> {
    let Some(registry) = current() else { return Vec::new() };
    let first = registry.metas.partition_point(|meta| meta.name.as_str() < name);
    registry.metas[first..].iter().take_while(|meta| meta.name == name).cloned().collect()
}

pub fn shards() -> Vec<Rc<IndexMeta>> {
    let Some(registry) = current() else { return Vec::new() };
    registry.metas.iter().filter(|meta| meta.is_shard).cloned().collect()
}

pub fn on_table(table: Table) -> Vec<Rc<IndexMeta>> {
    let Some(registry) = table.class().filter(|class| class.has_triggers).and_then(|_| current()) else {
        return Vec::new();
    };
    registry.metas.iter().filter(|meta| meta.table == table).cloned().collect()
}
