//! The blocks of toasted encodings that this backend has read.
//!
//! A toasted value never changes, and only a caller who may read it holds its pointer, so the pointer
//! is the key. It can be reused for another value once the first is deleted and OIDs wrap around, so
//! each statement compares the header, which holds the checksum, before it trusts the blocks.

use std::cell::{Cell, OnceCell, RefCell};
use std::collections::VecDeque;

use approx_range_core::encoding::{HEADER_BYTES, Words};
use pg::fmgr::varlena::{Detoaster, Statement, ToastId};
use pgrx::{GucContext, GucFlags, GucRegistry, GucSetting};
use rustc_hash::FxHashMap;

/// Four TOAST chunks, which fill one page of the usual size.
const BLOCK_BYTES: usize = 4 * 1996;
const BLOCK_WORDS: usize = BLOCK_BYTES / 8;

static SIZE_KB: GucSetting<i32> = GucSetting::<i32>::new(64 * 1024);

thread_local! {
    static CACHE: RefCell<Cache> = RefCell::default();
}

pub fn init() {
    GucRegistry::define_int_guc(
        c"approx_range.encoding_cache_size",
        c"Sets the memory that each session may use for blocks of stored encodings.",
        c"Blocks that do not fit are read again through shared buffers.",
        &SIZE_KB,
        0,
        i32::MAX,
        GucContext::Userset,
        GucFlags::UNIT_KB,
    );
}

type Block = Box<[u64; BLOCK_WORDS]>;

struct Entry {
    header: Vec<u8>,
    confirmed_in: Statement,
    blocks: Box<[OnceCell<Block>]>,
    /// How many of the blocks are in memory.
    loaded: Cell<usize>,
}

impl Entry {
    fn overhead(&self) -> usize {
        size_of::<Self>() + HEADER_BYTES + size_of_val(&*self.blocks)
    }
}

/// The blocks in memory, oldest first, and the bytes that they and their entries take.
#[derive(Default)]
struct Ledger {
    queue: VecDeque<(ToastId, usize)>,
    bytes: usize,
}

/// An entry exists from its first use until its last block is evicted.
#[derive(Default)]
struct Cache {
    entries: FxHashMap<ToastId, Entry>,
    ledger: RefCell<Ledger>,
}

/// The words of one toasted value, fetched a block at a time.
pub struct Blocks<'a> {
    id: ToastId,
    detoaster: &'a Detoaster<'a>,
    blocks: &'a [OnceCell<Block>],
    loaded: &'a Cell<usize>,
    ledger: &'a RefCell<Ledger>,
}

/// Lets `read` see a toasted value. The cache exceeds its size by no more than what one `read` touches.
pub fn with_blocks<R>(id: ToastId, detoaster: &Detoaster, read: impl FnOnce(&Blocks) -> R) -> R {
    CACHE.with_borrow_mut(|cache| {
        cache.shrink_to(SIZE_KB.get() as usize * 1024);
        cache.confirm(id, detoaster);
        let Entry { blocks, loaded, .. } = &cache.entries[&id];
        read(&Blocks { id, detoaster, blocks, loaded, ledger: &cache.ledger })
    })
}

impl Cache {
    /// Makes sure that `id` has an entry, and that its blocks are those of the value it now names.
    fn confirm(&mut self, id: ToastId, detoaster: &Detoaster) {
        let statement = Statement::current();
        if self.entries.get(&id).is_some_and(|entry| entry.confirmed_in == statement) {
            return;
        }
        let header = detoaster.slice(0..HEADER_BYTES, <[u8]>::to_vec);
        match self.entries.get_mut(&id) {
            Some(entry) if entry.header == header => return entry.confirmed_in = statement,
            // This is rare enough to start afresh.
            Some(_) => *self = Self::default(),
            None => {}
        }
        let blocks = (0..id.len.div_ceil(BLOCK_BYTES)).map(|_| OnceCell::new()).collect();
        let entry = Entry { header, confirmed_in: statement, blocks, loaded: Cell::new(0) };
        self.ledger.get_mut().bytes += entry.overhead();
        self.entries.insert(id, entry);
    }

    fn shrink_to(&mut self, limit: usize) {
        let ledger = self.ledger.get_mut();
        while ledger.bytes > limit {
            let Some((id, index)) = ledger.queue.pop_front() else { return *self = Self::default() };
            let Some(entry) = self.entries.get_mut(&id) else { continue };
            entry.blocks[index].take();
            ledger.bytes -= BLOCK_BYTES;
            entry.loaded.update(|loaded| loaded - 1);
            if entry.loaded.get() == 0 {
                ledger.bytes -= entry.overhead();
                self.entries.remove(&id);
            }
        }
    }
}

impl Blocks<'_> {
    #[cold]
    fn fetch(&self, index: usize) -> Block {
        let mut block = Box::new([0; BLOCK_WORDS]);
        self.detoaster.slice(index * BLOCK_BYTES..(index + 1) * BLOCK_BYTES, |bytes| {
            for (word, bytes) in block.iter_mut().zip(bytes.as_chunks().0) {
                *word = u64::from_le_bytes(*bytes);
            }
        });
        self.loaded.update(|loaded| loaded + 1);
        let mut ledger = self.ledger.borrow_mut();
        ledger.queue.push_back((self.id, index));
        ledger.bytes += BLOCK_BYTES;
        block
    }
}

impl Words for Blocks<'_> {
    fn byte_len(&self) -> u64 {
        self.id.len as u64
    }

    #[inline(always)]
    fn get_word(&self, index: u64) -> Option<u64> {
        if index >= self.byte_len() / 8 {
            return None;
        }
        let (block, offset) = (index as usize / BLOCK_WORDS, index as usize % BLOCK_WORDS);
        Some(self.blocks.get(block)?.get_or_init(|| self.fetch(block))[offset])
    }
}
