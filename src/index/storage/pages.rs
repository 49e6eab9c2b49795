//! The nodes of an index that has a file of its own.
//!
//! A step packs its nodes one after another into fresh pages, and writes each page once. A page starts with its
//! generation, and with the block in which its last node goes on. A node is its length and then its bytes.
//!
//! Its id is its address: a block, an offset and the generation. So an id never comes twice, and a reader notices when
//! a page has been used again. Only a standby's can meet that, since the primary does not know its snapshots.

use std::cell::{Cell, RefCell};

use approx_range_core::index::NodeId;
use approx_range_core::memory;
use pg::access::pages::{PAGE_BYTES, PAGE_CAPACITY};
use pg::access::relation::Relation;
use pg::runtime::error::Error;
use pgrx::PgSqlErrorCode::ERRCODE_PROGRAM_LIMIT_EXCEEDED;

use super::space::{Allocator, Space};

const PAGE_HEADER_BYTES: usize = 8;
const LENGTH_BYTES: usize = 4;
const OFFSET_BITS: u32 = 10;
const BLOCK_BITS: u32 = 28;
const ALIGNMENT: usize = PAGE_BYTES >> OFFSET_BITS;
const LAST_GENERATION: u32 = (1 << (u64::BITS - BLOCK_BITS - OFFSET_BITS)) - 1;

#[derive(Clone, Copy)]
struct Address {
    generation: u32,
    block: u32,
    offset: usize,
}

impl Address {
    fn of(id: NodeId) -> Self {
        let bits = id.get();
        Self {
            generation: (bits >> (BLOCK_BITS + OFFSET_BITS)) as u32,
            block: (bits >> OFFSET_BITS) as u32 & ((1 << BLOCK_BITS) - 1),
            offset: (bits as usize & ((1 << OFFSET_BITS) - 1)) * ALIGNMENT,
        }
    }

    /// Block zero is the metapage, so no id is zero.
    fn id(self) -> NodeId {
        let page = u64::from(self.generation) << BLOCK_BITS | u64::from(self.block);
        NodeId::new(page << OFFSET_BITS | (self.offset / ALIGNMENT) as u64).unwrap_or(NodeId::MIN)
    }
}

fn number_at(page: &[u8], offset: usize) -> Option<u32> {
    Some(u32::from_le_bytes(*page.get(offset..)?.first_chunk()?))
}

/// The page that is being filled.
struct OpenPage {
    block: u32,
    contents: Vec<u8>,
}

pub struct Pages {
    file: Relation,
    /// The size of the file when it was last looked at.
    known_blocks: Cell<u32>,
    /// `None` until writing starts.
    allocator: RefCell<Option<Allocator>>,
    open_page: RefCell<Option<OpenPage>>,
}

impl Pages {
    pub(super) fn new(file: Relation) -> Self {
        Self {
            file,
            known_blocks: Cell::new(0),
            allocator: RefCell::default(),
            open_page: RefCell::default(),
        }
    }

    pub fn file(&self) -> &Relation {
        &self.file
    }

    fn with_page<T>(&self, block: u32, read: impl FnOnce(&[u8]) -> Option<T>) -> Option<T> {
        if let Some(open) = self.open_page.borrow().as_ref().filter(|open| open.block == block) {
            return read(&open.contents);
        }
        if block >= self.known_blocks.get() {
            self.known_blocks.set(self.file.blocks());
        }
        (block < self.known_blocks.get()).then(|| self.file.read_page(block, read))?
    }

    /// Gives `visit` a node's length, and each of its blocks with the bytes there, until it returns false.
    /// `None` if there is no such node.
    #[inline]
    pub(super) fn visit_node(
        &self,
        id: NodeId,
        mut visit: impl FnMut(usize, u32, &[u8]) -> bool,
    ) -> Option<()> {
        let Address { generation, mut block, mut offset } = Address::of(id);
        let mut len = None;
        let mut visited = 0;
        loop {
            let next = self.with_page(block, |page| {
                number_at(page, 0).filter(|&own| own == generation)?;
                let whole = match len {
                    Some(len) => len,
                    None => {
                        offset += LENGTH_BYTES;
                        *len.insert(number_at(page, offset - LENGTH_BYTES)? as usize)
                    }
                };
                let rest = page.get(offset..)?;
                let part = &rest[..rest.len().min(whole - visited)];
                visited += part.len();
                if !visit(whole, block, part) || visited == whole {
                    return Some(None);
                }
                // Only a full page goes on, so a damaged chain cannot be endless.
                number_at(page, 4).filter(|_| page.len() == PAGE_CAPACITY).map(Some)
            })?;
            let Some(next) = next else { return Some(()) };
            block = next;
            offset = PAGE_HEADER_BYTES;
        }
    }

    pub(super) fn read(&self, id: NodeId) -> Option<Vec<u8>> {
        /// A damaged length must not ask for gigabytes at once.
        const MOST_RESERVED: usize = 1 << 20;
        let mut bytes = Vec::new();
        self.visit_node(id, |len, _, part| {
            if bytes.capacity() == 0 {
                bytes = memory::with_capacity(len.min(MOST_RESERVED));
            }
            memory::extend_from_slice(&mut bytes, part);
            true
        })?;
        Some(bytes)
    }

    pub(super) fn len_of(&self, id: NodeId) -> Option<u64> {
        let mut found = 0;
        self.visit_node(id, |len, _, _| {
            found = len as u64;
            false
        })?;
        Some(found)
    }

    pub(super) fn start_writing(&self, allocator: Allocator) {
        self.allocator.replace(Some(allocator));
    }

    pub(super) fn with_allocator<T>(&self, work: impl FnOnce(&mut Allocator) -> T) -> T {
        work(self.allocator.borrow_mut().as_mut().expect("writing has started"))
    }

    fn new_page(&self) -> OpenPage {
        let (free, generation) =
            self.with_allocator(|allocator| (allocator.take(), allocator.space.generation));
        let block = free.unwrap_or_else(|| self.file.add_page());
        if block >> BLOCK_BITS != 0 || generation > LAST_GENERATION {
            Error::new(
                ERRCODE_PROGRAM_LIMIT_EXCEEDED,
                "a range index has run out of addresses for its nodes",
            )
            .hint("Run REINDEX. If the index has terabytes, partition its table.")
            .raise();
        }
        let mut contents = Vec::with_capacity(PAGE_CAPACITY);
        contents.extend(generation.to_le_bytes());
        contents.resize(PAGE_HEADER_BYTES, 0);
        OpenPage { block, contents }
    }

    pub(super) fn write(&self, mut bytes: &[u8]) -> NodeId {
        let start_in = |page: &OpenPage| page.contents.len().next_multiple_of(ALIGNMENT);
        if self.open_page.borrow().as_ref().is_some_and(|page| start_in(page) + LENGTH_BYTES >= PAGE_CAPACITY)
        {
            self.flush();
        }
        let mut page = self.open_page.take().unwrap_or_else(|| self.new_page());
        let generation = self.with_allocator(|allocator| allocator.space.generation);
        let address = Address { generation, block: page.block, offset: start_in(&page) };
        page.contents.resize(address.offset, 0);
        page.contents.extend((bytes.len() as u32).to_le_bytes());
        loop {
            let (part, rest) = bytes.split_at(bytes.len().min(PAGE_CAPACITY - page.contents.len()));
            page.contents.extend_from_slice(part);
            if rest.is_empty() {
                self.open_page.replace(Some(page));
                return address.id();
            }
            let next = self.new_page();
            page.contents[4..PAGE_HEADER_BYTES].copy_from_slice(&next.block.to_le_bytes());
            self.file.write_page(page.block, &page.contents);
            page = next;
            bytes = rest;
        }
    }

    /// Writes the page that is being filled. The next node starts another.
    pub(super) fn flush(&self) {
        if let Some(page) = self.open_page.take() {
            self.file.write_page(page.block, &page.contents);
        }
    }

    /// Ends a step, and returns what its head is to say of the file.
    pub(super) fn finish(&self) -> Space {
        self.flush();
        self.with_allocator(|allocator| allocator.finish(self.file.blocks()))
    }
}
