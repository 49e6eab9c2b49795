//! TimescaleDB. A hypertable's chunks inherit from it, come and go with no DDL event, and may be compressed.

use std::collections::{BTreeMap, BTreeSet};

use approx_range_core::index::Span;
use pg::access::relation::{Btree, HeapRow, Relation, ScanKey, ScanSnapshot};
use pg::access::snapshot::Snapshot;
use pg::catalog::extension::Extension;
use pg::catalog::syscache::{find_schema, schema_name};
use pg::catalog::table::Table;
use pg::datum::types::base_type;
use pg::datum::value::Value;
use pg::fmgr::spi;
use pg::nodes::expr::Expr;
use pg::nodes::partition::TableLimits;
use pg::runtime::error::Result;
use pg::runtime::session;
use pgrx::pg_sys;

use super::table_layout::TableLayout;
use crate::index::definition::columns::IndexedColumn;
use crate::index::definition::meta::Chunk;
use crate::index::definition::span::span_of;

const EXTENSION: &str = "timescaledb";

/// One of its catalogs, and the columns that we read there.
struct Catalog<const N: usize> {
    name: &'static str,
    columns: [&'static str; N],
}

const HYPERTABLES: Catalog<3> = Catalog { name: "hypertable", columns: ["id", "schema_name", "table_name"] };
const CHUNKS: Catalog<1> = Catalog { name: "chunk", columns: ["hypertable_id"] };
const COMPRESSION: Catalog<2> =
    Catalog { name: "compression_settings", columns: ["relid", "compress_relid"] };

impl<const N: usize> Catalog<N> {
    /// `None` without TimescaleDB, or if its version has no such catalog.
    fn find(&self) -> Option<(Table, Vec<i16>)> {
        let schema = find_schema("_timescaledb_catalog").filter(|_| Extension::named(EXTENSION).is_some())?;
        let table = Table::find(schema, self.name)?;
        let numbers = self.columns.iter().map(|name| table.column_number(name)).collect::<Option<_>>()?;
        Some((table, numbers))
    }

    /// Reads each row in which none of the columns is NULL. The snapshot is by default the latest.
    fn read<T>(&self, snapshot: Option<&Snapshot>, read: impl Fn([Value; N], HeapRow) -> T) -> Vec<T> {
        let Some((table, numbers)) = self.find() else { return Vec::new() };
        let Some(heap) = Relation::open(table.oid(), pg_sys::AccessShareLock) else { return Vec::new() };
        let latest = Snapshot::of_catalog(table.oid());
        let mut scan = heap.scan(None, &[], ScanSnapshot::Unobserved(snapshot.unwrap_or(&latest)));
        let mut rows = Vec::new();
        while let Some(row) = scan.next_row() {
            let values: Vec<_> = numbers.iter().filter_map(|&number| row.value(number)).collect();
            rows.extend(values.try_into().ok().map(|values| read(values, row)));
        }
        rows
    }
}

fn hypertable_id(table: Table) -> Option<i32> {
    let listed =
        HYPERTABLES.read(None, |[id, schema, name], _| (id.as_i32(), [schema, name].map(Value::to_text)));
    if listed.is_empty() {
        return None;
    }
    let own_names = [schema_name(table.class()?.schema), table.name()];
    listed.into_iter().find(|(_, names)| *names == own_names).map(|(id, _)| id)
}

pub(super) fn is_hypertable(table: Table) -> bool {
    hypertable_id(table).is_some()
}

fn compressed_table_of(chunk: Table) -> Option<Table> {
    let (catalog, numbers) = COMPRESSION.find()?;
    let heap = Relation::open(catalog.oid(), pg_sys::AccessShareLock)?;
    let by_chunk = heap
        .btrees(pg_sys::AccessShareLock)
        .iter()
        .find(|btree| btree.is_valid && numbers[0] == 1)
        .map(Btree::oid);
    let snapshot = Snapshot::of_catalog(catalog.oid());
    let mut scan =
        heap.scan(by_chunk, &[ScanKey::OidIs(numbers[0], chunk.oid())], ScanSnapshot::Unobserved(&snapshot));
    Some(scan.next_row()?.value(numbers[1])?.as_oid().into())
}

pub(super) struct Hypertable;

impl TableLayout for Hypertable {
    /// Without these catalogs, no chunk would seem to be compressed.
    fn unsupported_because(&self) -> Option<&'static str> {
        let is_known =
            HYPERTABLES.find().is_some() && CHUNKS.find().is_some() && COMPRESSION.find().is_some();
        (!is_known).then_some("this version of TimescaleDB has a catalog that approx_range does not know")
    }

    fn has_chunks(&self) -> bool {
        true
    }

    fn describe_chunks(&self, tables: &[Table], key: &IndexedColumn) -> Vec<Chunk> {
        let compressed = match tables {
            [] => BTreeMap::new(),
            &[only] => compressed_table_of(only).map(|compressed| (only, compressed)).into_iter().collect(),
            _ => self.compressed_tables(),
        };
        let file = |table: Option<Table>| table.and_then(Table::class).map_or(0, |class| class.file.to_u32());
        let describe = |&table: &Table| Chunk {
            table,
            keys: keys_of(table, key),
            files: [Some(table), compressed.get(&table).copied()].map(file),
        };
        tables.iter().map(describe).collect()
    }

    fn compressed_tables(&self) -> BTreeMap<Table, Table> {
        COMPRESSION
            .read(None, |oids, _| oids.map(|oid| Table::from(oid.as_oid())).into())
            .into_iter()
            .collect()
    }

    fn compressed_of(&self, chunks: &[Table]) -> Vec<Table> {
        chunks.iter().filter_map(|&chunk| compressed_table_of(chunk)).collect()
    }

    /// It does while a dump is being restored.
    fn hides_rows(&self, members: &[Table]) -> bool {
        let restoring = || session::setting(c"timescaledb.restoring");
        // Its library is loaded by a process's first query, which a worker has yet to run.
        if restoring().is_none() {
            spi::run("SELECT");
        }
        restoring().as_deref() != Some("off")
            && self.compressed_tables().keys().any(|chunk| members.contains(chunk))
    }

    /// SQL reads a chunk where its latest status says that the rows are, which need not be where an older
    /// snapshot sees them. A change of status moves the chunk's row in the catalog.
    fn chunk_versions(&self, table: Table, snapshot: &Snapshot) -> BTreeSet<(u32, u16)> {
        let Some(id) = hypertable_id(table) else { return BTreeSet::new() };
        let places = CHUNKS.read(Some(snapshot), |[owner], row| (owner.as_i32() == id).then(|| row.place()));
        places.into_iter().flatten().collect()
    }

    fn query_member(
        &self,
        chunk: Table,
        select_list: &str,
        snapshot: &Snapshot,
        visit: &mut dyn FnMut(HeapRow) -> Result<()>,
    ) -> Result<()> {
        let Some(class) = chunk.class() else { return Ok(()) };
        // With either of these off, SQL leaves out compressed rows.
        let mut settings = vec![
            (c"timescaledb.enable_transparent_decompression", c"on"),
            (c"timescaledb.enable_columnarscan", c"on"),
        ];
        settings.retain(|(name, _)| session::setting(name).is_some());
        let sql = format!("SELECT {select_list} FROM {}", chunk.sql_name());
        let run = || snapshot.while_active(|| spi::for_each_row(&sql, visit));
        session::as_role(class.owner, || session::with_settings(&settings, run))
    }

    /// Once a chunk is marked as wholly compressed, SQL leaves out its other rows, even for a snapshot that still
    /// sees them. Marking it takes `ExclusiveLock`.
    fn child_lock_for_reading(&self) -> u32 {
        pg_sys::RowShareLock
    }

    /// Writers take the usual lock to add a chunk.
    fn lock_for_concurrent_build(&self) -> u32 {
        pg_sys::AccessShareLock
    }
}

/// All keys, unless `key` is one of the hypertable's dimensions.
fn keys_of(chunk: Table, key: &IndexedColumn) -> Span {
    let limits = chunk
        .column_number(&key.name)
        .map(|number| chunk.checked_limits_on(number, &key.values, "constraint_"));
    span_of(&limits.unwrap_or_default(), key)
}

/// A call of another extension's function that puts times or integers in buckets of one width.
pub struct BucketCall {
    pub width: Expr,
    pub input: Expr,
    /// The name of the time zone in whose local time the buckets are.
    pub zone: Option<Expr>,
    /// An interval that is taken from the input first, and added to the result.
    pub offset: Option<Expr>,
    pub arguments: Vec<Expr>,
}

/// Recognises `time_bucket`.
pub fn bucket_call(expr: Expr) -> Option<BucketCall> {
    let arguments = expr.call_to(EXTENSION, "time_bucket")?;
    let is_interval = |argument: Expr| base_type(argument.type_oid()) == pg_sys::INTERVALOID;
    let (width, input, zone, offset) = match arguments[..] {
        [width, input] => (width, input, None, None),
        [width, input, offset] if is_interval(offset) => (width, input, None, Some(offset)),
        [width, input, _origin] => (width, input, None, None),
        [width, input, zone, _origin, offset] => (width, input, Some(zone), Some(offset)),
        _ => return None,
    };
    let is_null = |offset: &Expr| offset.is_constant() && offset.constant().is_none();
    Some(BucketCall { width, input, zone, offset: offset.filter(|offset| !is_null(offset)), arguments })
}
