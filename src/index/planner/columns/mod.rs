//! Plans a scan of an index's columns.
//!
//! `plan` puts the query's quals in order and has the `compiler` turn each expression into steps, with the help of
//! `kernels` and `calendar`. `joins` finds the lookups of a query of several relations, and `cost` prices the result.

mod calendar;
mod compiler;
mod cost;
mod entries;
mod joins;
mod kernels;
mod plan;

pub use self::cost::{column_cost, rows_in_range};
pub use self::entries::Entry;
pub use self::joins::Joins;
pub use self::plan::{ColumnChoice, can_compile, plan};
