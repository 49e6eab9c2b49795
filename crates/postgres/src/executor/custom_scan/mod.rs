//! A plan node that stands in for an aggregation, and has the ordinary plan as its child.
//!
//! It computes all its rows before it returns the first, so that it can leave the work to the child at any
//! point. Both make rows of the groups and then the aggregates, to which the node applies `HAVING` and its own
//! target list. Starting the child takes longer than most answers, so that waits until the child is needed.
//! Any further children are *inputs*, which the node reads for itself.

mod callbacks;
mod methods;
mod plan;
mod register;
mod scan;
mod state;

pub use self::methods::{Description, Explained, Handlers, Property};
pub(crate) use self::plan::{Contents, new_path};
pub use self::register::register;
pub use self::scan::Scan;
pub use self::state::Outcome;
