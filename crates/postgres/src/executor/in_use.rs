//! Keeps the tables and B-trees of a plan open while it has not been started. PostgreSQL refuses DDL on a
//! relation that its own session has open, and only that guards a cursor's plan.

use pgrx::pg_sys::{self, List, NodeTag, Plan};

use crate::runtime::list::pointers;

#[derive(Default)]
pub(crate) struct InUse {
    btrees: *mut List,
}

impl InUse {
    /// # Safety
    /// `plan` is null or a part of what `executor` runs, in whose memory context this is called.
    pub unsafe fn add(&mut self, plan: *mut Plan, executor: *mut pg_sys::EState) {
        if plan.is_null() {
            return;
        }
        // SAFETY: promised by the caller. The executor closes the tables.
        unsafe {
            if let Some(place) = table_of(plan) {
                open_table(executor, place);
            }
            pruned_tables_of(plan).into_iter().for_each(|place| open_table(executor, place));
            if let Some(oid) = btree_of(plan) {
                let btree = pg_sys::index_open(oid, pg_sys::AccessShareLock as i32);
                self.btrees = pg_sys::lappend(self.btrees, btree.cast());
            }
            children_of(plan).into_iter().for_each(|child| self.add(child, executor));
        }
    }

    /// After an error, the transaction closes them instead.
    pub fn close(&mut self) {
        // SAFETY: `add` opened each, and the list is emptied.
        unsafe {
            pointers(self.btrees).for_each(|btree| pg_sys::index_close(btree, pg_sys::NoLock as i32));
        }
        *self = Self::default();
    }
}

/// The place in the range table of the table that a node scans.
unsafe fn table_of(plan: *mut Plan) -> Option<pg_sys::Index> {
    // SAFETY: the nodes with these tags are scans.
    unsafe {
        match (*plan).type_ {
            NodeTag::T_SeqScan
            | NodeTag::T_SampleScan
            | NodeTag::T_BitmapHeapScan
            | NodeTag::T_TidScan
            | NodeTag::T_TidRangeScan
            | NodeTag::T_IndexScan
            | NodeTag::T_IndexOnlyScan
            | NodeTag::T_CustomScan => Some((*plan.cast::<pg_sys::Scan>()).scanrelid).filter(|&at| at != 0),
            _ => None,
        }
    }
}

/// The places of the partitioned tables whose partitions a node prunes while it runs. It finds them by their
/// bounds at the time, so none may be detached.
#[cfg(not(feature = "pg18"))]
unsafe fn pruned_tables_of(plan: *mut Plan) -> Vec<pg_sys::Index> {
    // SAFETY: each node is read as what its tag says, and has a list of lists of such entries.
    unsafe {
        let pruning = match (*plan).type_ {
            NodeTag::T_Append => (*plan.cast::<pg_sys::Append>()).part_prune_info,
            NodeTag::T_MergeAppend => (*plan.cast::<pg_sys::MergeAppend>()).part_prune_info,
            _ => std::ptr::null_mut(),
        };
        let hierarchies =
            pruning.as_ref().into_iter().flat_map(|pruning| pointers::<List>(pruning.prune_infos));
        let tables = hierarchies.flat_map(|tables| pointers::<pg_sys::PartitionedRelPruneInfo>(tables));
        tables.map(|table| (*table).rtindex).collect()
    }
}

/// The executor opens them itself, before any node starts.
#[cfg(feature = "pg18")]
unsafe fn pruned_tables_of(_plan: *mut Plan) -> Vec<pg_sys::Index> {
    Vec::new()
}

unsafe fn btree_of(plan: *mut Plan) -> Option<pg_sys::Oid> {
    // SAFETY: each node is read as what its tag says.
    unsafe {
        match (*plan).type_ {
            NodeTag::T_IndexScan => Some((*plan.cast::<pg_sys::IndexScan>()).indexid),
            NodeTag::T_IndexOnlyScan => Some((*plan.cast::<pg_sys::IndexOnlyScan>()).indexid),
            NodeTag::T_BitmapIndexScan => Some((*plan.cast::<pg_sys::BitmapIndexScan>()).indexid),
            _ => None,
        }
    }
}

/// Some may be null.
unsafe fn children_of(plan: *mut Plan) -> Vec<*mut Plan> {
    // SAFETY: each node is read as what its tag says.
    unsafe {
        let listed = match (*plan).type_ {
            NodeTag::T_SubqueryScan => return vec![(*plan.cast::<pg_sys::SubqueryScan>()).subplan],
            NodeTag::T_CustomScan => (*plan.cast::<pg_sys::CustomScan>()).custom_plans,
            NodeTag::T_Append => (*plan.cast::<pg_sys::Append>()).appendplans,
            NodeTag::T_MergeAppend => (*plan.cast::<pg_sys::MergeAppend>()).mergeplans,
            NodeTag::T_BitmapAnd => (*plan.cast::<pg_sys::BitmapAnd>()).bitmapplans,
            NodeTag::T_BitmapOr => (*plan.cast::<pg_sys::BitmapOr>()).bitmapplans,
            _ => std::ptr::null_mut(),
        };
        [(*plan).lefttree, (*plan).righttree].into_iter().chain(pointers(listed)).collect()
    }
}

unsafe fn open_table(executor: *mut pg_sys::EState, place: pg_sys::Index) {
    // SAFETY: the place is a table's in the range table, which the statement has locked. The executor of 18
    // refuses to open a partition that it has pruned, and would not scan one either.
    unsafe {
        #[cfg(feature = "pg18")]
        if pg_sys::bms_is_member(place as i32, (*executor).es_unpruned_relids) {
            pg_sys::ExecGetRangeTableRelation(executor, place, false);
        }
        #[cfg(not(feature = "pg18"))]
        pg_sys::ExecGetRangeTableRelation(executor, place);
    }
}
