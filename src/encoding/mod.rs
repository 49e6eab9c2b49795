//! Encodings in SQL: the types, the aggregates that build them and the functions that ask them.
//! `sql/encodings.sql` declares all three.

mod aggregate;
mod bounds;
mod cache;
mod dictionary;
mod io;
mod query;
mod reader;
#[cfg(any(test, feature = "pg_test"))]
mod tests;

pub use cache::init;
