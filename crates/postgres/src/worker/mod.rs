//! Background workers, and the memory in which they meet.

pub mod process;
