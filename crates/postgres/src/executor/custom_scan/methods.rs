//! The tables of functions by which PostgreSQL knows the node.

use std::any::Any;
use std::cell::OnceCell;
use std::ffi::CStr;

use pgrx::pg_sys::{self};

use super::scan::Scan;
use super::state::Outcome;
use crate::executor::operands::Operand;
use crate::executor::programs::ProgramId;
use crate::nodes::expr::Expr;
use crate::runtime::error::Result;

/// Labelled lines for `EXPLAIN`.
pub type Description = Vec<(&'static CStr, Property)>;

pub enum Property {
    Text(String),
    Count(u64),
}

/// What a node is described from, beside its private bytes.
pub struct Explained<'a> {
    /// Writes an operand as SQL.
    pub to_sql: &'a dyn Fn(Operand) -> String,
    /// An expression that was kept to be shown.
    pub shown: &'a dyn Fn(ProgramId) -> Expr,
    /// The state that its scans have kept, if it has run.
    pub kept: Option<&'a dyn Any>,
}

/// What the node does.
pub struct Handlers {
    pub name: &'static CStr,
    /// Computes the rows of one scan.
    pub run: fn(&Scan) -> Result<Outcome>,
    /// It is given the private bytes that the node was planned with.
    pub describe: fn(&[u8], &Explained) -> Result<Description>,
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
