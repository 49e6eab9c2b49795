//! Answering a question about one range.

pub mod bounds;
pub mod output;
mod plain_sql;
pub mod range;
pub mod tail;
pub mod vantage;
