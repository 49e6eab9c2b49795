//! Background workers, and the memory that they share with all sessions.

pub mod launch;
pub mod process;
pub mod shared_memory;
pub mod waiters;
