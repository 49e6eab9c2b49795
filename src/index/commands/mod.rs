//! What SQL calls for both kinds of index: the functions, the view and the event triggers.

mod by_name;
pub mod ddl_events;
mod distributed;
mod explain;
mod guard;
mod manage;
mod status;
mod verify;
