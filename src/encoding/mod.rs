//! Encodings in SQL: the types, the aggregates that build them and the functions that ask them.
//! `sql/encodings.sql` declares all three.

mod aggregate;
mod bounds;
mod cache;
mod dictionary;
mod io;
mod query;
mod reader;

pub use cache::init;
