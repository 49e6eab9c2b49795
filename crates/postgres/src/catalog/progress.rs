//! Reports a build in `pg_stat_progress_create_index`, in the words of a B-tree's.

use pgrx::pg_sys;

use super::table::Table;

const SCANNING_TABLE: i64 = 2;
const LOADING_TREE: i64 = 5;

pub(crate) fn phase_name(phase: i64) -> Option<&'static std::ffi::CStr> {
    match phase {
        SCANNING_TABLE => Some(c"scanning table"),
        LOADING_TREE => Some(c"loading tuples in tree"),
        _ => None,
    }
}

/// The report lasts until this is dropped.
pub struct Progress {
    /// False within one of PostgreSQL's own commands, which starts and ends the report.
    is_ours: bool,
}

impl Progress {
    pub fn start(table: Table, is_rebuild: bool, blocks: u64) -> Self {
        // SAFETY: writes this session's own statistics.
        unsafe {
            pg_sys::pgstat_progress_start_command(
                pg_sys::ProgressCommandType::PROGRESS_COMMAND_CREATE_INDEX,
                table.oid(),
            )
        };
        let command = if is_rebuild {
            pg_sys::PROGRESS_CREATEIDX_COMMAND_REINDEX
        } else {
            pg_sys::PROGRESS_CREATEIDX_COMMAND_CREATE
        };
        let progress = Self { is_ours: true };
        progress.set(pg_sys::PROGRESS_CREATEIDX_COMMAND, command.into());
        progress
            .set(pg_sys::PROGRESS_CREATEIDX_ACCESS_METHOD_OID.to_u32(), pg_sys::BTREE_AM_OID.to_u32().into());
        progress.set(pg_sys::PROGRESS_CREATEIDX_PHASE, pg_sys::PROGRESS_CREATEIDX_PHASE_BUILD.into());
        progress.set(pg_sys::PROGRESS_CREATEIDX_SUBPHASE, SCANNING_TABLE);
        progress.set(pg_sys::PROGRESS_SCAN_BLOCKS_TOTAL, blocks as i64);
        progress
    }

    /// For the part of `CREATE INDEX` or `REINDEX` that is left to the access method.
    pub fn within_command(blocks: u64) -> Self {
        let progress = Self { is_ours: false };
        progress.set(pg_sys::PROGRESS_CREATEIDX_SUBPHASE, SCANNING_TABLE);
        progress.set(pg_sys::PROGRESS_SCAN_BLOCKS_TOTAL, blocks as i64);
        progress
    }

    pub fn scanned(&self, blocks: u64, rows: u64) {
        self.set(pg_sys::PROGRESS_SCAN_BLOCKS_DONE, blocks as i64);
        self.set(pg_sys::PROGRESS_CREATEIDX_TUPLES_DONE, rows as i64);
    }

    pub fn loading(&self) {
        self.set(pg_sys::PROGRESS_CREATEIDX_SUBPHASE, LOADING_TREE);
    }

    fn set(&self, parameter: u32, value: i64) {
        // SAFETY: each parameter is one of PostgreSQL's own.
        unsafe { pg_sys::pgstat_progress_update_param(parameter as i32, value) }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        if self.is_ours {
            // SAFETY: writes this session's own statistics.
            crate::runtime::ffi::release(|| unsafe { pg_sys::pgstat_progress_end_command() });
        }
    }
}
