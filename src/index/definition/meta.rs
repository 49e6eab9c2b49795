//! What the extension's catalog holds for each index.
//!
//! the metadata is never dumped: it is made anew from the triggers on restore. So it may hold OIDs and
//! column numbers, which `pg_upgrade` keeps.

use approx_range_core::accuracy::{Alpha, Epsilon};
use approx_range_core::index::{Format, Settings, Span};
use pg::catalog::collation::CollationVersion;
use pg::catalog::table::Table;
use pg::nodes::predicate::Predicate;
use pg::runtime::error::{Error, Result};
use pgrx::PgSqlErrorCode::*;
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct IndexMeta {
    /// The key of the index's rows in storage.
    pub id: i64,
    pub name: String,
    pub table: Table,
    pub columns: Columns<i16>,
    pub options: Options,
    pub state: State,
    /// Rises whenever the index is built anew. A head of an earlier epoch is of no use.
    pub epoch: u64,
    /// The table and its partitions, in order of OID: those whose rows the index holds.
    pub members: Vec<Table>,
    pub is_unlogged: bool,
    /// What the stored values were written as, and sorted by.
    pub built_for: Columns<Vec<TypePart>>,
    /// How its rows are stored; see `grouping`. It is the version of the metadata's own envelope.
    #[serde(skip)]
    pub format: Format,
    /// This and the next are stored after the rest, which is all that the first format has.
    #[serde(skip)]
    pub filter: Option<Filter>,
    /// Whether Citus has copied its triggers from a distributed table, whose other shards have the same name.
    #[serde(skip)]
    pub is_shard: bool,
    /// The members that are chunks of a hypertable, in order of OID. Writers add them, so each is stored by itself.
    #[serde(skip)]
    pub chunks: Vec<Chunk>,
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
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Columns<T> {
    pub key: T,
    pub value: T,
    /// At most [`MAX_GROUP_COLUMNS`]. The first format has an option here, which is stored as a list of one or none is.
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
    /// Its triggers are in place, and a concurrent build is to follow.
    Building,
}

impl<T> Columns<T> {
    pub fn iter(&self) -> impl Iterator<Item = &T> {
        [&self.key, &self.value].into_iter().chain(&self.groups)
    }

    pub fn map<U>(&self, convert: impl Fn(&T) -> U) -> Columns<U> {
        Columns {
            key: convert(&self.key),
            value: convert(&self.value),
            groups: self.groups.iter().map(convert).collect(),
        }
    }

    pub fn try_map<U, E>(
        &self,
        convert: impl Fn(&T) -> std::result::Result<U, E>,
    ) -> std::result::Result<Columns<U>, E> {
        Ok(Columns {
            key: convert(&self.key)?,
            value: convert(&self.value)?,
            groups: self.groups.iter().map(convert).collect::<std::result::Result<_, _>>()?,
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
        Settings::new(select.then_some(alpha), mode.then_some(epsilon), self.format)
    }

    /// The indexed columns, and those of the filter.
    pub fn used_columns(&self) -> impl Iterator<Item = i16> {
        self.columns.iter().chain(self.filter.iter().flat_map(|filter| &filter.columns)).copied()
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
