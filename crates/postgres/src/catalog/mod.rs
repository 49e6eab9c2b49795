//! What the system catalogs say of tables, extensions and collations.

pub mod extension;
pub mod lock;
pub mod progress;
mod statistics;
pub mod syscache;
pub mod table;
