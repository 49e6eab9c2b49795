//! What a parent keeps of its children beyond their weights and tops.

use std::rc::Rc;

use super::search::Tree;
use crate::Result;
use crate::index::format::Node;
use crate::index::sort::Ranker;

/// Makes the summary of a subtree: a node of its own, which is written and deleted with the subtree's root.
///
/// The tree stores summaries without knowing what is in them. Whoever writes or checks it says how they are
/// made.
pub trait Summarizer<const N: usize> {
    /// Whether any subtree of `tree` may have one.
    fn summarizes(&self, tree: &Tree<N>) -> bool;

    /// `None` if the subtree under `node` is to have none. Its children have theirs already.
    fn summarize(&self, tree: &Tree<N>, node: &Rc<Node>, ranker: &mut Ranker) -> Result<Option<Node>>;
}

pub struct NoSummaries;

impl<const N: usize> Summarizer<N> for NoSummaries {
    fn summarizes(&self, _: &Tree<N>) -> bool {
        false
    }

    fn summarize(&self, _: &Tree<N>, _: &Rc<Node>, _: &mut Ranker) -> Result<Option<Node>> {
        Ok(None)
    }
}
