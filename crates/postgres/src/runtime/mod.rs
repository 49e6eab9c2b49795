//! The backend itself: errors, interrupts, memory, settings and transactions.

pub mod allocator;
pub(crate) mod caught;
pub mod error;
pub(crate) mod ffi;
pub mod interrupts;
pub mod invalidation;
pub(crate) mod list;
pub mod memory;
pub mod report;
pub mod session;
pub mod temporary_file;
pub mod text;
pub mod transaction;
