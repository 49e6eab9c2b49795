//! Which rows a scan reads, and where their fields are.

use serde::{Deserialize, Serialize};

use crate::index::range::GroupSpan;
use crate::index::value::ScalarRef;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Field {
    Key,
    /// A stored column. Formats 1 and 2 have one, the value.
    Column(usize),
    /// One of the columns that the host has packed into the group.
    Group(usize),
}

/// What the host's packed groups mean.
pub trait GroupForm {
    /// Whether a scan wants the rows of a group.
    fn admits(&self, group: ScalarRef) -> bool;

    /// Whether the group's rows hold a placeholder for the key or a column, which stands for NULL.
    fn lacks(&self, group: ScalarRef, field: Field) -> bool;

    fn value<'g>(&self, group: ScalarRef<'g>, place: usize) -> Option<ScalarRef<'g>>;
}

#[derive(Clone, Copy)]
pub struct ScanRange<'a> {
    /// Every group that is admitted lies in one of these.
    pub spans: &'a [GroupSpan<'a>],
    pub groups: &'a dyn GroupForm,
    /// Whether a key lies before the range, and whether before its end. Each holds for all keys up to some point.
    /// They are asked only about the keys of admitted groups.
    pub is_before: &'a dyn Fn(ScalarRef) -> bool,
    pub is_through: &'a dyn Fn(ScalarRef) -> bool,
}
