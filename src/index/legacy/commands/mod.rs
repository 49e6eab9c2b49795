//! What SQL calls for legacy indexes.
//!
//! | Function | Lock on the table |
//! |---|---|
//! | `create_range_index` | Blocks writes while it builds, as `CREATE INDEX` does |
//! | `create_range_index_concurrently` | Waits for the transactions that are writing, and then blocks writes for an instant. If new ones are in the way for 20 to 200 ms, it steps back and tries again. Cancelled or crashed, it leaves at most an invalid index. |
//! | `drop_range_index`, `rename_range_index` | Blocks everything, briefly |
//! | `drop_range_index_concurrently` | Blocks neither reads nor writes |
//! | `rebuild_range_index` | Blocks neither, unless it must mend triggers: then both. The first rebuild of an index from 0.1.0 blocks writes, and brings it to the format of 0.2.0. |
//! | `compact_range_index`, `verify_range_index` | Block neither |
//!
//! Until a transaction that has rebuilt or compacted an index ends, attaching, detaching or dropping a
//! partition waits for it.

pub mod capture;
mod create;
pub mod ddl_events;
mod distributed;
mod drop_concurrently;
pub mod manage;
