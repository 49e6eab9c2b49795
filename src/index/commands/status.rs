//! The view `range_indexes`.

use std::rc::Rc;

use approx_range_core::index::{GROUP, Scalar, ScalarRef};
use pg::access::relation::{Relation, ScanSnapshot};
use pg::access::snapshot::Snapshot;
use pg::catalog::lock::keeping_no_locks;
use pg::catalog::table::Table;
use pg::datum::array::Array;
use pg::datum::value::Value;
use pg::fmgr::call::{Call, sql_functions};
use pg::index::definition::{EntrySource, MethodIndexes};
use pg::runtime::error::{Result, null_argument};
use pg::runtime::text::quote_identifier;
use pg::runtime::{invalidation, transaction};
use pgrx::pg_sys;

use super::distributed;
use crate::index::catalog::errors::IndexErrors;
use crate::index::catalog::health::{open_parts, open_valid};
use crate::index::catalog::names::{self, IndexNames};
use crate::index::catalog::range_index::{Health, RangeIndex, kind_of};
use crate::index::catalog::registry;
use crate::index::catalog::rights::IndexRights;
use crate::index::definition::meta::{Columns, IndexMeta, relation_of_id};
use crate::index::layout;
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

/// A row for each index that users have made: not for those that it has on partitions or chunks.
fn return_rows<const N: usize>(
    call: &Call,
    row: impl Fn(&Rc<IndexMeta>) -> [Option<Value>; N],
) -> Result<Option<Value>> {
    invalidation::accept();
    relations()?;
    let is_part = |&id: &i64| {
        relation_of_id(id).is_some_and(|index| index.parent().is_some() || layout::is_chunk(index.indexed()))
    };
    let is_listed =
        |meta: &Rc<IndexMeta>| meta.table.class().is_some() && !meta.table.belongs_to_other_session();
    // There may be more partitions than locks.
    let row_of = |id| {
        keeping_no_locks(|| {
            if let Some(table) = relation_of_id(id).map(Table::indexed) {
                if table.belongs_to_other_session() {
                    return None;
                }
                table.lock(pg_sys::AccessShareLock);
            }
            registry::wait_for(id).filter(is_listed).map(|meta| row(&meta))
        })
    };
    call.return_rows(
        &registry::ids().into_iter().filter(|id| !is_part(id)).filter_map(row_of).collect::<Vec<_>>(),
    );
    Ok(None)
}

fn status(call: &Call) -> Result<Option<Value>> {
    return_rows(call, row)
}

/// The names of an index's columns. An expression has none.
fn column_names(meta: &Rc<IndexMeta>) -> Columns<Option<String>> {
    let name = |number| meta.table.column(number).map(|column| column.name);
    let Some(relation) = &meta.relation else { return meta.columns.map(|&number| name(number)) };
    let mut names = meta.columns.map(|&place| match relation.definition.entries[place as usize].source {
        EntrySource::Column(number) => name(number),
        EntrySource::Expression(_) => None,
    });
    let entries = RangeIndex::open(meta).map(|index| index.columns.value_entries()).unwrap_or_default();
    names.values = entries.into_iter().map(|place| names.values[place].take()).collect();
    names
}

fn name_value(name: &Option<String>) -> Option<Value> {
    name.as_ref().map(|name| Value::parse(name, pg_sys::NAMEOID))
}

fn filter_of(meta: &Rc<IndexMeta>) -> Option<String> {
    // Writing a filter out anew takes a lock, for which a monitor should not wait.
    let present = || {
        let index = meta.table.try_lock(pg_sys::AccessShareLock).then(|| RangeIndex::open(meta).ok())??;
        index.filter.as_ref().map(|filter| filter.sql(meta.table, None))
    };
    present().or_else(|| meta.filter.as_ref().map(|filter| filter.sql.clone()))
}

/// These are apart from `range_index_status`, whose result is fixed since 0.1.0.
fn definitions(call: &Call) -> Result<Option<Value>> {
    return_rows(call, |meta| {
        let groups: Vec<_> = column_names(meta).groups.iter().map(name_value).collect();
        [
            Some(Value::text(&meta.sql_name())),
            (!groups.is_empty()).then(|| Array::new(groups).into_value(pg_sys::NAMEOID)),
            filter_of(meta).map(|filter| Value::text(&filter)),
        ]
    })
}

/// For a legacy index, the `CREATE INDEX` that would take its place.
fn create_statement(meta: &Rc<IndexMeta>) -> Option<String> {
    if let Some(relation) = &meta.relation {
        return relation.index.index_sql();
    }
    let names = column_names(meta).try_map(|name| name.as_deref().map(quote_identifier).ok_or(())).ok()?;
    let classes =
        meta.options.statistics().into_iter().map(|name| format!("{} range_{name}_ops", names.values[0]));
    let groups = names.groups.iter().map(|name| format!("{name} range_group_ops"));
    let entries: Vec<_> = [names.key.clone()].into_iter().chain(groups).chain(classes).collect();
    Some(format!(
        "CREATE INDEX ON {} USING approx_range ({}) WITH (alpha = {:?}, epsilon = {:?}){}",
        meta.table.sql_name(),
        entries.join(", "),
        meta.options.alpha.get(),
        meta.options.epsilon.get(),
        filter_of(meta).map(|filter| format!(" WHERE {filter}")).unwrap_or_default(),
    ))
}

/// The indexes that have the rows of one, valid or not.
fn parts_of(meta: &Rc<IndexMeta>) -> Vec<Rc<IndexMeta>> {
    if meta.relation.is_none() {
        return vec![meta.clone()];
    }
    let ids = RangeIndex::open(meta).and_then(|index| kind_of(meta).parts(&index));
    ids.unwrap_or_default().into_iter().filter_map(registry::wait_for).collect()
}

/// An error may quote a value, so it is shown only to those who may see the counts.
fn activity(call: &Call) -> Result<Option<Value>> {
    return_rows(call, |meta| {
        let parts = parts_of(meta);
        let scans =
            parts.iter().filter_map(|part| Relation::scans(relation_of_id(part.id)?.oid())).sum::<i64>();
        let mut failures = parts.iter().filter_map(|part| Storage::open(part).ok()?.failure());
        let failure = meta.user_may_see_counts().then(|| failures.next()).flatten();
        [
            Some(Value::text(&meta.sql_name())),
            create_statement(meta).map(|sql| Value::text(&sql)),
            meta.relation.as_ref().map(|_| scans.into()),
            failure.map(|failure| Value::text(&failure.message)),
        ]
    })
}

/// What a coordinator asks of each shard. Fails unless the index is valid.
fn sizes(call: &Call) -> Result<Option<Value>> {
    let name = call.qualified_name(0, "index_name")?.ok_or_else(|| null_argument("index_name"))?;
    let meta = names::find_and_lock(&name, pg_sys::AccessShareLock, |_| Ok(()))?;
    let (index, _) = open_valid(&meta.ok_or_else(|| names::not_found(&name))?)?;
    let parts = open_parts(&index)?;
    let sizes = if index.meta.user_may_see_counts() { measure_all(&parts)? } else { None };
    let numbers =
        sizes.map(|sizes| [sizes.rows, sizes.pending_changes, sizes.bytes].map(|size| Some(size.into())));
    Ok(numbers.map(|numbers| Array::new(numbers.into()).into_value(pg_sys::INT8OID)))
}

fn sum(shards: Vec<Option<[i64; 3]>>) -> Option<Sizes> {
    let shards = shards.into_iter().collect::<Option<Vec<_>>>()?;
    let [rows, pending_changes, bytes] = std::array::from_fn(|at| shards.iter().map(|sizes| sizes[at]).sum());
    Some(Sizes { rows, pending_changes, bytes })
}

fn row(meta: &Rc<IndexMeta>) -> [Option<Value>; 12] {
    let opened = open_valid(meta).and_then(|(index, _)| Ok((index.layout.has_shards(), open_parts(&index)?)));
    let (is_valid, sizes) = match opened {
        Err(_) => (false, None),
        Ok((true, _)) => distributed::shard_sizes(meta).map_or((false, None), |shards| (true, sum(shards))),
        Ok((_, parts)) if meta.user_may_see_counts() => {
            measure_all(&parts).map_or_else(|error| (!error.is_damage(), None), |sizes| (true, sizes))
        }
        Ok(_) => (true, None),
    };
    let size = |pick: fn(&Sizes) -> i64| sizes.as_ref().map(pick).map(Value::from);
    let names = column_names(meta);
    let only = |names: &[Option<String>]| if let [name] = names { name_value(name) } else { None };
    let statistics = meta.options.statistics().into_iter().map(|name| Some(Value::text(name)));
    [
        Some(Value::text(&meta.sql_name())),
        Some(meta.table.oid().into()),
        name_value(&names.key),
        only(&names.values),
        only(&names.groups),
        Some(Array::new(statistics.collect()).into_value(pg_sys::TEXTOID)),
        Some(meta.options.epsilon.get().into()),
        Some(meta.options.alpha.get().into()),
        size(|sizes| sizes.rows),
        size(|sizes| sizes.pending_changes),
        size(|sizes| sizes.bytes),
        Some(is_valid.into()),
    ]
}

fn measure_all(parts: &[(Rc<RangeIndex>, Health)]) -> Result<Option<Sizes>> {
    let numbers = |sizes: Sizes| [sizes.rows, sizes.pending_changes, sizes.bytes];
    Ok(sum(parts.iter().map(|(part, _)| Ok(measure(part)?.map(numbers))).collect::<Result<_>>()?))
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
    let Some(head) = index.head(&health, &storage, &snapshot)? else {
        scheduling::after_falling_back(index, &health);
        return Ok(None);
    };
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
