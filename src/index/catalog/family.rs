//! A table with its partitions.

use crate::pg::table::Table;

/// A table and its partitions as the catalog has them now.
pub struct Family {
    /// In order of OID.
    pub members: Vec<Table>,
    /// Those that a `DETACH CONCURRENTLY` has begun on.
    pub detaching: Vec<Table>,
}

impl Family {
    pub fn of(table: Table) -> Self {
        let links = table.descendants();
        let mut members: Vec<_> = links.iter().map(|link| link.child).chain([table]).collect();
        members.sort_unstable();
        members.dedup();
        Self {
            members,
            detaching: links.iter().filter(|link| link.is_detaching).map(|link| link.child).collect(),
        }
    }
}

/// Locks a table and its partitions, parents first, and returns them in that order.
pub fn lock_family(table: Table, mode: u32) -> Vec<Table> {
    table.lock(mode);
    loop {
        let members = || {
            [table]
                .into_iter()
                .chain(table.descendants().into_iter().map(|link| link.child))
                .collect::<Vec<_>>()
        };
        let locked = members();
        locked.iter().for_each(|member| member.lock(mode));
        if locked == members() {
            return locked;
        }
    }
}
