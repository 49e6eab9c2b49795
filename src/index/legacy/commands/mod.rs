//! What SQL calls for legacy indexes.

pub mod capture;
mod create;
pub mod ddl_events;
mod distributed;
mod drop_concurrently;
pub mod manage;
