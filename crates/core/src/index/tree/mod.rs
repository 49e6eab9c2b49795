//! A counted, copy-on-write B-tree of weighted tuples. Every structure of an index is one of these.

mod check;
mod edit;
mod pieces;
mod search;
mod summarizer;

pub use self::check::{check_nodes, ensure, first_difference};
pub use self::pieces::{LeafSlice, Piece, ranks_of};
pub use self::search::{Root, Subtree, Tree};
pub use self::summarizer::{NoSummaries, Summarizer};
