//! Questions that are answered by counting rows down from the root.

use std::ops::Range;

use super::keys::Key;
use super::node::Node;
use super::pager::Pager;
use crate::float::{Sum, word_to_float};

/// The key of the row that has `before` rows before it. There must be such a row.
pub fn key_after<'n>(mut node: &'n mut Node, mut before: u64, pager: &mut Pager) -> Key<'n> {
    let mut rows = None;
    while !node.is_leaf() {
        let index;
        (index, before) = node.locate(before);
        rows = Some(node.rows[index]);
        node = pager.open(&mut node.children[index]);
    }
    let has_no_repeats = rows == Some(node.rows.len() as u64);
    node.keys.get(if has_no_repeats { before as usize } else { node.locate(before).0 })
}

/// The sum of the rows between two cuts, of which there is at least one. It opens only the paths to the cuts.
pub fn sum_between(node: &mut Node, cuts: Range<u64>, pager: &mut Pager) -> Sum {
    let (first, before_first) = node.locate(cuts.start);
    let (last, before_last) = node.locate(cuts.end - 1);
    if first == last {
        return sum_in_entry(node, first, before_first..before_last + 1, pager);
    }
    let mut sum = sum_in_entry(node, first, before_first..node.rows[first], pager);
    sum += node.sum(first + 1..last);
    sum += sum_in_entry(node, last, 0..before_last + 1, pager);
    sum
}

fn sum_in_entry(node: &mut Node, index: usize, cuts: Range<u64>, pager: &mut Pager) -> Sum {
    let rows = cuts.end - cuts.start;
    if node.is_leaf() {
        Sum::of(word_to_float(node.keys.words()[index]), rows)
    } else if rows == node.rows[index] {
        node.children[index].sum
    } else {
        sum_between(pager.open(&mut node.children[index]), cuts, pager)
    }
}
