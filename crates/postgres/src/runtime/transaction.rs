//! The current transaction, its subtransactions, and callbacks at their ends.

use std::cell::Cell;
use std::ffi::c_void;

use pgrx::pg_sys::{self, SubXactEvent, XactEvent};

use super::allocator;
use super::error::{self, Result};

/// Within a transaction, a subtransaction's id is greater than that of any that began before it.
pub type Subtransaction = pg_sys::SubTransactionId;

/// The 64-bit id of the outermost transaction, which is assigned if need be.
pub fn id() -> u64 {
    // SAFETY: raises an error where no id can be assigned.
    unsafe { pg_sys::GetTopFullTransactionId().value }
}

/// The id that the next transaction will get.
pub fn next_id() -> u64 {
    // SAFETY: reads shared state under its lock.
    unsafe { pg_sys::ReadNextFullTransactionId().value }
}

/// Whether `xid` is the outermost transaction's id.
pub fn is_ours(xid: u64) -> bool {
    // SAFETY: reads this session's state.
    unsafe { pg_sys::GetTopFullTransactionIdIfAny().value == xid }
}

pub fn subtransaction() -> Subtransaction {
    // SAFETY: reads this session's state.
    unsafe { pg_sys::GetCurrentSubTransactionId() }
}

/// The current command, which is thereby marked as one that writes.
pub fn writing_command() -> pg_sys::CommandId {
    // SAFETY: raises an error in a parallel worker.
    unsafe { pg_sys::GetCurrentCommandId(true) }
}

/// Makes what has been written visible to the snapshots that follow.
pub fn next_command() {
    // SAFETY: raises an error in parallel mode, if anything has been written.
    unsafe { pg_sys::CommandCounterIncrement() }
}

fn isolation() -> u32 {
    // SAFETY: a backend has one thread.
    unsafe { pg_sys::XactIsoLevel as u32 }
}

/// Whether all statements of the transaction share one snapshot.
pub fn keeps_one_snapshot() -> bool {
    isolation() >= pg_sys::XACT_REPEATABLE_READ
}

pub fn is_serializable() -> bool {
    isolation() == pg_sys::XACT_SERIALIZABLE
}

#[derive(Clone, Copy)]
pub enum Event {
    /// These three may still write, and may fail.
    Committing,
    Preparing,
    CommittingSubtransaction,
    /// These must do neither.
    Committed,
    /// Aborted, or prepared and so not certain to commit.
    EndedUncommitted,
    CommittedSubtransaction,
    AbortedSubtransaction(Subtransaction),
}

thread_local!(static ENDINGS: Cell<u64> = const { Cell::new(0) });

/// Changes when a transaction ends, and when a subtransaction is rolled back.
#[inline]
pub fn endings() -> u64 {
    ENDINGS.get()
}

type Handler = fn(Event) -> Result<()>;

pub fn on_event(handler: Handler) {
    /// # Safety
    /// Only the callbacks below call it, with their own argument.
    unsafe fn notify(argument: *mut c_void, event: Event) {
        if matches!(event, Event::Committed | Event::EndedUncommitted | Event::AbortedSubtransaction(_)) {
            ENDINGS.set(ENDINGS.get() + 1);
            allocator::renew_reserve();
        }
        // A session that is ending may have left our state half changed, and has no more use for it.
        // SAFETY: a backend has one thread.
        if unsafe { pg_sys::proc_exit_inprogress } {
            return;
        }
        // SAFETY: the argument was made from this type below, and the callbacks have nothing to drop.
        unsafe { error::boundary(|| std::mem::transmute::<*mut c_void, Handler>(argument)(event)) }
    }
    unsafe extern "C-unwind" fn of_transaction(event: XactEvent::Type, argument: *mut c_void) {
        let event = match event {
            XactEvent::XACT_EVENT_PRE_COMMIT => Event::Committing,
            XactEvent::XACT_EVENT_PRE_PREPARE => Event::Preparing,
            XactEvent::XACT_EVENT_COMMIT => Event::Committed,
            XactEvent::XACT_EVENT_ABORT | XactEvent::XACT_EVENT_PREPARE => Event::EndedUncommitted,
            _ => return,
        };
        // SAFETY: this is one of the callbacks.
        unsafe { notify(argument, event) }
    }
    unsafe extern "C-unwind" fn of_subtransaction(
        event: SubXactEvent::Type,
        id: Subtransaction,
        _parent: Subtransaction,
        argument: *mut c_void,
    ) {
        let event = match event {
            SubXactEvent::SUBXACT_EVENT_PRE_COMMIT_SUB => Event::CommittingSubtransaction,
            SubXactEvent::SUBXACT_EVENT_COMMIT_SUB => Event::CommittedSubtransaction,
            SubXactEvent::SUBXACT_EVENT_ABORT_SUB => Event::AbortedSubtransaction(id),
            _ => return,
        };
        // SAFETY: this is one of the callbacks.
        unsafe { notify(argument, event) }
    }
    // SAFETY: the callbacks live as long as the process.
    unsafe {
        pg_sys::RegisterXactCallback(Some(of_transaction), handler as *mut c_void);
        pg_sys::RegisterSubXactCallback(Some(of_subtransaction), handler as *mut c_void);
    }
}

/// Runs `work` in a subtransaction, which is rolled back if it fails. A cancellation is not caught.
pub fn attempt<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    // SAFETY: the steps of a PL/pgSQL exception block, in the same order.
    unsafe {
        let (context, owner) = (pg_sys::CurrentMemoryContext, pg_sys::CurrentResourceOwner);
        pg_sys::BeginInternalSubTransaction(std::ptr::null());
        let result = error::catch(work);
        pg_sys::CurrentMemoryContext = context;
        if result.is_ok() {
            pg_sys::ReleaseCurrentSubTransaction()
        } else {
            pg_sys::RollbackAndReleaseCurrentSubTransaction()
        }
        (pg_sys::CurrentMemoryContext, pg_sys::CurrentResourceOwner) = (context, owner);
        match result {
            Err(error) if error.is_cancellation() => error.raise(),
            result => result,
        }
    }
}
