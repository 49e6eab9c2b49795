//! Safe wrappers over PostgreSQL's C interface. All of the extension's unsafe code is here, and nothing
//! here knows what a range index is.
//!
//! The folders are layers. Each uses only those before it in this list:
//!
//! `runtime`, `datum`, `access`, `catalog`, `nodes`, `index`, `fmgr`, `executor`, `planner`, `worker`

#![allow(unsafe_code)]

pub mod access;
pub mod catalog;
pub mod datum;
pub mod executor;
pub mod fmgr;
pub mod index;
pub mod nodes;
pub mod planner;
pub mod runtime;
pub mod worker;
