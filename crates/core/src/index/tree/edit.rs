//! Applies sorted changes to a tree by writing a new one that shares the untouched subtrees.
//!
//! The old tree is walked in order and fed to a builder. Nodes split when the builder holds
//! too much, and merge because it opens the next subtree rather than close a node that is too
//! small. So every node but the last of its height stays at least half full. A build is the same
//! walk over an empty tree.

use super::node_writer::NodeWriter;
use super::search::{Root, Tree};
use super::summarizer::{NoSummaries, Summarizer};
use crate::index::format::{Child, Format, Node, TupleRef};
use crate::index::sort::Reader;
use crate::index::store::Writer;
use crate::index::value::{Entry, GROUP, Scalar, UNKNOWN_ROW, compare, gallop};
use crate::limits::MAX_INDEX_ROWS;
use crate::{Error, Result, memory};

/// Called with each change as it is applied.
pub type OnChange<'a, const N: usize> = &'a mut dyn FnMut(&Entry<N>);

impl<const N: usize> Tree<'_, N> {
    /// For a tree without summaries.
    pub fn apply(&mut self, writer: &Writer, changes: Reader<N>) -> Result<()> {
        self.apply_observed(writer, changes, &NoSummaries, &mut |_| ()).map(drop)
    }

    /// Returns the first tuples of the leaves that went and came, unless the tree was empty.
    pub fn apply_observed(
        &mut self,
        writer: &Writer,
        changes: Reader<N>,
        summarizer: &dyn Summarizer<N>,
        on_change: OnChange<N>,
    ) -> Result<Vec<[Scalar; N]>> {
        if changes.peek().is_none() {
            return Ok(Vec::new());
        }
        let mut builder = Builder {
            tree: *self,
            writer,
            changes,
            on_change,
            nodes: NodeWriter::new(*self, writer, summarizer),
            bytes_per_load: bytes_per_load(self),
            entries: Vec::new(),
            load: 0,
            children: Vec::new(),
            touched: Vec::new(),
        };
        if let (Some(root), Some(node)) = (self.root, self.root_node()?) {
            writer.retire(root.id);
            builder.take_subtree(&node, None)?;
        }
        builder.take_changes_before(None)?;
        self.root = builder.finish()?;
        Ok(builder.touched)
    }
}

struct Builder<'a, 'b, const N: usize> {
    tree: Tree<'a, N>,
    writer: &'a Writer<'a>,
    changes: Reader<'b, N>,
    on_change: OnChange<'a, N>,
    nodes: NodeWriter<'a, N>,
    bytes_per_load: usize,
    /// Entries that await a leaf, and the sum of their loads.
    entries: Vec<Entry<N>>,
    load: usize,
    /// By height, the subtrees that await a parent.
    children: Vec<Vec<Child<N>>>,
    touched: Vec<[Scalar; N]>,
}

/// Wide entries fill a leaf sooner.
#[inline]
fn load_of<const N: usize>(entry: &Entry<N>, bytes_per_load: usize) -> usize {
    match entry.heap_bytes() {
        narrow if narrow < bytes_per_load => 1,
        wide => 1 + wide / bytes_per_load,
    }
}

/// A row is not wide for having many short fields, since each column is read by itself.
fn bytes_per_load<const N: usize>(tree: &Tree<N>) -> usize {
    const FOR_ANY_ENTRY: usize = 128;
    const FOR_EACH_COLUMN: usize = 16;
    FOR_ANY_ENTRY + if tree.is_columnar() { FOR_EACH_COLUMN * tree.context.settings.columns.len() } else { 0 }
}

impl<const N: usize> Builder<'_, '_, N> {
    /// Takes in `node` with the changes that sort before `limit`, the first tuple after it.
    fn take_subtree(&mut self, node: &Node, limit: Option<TupleRef>) -> Result<()> {
        self.tree.context.store.check_for_interrupts();
        if node.height() == 0 {
            return self.take_leaf(node, limit);
        }
        let height = usize::from(node.height() - 1);
        for (index, child) in self.tree.children(node)?.into_iter().enumerate() {
            let limit = if index + 1 < node.len() { Some(node.tuple(index + 1)) } else { limit };
            if !self.has_change_before(limit) && self.close_below(height)? {
                self.push_child(height, child)?;
                continue;
            }
            self.writer.retire(child.id);
            child.stats.summaries().for_each(|summary| self.writer.retire(summary));
            self.take_subtree(&*self.tree.child(node, index)?, limit)?;
        }
        Ok(())
    }

    fn take_leaf(&mut self, leaf: &Node, limit: Option<TupleRef>) -> Result<()> {
        self.note_touched(|| leaf.tuple(0).entry().scalars);
        if let Some(id) = leaf.id() {
            self.tree.for_each_part(id, |part| self.writer.retire(part))?;
        }
        let orders = self.tree.orders;
        let mut next = 0;
        while next < leaf.len() {
            let end = self.changes.peek().map_or(leaf.len(), |change| {
                gallop(next..leaf.len(), |index| {
                    compare(&orders, &leaf.tuple(index), &change.scalars).is_lt()
                })
            });
            for index in next..end {
                self.push_entry(self.entry_of(leaf.tuple(index)))?;
            }
            next = end;
            if next < leaf.len()
                && let Some(mut change) = self.take_change()?
            {
                if compare(&orders, &leaf.tuple(next), &change.scalars).is_eq() {
                    let entry = self.entry_of(leaf.tuple(next));
                    change = Entry { weight: entry.weight + change.weight, ..entry };
                    next += 1;
                }
                self.push_entry(change)?;
            }
        }
        self.take_changes_before(limit)
    }

    #[inline]
    fn entry_of(&self, tuple: TupleRef) -> Entry<N> {
        match self.entries.last() {
            Some(last) => {
                last.followed_by(std::array::from_fn(|column| tuple.get(column)), tuple.weight() as i64)
            }
            None => tuple.entry(),
        }
    }

    #[inline]
    fn has_change_before(&self, limit: Option<TupleRef>) -> bool {
        let is_before = |change: &Entry<N>| {
            limit.is_none_or(|limit| compare(&self.tree.orders, &change.scalars, &limit).is_lt())
        };
        self.changes.peek().is_some_and(is_before)
    }

    #[inline]
    fn take_change(&mut self) -> Result<Option<Entry<N>>> {
        Ok(self.changes.pop()?.inspect(|change| (self.on_change)(change)))
    }

    fn take_changes_before(&mut self, limit: Option<TupleRef>) -> Result<()> {
        while self.has_change_before(limit)
            && let Some(change) = self.take_change()?
        {
            self.push_entry(change)?;
        }
        Ok(())
    }

    #[inline]
    fn push_entry(&mut self, entry: Entry<N>) -> Result<()> {
        if entry.weight < 0 {
            return Err(UNKNOWN_ROW);
        }
        if entry.weight > 0 {
            self.load += load_of(&entry, self.bytes_per_load);
            self.entries.push(entry);
        }
        let target = self.tree.fill.leaf;
        if self.load > target + target / 2 {
            let mut load = 0;
            let fits = |entry: &&Entry<N>| {
                let has_room = load < target;
                load += load_of(entry, self.bytes_per_load);
                has_room
            };
            self.write_leaf(self.entries.iter().take_while(fits).count())?;
        }
        Ok(())
    }

    fn push_child(&mut self, height: usize, child: Child<N>) -> Result<()> {
        if self.children.len() <= height {
            self.children.resize_with(height + 1, Vec::new);
        }
        self.children[height].push(child);
        let target = self.tree.fill.fanout;
        if self.children[height].len() > target + target / 2 {
            self.write_inner(height, target, false)?;
        }
        Ok(())
    }

    /// Makes way for a subtree of `height`, unless that would leave a node less than half full.
    fn close_below(&mut self, height: usize) -> Result<bool> {
        match self.load {
            0 => {}
            load if load < self.tree.fill.leaf / 2 => return Ok(false),
            _ => self.write_leaf(self.entries.len())?,
        }
        for lower in 0..height {
            match self.children.get(lower).map_or(0, Vec::len) {
                0 => {}
                len if len < self.tree.fill.fanout / 2 => return Ok(false),
                len => self.write_inner(lower, len, false)?,
            }
        }
        Ok(true)
    }

    fn finish(&mut self) -> Result<Option<Root>> {
        if !self.entries.is_empty() {
            self.write_leaf(self.entries.len())?;
        }
        let mut height = 0;
        while let Some(waiting) = self.children.get(height) {
            match &waiting[..] {
                [] => {}
                [root] if height + 1 == self.children.len() => {
                    root.stats.summaries().for_each(|summary| self.writer.retire(summary));
                    return Ok(Some(Root { id: root.id, height: height as u8, weight: root.weight }));
                }
                _ => self.write_inner(height, waiting.len(), true)?,
            }
            height += 1;
        }
        Ok(None)
    }

    fn write_leaf(&mut self, len: usize) -> Result<()> {
        let entries = &self.entries[..len];
        check_weight(entries.iter().map(|entry| entry.weight as u64))?;
        let leaf = self.nodes.write_leaf(entries)?;
        self.load -=
            self.entries.drain(..len).map(|entry| load_of(&entry, self.bytes_per_load)).sum::<usize>();
        self.note_touched(|| leaf.first.clone());
        self.push_child(0, leaf)
    }

    fn write_inner(&mut self, height: usize, len: usize, is_last: bool) -> Result<()> {
        let children: Vec<_> = self.children[height].drain(..len).collect();
        check_weight(children.iter().map(|child| child.weight))?;
        let height = u8::try_from(height + 1).map_err(|_| Error::Corrupt("a tree is too deep"))?;
        // A range never holds the last node of a height whole, so appends need not summarize it. Nor does
        // it hold one with several groups.
        let groups = [&children[0], &children[len - 1]].map(|child| child.first[GROUP].view());
        let is_mixed = self.tree.context.settings.format >= Format::V2
            && self.tree.orders[GROUP].compare(groups[0], groups[1]).is_ne();
        let inner = self.nodes.write_inner(height, &children, !is_last && !is_mixed)?;
        self.push_child(height.into(), inner)
    }

    fn note_touched(&mut self, first_of_leaf: impl FnOnce() -> [Scalar; N]) {
        if self.tree.ranked && self.tree.root.is_some() {
            memory::push(&mut self.touched, first_of_leaf());
        }
    }
}

fn check_weight(weights: impl Iterator<Item = u64>) -> Result<()> {
    let fits = weights.fold(0, u64::saturating_add) <= MAX_INDEX_ROWS;
    fits.then_some(()).ok_or(Error::IndexTooLarge("rows"))
}
