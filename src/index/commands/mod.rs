//! What SQL calls: the functions, the view, the triggers and the event triggers.

pub mod capture;
mod ddl_events;
mod manage;
mod questions;
mod status;
mod verify;
