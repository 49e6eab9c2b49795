//! Snapshots, heap scans and locks.

pub mod relation;
mod serializable;
pub mod snapshot;
