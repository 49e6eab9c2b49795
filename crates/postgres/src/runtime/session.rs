//! The state of this session, and running code with another role's rights.

use std::ffi::CStr;

use pgrx::pg_sys::{self, Oid};

pub fn database() -> Oid {
    // SAFETY: a backend has one thread.
    unsafe { pg_sys::MyDatabaseId }
}

pub fn server_start_time() -> pg_sys::TimestampTz {
    // SAFETY: it is set before any backend starts.
    unsafe { pg_sys::PgStartTime }
}

pub fn is_standby() -> bool {
    // SAFETY: reads shared state.
    unsafe { pg_sys::RecoveryInProgress() }
}

/// Whether `pg_upgrade` is rebuilding the catalogs.
pub fn is_being_upgraded() -> bool {
    // SAFETY: a backend has one thread.
    unsafe { pg_sys::IsBinaryUpgrade }
}

/// Whether the client itself has sent the running `REINDEX` or `ALTER TABLE`, so that no statement is under way around it.
pub fn is_in_top_level_ddl() -> bool {
    use pg_sys::CommandTag::{CMDTAG_ALTER_TABLE, CMDTAG_REINDEX};
    // SAFETY: a backend has one thread, and both pointers are null or valid while a statement runs.
    let (portal, context) = unsafe { (pg_sys::ActivePortal.as_ref(), pg_sys::error_context_stack.as_ref()) };
    // The extended protocol has one context. Each function on the way to a nested command adds one.
    portal.is_some_and(|portal| [CMDTAG_ALTER_TABLE, CMDTAG_REINDEX].contains(&portal.commandTag))
        && context.is_none_or(|context| context.previous.is_null())
}

/// Whether the user has the rights of `pg_read_all_stats`, as `pg_monitor` does.
pub fn user_monitors() -> bool {
    // SAFETY: a catalog look-up.
    unsafe { pg_sys::has_privs_of_role(pg_sys::GetUserId(), pg_sys::ROLE_PG_READ_ALL_STATS.into()) }
}

/// A number that the cluster has not given out lately.
pub fn new_oid() -> Oid {
    // SAFETY: raises an error during recovery.
    unsafe { pg_sys::GetNewObjectId() }
}

#[inline]
pub fn work_mem_bytes() -> usize {
    // SAFETY: a backend has one thread.
    unsafe { pg_sys::work_mem as usize * 1024 }
}

/// What a hash aggregate may take: `work_mem` times `hash_mem_multiplier`.
pub fn hash_mem_bytes() -> usize {
    // SAFETY: reads two settings.
    unsafe { pg_sys::get_hash_memory_limit() }
}

pub fn maintenance_work_mem_bytes() -> usize {
    // SAFETY: a backend has one thread.
    unsafe { pg_sys::maintenance_work_mem as usize * 1024 }
}

/// Raises PostgreSQL's usual error in a read-only transaction or on a standby.
pub fn require_writable(command: &CStr) {
    // SAFETY: takes a C string.
    unsafe { pg_sys::PreventCommandIfReadOnly(command.as_ptr()) }
}

/// The difference between local time and UTC at a `timestamptz`, in microseconds.
pub fn utc_offset(moment: i64) -> i64 {
    // SAFETY: the function takes a timestamptz and returns a timestamp.
    let local =
        unsafe { pgrx::direct_function_call_as_datum(pg_sys::timestamptz_timestamp, &[Some(moment.into())]) };
    local.map_or(0, |local| (local.value() as i64).wrapping_sub(moment))
}

/// Whether this process works for another's parallel plan.
pub fn is_parallel_worker() -> bool {
    // SAFETY: a backend has one thread.
    unsafe { pg_sys::ParallelWorkerNumber >= 0 }
}

/// Whether it applies the changes of another server, as a logical replication worker does.
pub fn is_replica() -> bool {
    // SAFETY: a backend has one thread.
    unsafe { pg_sys::SessionReplicationRole == pg_sys::SESSION_REPLICATION_ROLE_REPLICA as i32 }
}

/// Makes it an error to set anything under `prefix` but the settings that have been defined.
pub fn reserve_setting_prefix(prefix: &CStr) {
    // SAFETY: takes a C string. PostgreSQL 14 only warns of those that are set already.
    unsafe {
        #[cfg(feature = "pg14")]
        pg_sys::EmitWarningsOnPlaceholders(prefix.as_ptr());
        #[cfg(not(feature = "pg14"))]
        pg_sys::MarkGUCPrefixReserved(prefix.as_ptr());
    }
}

/// `None` if there is no such setting.
pub fn setting(name: &CStr) -> Option<String> {
    // SAFETY: takes a C string, and returns one or null.
    unsafe { super::text::copy_string(pg_sys::GetConfigOption(name.as_ptr(), true, false)) }
}

const SAFE_SEARCH_PATH: (&CStr, &CStr) = (c"search_path", c"pg_catalog, pg_temp");

/// Runs `work` with settings that any user may change.
pub fn with_settings<T>(settings: &[(&CStr, &CStr)], work: impl FnOnce() -> T) -> T {
    let (anyone, source, save) = (
        pg_sys::GucContext::PGC_USERSET,
        pg_sys::GucSource::PGC_S_SESSION,
        pg_sys::GucAction::GUC_ACTION_SAVE,
    );
    // SAFETY: the settings are undone here, or by the abort that follows an error.
    unsafe {
        let level = pg_sys::NewGUCNestLevel();
        for (name, value) in settings {
            pg_sys::set_config_option(name.as_ptr(), value.as_ptr(), anyone, source, save, true, 0, false);
        }
        let result = work();
        pg_sys::AtEOXact_GUC(false, level);
        result
    }
}

/// Runs `work` with settings under which names and constants are written without loss.
pub fn with_portable_settings<T>(work: impl FnOnce() -> T) -> T {
    let styles = [
        (c"datestyle", c"ISO"),
        (c"intervalstyle", c"postgres"),
        (c"extra_float_digits", c"3"),
        (c"standard_conforming_strings", c"on"),
        SAFE_SEARCH_PATH,
    ];
    with_settings(&styles, work)
}

/// Runs `work` as `role` with a safe search path, as `REINDEX` runs a table owner's functions.
pub fn as_role<T>(role: Oid, work: impl FnOnce() -> T) -> T {
    let (mut user, mut context) = (Oid::INVALID, 0);
    let restrictions = (pg_sys::SECURITY_RESTRICTED_OPERATION | pg_sys::SECURITY_NOFORCE_RLS) as i32;
    // SAFETY: the role is restored here, or by the abort that follows an error.
    unsafe {
        pg_sys::GetUserIdAndSecContext(&mut user, &mut context);
        pg_sys::SetUserIdAndSecContext(role, context | restrictions);
        let result = with_settings(&[SAFE_SEARCH_PATH], work);
        pg_sys::SetUserIdAndSecContext(user, context);
        result
    }
}
