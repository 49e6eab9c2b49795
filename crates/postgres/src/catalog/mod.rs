//! What the system catalogs say of tables, extensions and collations.

pub mod collation;
pub mod extension;
pub mod lock;
pub mod portable_name;
pub mod progress;
mod statistics;
pub mod syscache;
pub mod table;
