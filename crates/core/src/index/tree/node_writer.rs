//! Writes a tree's nodes and their summaries, in the layout that the tree has.

use std::rc::Rc;

use super::columnar_encoder::ColumnarEncoder;
use super::search::Tree;
use super::summarizer::Summarizer;
use crate::Result;
use crate::index::format::{
    Child, ChildStats, Node, Projection, RankStats, SubtreeStats, project_column, project_inner,
};
use crate::index::host::NodeId;
use crate::index::sort::Ranker;
use crate::index::store::Writer;
use crate::index::value::Entry;

pub struct NodeWriter<'a, const N: usize> {
    tree: Tree<'a, N>,
    writer: &'a Writer<'a>,
    summarizer: &'a dyn Summarizer<N>,
    /// For a tree of rows in formats 1 and 2.
    ranker: Ranker<'a>,
    /// For one in format 3.
    encoder: Option<ColumnarEncoder<'a>>,
}

impl<'a, const N: usize> NodeWriter<'a, N> {
    pub fn new(tree: Tree<'a, N>, writer: &'a Writer<'a>, summarizer: &'a dyn Summarizer<N>) -> Self {
        let ranker = Ranker::new(tree.orders[N - 1], tree.context.store);
        let encoder = tree.is_columnar().then(|| ColumnarEncoder::new(tree.context));
        Self { tree, writer, summarizer, ranker, encoder }
    }

    pub fn write_leaf(&mut self, entries: &[Entry<N>]) -> Result<Child<N>> {
        let Some(encoder) = &mut self.encoder else {
            let leaf =
                if self.tree.ranked { ranked_leaf(entries, &mut self.ranker) } else { Node::leaf(entries) };
            return self.write_frame(leaf, true);
        };
        let encoded = encoder.leaf(entries)?;
        let keys = self.writer.write_bytes(&encoded.keys.encode());
        let columns =
            encoded.columns.iter().map(|column| self.writer.write_bytes(&column.encode())).collect();
        let leaf = encoded.node(entries, keys, columns);
        let id = self.writer.write_bytes(&leaf.encode());
        let mut stats = encoded.stats;
        self.summarize_columns(id, &mut stats, |column| {
            project_column(id, &leaf, &encoded.keys, &encoded.columns[column])
        })?;
        Ok(Child {
            first: entries[0].scalars.clone(),
            weight: leaf.total(),
            id,
            stats: ChildStats::Columnar(stats),
        })
    }

    pub fn write_inner(
        &mut self,
        height: u8,
        children: &[Child<N>],
        needs_summary: bool,
    ) -> Result<Child<N>> {
        let Some(encoder) = &self.encoder else {
            return self.write_frame(Node::inner(height, children), needs_summary);
        };
        let (inner, mut stats) = encoder.inner(height, children)?;
        let id = self.writer.write_bytes(&inner.encode());
        if needs_summary {
            self.summarize_columns(id, &mut stats, |column| {
                project_inner(id, &inner, Projection::Column(column))
            })?;
        }
        if self.tree.root.is_none() {
            self.release(children);
        }
        let weight = children.iter().map(|child| child.weight).sum();
        Ok(Child { first: children[0].first.clone(), weight, id, stats: ChildStats::Columnar(stats) })
    }

    /// A build would fill the cache with nodes that only their parent's summary had to read.
    fn release(&self, children: &[Child<N>]) {
        for child in children {
            for column in self.tree.context.settings.ranked_columns() {
                self.writer.release(child.id, Projection::Column(column));
            }
            child.stats.summaries().for_each(|summary| self.writer.release(summary, Projection::Rows));
        }
    }

    fn write_frame(&mut self, node: Node, needs_summary: bool) -> Result<Child<N>> {
        let (id, node) = self.writer.write(node);
        let summary = match needs_summary {
            true => write_summary(self.summarizer, &self.tree, &node, &mut self.ranker, self.writer)?,
            false => None,
        };
        let stats = match self.tree.ranked {
            true => ChildStats::Ranked(RankStats { top: node.top(), summary }),
            false => ChildStats::None,
        };
        Ok(Child { first: node.tuple(0).entry().scalars, weight: node.total(), id, stats })
    }

    /// `project` shows one column of the node that has just been written.
    fn summarize_columns(
        &mut self,
        id: NodeId,
        stats: &mut SubtreeStats,
        project: impl Fn(usize) -> Result<Node>,
    ) -> Result<()> {
        for (column, ranks) in stats.ranks.iter_mut().enumerate() {
            let tree = self.tree.projected(Projection::Column(column));
            if let (Some(ranks), Some(encoder)) = (ranks, &mut self.encoder)
                && self.summarizer.summarizes(&tree)
            {
                let node = self.writer.keep(id, Projection::Column(column), project(column)?);
                ranks.summary =
                    write_summary(self.summarizer, &tree, &node, encoder.ranker(column), self.writer)?;
            }
        }
        Ok(())
    }
}

fn write_summary<const N: usize>(
    summarizer: &dyn Summarizer<N>,
    tree: &Tree<N>,
    node: &Rc<Node>,
    ranker: &mut Ranker,
    writer: &Writer,
) -> Result<Option<NodeId>> {
    Ok(summarizer.summarize(tree, node, ranker)?.map(|summary| writer.write(summary).0))
}

pub fn ranked_leaf<const N: usize>(entries: &[Entry<N>], ranker: &mut Ranker) -> Node {
    Node::ranked_leaf(entries, &ranker.sort(entries, |entry| entry.scalars[N - 1].view()))
}
