//! A table with its partitions.

use crate::pg::table::Table;

/// A table and its partitions as the catalog has them now.
pub struct Family {
    /// In order of OID.
    pub members: Vec<Table>,
    pub is_detaching: bool,
}

impl Family {
    pub fn of(table: Table) -> Self {
        let links = table.descendants();
        let mut members: Vec<_> = links.iter().map(|link| link.child).chain([table]).collect();
        members.sort_unstable();
        members.dedup();
        Self { members, is_detaching: links.iter().any(|link| link.is_detaching) }
    }
}
