//! Reads the rows of a range as columns, whatever the format, and wherever they are: in the main tree, in runs or in
//! the log. A consumer sees only rows that are live, and may take a whole subtree by its statistics, or skip it.

mod block;
mod decode;
mod parent;
mod range;
mod removals;
mod walk;

pub use self::block::Block;
pub use self::decode::Rows;
pub use self::parent::Subtree;
pub use self::range::{Field, GroupForm, ScanRange};
pub(super) use self::walk::scan;
pub use self::walk::{Consumer, Visit};
