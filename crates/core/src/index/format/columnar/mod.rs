//! The nodes of a tree of rows in format 3.
//!
//! An `inner` node lists its children with their statistics. A `leaf` holds only groups and weights, and names a
//! `column_node` for its keys and one for each stored column. Searches see any of them through a `projection`.
//!
//! A header is the kind, and then these fields:
//!
//! | Kind | Fields |
//! |---|---|
//! | inner | height; each child's first group, key and image; running weights; child ids; least keys; greatest keys; whether each child has one group; a section for each stored column |
//! | leaf | groups; running weights; the id of the keys' node; the id of each stored column's node |
//! | column, plain | a vector |
//! | column, ranked | a vector whose dictionary is the distinct values in order; their running weights; a vector of each row's own spelling, if any differs from the dictionary's |
//!
//! A column with `select` or `mode` is ranked. Its section in an inner node has the running weights of the
//! rows that are not NULL, top values, top counts and summary ids. Every section says where in the payload
//! the column's statistics are, which are these for each child, in bincode:
//!
//! | Statistic | What it holds | Left out |
//! |---|---|---|
//! | count | The rows that are not NULL | |
//! | least, greatest | As some row spells them | if the type has no order, or for a string of over 64 bytes |
//! | totals of integers | The sum and the sum of squares | the squares, if they overflow 128 bits |
//! | totals of floats | The sum, and the sum of squared deviations from the mean | |
//! | totals of `numeric`s | As for integers, in units of the greatest scale, and that scale | all, if the sum overflows or a value is NaN or infinite |
//! | totals of intervals | The sums of microseconds, days and months | if a value is infinite |
//!
//! Verification encodes each leaf's rows again and compares the bytes, so these choices are part of the
//! format.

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
pub use self::projection::{
    Projection, project_column, project_inner, project_keys, project_rows, project_values,
};
pub use self::values::{Form, ValuesRef};
pub use self::vector::{RowsRef, VectorRef};
