//! Answering questions about one range, or about the rows that some conditions pick.

pub mod bounds;
mod plain_sql;
pub mod quals;
pub mod range;
pub mod reader;
pub mod result_type;
pub mod snapshot_choice;
pub mod tail;
