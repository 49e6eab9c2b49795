//! The aggregates: what they ask, and how they answer without an index.

mod functions;
pub mod request;
mod state;
mod transfer;
mod window;
pub mod wire;
