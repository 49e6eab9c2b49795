//! The metadata of indexes, from `pg_index` and their metapages. The session keeps it until it hears of a change.

use std::cell::RefCell;
use std::rc::Rc;

use approx_range_core::index::Format;
use pg::access::relation::Relation;
use pg::catalog::table::Table;
use pg::index::definition::MethodIndexes;
use pg::runtime::error::Result;
use pg::runtime::invalidation::load_and_recheck;
use pg::runtime::session;
use pgrx::pg_sys;
use rustc_hash::FxHashMap;

use super::options;
use crate::index::catalog::health::UNFINISHED;
use crate::index::definition::entries::EntryRoles;
use crate::index::definition::meta::{
    Columns, IndexMeta, IndexRelation, Metapage, Options, State, id_of_relation,
};
use crate::index::storage::{Lock, read_metapage, write_metapage};

#[derive(Default)]
struct Known {
    metas: FxHashMap<Table, Rc<IndexMeta>>,
    /// By table, its indexes.
    on_table: FxHashMap<Table, Rc<[Table]>>,
    all: Option<Rc<[Table]>>,
}

thread_local!(static KNOWN: RefCell<Known> = RefCell::default());

pub fn forget(changed: Option<Table>) {
    KNOWN.with_borrow_mut(|known| {
        let Some(changed) = changed else { return *known = Known::default() };
        known.all = None;
        known.metas.remove(&changed);
        known.on_table.remove(&changed);
        known.metas.retain(|_, meta| meta.table != changed);
    });
}

pub fn all() -> Rc<[Table]> {
    KNOWN.with_borrow(|known| known.all.clone()).unwrap_or_else(|| {
        let (all, is_current) = load_and_recheck(|| Rc::<[_]>::from(Table::all_method_indexes()));
        KNOWN.with_borrow_mut(|known| known.all = is_current.then(|| all.clone()));
        all
    })
}

pub fn on_table(table: Table) -> Rc<[Table]> {
    loop {
        if let Some(indexes) = KNOWN.with_borrow(|known| known.on_table.get(&table).cloned()) {
            return indexes;
        }
        // A writer that missed an index which has just become ready would leave rows out of it.
        if let (indexes, true) = load_and_recheck(|| table.method_indexes()) {
            KNOWN.with_borrow_mut(|known| known.on_table.insert(table, indexes.into()));
        }
    }
}

/// Locks the index for reading. `None` if it is gone, or if it is locked and `may_wait` is false.
pub fn meta_of(index: Table, may_wait: bool) -> Option<Rc<IndexMeta>> {
    if may_wait {
        index.lock(pg_sys::AccessShareLock);
    } else if !index.try_lock(pg_sys::AccessShareLock) {
        return None;
    }
    loop {
        if let Some(meta) = KNOWN.with_borrow(|known| known.metas.get(&index).cloned()) {
            return Some(meta);
        }
        if let (meta, true) = load_and_recheck(|| load(index)) {
            let meta = Rc::new(meta?);
            KNOWN.with_borrow_mut(|known| known.metas.insert(index, meta));
        }
    }
}

fn load(index: Table) -> Option<IndexMeta> {
    let definition = index.index_definition()?;
    let class = index.class()?;
    let table = definition.table;
    let is_partitioned = class.kind == pg_sys::RELKIND_PARTITIONED_INDEX;
    let is_unlogged = class.persistence != pg_sys::RELPERSISTENCE_PERMANENT;
    // The pages of these are another session's, or the primary's alone.
    let is_out_of_reach = is_unlogged && (table.belongs_to_other_session() || session::is_standby());
    let metapage = match is_partitioned || is_out_of_reach {
        true => Ok(None),
        false => read_metapage(&Relation::open_unlocked(index.oid())?),
    };
    let roles = EntryRoles::of(&definition);
    let state = match (&metapage, &roles) {
        (Err(_), _) => State::Invalid("its first page is damaged".into()),
        (_, Err(error)) => State::Invalid(error.message().into()),
        _ if is_partitioned && !definition.is_valid => {
            State::Invalid("not all partitions have an index attached".into())
        }
        _ if is_partitioned => State::Ready,
        _ if is_out_of_reach => State::Invalid("its table cannot be read here".into()),
        (Ok(Some(_)), _) if definition.is_valid => State::Ready,
        (Ok(Some(_)), _) if definition.is_ready => State::Building,
        (Ok(metapage), _) => State::Invalid(
            metapage.as_ref().and_then(|metapage| metapage.fault.clone()).unwrap_or(UNFINISHED.into()),
        ),
    };
    let metapage = metapage.ok().flatten();
    let (alpha, epsilon) = match &metapage {
        Some(metapage) => (metapage.alpha, metapage.epsilon),
        None => options::read(&definition.options).ok()?,
    };
    let EntryRoles { places, stored } = roles.unwrap_or_default();
    let select = stored.iter().any(|column| column.select);
    let mode = stored.iter().any(|column| column.mode);
    Some(IndexMeta {
        id: id_of_relation(index),
        name: index.name(),
        table,
        columns: places,
        options: Options { mode, select, epsilon, alpha },
        state,
        epoch: metapage.as_ref().map_or(0, |metapage| metapage.epoch),
        members: vec![table],
        is_unlogged,
        format: Format::V3,
        relation: Some(IndexRelation { index, definition, stored, metapage }),
        built_for: Columns::default(),
        filter: None,
        is_shard: false,
        chunks: Vec::new(),
    })
}

pub fn relation(meta: &IndexMeta) -> &IndexRelation {
    meta.relation.as_ref().expect("only an index of our access method comes here")
}

/// Keeps queries and writers from an index until it is rebuilt, if this transaction commits. Needs no storage.
pub fn mark_invalid(index: Table, reason: &str) -> Result<()> {
    // If another writer is at it, we must learn whether that commits.
    Lock::Catalog(index).acquire();
    let Some(meta) = meta_of(index, true).filter(|meta| relation(meta).definition.is_ready) else {
        return Ok(());
    };
    if let Some((metapage, file)) = relation(&meta).metapage.clone().zip(Relation::open_unlocked(index.oid()))
    {
        write_metapage(&file, &Metapage { fault: Some(reason.into()), ..metapage })?;
    }
    index.mark_index_invalid();
    Ok(())
}
