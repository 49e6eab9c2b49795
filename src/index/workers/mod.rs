//! Has logs compacted with nothing scheduled: by background workers, or failing that by committing sessions.
//!
//! Writers and readers ask for a `compactor` through `scheduling`. The `pool` keeps the whole cluster to
//! `approx_range.max_workers`, and has databases take turns.

mod assistant;
mod compactor;
mod pool;
pub mod scheduling;
mod slots;
mod worker;
