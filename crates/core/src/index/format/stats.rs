//! What a parent in a tree of rows knows of a child's values.

use serde::{Deserialize, Serialize};

use super::totals::Totals;
use crate::index::host::NodeId;
use crate::index::value::{Order, Scalar, ScalarRef, word_to_float};

/// The commonest value of any one leaf of a subtree, and its count in that leaf.
#[derive(Debug, Clone, PartialEq)]
pub struct Top {
    pub value: Scalar,
    pub count: u64,
}

impl Top {
    /// Of rows that are all NULL. Its value means nothing.
    pub const NONE: Self = Self { value: Scalar::Word(0), count: 0 };
}

/// What selection and the mode know of a subtree's values.
#[derive(Debug, Clone)]
pub struct RankStats {
    pub top: Top,
    pub summary: Option<NodeId>,
}

#[derive(Debug, Clone)]
pub enum ChildStats {
    /// In the mode's trees.
    None,
    /// In formats 1 and 2.
    Ranked(RankStats),
    /// In format 3.
    Columnar(SubtreeStats),
}

impl ChildStats {
    pub fn summaries(&self) -> impl Iterator<Item = NodeId> {
        let (only, of_columns) = match self {
            Self::None => (None, &[][..]),
            Self::Ranked(stats) => (Some(stats), &[][..]),
            Self::Columnar(stats) => (None, &stats.ranks[..]),
        };
        only.into_iter().chain(of_columns.iter().flatten()).filter_map(|stats| stats.summary)
    }

    pub fn summaries_mut(&mut self) -> impl Iterator<Item = &mut NodeId> {
        let (only, of_columns) = match self {
            Self::None => (None, &mut [][..]),
            Self::Ranked(stats) => (Some(stats), &mut [][..]),
            Self::Columnar(stats) => (None, &mut stats.ranks[..]),
        };
        only.into_iter().chain(of_columns.iter_mut().flatten()).filter_map(|stats| stats.summary.as_mut())
    }
}

#[derive(Debug, Clone)]
pub struct SubtreeStats {
    pub least_key: Scalar,
    pub greatest_key: Scalar,
    pub has_one_group: bool,
    pub columns: Vec<ColumnStats>,
    /// For each column; `None` unless it is ranked.
    pub ranks: Vec<Option<RankStats>>,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct ColumnStats {
    /// The rows that are not NULL.
    pub count: u64,
    /// Each is spelt as some row spells it. `None` if there is none, the type has no order, or it is long.
    pub least: Option<Scalar>,
    pub greatest: Option<Scalar>,
    /// `None` if there are no values, or they have no sum that can be kept.
    pub totals: Option<Totals>,
}

impl ColumnStats {
    /// A longer string is not kept as an extreme.
    const MAX_EXTREME_BYTES: usize = 64;

    pub fn new(count: u64, [least, greatest]: [Option<ScalarRef>; 2], mut totals: Option<Totals>) -> Self {
        // The rounding of a mean must not make equal values deviate from it.
        if let Some(Totals::Float { sum, squared_deviations }) = &mut totals
            && let Some(ScalarRef::Word(word)) = least
            && least == greatest
            && word_to_float(word).is_finite()
            && sum.is_finite()
        {
            *squared_deviations = 0.0;
        }
        let kept = |extreme: Option<ScalarRef>| match extreme? {
            ScalarRef::Bytes(bytes) if bytes.len() > Self::MAX_EXTREME_BYTES => None,
            short => Some(short.to_scalar()),
        };
        Self { count, least: kept(least), greatest: kept(greatest), totals }
    }

    /// Those of the rows of both. `order` is the column's, if it has one.
    pub fn combined(&self, other: &Self, order: Option<Order>) -> Self {
        if self.count == 0 || other.count == 0 {
            return if self.count == 0 { other } else { self }.clone();
        }
        let least = both(&self.least, &other.least)
            .zip(order)
            .map(|([own, other], order)| if order.compare(other, own).is_lt() { other } else { own });
        let greatest = both(&self.greatest, &other.greatest)
            .zip(order)
            .map(|([own, other], order)| if order.compare(other, own).is_gt() { other } else { own });
        let totals = self.totals.zip(other.totals);
        let totals =
            totals.and_then(|(own, others)| Totals::combined((own, self.count), (others, other.count)));
        Self::new(self.count.saturating_add(other.count), [least, greatest], totals)
    }
}

fn both<'a>(left: &'a Option<Scalar>, right: &'a Option<Scalar>) -> Option<[ScalarRef<'a>; 2]> {
    Some([left.as_ref()?.view(), right.as_ref()?.view()])
}
