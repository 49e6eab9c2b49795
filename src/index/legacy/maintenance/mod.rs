//! Building a legacy index, and keeping it in step with DDL on its table.

pub mod alteration;
pub mod build;
pub mod chunks;
pub mod follow;
pub mod partitions;
