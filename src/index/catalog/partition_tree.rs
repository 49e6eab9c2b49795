//! A table with its partitions.

use pg::access::relation::Relation;
use pg::access::snapshot::Snapshot;
use pg::catalog::table::Table;
use pgrx::pg_sys;

/// A table and its partitions as the catalog has them now.
pub struct PartitionTree {
    /// In order of OID.
    pub members: Vec<Table>,
    /// Those that a `DETACH CONCURRENTLY` has begun on, with their own partitions. They are no members: new
    /// queries leave them out, and so do `TRUNCATE` and `ALTER TABLE`.
    pub detaching: Vec<Table>,
}

impl PartitionTree {
    pub fn of(table: Table) -> Self {
        Self::collect(table, |_| true)
    }

    /// As this statement's own scan would have it. One whose snapshot is older than a detachment keeps the partition.
    pub fn of_statement(table: Table) -> Self {
        Self::collect(table, |partition| partition.is_detaching_at(&Snapshot::of_statement()))
    }

    fn collect(table: Table, sees_detachment: impl Fn(Table) -> bool) -> Self {
        let mut tree = Self { members: vec![table], detaching: Vec::new() };
        for link in table.descendants() {
            let is_detaching =
                (link.is_detaching && sees_detachment(link.child)) || tree.detaching.contains(&link.parent);
            if is_detaching { &mut tree.detaching } else { &mut tree.members }.push(link.child);
        }
        tree.members.sort_unstable();
        tree.members.dedup();
        tree
    }
}

/// Locks a table and its partitions, parents first, and returns them in that order.
pub fn lock_tree(table: Table, mode: u32) -> Vec<Table> {
    lock_tree_apart(table, mode, mode)
}

/// The same with another mode for the partitions.
pub fn lock_tree_apart(table: Table, own_mode: u32, mode: u32) -> Vec<Table> {
    table.lock(own_mode);
    loop {
        let members = || {
            [table]
                .into_iter()
                .chain(table.descendants().into_iter().map(|link| link.child))
                .collect::<Vec<_>>()
        };
        let locked = members();
        locked[1..].iter().for_each(|member| member.lock(mode));
        if locked == members() {
            return locked;
        }
    }
}

pub fn blocks_of(members: &[Table]) -> u64 {
    open_heaps(members).map(|(_, heap)| u64::from(heap.blocks())).sum()
}

pub fn open_heaps(members: &[Table]) -> impl Iterator<Item = (Table, Relation)> {
    let heaps = members.iter().filter(|member| !member.is_partitioned());
    heaps.filter_map(|&member| Some((member, Relation::open(member.oid(), pg_sys::AccessShareLock)?)))
}
