//! All that writes an index or checks it whole: folds, steps of compaction, and verification.

mod clearing;
mod fold;
mod routing;
mod space;
mod stage;
mod verify;

pub use self::clearing::clear_tombstones;
pub use self::fold::{build, fold};
pub use self::space::{for_each_node, relocate};
pub use self::stage::{drain, stage};
pub use self::verify::{verify, verify_runs};
