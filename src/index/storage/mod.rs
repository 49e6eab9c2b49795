//! The rows that hold records, nodes, heads and the log, in the relations of `sql/range_indexes.sql`.
//!
//! Rows are inserted and deleted, never updated, and ordinary MVCC decides which head and which log
//! rows a snapshot sees. Writers only add to the log. All else is changed under `Lock::Maintenance`.

mod heap;
mod horizon;
mod log;
mod nodes;
mod relations;

pub use self::horizon::Horizon;
pub use self::log::{ALL_KEYS, KeyWords};
pub use self::nodes::{Head, Storage, fresh_id};
pub use self::relations::{Relations, forget, relations};
