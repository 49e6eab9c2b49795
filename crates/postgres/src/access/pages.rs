//! The pages of an index's own file, read through shared buffers and written whole.

use pgrx::pg_sys::{self, ForkNumber, ReadBufferMode};

use super::relation::Relation;
use crate::runtime::ffi::slice;

const HEADER_BYTES: usize = std::mem::offset_of!(pg_sys::PageHeaderData, pd_linp);
pub const PAGE_BYTES: usize = pg_sys::BLCKSZ as usize;
/// The most contents that a page can have.
pub const PAGE_CAPACITY: usize = PAGE_BYTES - HEADER_BYTES;

const NEW_BLOCK: u32 = pg_sys::InvalidBlockNumber;

/// The rest of the page is its *hole*, which the WAL leaves out.
///
/// # Safety
/// `page` is a page that nobody else is reading.
unsafe fn fill(page: pg_sys::Page, contents: &[u8]) {
    assert!(contents.len() <= PAGE_CAPACITY, "the contents do not fit in a page");
    // SAFETY: promised by the caller, and checked above.
    unsafe {
        pg_sys::PageInit(page, PAGE_BYTES, 0);
        page.add(HEADER_BYTES).cast::<u8>().copy_from_nonoverlapping(contents.as_ptr(), contents.len());
        (*page.cast::<pg_sys::PageHeaderData>()).pd_lower = (HEADER_BYTES + contents.len()) as u16;
    }
}

impl Relation {
    fn pin(&self, fork: ForkNumber::Type, block: u32, mode: ReadBufferMode::Type) -> pg_sys::Buffer {
        // SAFETY: the relation is open. A block beyond its end raises an error.
        unsafe { pg_sys::ReadBufferExtended(self.0, fork, block, mode, std::ptr::null_mut()) }
    }

    /// Gives `read` the contents of a page, which stays locked meanwhile.
    #[inline]
    pub fn read_page<T>(&self, block: u32, read: impl FnOnce(&[u8]) -> T) -> T {
        let buffer = self.pin(ForkNumber::MAIN_FORKNUM, block, ReadBufferMode::RBM_NORMAL);
        // SAFETY: the buffer is pinned and locked until it is released here, or by the abort after an error.
        unsafe {
            pg_sys::LockBuffer(buffer, pg_sys::BUFFER_LOCK_SHARE as i32);
            let page = pg_sys::BufferGetPage(buffer);
            let end = usize::from((*page.cast::<pg_sys::PageHeaderData>()).pd_lower);
            let len = end.clamp(HEADER_BYTES, PAGE_BYTES) - HEADER_BYTES;
            let result = read(slice(page.add(HEADER_BYTES).cast(), len));
            pg_sys::UnlockReleaseBuffer(buffer);
            result
        }
    }

    /// Replaces the contents of a page. A rollback does not undo that.
    pub fn write_page(&self, block: u32, contents: &[u8]) {
        // SAFETY: the steps of a generic WAL record, on a buffer that is pinned and locked.
        unsafe {
            let record = pg_sys::GenericXLogStart(self.0);
            let buffer = self.pin(ForkNumber::MAIN_FORKNUM, block, ReadBufferMode::RBM_ZERO_AND_LOCK);
            let whole = pg_sys::GENERIC_XLOG_FULL_IMAGE as i32;
            fill(pg_sys::GenericXLogRegisterBuffer(record, buffer, whole), contents);
            pg_sys::GenericXLogFinish(record);
            pg_sys::UnlockReleaseBuffer(buffer);
        }
    }

    /// Extends the file by an empty page, and returns its block.
    pub fn add_page(&self) -> u32 {
        let lock = pg_sys::ExclusiveLock as i32;
        // SAFETY: the file is extended under its lock, and the new buffer is only asked for its block.
        unsafe {
            pg_sys::LockRelationForExtension(self.0, lock);
            let buffer = self.pin(ForkNumber::MAIN_FORKNUM, NEW_BLOCK, ReadBufferMode::RBM_NORMAL);
            pg_sys::UnlockRelationForExtension(self.0, lock);
            let block = pg_sys::BufferGetBlockNumber(buffer);
            pg_sys::ReleaseBuffer(buffer);
            block
        }
    }

    /// Writes the one page that a crash leaves of an unlogged index.
    pub fn write_init_fork(&self, contents: &[u8]) {
        let buffer = self.pin(ForkNumber::INIT_FORKNUM, NEW_BLOCK, ReadBufferMode::RBM_NORMAL);
        // SAFETY: the index is new, so nobody else has it open. The page is changed and logged in a critical section.
        unsafe {
            pg_sys::LockBuffer(buffer, pg_sys::BUFFER_LOCK_EXCLUSIVE as i32);
            pg_sys::CritSectionCount += 1;
            fill(pg_sys::BufferGetPage(buffer), contents);
            pg_sys::MarkBufferDirty(buffer);
            pg_sys::log_newpage_buffer(buffer, true);
            pg_sys::CritSectionCount -= 1;
            pg_sys::UnlockReleaseBuffer(buffer);
        }
    }

    /// Gives the blocks from `blocks` on back to the file system. The caller holds `AccessExclusiveLock`.
    pub fn truncate(&self, blocks: u32) {
        // SAFETY: the relation is open.
        unsafe { pg_sys::RelationTruncate(self.0, blocks) }
    }
}
