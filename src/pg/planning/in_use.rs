//! Keeps the tables and B-trees of a plan open while it has not been started. PostgreSQL refuses DDL on a
//! relation that its own session has open, and only that guards a cursor's plan.

use pgrx::pg_sys::{self, List, NodeTag, Plan};

use crate::pg::list::pointers;

#[derive(Default)]
pub(super) struct InUse {
    btrees: *mut List,
}

impl InUse {
    /// # Safety
    /// `plan` is null or a part of what `executor` runs, in whose memory context this is called.
    pub unsafe fn add(&mut self, plan: *mut Plan, executor: *mut pg_sys::EState) {
        // SAFETY: each node is read as what its tag says. The executor closes the tables.
        unsafe {
            let Some(node) = plan.as_ref() else { return };
            let (mut is_scan, mut btree, mut children) = (true, None, std::ptr::null_mut());
            match node.type_ {
                NodeTag::T_SeqScan
                | NodeTag::T_SampleScan
                | NodeTag::T_BitmapHeapScan
                | NodeTag::T_TidScan
                | NodeTag::T_TidRangeScan => {}
                NodeTag::T_IndexScan => btree = Some((*plan.cast::<pg_sys::IndexScan>()).indexid),
                NodeTag::T_IndexOnlyScan => btree = Some((*plan.cast::<pg_sys::IndexOnlyScan>()).indexid),
                NodeTag::T_BitmapIndexScan => btree = Some((*plan.cast::<pg_sys::BitmapIndexScan>()).indexid),
                NodeTag::T_CustomScan => children = (*plan.cast::<pg_sys::CustomScan>()).custom_plans,
                NodeTag::T_Append => {
                    (is_scan, children) = (false, (*plan.cast::<pg_sys::Append>()).appendplans)
                }
                NodeTag::T_MergeAppend => {
                    (is_scan, children) = (false, (*plan.cast::<pg_sys::MergeAppend>()).mergeplans);
                }
                NodeTag::T_BitmapAnd => {
                    (is_scan, children) = (false, (*plan.cast::<pg_sys::BitmapAnd>()).bitmapplans)
                }
                NodeTag::T_BitmapOr => {
                    (is_scan, children) = (false, (*plan.cast::<pg_sys::BitmapOr>()).bitmapplans)
                }
                NodeTag::T_SubqueryScan => {
                    is_scan = false;
                    self.add((*plan.cast::<pg_sys::SubqueryScan>()).subplan, executor);
                }
                _ => is_scan = false,
            }
            if is_scan && (*plan.cast::<pg_sys::Scan>()).scanrelid != 0 {
                open_table(executor, (*plan.cast::<pg_sys::Scan>()).scanrelid);
            }
            if let Some(oid) = btree {
                let btree = pg_sys::index_open(oid, pg_sys::AccessShareLock as i32);
                self.btrees = pg_sys::lappend(self.btrees, btree.cast());
            }
            for child in [node.lefttree, node.righttree].into_iter().chain(pointers(children)) {
                self.add(child, executor);
            }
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
