//! The values in a window's frame, as rows enter and leave it.
//!
//! They are in a B-tree of distinct values, where each parent knows the rows of its children. So a change, or the
//! value at a rank, costs the logarithm of the frame. Nodes that do not fit in memory wait in a temporary file.
//!
//! As the aggregate needs, a parent also knows each child's sum, or its commonest value's count. A sum is
//! made anew from its parts on each change, and never by subtraction, so a huge value that has left leaves no
//! trace. A frame that only grows is counted as any group is until its first answer, so a window over a whole
//! partition builds no tree. After that, most of its rows wait in a `backlog`.

mod backlog;
mod commonest;
mod editor;
mod frame;
mod keys;
mod node;
mod pager;
mod ranks;
mod spill;
#[cfg(test)]
mod tests;

pub use self::frame::Frame;
pub use self::keys::StringOrder;
pub use self::node::Statistic;
