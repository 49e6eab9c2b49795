//! What SQL calls: the functions, the view, the triggers and the event triggers.

mod by_name;
pub mod capture;
mod create;
pub mod ddl_events;
mod distributed;
mod guard;
mod manage;
mod status;
mod verify;
