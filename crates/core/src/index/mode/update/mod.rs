//! Keeps the witnesses sound and complete as rows change. Start with `fold`.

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
