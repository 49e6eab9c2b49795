//! The aggregates: what they ask, and how they answer without an index.

mod functions;
pub mod question;
mod state;
pub mod wire;
