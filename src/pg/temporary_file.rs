//! Temporary files, which obey `temp_file_limit` and `temp_tablespaces` and go away on abort.

use approx_range_core::index::TemporaryFile;
use pgrx::pg_sys;

/// PostgreSQL splits a file into segments of this size.
const SEGMENT_BYTES: u64 = 1 << 30;

pub struct BufferedFile {
    file: *mut pg_sys::BufFile,
    size: u64,
}

impl BufferedFile {
    pub fn new() -> Self {
        // SAFETY: returns a file or raises an error.
        Self { file: unsafe { pg_sys::BufFileCreateTemp(false) }, size: 0 }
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
        self.seek(self.size);
        // SAFETY: the file is open, and the function only reads the bytes.
        unsafe { pg_sys::BufFileWrite(self.file, bytes.as_ptr().cast_mut().cast(), bytes.len()) };
        self.size += bytes.len() as u64;
        self.size - bytes.len() as u64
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
        // SAFETY: opened when it was made.
        super::release(|| unsafe { pg_sys::BufFileClose(self.file) });
    }
}
