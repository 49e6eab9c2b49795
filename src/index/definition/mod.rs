//! What an index is: its record, its columns and the settings. Nothing here reads the storage.

pub mod columns;
pub mod record;
pub mod settings;
pub mod span;
