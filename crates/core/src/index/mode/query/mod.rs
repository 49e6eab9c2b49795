//! The mode and the top values of a range. Start with `current`.

mod current;
mod gain_bounds;
mod loose;
mod search;
mod sources;
mod stored;
mod top;

pub use self::search::Mode;
pub use self::top::{mode, proven_top, top};
