//! The stored bytes, from envelopes up to nodes. `docs/index-format.md` describes them.

mod batch;
mod column;
mod envelope;
mod frame;
mod log_row;
mod node;
mod version;

pub use self::batch::Batch;
pub use self::envelope::{open_envelope, split_header, stamp_checksum, to_envelope};
pub use self::frame::{ColumnRef, Frame, Kind};
pub use self::log_row::{decode_logged, encode_logged};
pub use self::node::{Child, ChildStats, Node, Top, TupleRef};
pub use self::version::Format;
