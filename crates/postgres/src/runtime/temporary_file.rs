//! Temporary files, which obey `temp_file_limit` and `temp_tablespaces` and go away on abort.

use std::cell::{Cell, RefCell};
use std::ffi::c_void;
use std::rc::Rc;

use approx_range_core::index::{Scratch, TemporaryFile};
use pgrx::{PgMemoryContexts, pg_sys};

/// PostgreSQL splits a file into segments of this size.
const SEGMENT_BYTES: u64 = 1 << 30;

/// This session's temporary files and interrupts.
pub struct SessionScratch;

impl Scratch for SessionScratch {
    fn temporary_file(&self) -> Box<dyn TemporaryFile> {
        Box::new(BufferedFile::new())
    }

    fn check_for_interrupts(&self) {
        super::interrupts::check_for_interrupts();
    }
}

struct BufferedFile {
    file: *mut pg_sys::BufFile,
    size: u64,
    /// Null once the owner has closed the file, as it does long before the state of a failed cursor is dropped.
    owner: Rc<Cell<pg_sys::ResourceOwner>>,
}

thread_local!(static OWNERS: RefCell<Vec<Rc<Cell<pg_sys::ResourceOwner>>>> = RefCell::default());

pub fn init() {
    unsafe extern "C-unwind" fn on_release(
        _: pg_sys::ResourceReleasePhase::Type,
        _: bool,
        _: bool,
        _: *mut c_void,
    ) {
        // SAFETY: a backend has one thread.
        let released = unsafe { pg_sys::CurrentResourceOwner };
        OWNERS.with_borrow_mut(|owners| {
            owners
                .extract_if(.., |owner| owner.get() == released)
                .for_each(|owner| owner.set(std::ptr::null_mut()))
        });
    }
    // SAFETY: the callback lives as long as the process.
    unsafe { pg_sys::RegisterResourceReleaseCallback(Some(on_release), std::ptr::null_mut()) }
}

impl BufferedFile {
    fn new() -> Self {
        // SAFETY: returns a file or raises an error. The caller's memory context may last for just one row.
        let (file, owner) = unsafe {
            let file =
                PgMemoryContexts::TopTransactionContext.switch_to(|_| pg_sys::BufFileCreateTemp(false));
            (file, Rc::new(Cell::new(pg_sys::CurrentResourceOwner)))
        };
        OWNERS.with_borrow_mut(|owners| owners.push(owner.clone()));
        Self { file, size: 0, owner }
    }

    fn seek(&mut self, offset: u64) {
        const FROM_START: i32 = 0;
        // SAFETY: the file is open.
        let failed = unsafe {
            pg_sys::BufFileSeek(
                self.file,
                (offset / SEGMENT_BYTES) as i32,
                (offset % SEGMENT_BYTES) as _,
                FROM_START,
            )
        };
        assert_eq!(failed, 0, "could not seek in a temporary file");
    }
}

impl TemporaryFile for BufferedFile {
    fn append(&mut self, bytes: &[u8]) -> u64 {
        self.overwrite(self.size, bytes);
        self.size += bytes.len() as u64;
        self.size - bytes.len() as u64
    }

    fn overwrite(&mut self, offset: u64, bytes: &[u8]) {
        self.seek(offset);
        // SAFETY: the file is open, and the function only reads the bytes.
        unsafe { pg_sys::BufFileWrite(self.file, bytes.as_ptr().cast_mut().cast(), bytes.len()) };
    }

    /// A short read shows as a wrong checksum.
    fn read(&mut self, offset: u64, bytes: &mut [u8]) {
        self.seek(offset);
        // SAFETY: the file is open, and `bytes` has that much room.
        unsafe { pg_sys::BufFileRead(self.file, bytes.as_mut_ptr().cast(), bytes.len()) };
    }
}

impl Drop for BufferedFile {
    fn drop(&mut self) {
        OWNERS.with_borrow_mut(|owners| owners.retain(|owner| !Rc::ptr_eq(owner, &self.owner)));
        // SAFETY: it is still open. Closing writes and may fail, so an abort is left to do without.
        super::ffi::release(|| unsafe {
            if !self.owner.get().is_null() && pg_sys::IsTransactionState() {
                pg_sys::BufFileClose(self.file)
            }
        });
    }
}
