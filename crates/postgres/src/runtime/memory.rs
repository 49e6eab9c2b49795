//! Keeps the memory of a transaction from growing with the number of its subtransactions.

use std::cell::OnceCell;

use pgrx::pg_sys::{self, MemoryContext};

/// # Safety
/// `context` is a memory context.
unsafe fn bytes_in_use(context: MemoryContext) -> Option<usize> {
    let mut counters = pg_sys::MemoryContextCounters::default();
    // SAFETY: promised by the caller; the method only adds to the counters.
    unsafe { (*(*context).methods).stats?(context, None, std::ptr::null_mut(), &mut counters, false) };
    Some(counters.totalspace - counters.freespace)
}

/// A memory context that lasts no longer than the transaction, unless it gets another parent.
pub(crate) fn new_context(name: &'static std::ffi::CStr) -> MemoryContext {
    // SAFETY: the name outlives the context.
    unsafe {
        pg_sys::AllocSetContextCreateInternal(
            pg_sys::TopTransactionContext,
            name.as_ptr(),
            pg_sys::ALLOCSET_DEFAULT_MINSIZE as usize,
            pg_sys::ALLOCSET_DEFAULT_INITSIZE as usize,
            pg_sys::ALLOCSET_DEFAULT_MAXSIZE as usize,
        )
    }
}

/// Runs `work` in a memory context that goes when it ends.
pub fn in_scratch_context<T>(work: impl FnOnce() -> T) -> T {
    // SAFETY: callers keep nothing that PostgreSQL allocated. After an error the context goes with its parent.
    unsafe {
        let scratch = new_context(c"approx_range scratch");
        let caller_context = pg_sys::MemoryContextSwitchTo(scratch);
        let result = work();
        pg_sys::MemoryContextSwitchTo(caller_context);
        pg_sys::MemoryContextDelete(scratch);
        result
    }
}

/// Lets the memory context of a committing subtransaction go with it, if all that was in it has been freed.
///
/// PostgreSQL keeps any that was ever used until the transaction ends, and firing a statement trigger uses it: 8 kB
/// for each `EXCEPTION` block that writes an indexed table. The trigger manager allocates there itself, and only a
/// reset marks a context as unused again, so there is no other way while an index has statement triggers.
pub fn release_subtransaction_context() {
    thread_local!(static WHEN_EMPTY: OnceCell<Option<usize>> = const { OnceCell::new() });
    // SAFETY: resetting a context that has no chunk, child or callback leaves no pointer dangling.
    unsafe {
        let context = pg_sys::CurTransactionContext;
        if (*context).isReset || !(*context).firstchild.is_null() || !(*context).reset_cbs.is_null() {
            return;
        }
        let measure = || in_scratch_context(|| bytes_in_use(pg_sys::CurrentMemoryContext));
        if WHEN_EMPTY.with(|empty| {
            empty.get_or_init(measure).is_some_and(|empty| bytes_in_use(context) == Some(empty))
        }) {
            pg_sys::MemoryContextReset(context);
        }
    }
}
