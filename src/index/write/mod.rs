//! What this transaction's statements have done to indexed tables, on its way to the log.

pub mod activity;
pub mod in_flight;
pub mod unwritten;
