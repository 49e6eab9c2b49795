//! The values in a window's frame, as rows enter and leave it.
//!
//! They are in a B-tree of distinct values, where each parent knows the rows of its children. So a change, or the
//! value at a rank, costs the logarithm of the frame. Nodes that do not fit in memory wait in a temporary file.

mod commonest;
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
