//! An index access method whose indexes are kept current by triggers, and never scanned for rows.

pub mod definition;
pub mod entries;
pub mod events;
pub mod method;
pub mod options;
pub mod triggers;
