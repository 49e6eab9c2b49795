//! The entries of one leaf, or some changes from the log, to be read a column at a time.

use std::cell::OnceCell;
use std::ops::Range;
use std::rc::Rc;

use super::decode::{Rows, decode};
use super::range::{Field, GroupForm};
use crate::Result;
use crate::index::format::{ColumnNode, LeafNode, Node};
use crate::index::host::NodeId;
use crate::index::store::Context;
use crate::index::value::{Change, GROUP, KEY, RowWriter, ScalarRef, VALUE, gallop, partition, row_fields};
use crate::index::vector::{Kind, Vector};

pub(super) enum Source<'a> {
    /// In format 3. The node of the keys comes first, and each is read when it is first needed.
    Columns {
        id: NodeId,
        leaf: LeafNode,
        nodes: Vec<OnceCell<Box<ColumnNode>>>,
    },
    Leaf(Rc<Node>),
    Changes(&'a [Change]),
}

pub struct Block<'a> {
    context: Context<'a>,
    form: &'a dyn GroupForm,
    source: Source<'a>,
    /// The entries of each group.
    pub(super) segments: Vec<Range<usize>>,
}

impl<'a> Block<'a> {
    pub(super) fn new(context: Context<'a>, form: &'a dyn GroupForm, source: Source<'a>) -> Self {
        let mut block = Self { context, form, source, segments: Vec::new() };
        let mut start = 0;
        while start < block.len() {
            let is_same =
                |entry| context.orders.group.compare(block.group(entry), block.group(start)).is_eq();
            let end =
                if is_same(block.len() - 1) { block.len() } else { gallop(start + 1..block.len(), is_same) };
            block.segments.push(start..end);
            start = end;
        }
        block
    }

    pub(super) fn len(&self) -> usize {
        match &self.source {
            Source::Columns { leaf, .. } => leaf.len(),
            Source::Leaf(leaf) => leaf.len(),
            Source::Changes(changes) => changes.len(),
        }
    }

    pub(super) fn check_for_interrupts(&self) {
        self.context.store.check_for_interrupts();
    }

    pub(super) fn has_copies(&self) -> bool {
        match &self.source {
            Source::Columns { leaf, .. } => leaf.total() != leaf.len() as u64,
            Source::Leaf(leaf) => leaf.total() != leaf.len() as u64,
            Source::Changes(changes) => changes.iter().any(|change| change.weight != 1),
        }
    }

    pub(super) fn weight(&self, entry: usize) -> u64 {
        match &self.source {
            Source::Columns { leaf, .. } => {
                leaf.running_weights().get(entry + 1) - leaf.running_weights().get(entry)
            }
            Source::Leaf(leaf) => leaf.tuple(entry).weight(),
            Source::Changes(changes) => changes[entry].weight as u64,
        }
    }

    pub(super) fn group(&self, entry: usize) -> ScalarRef<'_> {
        match &self.source {
            Source::Columns { leaf, .. } => leaf.groups().get(entry),
            Source::Leaf(leaf) => leaf.tuple(entry).get(GROUP),
            Source::Changes(changes) => changes[entry].scalars[GROUP].view(),
        }
    }

    /// The first of `entries` whose key fails `holds`, which holds for all keys up to some point.
    pub(super) fn partition_keys(
        &self,
        entries: Range<usize>,
        holds: impl Fn(ScalarRef) -> bool,
    ) -> Result<usize> {
        let Some(node) = self.node(Field::Key)? else {
            return Ok(partition(entries, |entry| holds(self.key_in_row(entry))));
        };
        let keys = node.own();
        let place = |entry| keys.place(entry).unwrap_or_default();
        Ok(partition(entries, |entry| holds(keys.values.get(place(entry), &mut Vec::new()))))
    }

    /// Gives `read` an entry's third scalar: the image of its row, or in formats 1 and 2 its value.
    pub(super) fn with_row<T>(&self, entry: usize, read: impl FnOnce(ScalarRef) -> T) -> Result<T> {
        if !matches!(self.source, Source::Columns { .. }) {
            return Ok(read(self.scalar_in_row(entry, VALUE)));
        }
        let mut writer = RowWriter::default();
        let mut buffer = Vec::new();
        for column in 0..self.context.settings.columns.len() {
            let stored = self.node(Field::Column(column))?.map(ColumnNode::own);
            writer.push(stored.and_then(|stored| Some(stored.values.get(stored.place(entry)?, &mut buffer))));
        }
        Ok(writer.finish_with(read))
    }

    /// The leaf with the whole of each row. `None` for changes.
    pub(super) fn whole_rows(&self) -> Result<Option<Rc<Node>>> {
        match &self.source {
            Source::Columns { id, .. } => self.context.whole_rows(*id).map(Some),
            Source::Leaf(leaf) => Ok(Some(leaf.clone())),
            Source::Changes(_) => Ok(None),
        }
    }

    /// `None` if the field has no node of its own.
    fn node(&self, field: Field) -> Result<Option<&ColumnNode>> {
        let (Source::Columns { leaf, nodes, .. }, Field::Key | Field::Column(_)) = (&self.source, field)
        else {
            return Ok(None);
        };
        let column = if let Field::Column(column) = field { Some(column) } else { None };
        let cell = &nodes[column.map_or(0, |column| column + 1)];
        if cell.get().is_none() {
            let node = match column {
                Some(column) => self.context.read_column(leaf, column)?,
                None => self.context.read_keys(leaf)?,
            };
            cell.get_or_init(|| node.into());
        }
        Ok(cell.get().map(Box::as_ref))
    }

    fn scalar_in_row(&self, entry: usize, place: usize) -> ScalarRef<'_> {
        match &self.source {
            Source::Leaf(leaf) => leaf.tuple(entry).get(place),
            Source::Changes(changes) => changes[entry].scalars[place].view(),
            Source::Columns { .. } => unreachable!("its fields are in nodes"),
        }
    }

    fn key_in_row(&self, entry: usize) -> ScalarRef<'_> {
        self.scalar_in_row(entry, KEY)
    }

    /// The values that some rows have in a field, which holds values of `kind`.
    pub fn read(&self, field: Field, kind: Kind, rows: &Rows) -> Result<Vector> {
        let groups = || self.segments.iter().map(|entries| self.group(entries.start));
        if let Field::Group(place) = field {
            let values = Vector::of_scalars(kind, groups().map(|group| self.form.value(group, place)));
            return Ok(values.gather(&self.segments_of(rows)));
        }
        let lacking: Vec<_> = groups().map(|group| self.form.lacks(group, field)).collect();
        if !lacking.contains(&true) {
            return self.read_stored(field, kind, rows);
        }
        let segments = self.segments_of(rows);
        let present: Vec<_> =
            (0..rows.len() as u32).filter(|&at| !lacking[segments[at as usize] as usize]).collect();
        let values = self.read_stored(field, kind, &rows.gather(&present))?;
        Ok(Vector::scatter(kind, rows.len(), vec![(present, values)]))
    }

    fn read_stored(&self, field: Field, kind: Kind, rows: &Rows) -> Result<Vector> {
        if let Some(node) = self.node(field)? {
            return decode(node.own(), kind, rows);
        }
        let scalar = |entry| match field {
            Field::Column(column) if self.context.settings.is_columnar() => {
                row_fields(self.scalar_in_row(entry, VALUE)).nth(column).flatten()
            }
            Field::Column(_) => Some(self.scalar_in_row(entry, VALUE)),
            _ => Some(self.key_in_row(entry)),
        };
        Ok(Vector::of_scalars(kind, rows.iter().map(scalar)))
    }

    /// The place in `segments` of each of `rows`, which are in order.
    fn segments_of(&self, rows: &Rows) -> Vec<u32> {
        let mut segment = 0;
        let place = |entry| {
            while self.segments[segment].end <= entry {
                segment += 1;
            }
            segment as u32
        };
        rows.iter().map(place).collect()
    }
}
