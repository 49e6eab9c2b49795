//! An index access method whose indexes are kept current by triggers, and never scanned for rows.

pub mod definition;
pub mod drops;
pub mod entries;
pub mod method;
pub mod options;
pub mod triggers;
