//! Which indexes there are, who may use them, and whether they can be trusted.
//!
//! The two kinds of index are in higher layers, and are reached through the traits `IndexCatalog` and `IndexKind`.

pub mod errors;
pub mod health;
pub mod indexable;
pub mod names;
pub mod node_cache;
pub mod partition_tree;
pub mod range_index;
pub mod registry;
pub mod rights;
