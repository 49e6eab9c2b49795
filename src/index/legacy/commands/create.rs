//! `create_range_index`, and the procedure that does the same beside writers.

use std::rc::Rc;

use approx_range_core::index::Format;
use pg::catalog::table::Table;
use pg::datum::value::Value;
use pg::fmgr::call::{Call, sql_functions};
use pg::nodes::predicate::Predicate;
use pg::runtime::error::{Error, Result, null_argument};
use pg::runtime::report::notice;
use pg::runtime::text::object_name;
use pg::runtime::{session, transaction};
use pgrx::PgSqlErrorCode::*;
use pgrx::pg_sys::{self, Oid};

use super::distributed;
use super::manage::{build_anew, lock_for_triggers, new_name, renew_triggers};
use crate::index::catalog::health::open_valid;
use crate::index::catalog::names::IndexNames;
use crate::index::catalog::partition_tree::{PartitionTree, lock_tree_apart};
use crate::index::catalog::rights::require_owner;
use crate::index::definition::columns::missing_column;
use crate::index::definition::meta::{Columns, Filter, IndexMeta, MAX_GROUP_COLUMNS, Options, State};
use crate::index::layout;
use crate::index::legacy::catalog::{names, registry};
use crate::index::legacy::maintenance::build::{self, Contents, Definition};
use crate::index::maintenance::compaction;
use crate::index::storage::installed;

sql_functions! {
    create_range_index => create,
    create_range_index_concurrently => create_concurrently,
}

/// The arguments that can be judged before the table is locked.
struct Request {
    table: Table,
    column_names: Columns<String>,
    options: Options,
}

enum Claim {
    /// The metadata that is still to be stored.
    New(Box<IndexMeta>),
    /// With `if_not_exists`.
    Existing(Rc<IndexMeta>),
}

impl Request {
    fn read(call: &Call) -> Result<Self> {
        let table = Table::from(call.get::<Oid>(0).ok_or_else(|| null_argument("table_name"))?);
        let key = call.text(1).ok_or_else(|| null_argument("order_column"))?;
        let value = call.text(2).ok_or_else(|| null_argument("value_column"))?;
        let column_names = Columns { key, values: vec![value], groups: group_columns(call)? };
        let request = Self { table, column_names, options: options(call)? };
        request.require_table()?;
        require_owner(table)?;
        build::check_tree(table, &PartitionTree::of(table), layout::of_table(table))?;
        Ok(request)
    }

    fn require_table(&self) -> Result<()> {
        let message = || format!("relation with OID {} does not exist", self.table.oid().to_u32());
        self.table.class().map(drop).ok_or_else(|| Error::new(ERRCODE_UNDEFINED_TABLE, message()))
    }

    /// The caller has locked the `members` of the table.
    fn claim(self, call: &Call, members: &[Table]) -> Result<Claim> {
        self.require_table()?;
        let Self { table, column_names, options } = self;
        let name = new_name(call, 7, "index_name", table)?;
        let name =
            name.unwrap_or_else(|| object_name(&table.name(), Some(&column_names.values[0]), "range_idx"));
        let columns = column_names
            .try_map(|name| table.column_number(name).ok_or_else(|| missing_column(table, name)))?;
        build::erase_orphans()?;
        match names::claim(table, &name).or_else(|| names::relation_named(table, &name)) {
            Some(other) if call.get(10) == Some(true) => {
                notice(&format!("{}, skipping", names::already_exists(&other)));
                return Ok(Claim::Existing(other));
            }
            Some(other) => return Err(names::taken(&other)),
            None => names::check_free(table, members, &name)?,
        }
        let filter = call.text(9).map(|text| Predicate::parse(table, &text)).transpose()?;
        let filter = filter.map(|filter| Filter::of(&filter, table));
        Ok(Claim::New(build::describe(Definition { name, table, columns, options, filter })?.into()))
    }
}

fn create(call: &Call) -> Result<Option<Value>> {
    session::require_writable(c"create_range_index()");
    let request = Request::read(call)?;
    // Waits for the writers that would not fire our triggers, and keeps new ones out.
    let members = lock_for_triggers(request.table, pg_sys::ShareRowExclusiveLock)?;
    let meta = match request.claim(call, &members)? {
        Claim::Existing(other) => return Ok(Some(Value::text(&other.sql_name()))),
        Claim::New(meta) => *meta,
    };
    let (table, name) = (meta.table, meta.name.clone());
    if layout::of_table(table).has_shards() {
        distributed::create(&meta, &members)?;
    } else {
        renew_triggers(&meta, &meta, &members)?;
        build::store(None, meta, Contents::ReportedRows)?;
    }
    Ok(names::claim(table, &name).map(|meta| Value::text(&meta.sql_name())))
}

/// Once the triggers are committed they record every write, so the build needs to keep no writer out.
fn create_concurrently(call: &Call) -> Result<Option<Value>> {
    session::require_writable(c"create_range_index_concurrently()");
    call.as_procedure("create_range_index_concurrently", |procedure| {
        let Some(id) = procedure.transaction(|| start_recording(call))? else { return Ok(()) };
        let dropped =
            || Error::new(ERRCODE_UNDEFINED_OBJECT, "the range index was dropped while it was being built");
        procedure.transaction(|| {
            lock_beside_writers(registry::by_id(id).ok_or_else(dropped)?.table);
            build_anew(&*registry::by_id(id).ok_or_else(dropped)?)
        })?;
        // What was written meanwhile would slow the first queries.
        procedure.transaction(|| {
            registry::by_id(id).inspect(|meta| meta.table.lock(pg_sys::AccessShareLock));
            build::lock_ready(id).map_or(Ok(()), |meta| compaction::fold(&open_valid(&meta)?.0))
        })
    })?;
    Ok(None)
}

/// Returns the id of the new index, unless there was one already.
fn start_recording(call: &Call) -> Result<Option<i64>> {
    let request = Request::read(call)?;
    if layout::of_table(request.table).has_shards() || installed()?.format == Format::V1 {
        let message = format!("a range index on \"{}\" cannot be built concurrently", request.table.name());
        return Err(Error::new(ERRCODE_FEATURE_NOT_SUPPORTED, message).hint("Use create_range_index."));
    }
    let members = lock_between_writers(request.table)?;
    let Claim::New(meta) = request.claim(call, &members)? else { return Ok(None) };
    let meta = IndexMeta { state: State::Building, ..*meta };
    renew_triggers(&meta, &meta, &members)?;
    build::register(None, &meta).map(|()| Some(meta.id))
}

/// The lock of `CREATE INDEX CONCURRENTLY`, which keeps partitions in place and autovacuum away.
pub fn lock_beside_writers(table: Table) -> Vec<Table> {
    lock_tree_apart(
        table,
        layout::of_table(table).lock_for_concurrent_build(),
        pg_sys::ShareUpdateExclusiveLock,
    )
}

/// Writers queue behind a request for this lock, so it is given up after an instant and made again.
fn lock_between_writers(table: Table) -> Result<Vec<Table>> {
    let mut timeouts = [c"20ms", c"50ms", c"100ms", c"200ms"];
    let members = lock_beside_writers(table);
    loop {
        members.iter().for_each(|member| member.wait_for_writers());
        let lock = || lock_for_triggers(table, pg_sys::ShareRowExclusiveLock);
        match transaction::attempt(|| session::with_settings(&[(c"lock_timeout", timeouts[0])], lock)) {
            Err(error) if error.code() == ERRCODE_LOCK_NOT_AVAILABLE => timeouts.rotate_left(1),
            locked => return locked,
        }
    }
}

fn group_columns(call: &Call) -> Result<Vec<String>> {
    let bad =
        |message: &str, hint: &str| Err(Error::new(ERRCODE_INVALID_PARAMETER_VALUE, message).hint(hint));
    let names = match (call.text(4), call.array(8)) {
        (one, None) => return Ok(one.into_iter().collect()),
        (Some(_), Some(_)) => {
            return bad("both group_column and group_columns are given", "List all in group_columns.");
        }
        (None, Some(array)) => array.elements.into_iter().map(|name| name.map(Value::to_text)),
    };
    match names.collect::<Option<Vec<_>>>() {
        None => bad("group_columns holds a NULL", "List the names of columns."),
        Some(names) if names.len() > MAX_GROUP_COLUMNS => bad(
            &format!("group_columns has {} columns, but may have at most {MAX_GROUP_COLUMNS}", names.len()),
            "Combine some in a generated column.",
        ),
        Some(names) if (1..names.len()).any(|at| names[..at].contains(&names[at])) => {
            bad("group_columns names a column twice", "List each column once.")
        }
        Some(names) => Ok(names),
    }
}

fn options(call: &Call) -> Result<Options> {
    let statistics = call.array(3).ok_or_else(|| null_argument("statistics"))?.elements;
    let statistics: Vec<_> =
        statistics.iter().map(|name| name.map_or("NULL".into(), Value::to_text)).collect();
    let epsilon = call.get(5).ok_or_else(|| null_argument("epsilon"))?;
    let alpha = call.get(6).ok_or_else(|| null_argument("alpha"))?;
    Options::new(&statistics.iter().map(String::as_str).collect::<Vec<_>>(), epsilon, alpha)
}
