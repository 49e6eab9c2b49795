//! The view `range_indexes`.

use std::rc::Rc;

use approx_range_core::index::{GROUP, Scalar, ScalarRef};
use pg::access::relation::ScanSnapshot;
use pg::access::snapshot::Snapshot;
use pg::datum::array::Array;
use pg::datum::value::Value;
use pg::fmgr::call::{Call, sql_functions};
use pg::runtime::error::{Result, null_argument};
use pg::runtime::{invalidation, transaction};
use pgrx::pg_sys::{self};

use super::distributed;
use crate::index::catalog::errors::IndexErrors;
use crate::index::catalog::health::open_valid;
use crate::index::catalog::names::IndexNames;
use crate::index::catalog::range_index::{Health, RangeIndex};
use crate::index::catalog::rights::IndexRights;
use crate::index::catalog::{names, registry, triggers};
use crate::index::definition::meta::IndexMeta;
use crate::index::storage::{Storage, relations};
use crate::index::workers::scheduling;
use crate::index::write::{activity, unwritten};

sql_functions! {
    range_index_status => status,
    range_index_definitions => definitions,
    range_index_activity => activity,
    range_index_sizes => sizes,
}

#[derive(Default)]
struct Sizes {
    rows: i64,
    pending_changes: i64,
    bytes: i64,
}

fn listed() -> Result<impl Iterator<Item = Rc<IndexMeta>>> {
    invalidation::accept();
    relations()?;
    let is_listed =
        |meta: &Rc<IndexMeta>| meta.table.class().is_some() && !meta.table.belongs_to_other_session();
    Ok(registry::all().into_iter().filter(is_listed))
}

fn status(call: &Call) -> Result<Option<Value>> {
    call.return_rows(&listed()?.map(|meta| row(&meta)).collect::<Vec<_>>());
    Ok(None)
}

/// These are apart from `range_index_status`, whose result is fixed since 0.1.0.
fn definitions(call: &Call) -> Result<Option<Value>> {
    let row = |meta: Rc<IndexMeta>| {
        let groups: Vec<_> = meta.columns.groups.iter().map(|&number| column_name(&meta, number)).collect();
        // Writing a filter out anew takes a lock, for which a monitor should not wait.
        let is_free = meta.filter.is_some() && meta.table.try_lock(pg_sys::AccessShareLock);
        let filter = if is_free { triggers::with_present_filter(&meta).filter } else { meta.filter.clone() };
        [
            Some(Value::text(&meta.sql_name())),
            (!groups.is_empty()).then(|| Array::new(groups).into_value(pg_sys::NAMEOID)),
            filter.map(|filter| Value::text(&filter.sql)),
        ]
    };
    call.return_rows(&listed()?.map(row).collect::<Vec<_>>());
    Ok(None)
}

/// An error may quote a value, so it is shown only to those who may see the counts.
fn activity(call: &Call) -> Result<Option<Value>> {
    let row = |meta: Rc<IndexMeta>| {
        let failure = Storage::open(&meta)
            .ok()
            .filter(|_| meta.user_may_see_counts())
            .and_then(|storage| storage.failure());
        [Some(Value::text(&meta.sql_name())), failure.map(|failure| Value::text(&failure.message))]
    };
    call.return_rows(&listed()?.map(row).collect::<Vec<_>>());
    Ok(None)
}

/// What a coordinator asks of each shard. Fails unless the index is valid.
fn sizes(call: &Call) -> Result<Option<Value>> {
    let name = call.qualified_name(0, "index_name")?.ok_or_else(|| null_argument("index_name"))?;
    invalidation::accept();
    let (index, _) = open_valid(&names::find(&name).ok_or_else(|| names::not_found(&name))?)?;
    let sizes = if index.meta.user_may_see_counts() { measure(&index)? } else { None };
    let numbers =
        sizes.map(|sizes| [sizes.rows, sizes.pending_changes, sizes.bytes].map(|size| Some(size.into())));
    Ok(numbers.map(|numbers| Array::new(numbers.into()).into_value(pg_sys::INT8OID)))
}

fn sum(shards: Vec<Option<[i64; 3]>>) -> Option<Sizes> {
    let shards = shards.into_iter().collect::<Option<Vec<_>>>()?;
    let [rows, pending_changes, bytes] = std::array::from_fn(|at| shards.iter().map(|sizes| sizes[at]).sum());
    Some(Sizes { rows, pending_changes, bytes })
}

fn column_name(meta: &IndexMeta, number: i16) -> Option<Value> {
    meta.table.column(number).map(|column| Value::parse(&column.name, pg_sys::NAMEOID))
}

fn row(meta: &Rc<IndexMeta>) -> [Option<Value>; 12] {
    let index = RangeIndex::open(meta).ok().filter(|index| !matches!(index.health(), Health::Invalid(_)));
    let (is_valid, sizes) = match index.as_deref() {
        None => (false, None),
        Some(index) if index.layout.has_shards() => {
            distributed::shard_sizes(meta).map_or((false, None), |shards| (true, sum(shards)))
        }
        Some(index) if meta.user_may_see_counts() => {
            measure(index).map_or_else(|error| (!error.is_damage(), None), |sizes| (true, sizes))
        }
        Some(_) => (true, None),
    };
    let size = |pick: fn(&Sizes) -> i64| sizes.as_ref().map(pick).map(Value::from);
    let column = |number| column_name(meta, number);
    let statistics = meta.options.statistics().into_iter().map(|name| Some(Value::text(name)));
    [
        Some(Value::text(&meta.sql_name())),
        Some(meta.table.oid().into()),
        column(meta.columns.key),
        column(meta.columns.value),
        meta.columns.groups.first().copied().filter(|_| meta.columns.groups.len() == 1).and_then(column),
        Some(Array::new(statistics.collect()).into_value(pg_sys::TEXTOID)),
        Some(meta.options.epsilon.get().into()),
        Some(meta.options.alpha.get().into()),
        size(|sizes| sizes.rows),
        size(|sizes| sizes.pending_changes),
        size(|sizes| sizes.bytes),
        Some(is_valid.into()),
    ]
}

/// As of now, like PostgreSQL's own statistics. `None` if DDL has just replaced the index.
fn measure(index: &RangeIndex) -> Result<Option<Sizes>> {
    let meta = &index.meta;
    if activity::was_emptied_at_commit(index) {
        return Ok(Some(Sizes::default()));
    }
    let storage = Storage::open(meta)?;
    let snapshot = Snapshot::of_catalog(storage.relations.catalog.oid());
    let health = index.health();
    let Some(head) = index.head(&health, &storage, &snapshot)? else { return Ok(None) };
    let is_counted = |group: ScalarRef| index.form.is_complete(group);
    let stored = index.with_core(&storage, 0, |core| core.count_groups(&head.trees, &head.runs, is_counted));
    let mut sizes = Sizes {
        rows: stored.map_err(|error| meta.with_index_context(error))?,
        pending_changes: 0,
        bytes: head.bytes() as i64,
    };
    let mut logged_bytes = 0;
    index.form.with_orders(&index.columns, |orders| {
        let mut count = |xid, scalars: [ScalarRef; 3], weight| {
            sizes.rows +=
                if is_counted(scalars[GROUP]) && head.keeps(xid, scalars, &orders) { weight } else { 0 };
            sizes.pending_changes += 1;
        };
        for change in unwritten::visible(meta.id, &snapshot) {
            count(transaction::id(), change.scalars.each_ref().map(Scalar::view), change.weight);
        }
        storage.log.read(&head.horizon, ScanSnapshot::Unobserved(&snapshot), |logged| {
            logged
                .for_each(|scalars, weight| count(logged.xid(), scalars, weight))
                .map_err(|error| meta.with_index_context(error))?;
            logged_bytes += logged.byte_count() as i64;
            Ok(true)
        })
    })?;
    sizes.bytes += logged_bytes;
    scheduling::after_reading(index, &health, &head, sizes.pending_changes as u64);
    Ok(Some(sizes))
}
