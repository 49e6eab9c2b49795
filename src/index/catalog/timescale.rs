//! What is known of TimescaleDB. A hypertable's chunks inherit from it, come and go with no DDL event,
//! and may be compressed.

use std::collections::{BTreeMap, BTreeSet};

use approx_range_core::index::Span;
use pg::access::relation::{HeapRow, Relation, ScanSnapshot};
use pg::access::snapshot::Snapshot;
use pg::catalog::extension::Extension;
use pg::catalog::syscache::{find_schema, schema_name};
use pg::catalog::table::Table;
use pg::fmgr::spi;
use pg::runtime::session;
use pg::runtime::text;
use pgrx::pg_sys::{self, Datum, Oid};

use crate::index::definition::columns::IndexedColumn;
use crate::index::definition::meta::{Chunk, IndexMeta};
use crate::index::definition::span::span_of;

pub const EXTENSION: &str = "timescaledb";

/// Reads some columns of each row of one of its catalogs, where none is NULL. The snapshot is by default the latest.
fn read_catalog<const N: usize, T>(
    name: &str,
    columns: [&str; N],
    snapshot: Option<&Snapshot>,
    read: impl Fn([Datum; N], HeapRow) -> T,
) -> Vec<T> {
    let rows = || {
        let schema = find_schema("_timescaledb_catalog").filter(|_| Extension::named(EXTENSION).is_some())?;
        let catalog = Table::find(schema, name)?;
        let numbers: Vec<_> =
            columns.iter().map(|name| catalog.column_number(name)).collect::<Option<_>>()?;
        let (heap, latest) =
            (Relation::open(catalog.oid(), pg_sys::AccessShareLock)?, Snapshot::of_catalog(catalog.oid()));
        let (mut scan, mut rows) =
            (heap.scan(None, &[], ScanSnapshot::Unobserved(snapshot.unwrap_or(&latest))), Vec::new());
        while let Some(row) = scan.next() {
            let values: Vec<_> = numbers.iter().filter_map(|&number| row.datum(number)).collect();
            rows.extend(values.try_into().ok().map(|values| read(values, row)));
        }
        Some(rows)
    };
    rows().unwrap_or_default()
}

fn hypertable_id(table: Table) -> Option<i32> {
    let read = |[id, schema, name]: [Datum; 3], _: HeapRow| {
        (id.value() as i32, [schema, name].map(|name| text::print(name, pg_sys::NAMEOID)))
    };
    let listed = read_catalog("hypertable", ["id", "schema_name", "table_name"], None, read);
    let is_named =
        |names: &_| table.class().is_some_and(|class| *names == [schema_name(class.schema), table.name()]);
    listed.into_iter().find(|(_, names)| is_named(names)).map(|(id, _)| id)
}

pub fn is_hypertable(table: Table) -> bool {
    hypertable_id(table).is_some()
}

/// Differs between two snapshots if a chunk's status was changed between them. SQL reads a chunk where its latest
/// status says that the rows are, which need not be where the older snapshot sees them.
pub fn chunk_versions(table: Table, snapshot: &Snapshot) -> BTreeSet<(u32, u16)> {
    let Some(id) = hypertable_id(table) else { return BTreeSet::new() };
    let read = |[owner]: [Datum; 1], row: HeapRow| (owner.value() as i32 == id).then(|| row.place());
    read_catalog("chunk", ["hypertable_id"], Some(snapshot), read).into_iter().flatten().collect()
}

/// For each chunk that has one, the table of its compressed rows.
pub fn compressed_tables() -> BTreeMap<Table, Table> {
    let tables =
        |oids: [Datum; 2], _: HeapRow| oids.map(|oid| Table::from(Oid::from(oid.value() as u32))).into();
    read_catalog("compression_settings", ["relid", "compress_relid"], None, tables).into_iter().collect()
}

/// The tables that hold the compressed rows of these chunks.
pub fn compressed_of(chunks: &[Table]) -> Vec<Table> {
    let compressed = compressed_tables();
    chunks.iter().filter_map(|chunk| compressed.get(chunk).copied()).collect()
}

/// Whether SQL leaves out compressed rows of these chunks, as it does while a dump is being restored.
pub fn hides_rows(chunks: &[Table]) -> bool {
    let is_at_work = session::setting(c"timescaledb.restoring").as_deref() == Some("off");
    !is_at_work && compressed_tables().keys().any(|chunk| chunks.contains(chunk))
}

/// The chunks as they are now.
pub fn describe_chunks(tables: &[Table], key: &IndexedColumn) -> Vec<Chunk> {
    let compressed = if tables.is_empty() { BTreeMap::new() } else { compressed_tables() };
    let file = |table: Option<Table>| table.and_then(Table::class).map_or(0, |class| class.file.to_u32());
    let describe = |&table: &Table| Chunk {
        table,
        keys: keys_of(table, key),
        files: [Some(table), compressed.get(&table).copied()].map(file),
    };
    tables.iter().map(describe).collect()
}

/// The list has the old name while a hypertable is being renamed, so the metadata is asked first.
pub fn has_hypertable(meta: &IndexMeta) -> bool {
    !meta.chunks.is_empty() || is_hypertable(meta.table)
}

pub fn is_chunk(table: Table) -> bool {
    table.parent().is_some_and(is_hypertable)
}

/// All keys, unless `key` is one of the hypertable's dimensions.
fn keys_of(chunk: Table, key: &IndexedColumn) -> Span {
    let limits = chunk
        .column_number(&key.name)
        .map(|number| chunk.checked_limits_on(number, &key.values, "constraint_"));
    span_of(&limits.unwrap_or_default(), key)
}

/// Runs a query of a compressed chunk, as its owner, and visits its rows. `query` is given the chunk's name.
pub fn query_chunk<E>(
    chunk: Table,
    query: impl FnOnce(&str) -> String,
    snapshot: &Snapshot,
    visit: impl FnMut(HeapRow) -> Result<(), E>,
) -> Result<(), E> {
    let Some(class) = chunk.class() else { return Ok(()) };
    // With either of these off, SQL leaves out compressed rows.
    let mut settings = vec![
        (c"timescaledb.enable_transparent_decompression", c"on"),
        (c"timescaledb.enable_columnarscan", c"on"),
    ];
    settings.retain(|(name, _)| session::setting(name).is_some());
    let run = || snapshot.while_active(|| spi::for_each_row(&query(&chunk.sql_name()), visit));
    session::as_role(class.owner, || session::with_settings(&settings, run))
}

/// A select list that has the `wanted` columns of a chunk at their own numbers.
pub fn select_list(chunk: Table, wanted: &[i16]) -> String {
    let output = |number| match chunk.column(number).filter(|_| wanted.contains(&number)) {
        Some(column) => text::quote_identifier(&column.name),
        None => "NULL".into(),
    };
    (1..=wanted.iter().copied().fold(0, i16::max)).map(output).collect::<Vec<_>>().join(", ")
}
