//! The callbacks of the access method.
//!
//! It has no function to scan with, so the planner makes no path of its own from such an index. It takes no notice
//! of the rows that the executor inserts or that vacuum removes.

use std::cell::Cell;
use std::ffi::{c_char, c_void};
use std::ptr::null_mut;

use pgrx::pg_sys::{self, Datum, IndexBulkDeleteResult, IndexVacuumInfo};
use pgrx::{PgBox, pg_sys::NodeTag};

use super::options;
use crate::catalog::progress;
use crate::catalog::table::Table;
use crate::datum::value::Value;
use crate::runtime::error::{self, Result};

/// Each is given the index, which is locked, and runs with the rights of its owner.
#[derive(Clone, Copy)]
pub struct Callbacks {
    /// Fills a new, empty file. Returns `None` if it has not read the table.
    pub build: fn(Table, Build) -> Result<Option<RowCounts>>,
    /// Writes the init fork of an unlogged index.
    pub build_empty: fn(Table) -> Result<()>,
    /// The last step of a concurrent build. Every writer that is still running knows of the index.
    pub validate: fn(Table) -> Result<()>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Build {
    /// Writers are locked out.
    Exclusive,
    Concurrent,
}

#[derive(Clone, Copy, Default)]
pub struct RowCounts {
    pub in_table: u64,
    pub in_index: u64,
}

thread_local!(static CALLBACKS: Cell<Option<Callbacks>> = const { Cell::new(None) });

fn callbacks() -> Callbacks {
    CALLBACKS.get().expect("the handler has been called")
}

/// What the access method's handler function returns.
pub fn routine(callbacks: Callbacks) -> Value {
    CALLBACKS.set(Some(callbacks));
    // SAFETY: the tag is that of the struct, whose other fields are zero.
    let mut routine = unsafe { PgBox::<pg_sys::IndexAmRoutine>::alloc_node(NodeTag::T_IndexAmRoutine) };
    routine.amcanmulticol = true;
    routine.amcaninclude = true;
    routine.amusemaintenanceworkmem = true;
    // The index points at no row, so an update of its columns can be HOT.
    #[cfg(not(any(feature = "pg14", feature = "pg15")))]
    {
        routine.amsummarizing = true;
    }
    routine.ambuild = Some(build);
    routine.ambuildempty = Some(build_empty);
    routine.ambuildphasename = Some(phase_name);
    routine.aminsert = Some(insert);
    routine.ambulkdelete = Some(bulk_delete);
    routine.amvacuumcleanup = Some(vacuum_cleanup);
    routine.amcostestimate = Some(estimate_cost);
    routine.amoptions = Some(options::parse);
    routine.amvalidate = Some(validate_class);
    routine.ambeginscan = Some(begin_scan);
    routine.amrescan = Some(rescan);
    routine.amendscan = Some(end_scan);
    // SAFETY: that is the type of a pointer to this struct.
    unsafe { Value::new(routine.into_pg().into(), pg_sys::INDEX_AM_HANDLEROID) }
}

unsafe extern "C-unwind" fn build(
    _table: pg_sys::Relation,
    index: pg_sys::Relation,
    info: *mut pg_sys::IndexInfo,
) -> *mut pg_sys::IndexBuildResult {
    /// Leaves the statistics in `pg_class` as they are.
    const UNKNOWN: f64 = -1.0;
    // SAFETY: the arguments are valid during the call, and this frame has nothing to drop.
    unsafe {
        error::boundary(|| {
            let kind = if (*info).ii_Concurrent { Build::Concurrent } else { Build::Exclusive };
            let counts = (callbacks().build)((*index).rd_id.into(), kind)?;
            let mut result = PgBox::<pg_sys::IndexBuildResult>::alloc0();
            result.heap_tuples = counts.map_or(UNKNOWN, |counts| counts.in_table as f64);
            result.index_tuples = counts.map_or(UNKNOWN, |counts| counts.in_index as f64);
            Ok(result.into_pg())
        })
    }
}

unsafe extern "C-unwind" fn build_empty(index: pg_sys::Relation) {
    // SAFETY: the index is open during the call, and this frame has nothing to drop.
    unsafe { error::boundary(|| (callbacks().build_empty)((*index).rd_id.into())) }
}

unsafe extern "C-unwind" fn phase_name(phase: i64) -> *mut c_char {
    progress::phase_name(phase).map_or(null_mut(), |name| name.as_ptr().cast_mut())
}

#[allow(clippy::too_many_arguments)]
unsafe extern "C-unwind" fn insert(
    _index: pg_sys::Relation,
    _values: *mut Datum,
    _nulls: *mut bool,
    _row: pg_sys::ItemPointer,
    _table: pg_sys::Relation,
    _uniqueness: pg_sys::IndexUniqueCheck::Type,
    _is_unchanged: bool,
    _info: *mut pg_sys::IndexInfo,
) -> bool {
    false
}

/// A concurrent build calls this too, to list the rows that the index has. Only then is progress reported.
unsafe extern "C-unwind" fn bulk_delete(
    info: *mut IndexVacuumInfo,
    statistics: *mut IndexBulkDeleteResult,
    _is_dead: pg_sys::IndexBulkDeleteCallback,
    _state: *mut c_void,
) -> *mut IndexBulkDeleteResult {
    // SAFETY: the index is open during the call, and this frame has nothing to drop.
    unsafe {
        let index = &*(*info).index;
        if (*info).report_progress && !(*index.rd_index).indisvalid {
            error::boundary(|| (callbacks().validate)(index.rd_id.into()));
        }
    }
    statistics
}

unsafe extern "C-unwind" fn vacuum_cleanup(
    info: *mut IndexVacuumInfo,
    _statistics: *mut IndexBulkDeleteResult,
) -> *mut IndexBulkDeleteResult {
    // SAFETY: the index is open during the call, and this frame has nothing to drop.
    unsafe {
        error::boundary(|| {
            let info = &*info;
            let mut result = PgBox::<IndexBulkDeleteResult>::alloc0();
            result.num_pages =
                pg_sys::RelationGetNumberOfBlocksInFork(info.index, pg_sys::ForkNumber::MAIN_FORKNUM);
            result.num_index_tuples = info.num_heap_tuples;
            result.estimated_count = info.estimated_count;
            Ok(result.into_pg())
        })
    }
}

#[allow(clippy::too_many_arguments)]
unsafe extern "C-unwind" fn estimate_cost(
    _root: *mut pg_sys::PlannerInfo,
    _path: *mut pg_sys::IndexPath,
    _loops: f64,
    startup_cost: *mut pg_sys::Cost,
    total_cost: *mut pg_sys::Cost,
    selectivity: *mut pg_sys::Selectivity,
    correlation: *mut f64,
    pages: *mut f64,
) {
    // SAFETY: the planner passes places for the results.
    unsafe {
        *startup_cost = pg_sys::disable_cost;
        *total_cost = pg_sys::disable_cost;
        *selectivity = 1.0;
        *correlation = 0.0;
        *pages = 0.0;
    }
}

/// The classes have neither operators nor functions, so nothing can be wrong with one.
unsafe extern "C-unwind" fn validate_class(_class: pg_sys::Oid) -> bool {
    true
}

// PostgreSQL requires these three, though no plan scans the index.

unsafe extern "C-unwind" fn begin_scan(
    index: pg_sys::Relation,
    keys: i32,
    orderings: i32,
) -> pg_sys::IndexScanDesc {
    // SAFETY: the index is open during the call, and this frame has nothing to drop.
    unsafe { error::boundary(|| Ok(pg_sys::RelationGetIndexScan(index, keys, orderings))) }
}

unsafe extern "C-unwind" fn rescan(
    _scan: pg_sys::IndexScanDesc,
    _keys: pg_sys::ScanKey,
    _key_count: i32,
    _orderings: pg_sys::ScanKey,
    _ordering_count: i32,
) {
}

unsafe extern "C-unwind" fn end_scan(_scan: pg_sys::IndexScanDesc) {}
