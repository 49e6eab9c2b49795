//! What SQL calls: the functions, the view, the triggers and the event triggers.

pub mod capture;
pub mod ddl_events;
mod guard;
mod manage;
mod questions;
mod status;
mod verify;
