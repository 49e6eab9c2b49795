//! The walk over the trees of one version of an index.
//!
//! It first gathers what runs and the log remove. Then it descends the main tree and the trees that runs add, and
//! ends with the insertions in the log.

use std::ops::Range;

use super::block::{Block, Source};
use super::decode::Rows;
use super::parent::{Opened, Parent, Subtree};
use super::range::ScanRange;
use super::removals::Removals;
use crate::index::head::Head;
use crate::index::range::GroupSpan;
use crate::index::runs::{Runs, Tombstones};
use crate::index::store::Context;
use crate::index::tree::Tree;
use crate::index::value::{Change, Entry, GROUP, KEY, ScalarRef};
use crate::{Error, Result, memory};

/// A consumer is given no more rows at once, unless they are the entries of one leaf.
const MOST_ROWS: usize = 4096;

#[derive(Clone, Copy, PartialEq)]
pub enum Visit {
    /// The consumer has taken the subtree by its statistics, or wants none of its rows.
    Done,
    /// With a note of the consumer's own, which comes back with the rows if the subtree is a leaf.
    Open(u64),
}

pub trait Consumer {
    type Error: From<Error>;

    /// It may take only a subtree that is whole.
    fn subtree(&mut self, subtree: &Subtree) -> std::result::Result<Visit, Self::Error>;

    /// There is at least one row. `note` is zero for a block that has no parent.
    fn rows(&mut self, block: &Block, rows: Rows, note: u64) -> std::result::Result<(), Self::Error>;
}

pub fn scan<C: Consumer>(
    context: Context,
    head: &Head,
    runs: &Runs,
    range: ScanRange,
    pending: &[Change],
    consumer: &mut C,
) -> std::result::Result<(), C::Error> {
    let trees_of = |wanted: i64| {
        runs.trees()
            .filter(move |&(_, sign)| sign == wanted)
            .map(|(root, _)| Tree::of_run(context, Some(root)))
    };
    let (none, _) = Removals::net(context, Vec::new());
    let mut walk = Walk { context, range, tombstones: &runs.tombstones, removals: none };
    let mut gathered = Gathered { changes: memory::to_vec(pending), room: context.memory };
    trees_of(-1).try_for_each(|tree| walk.tree(&tree, &mut gathered))?;

    let insertions;
    (walk.removals, insertions) = Removals::net(context, gathered.changes);
    for tree in [Tree::of_rows(context, head.rows)].into_iter().chain(trees_of(1)) {
        walk.tree(&tree, consumer)?;
    }
    for changes in insertions.chunks(MOST_ROWS) {
        let block = Block::new(context, range.groups, Source::Changes(changes));
        deliver(&block, &block.segments, &[], 0, consumer)?;
    }
    Ok(())
}

/// The rows of the trees that remove theirs, as changes.
struct Gathered {
    changes: Vec<Change>,
    room: usize,
}

impl Consumer for Gathered {
    type Error = Error;

    fn subtree(&mut self, _: &Subtree) -> Result<Visit> {
        Ok(Visit::Open(0))
    }

    fn rows(&mut self, block: &Block, rows: Rows, _: u64) -> Result<()> {
        let Some(leaf) = block.whole_rows()? else { return Ok(()) };
        for entry in rows.iter() {
            let change = Entry { weight: -1, ..leaf.tuple(entry).entry() };
            match self.changes.last_mut() {
                Some(last) if last.scalars == change.scalars => last.weight -= 1,
                _ => {
                    let bytes = size_of::<Change>() + change.heap_bytes();
                    self.room = self.room.checked_sub(bytes).ok_or(Error::ExceedsMemoryLimit)?;
                    memory::push(&mut self.changes, change);
                }
            }
        }
        Ok(())
    }
}

struct Walk<'a> {
    context: Context<'a>,
    range: ScanRange<'a>,
    tombstones: &'a Tombstones,
    removals: Removals<'a>,
}

/// What is known of a node before it is read.
struct Surroundings<'a> {
    /// The first row after it.
    next: Option<[ScalarRef<'a>; 3]>,
    /// Those that may have its groups.
    spans: Vec<GroupSpan<'a>>,
    /// The places of those that may be in it.
    removals: Range<usize>,
    /// Whether its keys are all in the range, and in no tombstone.
    is_inside: bool,
    note: u64,
}

/// Where some keys lie from those that are wanted.
#[derive(Clone, Copy, PartialEq)]
enum Overlap {
    Outside,
    Partial,
    Inside,
}

impl Walk<'_> {
    fn tree<C: Consumer>(&mut self, tree: &Tree<3>, consumer: &mut C) -> std::result::Result<(), C::Error> {
        let Some(root) = Opened::root_of(tree)? else { return Ok(()) };
        let spans = self.range.spans.to_vec();
        self.node(
            tree,
            root,
            Surroundings { next: None, spans, removals: self.removals.all(), is_inside: false, note: 0 },
            consumer,
        )
    }

    fn node<C: Consumer>(
        &mut self,
        tree: &Tree<3>,
        node: Opened,
        around: Surroundings,
        consumer: &mut C,
    ) -> std::result::Result<(), C::Error> {
        self.context.store.check_for_interrupts();
        match node {
            Opened::Leaf(source) => {
                self.leaf(&Block::new(self.context, self.range.groups, source), &around, consumer)
            }
            Opened::Parent(parent) => {
                (0..parent.len()).try_for_each(|child| self.child(tree, &parent, child, &around, consumer))
            }
        }
    }

    fn child<C: Consumer>(
        &mut self,
        tree: &Tree<3>,
        parent: &Parent,
        child: usize,
        around: &Surroundings,
        consumer: &mut C,
    ) -> std::result::Result<(), C::Error> {
        let first = parent.first(child);
        let next = if child + 1 < parent.len() { Some(parent.first(child + 1)) } else { around.next };
        // No row of the child comes after this group and key.
        let last = parent
            .last_key(child)
            .map(|key| [first[GROUP], key])
            .or(next.map(|[group, key, _]| [group, key]));
        let meets = |span: &&GroupSpan| {
            (span.is_through)(first[GROUP]) && last.is_none_or(|last| !(span.is_before)(last[GROUP]))
        };
        let spans: Vec<_> = around.spans.iter().filter(meets).copied().collect();
        let in_one_group =
            last.filter(|last| self.context.orders.group.compare(first[GROUP], last[GROUP]).is_eq());
        let overlap = match in_one_group {
            _ if around.is_inside => Overlap::Inside,
            _ if spans.is_empty() => Overlap::Outside,
            Some([group, last_key]) => self.overlap(group, first[KEY], last_key),
            None => Overlap::Partial,
        };
        if overlap == Overlap::Outside {
            return Ok(());
        }

        let start = self.removals.first_from(around.removals.clone(), first);
        let among = start..around.removals.end;
        let removals = start..next.map_or(among.end, |next| self.removals.first_from(among, next));
        let removals = last.map_or(removals.clone(), |last| self.removals.through(removals, last));
        let is_inside = overlap == Overlap::Inside;
        let is_whole = is_inside && self.removals.are_all_met(removals.clone());
        let group = (is_inside || in_one_group.is_some()).then_some(first[GROUP]);
        let subtree = Subtree { parent, child, form: self.range.groups, group, is_whole };
        let Visit::Open(note) = consumer.subtree(&subtree)? else { return Ok(()) };
        self.node(
            tree,
            parent.open(tree, child)?,
            Surroundings { next, spans, removals, is_inside, note },
            consumer,
        )
    }

    fn overlap(&self, group: ScalarRef, first: ScalarRef, last: ScalarRef) -> Overlap {
        let ScanRange { groups, is_before, is_through, .. } = self.range;
        if !groups.admits(group) || is_before(last) || !is_through(first) {
            return Overlap::Outside;
        }
        let order = self.context.orders.key;
        let mut tombstones = self.tombstones.of_group(group, &self.context.orders).iter();
        match tombstones.find(|span| span.is_through(first, order) && !span.is_before(last, order)) {
            Some(span) if span.contains(first, order) && span.contains(last, order) => Overlap::Outside,
            None if !is_before(first) && is_through(last) => Overlap::Inside,
            _ => Overlap::Partial,
        }
    }

    fn leaf<C: Consumer>(
        &mut self,
        block: &Block,
        around: &Surroundings,
        consumer: &mut C,
    ) -> std::result::Result<(), C::Error> {
        let wanted = if around.is_inside { block.segments.clone() } else { self.wanted_entries(block)? };
        let mut removed = Vec::new();
        for entries in &wanted {
            self.removals.meet(around.removals.clone(), block, entries.clone(), &mut removed)?;
        }
        deliver(block, &wanted, &removed, around.note, consumer)
    }

    /// In order. Each range is of one group, and is not empty.
    fn wanted_entries(&self, block: &Block) -> Result<Vec<Range<usize>>> {
        let ScanRange { groups, is_before, is_through, .. } = self.range;
        let order = self.context.orders.key;
        let mut wanted = Vec::new();
        for entries in block.segments.iter().filter(|entries| groups.admits(block.group(entries.start))) {
            let mut start = block.partition_keys(entries.clone(), is_before)?;
            let end = block.partition_keys(start..entries.end, is_through)?;
            for span in self.tombstones.of_group(block.group(entries.start), &self.context.orders) {
                let first_dead = block.partition_keys(start..end, |key| span.is_before(key, order))?;
                wanted.push(start..first_dead);
                start = block.partition_keys(first_dead..end, |key| span.is_through(key, order))?;
            }
            wanted.push(start..end);
        }
        wanted.retain(|entries| !entries.is_empty());
        Ok(wanted)
    }
}

/// Gives the consumer a row for each copy of the `wanted` entries that is not `removed`.
fn deliver<C: Consumer>(
    block: &Block,
    wanted: &[Range<usize>],
    removed: &[(usize, u64)],
    note: u64,
    consumer: &mut C,
) -> std::result::Result<(), C::Error> {
    let (Some(first), Some(last)) = (wanted.first(), wanted.last()) else {
        return Ok(());
    };
    let has_copies = block.has_copies();
    let are_adjacent = wanted.windows(2).all(|pair| pair[0].end == pair[1].start);
    if are_adjacent && removed.is_empty() && !has_copies {
        return consumer.rows(block, Rows::Range(first.start..last.end), note);
    }
    let mut removed = removed.iter().peekable();
    let mut rows = Vec::with_capacity(MOST_ROWS);
    for entry in wanted.iter().cloned().flatten() {
        let lost = removed.next_if(|&&(own, _)| own == entry).map_or(0, |&(_, copies)| copies);
        for _ in lost..if has_copies { block.weight(entry) } else { 1 } {
            rows.push(entry as u32);
            if rows.len() == MOST_ROWS {
                block.check_for_interrupts();
                consumer.rows(block, Rows::Listed(std::mem::take(&mut rows)), note)?;
            }
        }
    }
    if rows.is_empty() { Ok(()) } else { consumer.rows(block, Rows::Listed(rows), note) }
}
