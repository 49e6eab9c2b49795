//! Range indexes: selection and mode over rows that change.
//!
//! An index is a [`Head`] that names a few immutable trees, and a log of changes that the host keeps.
//! [`Index::fold`] turns a head and some changes into a new head, and [`Index::stage`] keeps changes in
//! [`Runs`] until they are worth that. [`Index::queries`] opens a range of all three, for [`select()`],
//! [`mode()`] and their like. `docs/index-design.md` explains the ideas.
//!
//! Work is abandoned by unwinding: the host's own, to cancel it, or with a [`crate::Error`] as the payload.
//!
//! # Layers
//!
//! From the top. Each uses only those below it, which `scripts/layers.py` checks.
//!
//! | Layer | Its job |
//! |---|---|
//! | `facade` | `Index`, whose methods only call down |
//! | `maintenance` | Folds, steps, routing, clearing tombstones, moving nodes, and verification |
//! | `mode` | Its `query`, `update` and `verify`, on the `structure` of its trees and floors |
//! | `select` | Summaries, and selection from them |
//! | `scan` | The live rows of a range as columns, from trees, runs and the log |
//! | `vector` | Loops over columns: tests, arithmetic, grouping, sums, and exact selection in bounded memory |
//! | `range` | The rows of one range, and counts for the planner |
//! | `runs`, `head` | What a head names, and which work is due |
//! | `tree` | The B-tree. It stores summaries through the trait `Summarizer`, without knowing what they hold. |
//! | `store` | The node cache, the writes of a fold, and the `Context` of every operation |
//! | `settings` | What an index keeps, and its levels |
//! | `counts` | Exact counts of values in bounded memory |
//! | `sort` | Sorts that spill and can be cancelled |
//! | `format` | Envelopes, columns, nodes, their projections, and log rows |
//! | `value` | Scalars, row images, entries and their order |
//! | `host` | The traits that PostgreSQL's side implements |
//!
//! Whatever can grow beyond about a megabyte is allocated through `crate::memory`, which unwinds with an
//! error where Rust would abort. `crates/core/tests/allocations.rs` watches for any that is not.

mod counts;
mod exercise;
mod facade;
mod format;
mod head;
mod host;
mod maintenance;
mod mode;
mod range;
mod runs;
pub mod scan;
mod select;
mod settings;
mod sort;
mod store;
#[cfg(test)]
mod tests;
mod tree;
mod value;
pub mod vector;

pub use self::counts::{Commonest, SharedComparator, ValueCounts, select_weighted};
pub use self::exercise::exercise;
pub use self::facade::Index;
pub use self::format::{
    Batch, ColumnStats, Format, decode_logged, decode_shared, encode_logged, encode_shared, open_envelope,
    split_header, to_envelope,
};
pub use self::head::{Head, StoredHead};
pub use self::host::{MISSING_NODE, NodeId, Scratch, Store, TemporaryFile};
pub use self::mode::{Mode, mode, proven_top, top};
pub use self::range::{GroupSample, GroupSpan, KeyRange, Query, Walker};
pub use self::runs::{Effort, RangeTombstone, Runs, Tombstones};
pub use self::select::{count_within, select, trimmed_mean};
pub use self::settings::{ColumnSettings, Fill, Levels, Settings};
pub use self::sort::Sorter;
pub use self::store::NodeCache;
pub use self::value::{
    Change, ColumnKind, Decimal, Entry, GROUP, Interner, KEY, Order, Orders, RowWriter, Scalar, ScalarRef,
    Span, VALUE, float_to_word, gallop, row_fields, word_to_float,
};
