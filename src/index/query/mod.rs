//! Reading an index: one range by name, or the rows that some quals pick.

pub mod bounds;
pub mod fallback;
pub mod named;
pub mod part;
mod plain_sql;
pub mod quals;
pub mod range;
pub mod reader;
pub mod result_type;
pub mod snapshot_choice;
pub mod tail;
