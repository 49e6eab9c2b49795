//! What an index is: its metadata, its columns and the settings. Nothing here reads the storage.

pub mod columns;
pub mod entries;
pub mod grouping;
pub mod meta;
pub mod row_form;
pub mod settings;
pub mod span;
pub mod spelling;
