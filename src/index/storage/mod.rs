//! Where indexes are kept: heads and logs in the relations of `sql/storage.sql`, and nodes in an index's own file.
//! A legacy index has no file, so its nodes and its metadata are rows too.
//!
//! Rows are inserted and deleted, never updated, and ordinary MVCC decides which head and which log
//! rows a snapshot sees. Writers only add to the logs, and a shared log is trimmed under `Lock::Trim`. All else is
//! changed under `Lock::Maintenance`, or under an exclusive lock on the index's relation.

mod failure;
mod head;
pub mod heap;
mod horizon;
mod ids;
mod locks;
mod log;
mod log_rows;
mod metapage;
mod nodes;
mod pages;
mod relations;
mod shared_log;
mod space;
mod sweep;

pub use self::failure::{Failure, delay_after};
pub use self::head::{Head, Origin};
pub use self::horizon::{ExactHorizon, Horizon, Horizons};
pub use self::ids::{Ids, id_from_xid};
pub use self::locks::Lock;
pub use self::log::{BulkChange, Drain, Log, LoggedTombstone};
pub use self::log_rows::{KeyWords, Logged};
pub use self::metapage::{read_metapage, write_initial_metapage, write_metapage};
pub use self::nodes::Storage;
pub use self::relations::{Relations, SCHEMA, StorageState, forget, installed, relations, storage_state};
pub use self::shared_log::{SharedLog, table_of_shared_log};
pub use self::space::Space;
pub use self::sweep::Census;
