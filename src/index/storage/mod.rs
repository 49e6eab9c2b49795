//! The rows that hold metadata, nodes, heads and the log, in the relations of `sql/storage.sql`.
//!
//! Rows are inserted and deleted, never updated, and ordinary MVCC decides which head and which log
//! rows a snapshot sees. Writers only add to the log. All else is changed under `Lock::Maintenance`.

mod failure;
mod heap;
mod horizon;
mod ids;
mod locks;
mod log;
mod meta;
mod nodes;
mod relations;

pub use self::failure::{Failure, delay_after};
pub use self::horizon::Horizon;
pub use self::ids::Ids;
pub use self::locks::Lock;
pub use self::log::{BulkChange, Drain, KeyWords, Logged, LoggedTombstone};
pub use self::meta::latest_metas;
pub use self::nodes::{Head, Origin, Storage};
pub use self::relations::{Relations, SCHEMA, StorageState, forget, installed, relations, storage_state};
