//! An inner node of any format, and what it tells of each child.

use std::cell::OnceCell;
use std::rc::Rc;

use super::block::Source;
use super::range::{Field, GroupForm};
use crate::Result;
use crate::index::format::{ColumnStats, InnerNode, Node, TreeNode};
use crate::index::host::NodeId;
use crate::index::store::{Context, MISMATCHED_NODE};
use crate::index::tree::Tree;
use crate::index::value::{GROUP, KEY, ScalarRef, VALUE};

pub(super) enum Parent {
    /// In format 3, with the statistics of each column once they are needed.
    Columns(Box<InnerNode>, Vec<OnceCell<Vec<ColumnStats>>>),
    Tuples(Rc<Node>),
}

pub(super) enum Opened {
    Parent(Parent),
    Leaf(Source<'static>),
}

impl Opened {
    pub fn root_of(tree: &Tree<3>) -> Result<Option<Self>> {
        match tree.root {
            Some(root) if tree.context.settings.is_columnar() => {
                Self::read(tree.context, root.id()).map(Some)
            }
            _ => Ok(tree.root_node()?.map(Self::of_tuples)),
        }
    }

    fn read(context: Context, id: NodeId) -> Result<Self> {
        let columns = context.settings.columns.len();
        Ok(match context.read_tree_node(id)? {
            TreeNode::Inner(node) => {
                Self::Parent(Parent::Columns(node.into(), vec![OnceCell::new(); columns]))
            }
            TreeNode::Leaf(leaf) => Self::Leaf(Source::Columns {
                id,
                leaf,
                nodes: (0..=columns).map(|_| OnceCell::new()).collect(),
            }),
        })
    }

    fn of_tuples(node: Rc<Node>) -> Self {
        if node.height() > 0 { Self::Parent(Parent::Tuples(node)) } else { Self::Leaf(Source::Leaf(node)) }
    }
}

impl Parent {
    pub fn len(&self) -> usize {
        match self {
            Self::Columns(node, _) => node.len(),
            Self::Tuples(node) => node.len(),
        }
    }

    /// A child's first row.
    pub fn first(&self, child: usize) -> [ScalarRef<'_>; 3] {
        match self {
            Self::Columns(node, _) => node.first(child),
            Self::Tuples(node) => [GROUP, KEY, VALUE].map(|column| node.tuple(child).get(column)),
        }
    }

    /// Its last key, if it is known to have one group.
    pub fn last_key(&self, child: usize) -> Option<ScalarRef<'_>> {
        match self {
            Self::Columns(node, _) => node.has_one_group(child).then(|| node.greatest_key(child)),
            Self::Tuples(_) => None,
        }
    }

    /// Checks the child against what this node says, which rules out cycles.
    pub fn open(&self, tree: &Tree<3>, child: usize) -> Result<Opened> {
        let node = match self {
            Self::Tuples(node) => return tree.child(node, child).map(Opened::of_tuples),
            Self::Columns(node, _) => node,
        };
        let opened = Opened::read(tree.context, node.child_id(child)?)?;
        let fits = match &opened {
            Opened::Parent(Self::Columns(inner, _)) => inner.height() == node.height() - 1,
            Opened::Leaf(Source::Columns { leaf, .. }) => {
                node.height() == 1 && leaf.total() == node.weight(child)
            }
            _ => false,
        };
        fits.then_some(opened).ok_or(MISMATCHED_NODE)
    }
}

/// A child that has not been read.
pub struct Subtree<'a> {
    pub(super) parent: &'a Parent,
    pub(super) child: usize,
    pub(super) form: &'a dyn GroupForm,
    /// That of all its rows, if they are known to have one.
    pub(super) group: Option<ScalarRef<'a>>,
    /// Whether every row of it is live and in the range. If not, its extremes may be those of rows that are not.
    pub is_whole: bool,
}

impl Subtree<'_> {
    pub fn rows(&self) -> u64 {
        match self.parent {
            Parent::Columns(node, _) => node.weight(self.child),
            Parent::Tuples(node) => node.tuple(self.child).weight(),
        }
    }

    /// `None` if nothing is known of the field.
    pub fn stats(&self, field: Field) -> Result<Option<ColumnStats>> {
        let between = |least: Option<ScalarRef>, greatest: Option<ScalarRef>| ColumnStats {
            count: self.rows(),
            least: least.map(ScalarRef::to_scalar),
            greatest: greatest.map(ScalarRef::to_scalar),
            totals: None,
        };
        Ok(match (field, self.parent, self.group) {
            (Field::Column(column), Parent::Columns(node, all_stats), _) => {
                if all_stats[column].get().is_none() {
                    let stats = node.column_stats(column)?;
                    all_stats[column].get_or_init(|| stats);
                }
                all_stats[column].get().map(|stats| stats[self.child].clone())
            }
            (_, _, None) => None,
            (Field::Group(place), _, Some(group)) => Some(
                self.form
                    .value(group, place)
                    .map_or_else(ColumnStats::default, |own| between(Some(own), Some(own))),
            ),
            (_, _, Some(group)) if self.form.lacks(group, field) => Some(ColumnStats::default()),
            (Field::Key, parent, _) => {
                Some(between(Some(parent.first(self.child)[KEY]), parent.last_key(self.child)))
            }
            (Field::Column(_), Parent::Tuples(_), _) => Some(between(None, None)),
        })
    }
}
