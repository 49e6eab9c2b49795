//! Calls from SQL to our functions, and from them back to SQL.

mod aggregate;
pub mod call;
pub mod ddl;
pub mod memo;
pub mod name;
pub mod result;
pub mod spi;
mod support;
pub mod trigger_call;
pub mod varlena;
