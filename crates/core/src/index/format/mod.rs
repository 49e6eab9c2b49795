//! The stored bytes, from envelopes up to nodes. `docs/index-format.md` says where each is described.

mod batch;
mod column;
mod columnar;
mod envelope;
mod frame;
mod log_row;
mod node;
mod packed_ref;
mod shared_row;
mod stats;
mod totals;
mod unpack;
mod version;

pub use self::batch::Batch;
pub use self::columnar::{
    Cells, ColumnNode, Form, InnerNode, LeafNode, Projection, RowsRef, TreeNode, ValuesRef, VectorRef,
    project_column, project_inner, project_keys, project_rows, project_values,
};
pub use self::envelope::{open_envelope, split_header, stamp_checksum, to_envelope};
pub use self::frame::{ColumnRef, Frame, Kind};
pub use self::log_row::{decode_logged, encode_logged};
pub use self::node::{Child, Node, TupleRef};
pub use self::packed_ref::PackedRef;
pub use self::shared_row::{decode_shared, encode_shared};
pub use self::stats::{ChildStats, ColumnStats, RankStats, SubtreeStats, Top};
pub use self::totals::Totals;
pub use self::version::Format;
