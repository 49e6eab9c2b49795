//! Answering questions about one range, or about the rows that some conditions pick.

pub mod bounds;
pub mod output;
mod plain_sql;
pub mod range;
pub mod reading;
pub mod selection;
pub mod tail;
pub mod vantage;
