//! Makes an ordinary [`Node`] of some parts of a node of format 3, so that all searches work on every format.
//!
//! Entry `i` of a leaf is the same row in every projection, with the same group, key and weight. An inner node
//! always has the whole image of each child's first row, since that decides where a row belongs.
//!
//! | Projection | Reads of a leaf | Used by |
//! |---|---|---|
//! | keys | the keys | counts, and searches for groups and keys |
//! | one column | the keys and that column | selection and the mode |
//! | rows | everything | folds, merges and verification |
//!
//! In a column's projection a NULL keeps its place and its weight, so ranks in the tree are the same in all
//! projections, but it has no value. Summaries, tops and counts leave it out, and a subtree that is all NULL
//! is not read.
//!
//! Rows with equal keys are in the order of their images, not of any column. So a pending deletion finds its
//! piece by its whole tuple, and a leaf of a run takes it only if the whole row is there. The other columns
//! are read only when the key cannot decide.

use super::column_node::ColumnNode;
use super::inner::InnerNode;
use super::leaf::LeafNode;
use super::stored::{MALFORMED, well_formed};
use super::vector::{RowsRef, VectorRef};
use crate::index::format::column::{Column, Packed};
use crate::index::format::frame::{ColumnRef, Frame, Kind};
use crate::index::format::node::Node;
use crate::index::host::NodeId;
use crate::index::value::{RowWriter, ScalarRef};
use crate::{Result, memory};

/// What the third scalar of a leaf's tuples is.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Projection {
    /// The row's image. Formats 1 and 2 have only this projection, in which it is the row's value.
    Rows,
    /// Nothing, so no stored column is read.
    Keys,
    /// The value in a ranked column, or NULL. Rows with equal keys are still in the order of their images.
    Column(usize),
}

pub fn project_inner(id: NodeId, inner: &InnerNode, projection: Projection) -> Result<Node> {
    let header = &inner.header;
    let mut frame = Frame::new(Kind::Inner { height: header.height });
    let mut copy = |column: Column| frame.push_copy(ColumnRef::new(column, inner.payload.get()));
    header.first.into_iter().for_each(&mut copy);
    [header.running_weights, header.child_ids].map(Column::Words).into_iter().for_each(&mut copy);
    if let Projection::Column(column) = projection {
        let ranks = header.columns.get(column).and_then(|section| section.ranks.as_ref()).ok_or(MALFORMED)?;
        copy(ranks.top_values);
        [ranks.top_counts, ranks.summary_ids, ranks.running_values]
            .map(Column::Words)
            .into_iter()
            .for_each(copy);
    } else {
        let [top_values, top_counts, summary_ids] = [0, 0, inner.len()].map(Packed::zeros);
        frame.columns.extend([top_values, top_counts, summary_ids].map(Column::Words));
    }
    Node::projected(id, frame)
}

/// A frame with the groups and keys of a leaf.
fn start_leaf(kind: Kind, leaf: &LeafNode, keys: &ColumnNode, room: usize) -> Frame {
    let mut frame = Frame::new(kind);
    frame.push_copy(leaf.groups());
    frame.push_with(|payload| {
        let keys = keys.own();
        memory::reserve(payload, keys.values.numbers().bytes.len() + room);
        match (keys.values.copy_to(payload), keys.rows) {
            (Column::Bytes { bounds, .. }, RowsRef::Coded(codes)) => {
                Column::Bytes { strings: Packed::copy_of(codes, payload), bounds }
            }
            (words, _) => words,
        }
    });
    frame
}

pub fn project_keys(id: NodeId, leaf: &LeafNode, keys: &ColumnNode) -> Result<Node> {
    let mut frame = start_leaf(Kind::Leaf, leaf, keys, 0);
    frame.columns.push(Column::Words(Packed::zeros(leaf.len())));
    frame.push_packed(leaf.running_weights());
    Node::projected(id, frame)
}

pub fn project_column(id: NodeId, leaf: &LeafNode, keys: &ColumnNode, column: &ColumnNode) -> Result<Node> {
    let (classes, running_counts) = column.ranked().zip(column.running_counts()).ok_or(MALFORMED)?;
    let RowsRef::Coded(codes) = classes.rows else { return Err(MALFORMED) };
    let distinct = classes.values.len();
    let has_nulls = running_counts.get(distinct) != leaf.total();
    let room = codes.byte_len() * (1 + usize::from(has_nulls))
        + running_counts.byte_len()
        + distinct * size_of::<u64>();
    let mut frame = start_leaf(Kind::RankedLeaf, leaf, keys, room);
    frame.push_packed(codes);
    frame.push_packed(leaf.running_weights());
    frame.push_with(|payload| classes.values.copy_to(payload));
    frame.push_packed(running_counts);
    if has_nulls {
        frame.push_with(|payload| Column::Words(running_values(classes, leaf, payload)));
    }
    Node::projected(id, frame)
}

/// A leaf with an entry for each distinct value of a ranked column, and with no groups or keys.
pub fn project_values(id: NodeId, column: &ColumnNode) -> Result<Node> {
    let (classes, running_counts) = column.ranked().zip(column.running_counts()).ok_or(MALFORMED)?;
    let distinct = classes.values.len();
    let mut frame = Frame::new(Kind::RankedLeaf);
    frame.columns.extend(
        [Packed::zeros(distinct), Packed::zeros(distinct), Packed::counting(distinct)].map(Column::Words),
    );
    frame.push_packed(running_counts);
    let counts = frame.columns[frame.columns.len() - 1];
    frame.push_with(|payload| classes.values.copy_to(payload));
    frame.columns.push(counts);
    Node::projected(id, frame)
}

/// The weight before each entry of those that are not NULL, and then that of all such entries.
fn running_values(classes: VectorRef, leaf: &LeafNode, payload: &mut Vec<u8>) -> Packed {
    let weights = leaf.running_weights().words(0..leaf.len() + 1);
    let null = classes.values.len() as u16;
    let mut running = vec![0; weights.len()];
    let mut total = 0;
    for ((through, ends), code) in running[1..].iter_mut().zip(weights.windows(2)).zip(classes.codes()) {
        total += u64::from(code != null) * (ends[1] - ends[0]) as u64;
        *through = total;
    }
    Packed::up_to(total, &running, payload)
}

/// A column whose fields can be read in any order.
struct Fields {
    values: Column,
    payload: Vec<u8>,
    codes: Vec<u16>,
}

impl Fields {
    fn of(column: &ColumnNode) -> Self {
        let mut payload = Vec::new();
        let codes = column.own().codes();
        Self { values: column.own().values.copy_to(&mut payload), payload, codes }
    }

    #[inline]
    fn get(&self, row: usize) -> Option<ScalarRef<'_>> {
        let code = usize::from(self.codes[row]);
        (code < self.values.numbers().len()).then(|| self.values.get(&self.payload, code))
    }
}

/// `columns` are all those of the leaf.
pub fn project_rows(id: NodeId, leaf: &LeafNode, keys: &ColumnNode, columns: &[ColumnNode]) -> Result<Node> {
    well_formed(columns.iter().all(|column| column.len() == leaf.len()))?;
    let columns: Vec<_> = columns.iter().map(Fields::of).collect();
    let mut writer = RowWriter::default();
    let mut text = Vec::new();
    // Each image is a word, or a place in `text`.
    let mut images = Vec::with_capacity(leaf.len());
    for row in 0..leaf.len() {
        columns.iter().for_each(|column| writer.push(column.get(row)));
        images.push(writer.finish_with(|image| match image {
            ScalarRef::Word(word) => (Some(word), 0..0),
            ScalarRef::Bytes(bytes) => {
                memory::extend_from_slice(&mut text, bytes);
                (None, text.len() - bytes.len()..text.len())
            }
        }));
    }
    let mut frame = start_leaf(Kind::Leaf, leaf, keys, text.len() + leaf.len() * size_of::<u64>());
    frame.push_scalars(
        images
            .iter()
            .map(|(word, place)| word.map_or(ScalarRef::Bytes(&text[place.clone()]), ScalarRef::Word)),
    );
    frame.push_packed(leaf.running_weights());
    Node::projected(id, frame)
}
