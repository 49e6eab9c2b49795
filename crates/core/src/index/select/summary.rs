//! Summaries: a few thousand of a subtree's values, with bounds on their ranks.
//!
//! A summary is its children's lists merged and thinned, in the manner of Greenwald and Khanna. It is
//! rebuilt whenever its node is, so its bounds are never stale.

use std::rc::Rc;

use super::list::{Mark, RankList, summary_node};
use crate::accuracy::Alpha;
use crate::index::format::Node;
use crate::index::sort::Ranker;
use crate::index::tree::{Summarizer, Tree};
use crate::index::value::ScalarRef;
use crate::{Result, memory};

/// A subtree that would need more has no summary, and queries read its children.
const MAX_MARKS: usize = 1 << 15;
const MAX_BYTES: usize = 4 << 20;

const LEAF_MARKS: u64 = 96;

/// The largest gap of a summary at `height` over `rows` rows.
///
/// Merging adds the children's gaps and thinning adds more, so each height takes a share of what
/// the lower ones left. The total stays under the `2 * alpha * rows` that a query can bear, and the
/// rest is room for pending deletions.
///
/// A leaf's summary is a coarse extra, outside that budget, for queries that have room to spare.
pub fn gap_limit(alpha: Alpha, height: u8, rows: u64) -> u64 {
    if height == 0 {
        return rows / LEAF_MARKS;
    }
    let mut unused = 2 * alpha.slack(rows) * 9 / 10;
    let budget = unused;
    for _ in 0..height {
        unused = (unused * 7).div_ceil(10);
    }
    budget - unused
}

/// A child's summary, if it has one.
pub fn summary_of_child(tree: &Tree<3>, parent: &Node, index: usize) -> Result<Option<RankList>> {
    let read = |id| RankList::of_summary(tree.context.read(id)?, parent.tuple(index).value_count());
    parent.child_summary(index).map(read).transpose()
}

/// A leaf's own values, or an inner node's summary if it has one.
pub fn list_of_child(tree: &Tree<3>, parent: &Node, index: usize) -> Result<Option<RankList>> {
    match parent.height() {
        1 => Ok(Some(RankList::of_whole_leaf(tree.values_of_leaf(parent, index)?))),
        _ => summary_of_child(tree, parent, index),
    }
}

/// Summarizes the nodes of the row tree, if the index keeps summaries and they are not too large.
pub struct RankSummaries;

impl Summarizer<3> for RankSummaries {
    fn summarizes(&self, tree: &Tree<3>) -> bool {
        tree.context.alpha().is_some()
    }

    fn summarize(&self, tree: &Tree<3>, node: &Rc<Node>, ranker: &mut Ranker) -> Result<Option<Node>> {
        match tree.context.alpha() {
            Some(alpha) if node.value_total() > 0 => summary_of_node(tree, node, alpha, ranker),
            _ => Ok(None),
        }
    }
}

fn summary_of_node(
    tree: &Tree<3>,
    node: &Rc<Node>,
    alpha: Alpha,
    ranker: &mut Ranker,
) -> Result<Option<Node>> {
    let with_values = (0..node.len()).filter(|&index| node.tuple(index).value_count() > 0);
    let lists = match node.height() {
        0 => Some(vec![RankList::of_whole_leaf(node.clone())]),
        _ => with_values.map(|index| list_of_child(tree, node, index)).collect::<Result<_>>()?,
    };
    let Some(lists) = lists else { return Ok(None) };

    let gap = gap_limit(alpha, node.height(), node.value_total());
    let mut thinned = Thinned { gap, marks: Vec::new() };
    merge(&lists, ranker, |mark| thinned.push(mark));
    let marks = thinned.marks;
    // Queries take the limit on trust.
    let is_tight = marks.windows(2).all(|pair| pair[1].1.below <= pair[0].1.through + gap);
    let bytes: usize = marks.iter().map(|(value, _)| value.heap_bytes()).sum();
    (is_tight && marks.len() <= MAX_MARKS && bytes <= MAX_BYTES)
        .then(|| summary_node(&marks, node.value_total()))
        .transpose()
}

/// One mark of one list, and what it adds to the bounds of all greater values.
struct Increment<'a> {
    value: ScalarRef<'a>,
    below: u64,
    through: u64,
    copies: u64,
}

/// Emits the marks of the union of `lists`, in order.
fn merge<'a>(lists: &'a [RankList], ranker: &mut Ranker, mut emit: impl FnMut((ScalarRef<'a>, Mark))) {
    if let [list] = lists {
        let values = list.values();
        return (0..list.len()).for_each(|index| emit((values.get(index), list.mark(index))));
    }
    let mut increments = memory::with_capacity(lists.iter().map(RankList::len).sum());
    for list in lists {
        let values = list.values();
        let mut below = list.below(0);
        let mut through = 0;
        increments.extend((0..list.len()).map(|index| {
            let mark = list.mark(index);
            let next_below = list.below(index + 1);
            Increment {
                value: values.get(index),
                below: next_below.saturating_sub(std::mem::replace(&mut below, next_below)),
                through: mark.through.saturating_sub(std::mem::replace(&mut through, mark.through)),
                copies: mark.copies,
            }
        }));
    }
    let sorted = ranker.sort(&increments, |increment| increment.value);

    let mut bounds = Mark { below: lists.iter().map(|list| list.below(0)).sum(), through: 0, copies: 0 };
    for equal in sorted.chunk_by(|left, right| left.0 == right.0) {
        let below = bounds.below;
        bounds.copies = 0;
        for increment in equal.iter().map(|&(_, position)| &increments[position as usize]) {
            bounds = Mark {
                below: bounds.below + increment.below,
                through: bounds.through + increment.through,
                copies: bounds.copies + increment.copies,
            };
        }
        emit((increments[equal[0].1 as usize].value, Mark { below, ..bounds }));
    }
}

/// Keeps the least and the greatest value, and as few between them as the gap allows.
struct Thinned<'a> {
    gap: u64,
    marks: Vec<(ScalarRef<'a>, Mark)>,
}

impl<'a> Thinned<'a> {
    fn push(&mut self, next: (ScalarRef<'a>, Mark)) {
        match &mut self.marks[..] {
            [.., kept, last] if next.1.below <= kept.1.through + self.gap => *last = next,
            _ => memory::push(&mut self.marks, next),
        }
    }
}
