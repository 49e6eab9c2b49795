//! Which legacy indexes there are, their triggers and their health.

pub mod chunk_changes;
pub mod filter;
pub mod health;
pub mod meta_rows;
pub mod names;
pub mod registry;
pub mod scan;
pub mod triggers;
