//! A small value that all processes of the cluster share, under a lock.
//!
//! The library need not be preloaded, so it cannot ask for memory at start-up. PostgreSQL sets aside some
//! 100 kB for such latecomers.

use std::cell::Cell;
use std::ffi::CStr;
use std::ptr::NonNull;

use pgrx::pg_sys::LWLockMode::LW_EXCLUSIVE;
use pgrx::pg_sys::{self, LWLock};

use crate::runtime::error;

/// The place of `AddinShmemInitLock`, for which pgrx has no name.
const ADDIN_SHMEM_INIT_LOCK: usize = 21;

#[repr(C)]
struct Block<T> {
    lock: LWLock,
    value: T,
}

/// `T` must hold no pointer, and `name` must change whenever its layout does.
pub struct Shared<T> {
    name: &'static CStr,
    block: Cell<Option<NonNull<Block<T>>>>,
}

impl<T: Copy + Default> Shared<T> {
    pub const fn new(name: &'static CStr) -> Self {
        Self { name, block: Cell::new(None) }
    }

    /// `work` must be short, and call nothing of PostgreSQL's. `None` if there is no room for the value.
    pub fn with<R>(&self, work: impl FnOnce(&mut T) -> R) -> Option<R> {
        let block = self.block.get().or_else(|| self.attach())?.as_ptr();
        // SAFETY: the block has been initialised, lasts as long as the process, and is ours while we hold its lock.
        unsafe {
            pg_sys::LWLockAcquire(&raw mut (*block).lock, LW_EXCLUSIVE);
            let result = work(&mut (*block).value);
            pg_sys::LWLockRelease(&raw mut (*block).lock);
            Some(result)
        }
    }

    fn attach(&self) -> Option<NonNull<Block<T>>> {
        let mut exists = false;
        // SAFETY: the documented way to find or make a shared struct. When that fails for lack of room it has left
        // nothing behind but the lock, and the error has only reset the count of held-off interrupts.
        unsafe {
            let init_lock = &raw mut (*pg_sys::MainLWLockArray.add(ADDIN_SHMEM_INIT_LOCK)).lock;
            let held_off = pg_sys::InterruptHoldoffCount;
            pg_sys::LWLockAcquire(init_lock, LW_EXCLUSIVE);
            let found = error::catch(|| {
                Ok(pg_sys::ShmemInitStruct(self.name.as_ptr(), size_of::<Block<T>>(), &mut exists))
            });
            let block = found.ok().and_then(|block| NonNull::new(block.cast::<Block<T>>()));
            if let Some(block) = block.filter(|_| !exists) {
                (&raw mut (*block.as_ptr()).value).write(T::default());
                pg_sys::LWLockInitialize(&raw mut (*block.as_ptr()).lock, pg_sys::LWLockNewTrancheId());
            }
            pg_sys::InterruptHoldoffCount = held_off + 1;
            pg_sys::LWLockRelease(init_lock);
            self.block.set(block);
            block
        }
    }
}
