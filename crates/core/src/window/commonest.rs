//! The commonest values of a tree.
//!
//! Rank the nodes of one level by their commonest values. The `k` commonest values of all are in the first `k` of
//! those nodes, so no more are opened on any level. They stay in memory until the next operation.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::node::Node;
use super::pager::Pager;
use crate::index::Scalar;
use crate::memory;

/// An entry of one of several nodes. The better of two is the lesser: it has more rows, or else it comes first.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Candidate {
    rows: Reverse<u64>,
    node: usize,
    entry: usize,
}

pub fn commonest(root: &mut Node, k: usize, pager: &mut Pager) -> Vec<(Scalar, u64)> {
    let mut nodes = vec![root];
    // No value is wanted that has fewer rows.
    let mut least_rows = 1;
    while nodes.first().is_some_and(|node| !node.is_leaf()) {
        let mut best = best_entries(&nodes, k, least_rows);
        if best.len() == k {
            least_rows = best.iter().map(|candidate| candidate.rows.0).min().unwrap_or(least_rows);
        }
        best.sort_unstable_by_key(|candidate| (candidate.node, candidate.entry));
        let mut children = Vec::with_capacity(best.len());
        let mut best = best.into_iter().peekable();
        for (number, node) in nodes.into_iter().enumerate() {
            let mut unvisited = node.children.iter_mut();
            let mut passed = 0;
            while let Some(Candidate { entry, .. }) = best.next_if(|candidate| candidate.node == number) {
                children.extend(unvisited.nth(entry - passed).map(|child| pager.open(child)));
                passed = entry + 1;
            }
        }
        nodes = children;
    }
    let mut best = best_entries(&nodes, k, least_rows);
    best.sort_unstable();
    let counted = |best: Candidate| (nodes[best.node].keys.get(best.entry).value().to_scalar(), best.rows.0);
    memory::collect(best.into_iter().map(counted))
}

/// The best `k` entries of `nodes` that have at least `least_rows`, in no particular order.
fn best_entries(nodes: &[&mut Node], k: usize, least_rows: u64) -> Vec<Candidate> {
    let mut best = BinaryHeap::new();
    let mut to_beat = least_rows - 1;
    for (number, node) in nodes.iter().enumerate() {
        let offer = |(entry, rows)| {
            if rows > to_beat {
                let candidate = Candidate { rows: Reverse(rows), node: number, entry };
                to_beat = admit(&mut best, candidate, k).unwrap_or(to_beat);
            }
        };
        node.most_rows().enumerate().for_each(offer);
    }
    best.into_vec()
}

/// Returns the rows of the worst candidate, once there are `k`.
fn admit(best: &mut BinaryHeap<Candidate>, candidate: Candidate, k: usize) -> Option<u64> {
    if best.len() < k {
        best.push(candidate);
    } else if let Some(mut worst) = best.peek_mut() {
        *worst = candidate;
    }
    best.peek().filter(|_| best.len() == k).map(|worst| worst.rows.0)
}
