//! Approximate range mode under insertions and deletions: the paper's section 4.
//!
//! A *witness* is a key interval in which one value occurs as often as its level says (`settings::levels`).
//! A `query` finds, by binary search, a level that has a witness inside the range while the next has
//! none. An `update` keeps that true as rows change. Both stand on `structure`.
//!
//! `docs/index-design.md` has an example.
//!
//! Each level has four counts, `least <= made <= need <= detect`, and each level's `detect - 1` is at most
//! `1 + epsilon` times the `least` of the level below. After every fold:
//!
//! 1. **Sound.** A witness's value occurs at least `least` times in it.
//! 2. **Complete.** Any `detect` consecutive occurrences of a value enclose a witness of that level, of any
//!    value, or a key whose *floor* is at least `need`.
//! 3. **Staircase.** No witness contains another of its level, so the last one that ends inside a range is
//!    the only one to check. This is the paper's dominance search.
//! 4. **Floors.** A key's floor is at most the top count of each neighbouring leaf that a range could hold
//!    whole. Parents know their leaves' tops.
//!
//! A range with fewer than two whole leaves is counted exactly. In any other, the best top among its whole
//! leaves is a true count, and by 4 at least every floor in the range. So for the levels that need more than
//! that top, 2 says that no witness means no value reaches `detect`. Binary search finds a level with a
//! witness, or the top, next to a level without one, and 1 gives the guarantee.

mod query;
mod structure;
mod update;
mod verify;

pub use self::query::{Mode, mode, proven_top, top};
pub use self::structure::ModeTrees;
pub use self::update::{ModeUpdate, RowTreeChange};
pub use self::verify::verify_mode;
