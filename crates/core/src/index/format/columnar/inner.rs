//! An inner node: its children, and what it knows of each one's keys and columns.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::stored::{MALFORMED, NodeKind, Opened, Payload, well_formed};
use crate::index::format::column::{Column, Packed};
use crate::index::format::node::Child;
use crate::index::format::stats::{ChildStats, ColumnStats, RankStats, SubtreeStats, Top};
use crate::index::host::NodeId;
use crate::index::value::{GROUP, KEY, ScalarRef, VALUE};
use crate::{Error, Result, codec, memory};

/// Each of its columns has an element for each child.
#[derive(Debug, Serialize, Deserialize)]
pub(super) struct InnerHeader {
    pub height: u8,
    /// The group, key and image of each child's first row.
    pub first: [Column; 3],
    pub running_weights: Packed,
    pub child_ids: Packed,
    least_keys: Column,
    greatest_keys: Column,
    /// 1 if all of a child's rows are of one group, or else 0.
    has_one_group: Packed,
    pub columns: Vec<ColumnSection>,
}

/// What is known of one stored column.
#[derive(Debug, Serialize, Deserialize)]
pub(super) struct ColumnSection {
    /// Where in the payload a `ColumnStats` for each child lies, so that only the columns in use are decoded.
    stats: Range<u32>,
    pub ranks: Option<RankColumns>,
}

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct RankColumns {
    /// The weight before each child of the rows that are not NULL, and then that of all such rows.
    pub running_values: Packed,
    pub top_values: Column,
    pub top_counts: Packed,
    /// Zero for none.
    pub summary_ids: Packed,
}

#[derive(Debug)]
pub struct InnerNode {
    pub(super) header: InnerHeader,
    pub(super) payload: Payload,
}

impl InnerNode {
    /// `stats` are those of `children`, of which there is at least one.
    pub fn new<const N: usize>(height: u8, children: &[Child<N>], stats: &[&SubtreeStats]) -> Self {
        let mut bytes = Vec::new();
        let payload = &mut bytes;
        let header = InnerHeader {
            height,
            first: [GROUP, KEY, VALUE].map(|column| {
                Column::write(children.iter().map(|child| child.first[column].view()), payload)
            }),
            running_weights: Packed::running(children.iter().map(|child| child.weight), payload),
            child_ids: Packed::collect(children.iter().map(|child| child.id.get()), payload),
            least_keys: Column::write(stats.iter().map(|stats| stats.least_key.view()), payload),
            greatest_keys: Column::write(stats.iter().map(|stats| stats.greatest_key.view()), payload),
            has_one_group: Packed::collect(stats.iter().map(|stats| stats.has_one_group.into()), payload),
            columns: (0..stats[0].columns.len())
                .map(|column| write_section(stats, column, payload))
                .collect(),
        };
        Self { header, payload: Payload::new(bytes) }
    }

    pub fn encode(&self) -> Vec<u8> {
        self.payload.encode(NodeKind::Inner, &self.header)
    }

    pub(super) fn decode(opened: Opened, columns: usize) -> Result<Self> {
        let (header, payload) = opened.into_parts(NodeKind::Inner)?;
        let node = Self { header, payload };
        node.check(columns).map(|()| node)
    }

    fn check(&self, columns: usize) -> Result<()> {
        let header = &self.header;
        let payload = self.payload.get();
        let len = self.len();
        let check = |column: Column| column.check(payload).and(well_formed(column.numbers().len() == len));
        header.first.into_iter().chain([header.least_keys, header.greatest_keys]).try_for_each(check)?;
        [header.child_ids, header.has_one_group].map(Column::Words).into_iter().try_for_each(check)?;
        header.running_weights.check(payload)?;
        well_formed(header.height > 0 && len > 0 && header.columns.len() == columns)?;
        well_formed(header.running_weights.holds_counts(payload, len))?;
        for ranks in header.columns.iter().filter_map(|section| section.ranks.as_ref()) {
            check(ranks.top_values)?;
            [ranks.top_counts, ranks.summary_ids].map(Column::Words).into_iter().try_for_each(check)?;
            ranks.running_values.check(payload)?;
            well_formed(ranks.running_values.len() == len + 1)?;
        }
        Ok(())
    }

    /// The number of children.
    pub fn len(&self) -> usize {
        self.header.child_ids.len()
    }

    pub fn height(&self) -> u8 {
        self.header.height
    }

    pub fn child_id(&self, index: usize) -> Result<NodeId> {
        NodeId::new(self.header.child_ids.get(self.payload.get(), index))
            .ok_or(Error::Corrupt("a child has no id"))
    }

    pub fn weight(&self, index: usize) -> u64 {
        let running = self.header.running_weights.view(self.payload.get());
        running.get(index + 1) - running.get(index)
    }

    /// The group, key and image of a child's first row.
    pub fn first(&self, index: usize) -> [ScalarRef<'_>; 3] {
        self.header.first.map(|column| column.get(self.payload.get(), index))
    }

    pub fn least_key(&self, index: usize) -> ScalarRef<'_> {
        self.header.least_keys.get(self.payload.get(), index)
    }

    pub fn greatest_key(&self, index: usize) -> ScalarRef<'_> {
        self.header.greatest_keys.get(self.payload.get(), index)
    }

    pub fn has_one_group(&self, index: usize) -> bool {
        self.header.has_one_group.get(self.payload.get(), index) != 0
    }

    /// Those of each child.
    pub fn column_stats(&self, column: usize) -> Result<Vec<ColumnStats>> {
        let place = &self.header.columns.get(column).ok_or(MALFORMED)?.stats;
        let bytes = self.payload.get().get(place.start as usize..place.end as usize).ok_or(MALFORMED)?;
        let (stats, _): (Vec<ColumnStats>, _) = codec::decode(bytes)?;
        let fits = |(index, stats): (usize, &ColumnStats)| stats.count <= self.weight(index);
        well_formed(stats.len() == self.len() && stats.iter().enumerate().all(fits)).map(|()| stats)
    }

    /// All that it was made of.
    pub fn children<const N: usize>(&self) -> Result<Vec<Child<N>>> {
        let columns =
            (0..self.header.columns.len()).map(|column| self.column_stats(column).map(Vec::into_iter));
        let mut columns = columns.collect::<Result<Vec<_>>>()?;
        let child = |index| {
            let stats = SubtreeStats {
                least_key: self.least_key(index).to_scalar(),
                greatest_key: self.greatest_key(index).to_scalar(),
                has_one_group: self.has_one_group(index),
                columns: columns.iter_mut().filter_map(Iterator::next).collect(),
                ranks: self.header.columns.iter().map(|section| self.rank_stats(section, index)).collect(),
            };
            let first = self.first(index);
            Ok(Child {
                first: std::array::from_fn(|column| first[column].to_scalar()),
                weight: self.weight(index),
                id: self.child_id(index)?,
                stats: ChildStats::Columnar(stats),
            })
        };
        memory::try_collect((0..self.len()).map(child))
    }

    fn rank_stats(&self, section: &ColumnSection, index: usize) -> Option<RankStats> {
        let ranks = section.ranks.as_ref()?;
        let payload = self.payload.get();
        let value = ranks.top_values.get(payload, index).to_scalar();
        let top = Top { value, count: ranks.top_counts.get(payload, index) };
        Some(RankStats { top, summary: NodeId::new(ranks.summary_ids.get(payload, index)) })
    }
}

fn write_section(children: &[&SubtreeStats], column: usize, payload: &mut Vec<u8>) -> ColumnSection {
    let stats: Vec<_> = children.iter().map(|child| &child.columns[column]).collect();
    let mut encoded = Vec::new();
    codec::encode(&stats, &mut encoded);
    let start = payload.len() as u32;
    memory::extend_from_slice(payload, &encoded);
    let place = start..payload.len() as u32;

    let ranks: Option<Vec<_>> = children.iter().map(|child| child.ranks[column].as_ref()).collect();
    let ranks = ranks.map(|ranks| RankColumns {
        running_values: Packed::running(stats.iter().map(|stats| stats.count), payload),
        top_values: Column::write(ranks.iter().map(|ranks| ranks.top.value.view()), payload),
        top_counts: Packed::collect(ranks.iter().map(|ranks| ranks.top.count), payload),
        summary_ids: Packed::collect(ranks.iter().map(|ranks| ranks.summary.map_or(0, NodeId::get)), payload),
    });
    ColumnSection { stats: place, ranks }
}
