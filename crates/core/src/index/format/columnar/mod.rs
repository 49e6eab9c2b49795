//! The nodes of a tree of rows in format 3.
//!
//! An `inner` node lists its children with their statistics. A `leaf` holds only groups and weights, and names a
//! `column_node` for its keys and one for each stored column. Searches see any of them through a `projection`.

mod cells;
mod column_node;
mod inner;
mod leaf;
mod projection;
mod stored;
mod values;
mod vector;

pub use self::cells::Cells;
pub use self::column_node::ColumnNode;
pub use self::inner::InnerNode;
pub use self::leaf::{LeafNode, TreeNode};
pub use self::projection::{Projection, project_column, project_inner, project_keys, project_rows};
pub use self::values::{Form, ValuesRef};
pub use self::vector::{RowsRef, VectorRef};
