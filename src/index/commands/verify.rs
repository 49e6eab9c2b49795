//! `verify_range_index`: compares an index with its table, without stopping writers.

use std::collections::HashSet;
use std::rc::Rc;

use approx_range_core::index::{Change, Entry, Scalar, ScalarRef};
use pg::access::relation::ScanSnapshot;
use pg::datum::value::Value;
use pg::fmgr::call::{Call, sql_functions};
use pg::runtime::error::{Error, Result};
use pg::runtime::interrupts::check_for_interrupts;
use pg::runtime::{invalidation, transaction};
use pgrx::PgSqlErrorCode::*;
use pgrx::pg_sys;

use super::distributed;
use crate::index::catalog::errors::IndexErrors;
use crate::index::catalog::health::open_valid;
use crate::index::catalog::partition_tree::lock_tree_apart;
use crate::index::catalog::range_index::{Health, RangeIndex, kind_of};
use crate::index::catalog::registry;
use crate::index::catalog::rights::IndexRights;
use crate::index::definition::meta::IndexMeta;
use crate::index::layout;
use crate::index::query::named::{following_reindex, named_index};
use crate::index::storage::Storage;
use crate::index::write::{activity, unwritten};

sql_functions!(verify_range_index => verify);

fn verify(call: &Call) -> Result<Option<Value>> {
    let may_verify =
        |meta: &IndexMeta| if meta.table.is_owned_by_user() { Ok(()) } else { meta.require_reader() };
    let found = named_index(call, pg_sys::AccessShareLock, may_verify)?;
    if layout::of_table(found.table).has_shards() {
        let is_sound =
            distributed::on_shards(&found, "verify_range_index")?.iter().all(|verdict| verdict == "t");
        if !is_sound {
            let message = format!("range index \"{}\" does not match its table on some shard", found.name);
            Error::new(ERRCODE_DATA_CORRUPTED, message).hint(found.rebuild_hint()).warn();
        }
        return Ok(Some(is_sound.into()));
    }
    let layout = layout::of_index(&found);
    lock_tree_apart(found.table, pg_sys::AccessShareLock, layout.child_lock_for_reading());
    match following_reindex(call, found, may_verify, verify_parts) {
        Ok(is_still_there) => Ok(is_still_there.then_some(true.into())),
        Err(error) if error.is_damage() || error.code() == ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE => {
            error.warn();
            Ok(Some(false.into()))
        }
        Err(error) => Err(error),
    }
}

/// False if the index has been dropped meanwhile.
fn verify_parts(found: &Rc<IndexMeta>) -> Result<bool> {
    let ids = match found.relation {
        Some(_) => kind_of(found).parts(&open_valid(found)?.0)?,
        None => vec![found.id],
    };
    for id in ids {
        loop {
            invalidation::refresh();
            let Some(meta) = registry::wait_for(id) else { return Ok(false) };
            if compare(&meta)? {
                break;
            }
            check_for_interrupts();
        }
    }
    Ok(true)
}

/// Fails if the two differ. False if a rebuild has just replaced `meta`.
fn compare(meta: &Rc<IndexMeta>) -> Result<bool> {
    let (index, health) = open_valid(meta)?;
    // The index of a chunk that is about to be filled again answers nothing meanwhile.
    let awaits_fill = meta.relation.is_some() && health != Health::Valid;
    if awaits_fill || activity::was_emptied_at_commit(&index) {
        return Ok(true);
    }
    let (storage, (snapshot, members)) = (Storage::open(meta)?, kind_of(meta).settle(&index)?);
    let Some(head) = index.head(&health, &storage, &snapshot)? else {
        invalidation::refresh();
        let is_replaced = registry::by_id(meta.id).as_ref() != Some(meta);
        return if is_replaced { Ok(false) } else { index.latest_head(&storage, &snapshot).map(|_| false) };
    };
    let difference = index.maintain(&storage, |core| {
        // The trees should hold the table's rows, less the pending changes.
        let mut expected = core.changes();
        kind_of(meta).scan(&index, &members, &snapshot, &mut |row| {
            expected.push(row);
            Ok(())
        })?;
        let mut take_back = |xid, scalars: [ScalarRef; 3], weight: i64| {
            if head.keeps(xid, scalars, &core.orders) {
                expected.push(Entry::new(scalars, -weight));
            }
        };
        for change in unwritten::visible(meta.id, &snapshot) {
            take_back(transaction::id(), change.scalars.each_ref().map(Scalar::view), change.weight);
        }
        storage.log.read(&head.horizon, ScanSnapshot::Unobserved(&snapshot), |logged| {
            let read = logged.for_each(|scalars, weight| take_back(logged.xid(), scalars, weight));
            read.map(|()| true).map_err(|error| meta.with_index_context(error))
        })?;
        core.verify_runs(&head.trees, &head.runs, &mut expected)
            .and_then(|()| core.verify(&head.trees, expected))
            .map_err(|error| meta.with_index_context(error))
    })?;
    difference.map_or(Ok(true), |row| Err(describe(&index, &row)))
}

fn describe(index: &RangeIndex, row: &Change) -> Error {
    let meta = &index.meta;
    let problem = if row.weight > 0 { "lacks rows of its table" } else { "holds rows that its table lacks" };
    let error = Error::new(ERRCODE_DATA_CORRUPTED, format!("range index \"{}\" {problem}", meta.name))
        .hint(meta.rebuild_hint());
    if !meta.user_may_read() {
        return error;
    }
    let values = index.form.values(&index.columns, row.scalars.each_ref().map(Scalar::view));
    let mut names = HashSet::new();
    let distinct = index.columns.iter().zip(values.iter()).filter(|(column, _)| names.insert(&column.name));
    let shown = distinct.filter_map(|(column, value)| {
        let value = value.map(|value| column.values.value(value)).transpose().ok()?;
        Some(format!("{} = {}", column.name, value.map_or("NULL".into(), Value::to_text)))
    });
    error.detail(format!("The first has {}.", shown.collect::<Vec<_>>().join(", ")))
}
