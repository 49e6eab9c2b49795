//! Summaries: a few thousand of a subtree's values, with bounds on their ranks.
//!
//! A summary is its children's lists merged and thinned, in the manner of Greenwald and Khanna. It is
//! rebuilt whenever its node is, so its bounds are never stale.

use super::list::{List, Mark, summary_node};
use crate::Result;
use crate::accuracy::Alpha;
use crate::index::atom::{AtomRef, Order};
use crate::index::node::Node;
use crate::index::tree::Tree;

/// A subtree that would need more has no summary, and queries read its children.
const MAX_MARKS: usize = 1 << 15;
const MAX_BYTES: usize = 4 << 20;

/// The largest gap of a summary at `height` over `rows` rows.
///
/// Merging adds the children's gaps and thinning adds more, so each height takes a share of what
/// the lower ones left. The total stays under the `2 * alpha * rows` that a query can bear, and the
/// rest is room for pending deletions.
pub fn gap_limit(alpha: Alpha, height: u8, rows: u64) -> u64 {
    let mut unused = 2 * alpha.slack(rows) * 9 / 10;
    let budget = unused;
    for _ in 0..height {
        unused = (unused * 7).div_ceil(10);
    }
    budget - unused
}

/// The list of a child's values; `None` for an inner node without a summary.
pub fn list_of_child<const N: usize>(tree: &Tree<N>, parent: &Node, index: usize) -> Result<Option<List>> {
    if parent.height() == 1 {
        let leaf = tree.child(parent, index)?;
        let entries = 0..leaf.len();
        return Ok(Some(List::of_leaf(leaf, entries)));
    }
    let read = |id| List::of_summary(tree.index.read(id)?, parent.row(index).weight());
    parent.child_summary(index).map(read).transpose()
}

/// The summary of an inner node of the row tree, if the index keeps summaries and this one is not too large.
pub fn summarise<const N: usize>(tree: &Tree<N>, node: &Node) -> Result<Option<Node>> {
    let Some(alpha) = tree.index.settings.alpha.filter(|_| tree.ranked && node.height() > 0) else {
        return Ok(None);
    };
    let lists = (0..node.len()).map(|index| list_of_child(tree, node, index));
    let Some(lists) = lists.collect::<Result<Option<Vec<_>>>>()? else { return Ok(None) };

    let mut marks = merge(&lists, tree.orders[N - 1]);
    let gap = gap_limit(alpha, node.height(), node.total());
    thin(&mut marks, gap);
    // Queries take the limit on trust.
    let is_tight = marks.windows(2).all(|pair| pair[1].1.below <= pair[0].1.through + gap);
    let bytes: usize = marks.iter().map(|(value, _)| value.heap_bytes()).sum();
    (is_tight && marks.len() <= MAX_MARKS && bytes <= MAX_BYTES)
        .then(|| summary_node(&marks, node.total()))
        .transpose()
}

fn merge<'a>(lists: &'a [List], order: Order) -> Vec<(AtomRef<'a>, Mark)> {
    let mut sources = Vec::with_capacity(lists.iter().map(List::len).sum());
    for (number, list) in lists.iter().enumerate() {
        sources.extend((0..list.len()).map(|index| (list.value(index), number as u32, index as u32)));
    }
    sources.sort_by(|left, right| order.compare(left.0, right.0));

    // Each list's current contribution to the two bounds.
    let mut bounds: Vec<_> = lists.iter().map(|list| (list.below(0), 0)).collect();
    let mut below: u64 = bounds.iter().map(|&(below, _)| below).sum();
    let mut through = 0;
    let mut marks = Vec::with_capacity(sources.len());
    for equal in sources.chunk_by(|left, right| order.compare(left.0, right.0).is_eq()) {
        let mut merged = Mark { below, through: 0, copies: 0 };
        for &(_, number, index) in equal {
            let list = &lists[number as usize];
            let mark = list.mark(index as usize);
            let next = (list.below(index as usize + 1), mark.through);
            let previous = std::mem::replace(&mut bounds[number as usize], next);
            below = below + next.0 - previous.0;
            through = through + next.1 - previous.1;
            merged.copies += mark.copies;
        }
        marks.push((equal[0].0, Mark { through, ..merged }));
    }
    marks
}

/// Keeps the least and the greatest value, and as few between them as the gap allows.
fn thin(marks: &mut Vec<(AtomRef, Mark)>, gap: u64) {
    let mut kept = 0;
    for index in 1..marks.len() {
        if marks.get(index + 1).is_none_or(|(_, next)| next.below > marks[kept].1.through + gap) {
            kept += 1;
            marks[kept] = marks[index];
        }
    }
    marks.truncate(kept + 1);
}
