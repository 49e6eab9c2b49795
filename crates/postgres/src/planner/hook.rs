//! Sees each aggregation that the planner plans, after every other extension has.
//!
//! Hooks form a chain in the order in which libraries are loaded, and a later one may discard all the paths that
//! it finds, as TimescaleDB's does. So whenever another hook has gone on top of ours, we add one more on top of
//! that. Only the newest of ours does anything but pass the call on.

use std::cell::Cell;
use std::ffi::c_void;

use pgrx::pg_sys::{self, PlannerInfo, RelOptInfo, UpperRelationKind};

use super::aggregation::Aggregation;
use crate::runtime::error::{self, Result};

type Handler = fn(&Aggregation) -> Result<()>;
type Hook = unsafe extern "C-unwind" fn(
    *mut PlannerInfo,
    UpperRelationKind::Type,
    *mut RelOptInfo,
    *mut RelOptInfo,
    *mut c_void,
);

/// More than there are extensions with such a hook in any one session.
const HOOKS: [Hook; 4] = [on_upper_paths::<0>, on_upper_paths::<1>, on_upper_paths::<2>, on_upper_paths::<3>];

#[derive(Clone, Copy)]
struct Chain {
    handler: Option<Handler>,
    /// For each of `HOOKS` that is installed, the hook that it took the place of.
    previous: [pg_sys::create_upper_paths_hook_type; HOOKS.len()],
    installed: usize,
    previous_for_scans: pg_sys::set_rel_pathlist_hook_type,
}

/// Every query comes here several times, and reaching a library's thread-local takes a call.
struct Global(Cell<Chain>);

// SAFETY: only the planner's hooks and the library's loading use it, and a backend has one thread.
unsafe impl Sync for Global {}

static CHAIN: Global = Global(Cell::new(Chain {
    handler: None,
    previous: [None; HOOKS.len()],
    installed: 0,
    previous_for_scans: None,
}));

/// To be called once, when the library is loaded.
pub fn on_aggregation(handler: Handler) {
    // SAFETY: a backend has one thread.
    unsafe {
        CHAIN.0.set(Chain {
            handler: Some(handler),
            previous_for_scans: pg_sys::set_rel_pathlist_hook,
            ..CHAIN.0.get()
        });
        pg_sys::set_rel_pathlist_hook = Some(on_scan_paths);
    }
    get_on_top();
}

#[inline]
fn get_on_top() {
    let mut chain = CHAIN.0.get();
    // SAFETY: a backend has one thread.
    let top = unsafe { pg_sys::create_upper_paths_hook };
    let newest = HOOKS[..chain.installed].last();
    let is_on_top = top.zip(newest).is_some_and(|(top, &ours)| std::ptr::fn_addr_eq(top, ours));
    if !is_on_top && let Some(&next) = HOOKS.get(chain.installed) {
        chain.previous[chain.installed] = top;
        chain.installed += 1;
        CHAIN.0.set(chain);
        // SAFETY: as above.
        unsafe { pg_sys::create_upper_paths_hook = Some(next) };
    }
}

/// A query's scans are planned before its aggregation, so this is in time for that.
unsafe extern "C-unwind" fn on_scan_paths(
    root: *mut PlannerInfo,
    relation: *mut RelOptInfo,
    place: pg_sys::Index,
    entry: *mut pg_sys::RangeTblEntry,
) {
    get_on_top();
    if let Some(previous) = CHAIN.0.get().previous_for_scans {
        // SAFETY: the planner's own arguments are passed on, and this frame has nothing to drop.
        unsafe { previous(root, relation, place, entry) }
    }
}

unsafe extern "C-unwind" fn on_upper_paths<const NUMBER: usize>(
    root: *mut PlannerInfo,
    stage: UpperRelationKind::Type,
    input: *mut RelOptInfo,
    output: *mut RelOptInfo,
    extra: *mut c_void,
) {
    let chain = CHAIN.0.get();
    // SAFETY: the planner's own arguments are passed on, and this frame has nothing to drop.
    unsafe {
        if let Some(previous) = chain.previous[NUMBER] {
            previous(root, stage, input, output, extra);
        }
        // The partitions of a partitionwise aggregation come here too, as other kinds of relation.
        if stage == UpperRelationKind::UPPERREL_GROUP_AGG
            && (*output).reloptkind == pg_sys::RelOptKind::RELOPT_UPPER_REL
            && NUMBER + 1 == chain.installed
            && let Some(handler) = chain.handler
        {
            error::boundary(|| handler(&Aggregation::new(root, input, output)))
        }
    }
}
