//! The tables of functions by which PostgreSQL knows the node.

use std::cell::OnceCell;
use std::ffi::CStr;

use pgrx::pg_sys::{self};

use super::state::Run;
use crate::executor::operands::Operand;
use crate::runtime::error::Result;

/// Labelled lines for `EXPLAIN`.
pub type Description = Vec<(&'static CStr, String)>;

/// Writes an operand as SQL.
pub type ToSql<'a> = &'a dyn Fn(Operand) -> String;

/// What the node does. Each function is given the private bytes that it was planned with.
pub struct Handlers {
    pub name: &'static CStr,
    pub run: Run,
    pub describe: fn(&[u8], ToSql) -> Result<Description>,
}

pub(super) struct Methods {
    pub handlers: Handlers,
    pub path: pg_sys::CustomPathMethods,
    pub plan: pg_sys::CustomScanMethods,
    pub state: pg_sys::CustomExecMethods,
}

thread_local!(pub(super) static METHODS: OnceCell<&'static Methods> = const { OnceCell::new() });

pub(super) fn methods() -> &'static Methods {
    METHODS.with(|methods| *methods.get().expect("the node is registered when the library is loaded"))
}
