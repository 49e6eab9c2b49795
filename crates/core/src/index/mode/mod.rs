//! Approximate range mode under insertions and deletions: the paper's section 4.
//!
//! A *witness* is a key interval in which one value occurs as often as its level says (`levels`). A
//! query finds, by binary search, a level that has a witness inside the range while the next has
//! none. `repair` keeps that true as rows change.

mod cover;
mod current;
mod drift;
mod floors;
mod grid;
mod large;
mod levels;
mod lists;
mod loose;
mod occurrences;
mod orphans;
mod repair;
mod rough;
mod slab;
mod stairs;
mod stored;
mod tally;
mod top;
mod track;
mod trees;
mod verify;

pub use self::levels::Levels;
pub(super) use self::repair::fold;
pub use self::stored::Mode;
pub use self::top::{mode, top};
pub(super) use self::trees::Roots;
pub(super) use self::verify::verify;
