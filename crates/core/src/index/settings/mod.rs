//! What an index keeps, and the size of its nodes.

mod levels;

use serde::{Deserialize, Serialize};

pub use self::levels::{Level, Levels};
use super::format::Format;
use super::value::ColumnKind;
use crate::accuracy::{Alpha, Epsilon};

/// The size at which nodes are written. They hold from half of it to half as much again.
#[derive(Debug, Clone, Copy)]
pub struct Fill {
    pub leaf: usize,
    /// At least 4.
    pub fanout: usize,
}

/// One stored column of an index of format 3.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct ColumnSettings {
    pub kind: ColumnKind,
    pub select: bool,
    pub mode: bool,
}

impl ColumnSettings {
    /// Whether leaves list its values in order.
    pub fn is_ranked(self) -> bool {
        self.select || self.mode
    }
}

/// What an index keeps, and how.
pub struct Settings {
    pub format: Format,
    /// Empty in formats 1 and 2, which have one value and both statistics are of that.
    pub columns: Vec<ColumnSettings>,
    /// `None` if nothing has the select statistic.
    pub alpha: Option<Alpha>,
    /// `None` if nothing has the mode statistic.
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
            columns: Vec::new(),
            alpha,
            levels: if format >= Format::V2 { levels.map(Levels::loosened) } else { levels },
            row_fill: Fill { leaf: 2048, fanout: 8 },
            mode_fill: Fill { leaf: 256, fanout: 64 },
        }
    }

    /// Format 3. `alpha` and `epsilon` apply to the columns that have their statistic.
    pub fn with_columns(columns: Vec<ColumnSettings>, alpha: Alpha, epsilon: Epsilon) -> Self {
        let alpha = columns.iter().any(|column| column.select).then_some(alpha);
        let epsilon = columns.iter().any(|column| column.mode).then_some(epsilon);
        let mut settings = Self { columns, ..Self::new(alpha, epsilon, Format::V3) };
        // A scan pays for each column of each leaf that it opens, and a wide index is mostly scanned.
        settings.row_fill.leaf *= match settings.columns.len() {
            ..=1 => 1,
            2..=4 => 2,
            _ => 4,
        };
        settings
    }

    /// For the trees of runs. A query reads a leaf of every run, so leaves are small. But with several columns
    /// it reads only part of one, and a parent keeps much about each child.
    pub(crate) fn run_fill(&self) -> Fill {
        let Fill { leaf, fanout } = self.mode_fill;
        match self.columns.len() {
            ..=1 => self.mode_fill,
            _ => Fill { leaf: (4 * leaf).min(self.row_fill.leaf), fanout: (fanout / 4).max(4) },
        }
    }

    /// Whether its trees of rows store each column in nodes of its own.
    #[inline]
    pub(crate) fn is_columnar(&self) -> bool {
        self.format >= Format::V3
    }

    pub(crate) fn ranked_columns(&self) -> impl Iterator<Item = usize> {
        (0..self.columns.len()).filter(|&column| self.columns[column].is_ranked())
    }
}
