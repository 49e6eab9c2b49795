//! Approximate range mode under insertions and deletions: the paper's section 4.
//!
//! A *witness* is a key interval in which one value occurs as often as its level says (`settings::levels`).
//! A `query` finds, by binary search, a level that has a witness inside the range while the next has
//! none. An `update` keeps that true as rows change. Both stand on `structure`.

mod query;
mod structure;
mod update;
mod verify;

pub use self::query::{Mode, mode, proven_top, top};
pub use self::structure::ModeTrees;
pub use self::update::{ModeUpdate, RowTreeChange};
pub use self::verify::verify_mode;
