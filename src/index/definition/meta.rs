//! What is known of an index without opening it.

use approx_range_core::accuracy::{Alpha, Epsilon};
use approx_range_core::index::{ColumnSettings, Format, Settings, Span};
use pg::catalog::collation::CollationVersion;
use pg::catalog::table::Table;
use pg::index::definition::IndexDefinition;
use pg::nodes::predicate::Predicate;
use pg::runtime::error::{Error, Result};
use pgrx::PgSqlErrorCode::*;
use pgrx::pg_sys::Oid;
use serde::{Deserialize, Serialize};

/// There are two kinds of index. One is a relation of our access method, made by `CREATE INDEX`. The other, *legacy*
/// kind is made by `create_range_index`, and defined by its triggers.
#[derive(Clone, PartialEq)]
pub struct IndexMeta {
    /// The key of the index's rows in storage. That of a relation is its negated OID.
    pub id: i64,
    pub name: String,
    pub table: Table,
    /// Where its columns are: among the relation's entries, or else in the table.
    pub columns: Columns<i16>,
    pub options: Options,
    pub state: State,
    /// Changes whenever the index is built anew. A head of another epoch is of no use.
    pub epoch: u64,
    /// The tables whose rows it holds, in order of OID. Only a legacy index has more than its own.
    pub members: Vec<Table>,
    pub is_unlogged: bool,
    pub format: Format,
    /// `None` for a legacy index. Only that kind has the fields below.
    pub relation: Option<IndexRelation>,
    /// What the stored values were written as, and sorted by.
    pub built_for: Columns<Vec<TypePart>>,
    pub filter: Option<Filter>,
    /// Whether Citus has copied its triggers from a distributed table, whose other shards have the same name.
    pub is_shard: bool,
    /// The members that are chunks of a hypertable, in order of OID. Writers add them, so each is stored by itself.
    pub chunks: Vec<Chunk>,
}

/// An index of our access method.
#[derive(Clone, PartialEq)]
pub struct IndexRelation {
    pub index: Table,
    pub definition: IndexDefinition,
    /// What the core keeps of each stored column.
    pub stored: Vec<ColumnSettings>,
    /// `None` for a partitioned index, which has no file, and for one whose build has yet to begin.
    pub metapage: Option<Metapage>,
}

/// The first page of an index's file.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Metapage {
    pub epoch: u64,
    /// As they were at the build. `ALTER INDEX` takes effect with the next.
    pub epsilon: Epsilon,
    pub alpha: Alpha,
    /// Its table was emptied outside any transaction, so no head was written.
    pub may_lack_head: bool,
    /// A checksum of the OIDs of its entries' types, and of those inside them.
    pub types: u64,
    /// Of each collation by which it sorts.
    pub collations: Vec<CollationVersion>,
    /// The OID of each entry's collation. `pg_upgrade` changes those, so they only say whether a file can be reused.
    pub entry_collations: Vec<u32>,
    /// Why it was last marked invalid. Whether it is, only `pg_index` says.
    pub fault: Option<String>,
}

pub fn id_of_relation(index: Table) -> i64 {
    -i64::from(index.oid().to_u32())
}

/// `None` for the id of a legacy index.
pub fn relation_of_id(id: i64) -> Option<Table> {
    u32::try_from(id.checked_neg()?).ok().map(|oid| Oid::from(oid).into())
}

/// A chunk goes without warning, so what must be known of it afterwards is kept.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Chunk {
    pub table: Table,
    pub keys: Span,
    /// Its own file and that of its compressed rows, when the index was last known to hold no other rows of it.
    pub files: [u32; 2],
}

/// The condition that the index's rows meet. The update trigger has the one that counts; from this copy the
/// trigger can be made again.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Filter {
    pub sql: String,
    pub columns: Vec<i16>,
}

impl Filter {
    pub fn of(predicate: &Predicate, table: Table) -> Self {
        Self { sql: predicate.sql(table, None), columns: predicate.columns() }
    }
}

pub const MAX_GROUP_COLUMNS: usize = 4;

/// One `T` for each indexed column.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Columns<T> {
    pub key: T,
    /// A legacy index has one. A relation has each entry but its key, and that too if it has several spellings.
    pub values: Vec<T>,
    /// At most [`MAX_GROUP_COLUMNS`].
    pub groups: Vec<T>,
}

/// A column's type, or that of a field or element inside it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct TypePart {
    pub type_oid: u32,
    pub collation: CollationVersion,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Options {
    pub mode: bool,
    pub select: bool,
    pub epsilon: Epsilon,
    pub alpha: Alpha,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum State {
    /// A dump is bringing the triggers back; the last one starts the build.
    Restoring,
    Ready,
    /// Changes are no longer recorded, for this reason.
    Invalid(String),
    /// Its triggers are in place, and a concurrent build has yet to end.
    Building,
}

impl<T> Columns<T> {
    pub fn iter(&self) -> impl Iterator<Item = &T> {
        [&self.key].into_iter().chain(&self.values).chain(&self.groups)
    }

    pub fn map<U>(&self, convert: impl Fn(&T) -> U) -> Columns<U> {
        Columns {
            key: convert(&self.key),
            values: self.values.iter().map(&convert).collect(),
            groups: self.groups.iter().map(&convert).collect(),
        }
    }

    pub fn try_map<U, E>(
        &self,
        convert: impl Fn(&T) -> std::result::Result<U, E>,
    ) -> std::result::Result<Columns<U>, E> {
        Ok(Columns {
            key: convert(&self.key)?,
            values: self.values.iter().map(&convert).collect::<std::result::Result<_, _>>()?,
            groups: self.groups.iter().map(&convert).collect::<std::result::Result<_, _>>()?,
        })
    }
}

impl Options {
    pub fn new(statistics: &[&str], epsilon: f64, alpha: f64) -> Result<Self> {
        let unknown = statistics.iter().find(|name| !["mode", "select"].contains(name));
        if unknown.is_some() || statistics.is_empty() {
            let message = unknown.map_or("statistics is empty".into(), |name| {
                format!("statistics holds the unknown \"{name}\"")
            });
            return Err(Error::new(ERRCODE_INVALID_PARAMETER_VALUE, message).hint(
                "Pass '{mode}', '{select}' or '{mode,select}'; select also serves medians and percentiles.",
            ));
        }
        Ok(Self {
            mode: statistics.contains(&"mode"),
            select: statistics.contains(&"select"),
            epsilon: epsilon.try_into()?,
            alpha: alpha.try_into()?,
        })
    }

    pub fn statistics(&self) -> Vec<&'static str> {
        [("mode", self.mode), ("select", self.select)]
            .into_iter()
            .filter_map(|(name, kept)| kept.then_some(name))
            .collect()
    }
}

impl IndexMeta {
    pub fn is_recording(&self) -> bool {
        !matches!(self.state, State::Invalid(_))
    }

    /// Whether its triggers record changes that a build has yet to take up.
    pub fn awaits_build(&self) -> bool {
        matches!(self.state, State::Restoring | State::Building)
    }

    pub fn settings(&self) -> Settings {
        let Options { select, alpha, mode, epsilon } = self.options;
        match &self.relation {
            Some(relation) => Settings::with_columns(relation.stored.clone(), alpha, epsilon),
            None => Settings::new(select.then_some(alpha), mode.then_some(epsilon), self.format),
        }
    }

    /// Whether it has a head, trees and a log. A partitioned relation leaves that to its partitions.
    pub fn has_storage(&self) -> bool {
        self.relation.as_ref().is_none_or(|relation| relation.metapage.is_some())
    }

    /// Whether its changes may be in a log that it shares with its table's other indexes. An unlogged index can lack
    /// the head that would say which of those it holds.
    pub fn has_shared_log(&self) -> bool {
        self.relation.is_some() && !self.is_unlogged
    }

    /// The columns of the table that it stores, or tests with its filter.
    pub fn used_columns(&self) -> Vec<i16> {
        match &self.relation {
            Some(relation) => relation.definition.used_columns(),
            None => self
                .columns
                .iter()
                .chain(self.filter.iter().flat_map(|filter| &filter.columns))
                .copied()
                .collect(),
        }
    }

    pub fn add_chunks(&mut self, chunks: Vec<Chunk>) {
        self.members.extend(chunks.iter().map(|chunk| chunk.table));
        self.members.sort_unstable();
        self.members.dedup();
        self.chunks.extend(chunks);
        self.chunks.sort_by_key(|chunk| chunk.table);
        self.chunks.dedup_by_key(|chunk| chunk.table);
    }

    pub fn chunk(&self, table: Table) -> Option<&Chunk> {
        self.chunks.binary_search_by_key(&table, |chunk| chunk.table).ok().map(|place| &self.chunks[place])
    }

    pub fn has_chunk(&self, table: Table) -> bool {
        self.chunk(table).is_some()
    }

    pub fn has_member(&self, table: Table) -> bool {
        self.members.binary_search(&table).is_ok()
    }
}
