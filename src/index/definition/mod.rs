//! What an index is: its record, its columns and the settings. Nothing here reads the storage.

pub mod columns;
pub mod grouping;
pub mod record;
pub mod row_form;
pub mod settings;
pub mod span;
pub mod spelling;
