//! The rows that hold records, nodes, heads and the log, in the relations of `sql/storage.sql`.
//!
//! Rows are inserted and deleted, never updated, and ordinary MVCC decides which head and which log
//! rows a snapshot sees. Writers only add to the log. All else is changed under `Lock::Maintenance`.

mod heap;
mod horizon;
mod ids;
mod log;
mod nodes;
mod records;
mod relations;

pub use self::horizon::Horizon;
pub use self::ids::Ids;
pub use self::log::{KeyWords, Logged, LoggedTombstone, Upheaval};
pub use self::nodes::{Head, Origin, Storage};
pub use self::records::latest_records;
pub use self::relations::{Relations, SCHEMA, Whereabouts, forget, installed, relations, whereabouts};
