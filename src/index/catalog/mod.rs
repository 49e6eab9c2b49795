//! Which indexes there are, who may use them, and whether they can be trusted.

pub mod chunks;
pub mod errors;
mod filter;
pub mod health;
pub mod names;
pub mod node_cache;
pub mod partition_tree;
pub mod range_index;
pub mod registry;
pub mod rights;
pub mod scan;
pub mod triggers;
