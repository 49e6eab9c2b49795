//! Snapshots, heap scans and locks.

pub mod pages;
pub mod relation;
mod serializable;
pub mod snapshot;
mod statistics;
