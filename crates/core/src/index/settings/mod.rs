//! What an index keeps, and the size of its nodes.

mod levels;

pub use self::levels::{Level, Levels};
use super::format::Format;
use crate::accuracy::{Alpha, Epsilon};

/// The size at which nodes are written. They hold from half of it to half as much again.
#[derive(Debug, Clone, Copy)]
pub struct Fill {
    pub leaf: usize,
    /// At least 4.
    pub fanout: usize,
}

/// What an index keeps, and how.
pub struct Settings {
    pub format: Format,
    /// `None` without the select statistic.
    pub alpha: Option<Alpha>,
    /// `None` without the mode statistic.
    pub levels: Option<Levels>,
    /// Large leaves keep summaries a small share of the size; a low fan-out keeps a range to few pieces.
    pub row_fill: Fill,
    /// The mode's trees are read and written at scattered points, so their leaves are small.
    pub mode_fill: Fill,
}

impl Settings {
    pub fn new(alpha: Option<Alpha>, epsilon: Option<Epsilon>, format: Format) -> Self {
        let levels = epsilon.map(Levels::new);
        Self {
            format,
            alpha,
            levels: if format >= Format::V2 { levels.map(Levels::loosened) } else { levels },
            row_fill: Fill { leaf: 2048, fanout: 8 },
            mode_fill: Fill { leaf: 256, fanout: 64 },
        }
    }

    /// The levels at which it keeps witnesses, if there are any.
    pub(crate) fn witness_levels(&self) -> Option<&Levels> {
        self.levels.as_ref().filter(|levels| !levels.is_empty())
    }
}
