//! A counted, copy-on-write B-tree of weighted tuples. Every structure of an index is one of these.

mod check;
mod columnar_check;
mod columnar_encoder;
mod edit;
mod node_writer;
mod pieces;
mod search;
mod stored_nodes;
mod summarizer;

pub use self::check::{check_nodes, ensure, first_difference};
pub use self::columnar_check::check_row_nodes;
pub use self::pieces::{LeafSlice, Piece, ranks_of};
pub use self::search::{Root, Subtree, Tree};
pub use self::summarizer::{NoSummaries, Summarizer};
