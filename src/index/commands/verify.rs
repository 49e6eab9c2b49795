//! `verify_range_index`: compares an index with its table, without stopping writers.

use std::rc::Rc;

use approx_range_core::index::{Change, Entry, Scalar, ScalarRef};
use pg::access::relation::ScanSnapshot;
use pg::access::snapshot::Snapshot;
use pg::datum::value::Value;
use pg::fmgr::call::{Call, sql_functions};
use pg::runtime::error::{Error, Result};
use pg::runtime::{invalidation, transaction};
use pgrx::PgSqlErrorCode::*;
use pgrx::pg_sys::{self};

use super::distributed;
use super::manage::named_index;
use crate::index::catalog::errors::IndexErrors;
use crate::index::catalog::health::open_valid;
use crate::index::catalog::range_index::RangeIndex;
use crate::index::catalog::registry;
use crate::index::catalog::rights::IndexRights;
use crate::index::catalog::scan::lock_to_read;
use crate::index::definition::meta::IndexMeta;
use crate::index::layout;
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
    lock_to_read(&found);
    loop {
        invalidation::refresh();
        let meta = registry::by_id(found.id).unwrap_or_else(|| found.clone());
        match compare(&meta) {
            Ok(true) => return Ok(Some(true.into())),
            Ok(false) if registry::by_id(found.id).is_some() => {
                pg::runtime::interrupts::check_for_interrupts()
            }
            Ok(false) => return Ok(None),
            Err(error) if error.is_damage() || error.code() == ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE => {
                error.warn();
                return Ok(Some(false.into()));
            }
            Err(error) => return Err(error),
        }
    }
}

/// Fails if the two differ. False if a rebuild has just replaced `meta`.
fn compare(meta: &Rc<IndexMeta>) -> Result<bool> {
    let (index, health) = open_valid(meta)?;
    if activity::was_emptied_at_commit(&index) {
        return Ok(true);
    }
    let (storage, (snapshot, members)) =
        (Storage::open(meta)?, index.settled_members(|| Ok(Snapshot::latest()))?);
    let Some(head) = index.head(&health, &storage, &snapshot)? else {
        invalidation::refresh();
        let is_replaced = registry::by_id(meta.id).as_ref() != Some(meta);
        return if is_replaced { Ok(false) } else { index.latest_head(&storage, &snapshot).map(|_| false) };
    };
    let difference = index.maintain(&storage, |core| {
        // The trees should hold the table's rows, less the pending changes.
        let mut expected = core.changes();
        index.scan(&members, &snapshot, None, |row| {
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
    let shown = index.columns.iter().zip(values.iter()).filter_map(|(column, value)| {
        let value = value.map(|value| column.values.value(value)).transpose().ok()?;
        Some(format!("{} = {}", column.name, value.map_or("NULL".into(), Value::to_text)))
    });
    error.detail(format!("The first has {}.", shown.collect::<Vec<_>>().join(", ")))
}
