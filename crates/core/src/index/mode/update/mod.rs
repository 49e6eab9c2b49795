//! Keeps the witnesses sound and complete as rows change. Start with `fold`.
//!
//! Witnesses are key intervals, so a change can only falsify its own value's, and only make its own value
//! need new ones. To *cover* a *window* of occurrences is to sweep it once for each level, adding a witness
//! of `made` occurrences wherever `need` of them have none.
//!
//! - **Low levels** have no slack, and are checked around every change.
//! - **Higher levels** come in *level tiers*. A tier divides each frequent value's occurrences into *blocks*
//!   longer than any of its levels, and counts each block's changes, its *drift*. Any `detect` occurrences
//!   meet at most two blocks, and `made - least` and `detect - need` are twice the drift limit, so witnesses
//!   stay sound and complete unchecked. A block that passes the limit is checked and made anew, at a cost of
//!   `O(1 / epsilon)` occurrences for each change that it absorbed.
//! - **Uncovered values.** A removed witness may have served other values, which then occur `need` times
//!   between its two neighbours. They are found by counting that interval, or from the short list of values
//!   that have blocks, and covered. When a floor drops, the values of that one leaf are covered.
//!
//! So a change costs amortised `O(log n)` tiers' worth of local work, plus that interval for any witness that
//! it removes. It is the one cost without a polylogarithmic bound: it is long where witnesses are few, but a
//! random deletion then seldom hits one.

mod batch;
mod cover;
mod drift;
mod fold;
mod large;
mod level_witnesses;
mod repair;
mod uncovered;
mod unsound;
mod window;

pub use self::batch::{SweepTask, WindowBatch};
pub use self::fold::{ModeUpdate, RowTreeChange};
pub use self::level_witnesses::LevelWitnesses;
pub use self::window::{OccurrenceWindow, Sweep};
