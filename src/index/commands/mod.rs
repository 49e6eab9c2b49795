//! What SQL calls: the functions, the view, the triggers and the event triggers.

pub mod capture;
mod create;
pub mod ddl_events;
mod distributed;
mod guard;
mod manage;
mod questions;
mod status;
mod verify;
