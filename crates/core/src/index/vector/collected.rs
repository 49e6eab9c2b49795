//! All the words of each group, for aggregates that must see them together.
//!
//! Words gather in a buffer, which becomes a `chunk` whenever it is full. Chunks can move to a temporary file. At the
//! end the groups are read in order, so each chunk is read from its start to its end.

use std::cell::RefCell;
use std::ops::Range;

use super::chunk::{Groups, HEADER_BYTES, Header, Packing};
use super::group_ids::GroupIds;
use crate::index::host::{Scratch, TemporaryFile};
use crate::memory;
use crate::selection::bounds;

const WORD: usize = size_of::<i64>();

/// Buffers of up to this many words are sorted within the processor's cache.
const BUFFERED: Range<usize> = 1 << 10..1 << 15;
const READ_AHEAD_BYTES: Range<usize> = 1 << 9..1 << 16;
const WORDS_PER_VISIT: usize = 2048;

/// Places in it are those of bytes.
struct Chunk {
    packing: Packing,
    len: usize,
    /// Where it starts in the file, if it has moved there.
    offset: Option<u64>,
    /// All its bytes, or those from `window_start` on that were last read from the file.
    window: Vec<u8>,
    window_start: usize,
    /// The place of the first header that has not been passed, and its group once that is known.
    next: usize,
    next_group: u32,
}

pub struct Collected {
    capacity: usize,
    read_ahead: usize,
    words: Vec<i64>,
    /// The group of each of `words`; empty while they are all in `only_group`.
    groups: Vec<u32>,
    only_group: u32,
    chunks: RefCell<Vec<Chunk>>,
    file: Option<RefCell<Box<dyn TemporaryFile>>>,
    chunk_bytes: usize,
    bounds: (i64, i64),
}

/// The words of one group.
pub struct GroupWords<'a> {
    collected: &'a Collected,
    /// The number of a chunk, and places in it.
    segments: Vec<(usize, Range<usize>)>,
    pub len: usize,
}

impl Collected {
    /// Its buffer takes no more than half of `memory`.
    pub fn new(memory: usize) -> Self {
        Self {
            capacity: (memory / (6 * WORD)).clamp(BUFFERED.start, BUFFERED.end),
            read_ahead: 0,
            words: Vec::new(),
            groups: Vec::new(),
            only_group: 0,
            chunks: RefCell::default(),
            file: None,
            chunk_bytes: 0,
            bounds: bounds(&[]),
        }
    }

    pub fn add(&mut self, words: &[i64], groups: &GroupIds) {
        if self.words.len() + words.len() > self.capacity {
            self.seal();
        }
        match *groups {
            GroupIds::Same(group) if self.words.is_empty() => self.only_group = group,
            GroupIds::Same(group) if self.groups.is_empty() && group == self.only_group => {}
            _ => {
                self.groups.resize(self.words.len(), self.only_group);
                match groups {
                    GroupIds::Same(group) => self.groups.resize(self.words.len() + words.len(), *group),
                    GroupIds::Each(groups) => self.groups.extend_from_slice(groups),
                }
            }
        }
        memory::extend_from_slice(&mut self.words, words);
    }

    /// Makes a chunk of the buffer.
    fn seal(&mut self) {
        if self.words.is_empty() {
            return;
        }
        let (least, greatest) = bounds(&self.words);
        self.bounds = (self.bounds.0.min(least), self.bounds.1.max(greatest));
        let packing = Packing::within((least, greatest));
        let groups =
            if self.groups.is_empty() { Groups::Same(self.only_group) } else { Groups::Each(&self.groups) };
        let window = packing.pack(&self.words, groups);
        self.words.clear();
        self.groups.clear();
        self.chunk_bytes += window.len();
        let chunk = Chunk {
            packing,
            len: window.len(),
            offset: None,
            window,
            window_start: 0,
            next: 0,
            next_group: 0,
        };
        memory::push(self.chunks.get_mut(), chunk);
    }

    /// Moves the chunks to the file.
    pub fn spill(&mut self, scratch: &dyn Scratch) {
        for chunk in self.chunks.get_mut().iter_mut().rev().take_while(|chunk| chunk.offset.is_none()) {
            let file = self.file.get_or_insert_with(|| scratch.temporary_file().into());
            chunk.offset = Some(file.get_mut().append(&std::mem::take(&mut chunk.window)));
        }
        self.chunk_bytes = 0;
    }

    pub fn has_spilled(&self) -> bool {
        self.file.is_some()
    }

    /// No more words may be added. Reading from the file will take about `memory` bytes.
    pub fn finish(&mut self, memory: usize) {
        self.seal();
        self.words = Vec::new();
        self.groups = Vec::new();
        let per_chunk = memory / self.chunks.get_mut().len().max(1);
        self.read_ahead = per_chunk.clamp(READ_AHEAD_BYTES.start, READ_AHEAD_BYTES.end);
    }

    /// The least and the greatest word, once it is finished.
    pub fn bounds(&self) -> (i64, i64) {
        self.bounds
    }

    /// Groups must be asked for in order, and each once.
    pub fn of_group(&self, group: usize) -> GroupWords<'_> {
        let mut segments = Vec::new();
        let mut len = 0;
        for (number, chunk) in self.chunks.borrow_mut().iter_mut().enumerate() {
            while chunk.next < chunk.len && chunk.next_group as usize <= group {
                let bytes = self.bytes_from(chunk, chunk.next, HEADER_BYTES);
                let header = Header::from_bytes(*bytes.first_chunk().expect("a header is whole"));
                chunk.next_group = header.group;
                if header.group as usize > group {
                    break;
                }
                let start = chunk.next + HEADER_BYTES;
                chunk.next = start + header.words as usize * chunk.packing.width;
                if header.group as usize == group {
                    segments.push((number, start..chunk.next));
                    len += header.words as usize;
                }
            }
        }
        GroupWords { collected: self, len, segments }
    }

    /// At least `fewest` bytes of a chunk, from `start` on.
    #[inline]
    fn bytes_from<'c>(&self, chunk: &'c mut Chunk, start: usize, fewest: usize) -> &'c [u8] {
        if let (Some(offset), Some(file)) = (chunk.offset, &self.file)
            && (start < chunk.window_start || start + fewest > chunk.window_start + chunk.window.len())
        {
            chunk.window.resize(self.read_ahead.min(chunk.len - start), 0);
            file.borrow_mut().read(offset + start as u64, &mut chunk.window);
            chunk.window_start = start;
        }
        &chunk.window[start - chunk.window_start..]
    }

    pub fn memory(&self) -> usize {
        let buffer = self.words.capacity() * WORD + self.groups.capacity() * size_of::<u32>();
        buffer + self.chunk_bytes + self.chunks.borrow().len() * size_of::<Chunk>()
    }
}

impl GroupWords<'_> {
    /// Visits them all, a slice at a time.
    pub fn for_each(&self, mut visit: impl FnMut(&[i64])) {
        let mut words = Vec::with_capacity(self.len.min(WORDS_PER_VISIT));
        self.for_each_packed(|packing, bytes| {
            if words.len() + bytes.len() / packing.width > WORDS_PER_VISIT {
                visit(&words);
                words.clear();
            }
            packing.unpack(bytes, &mut words);
        });
        visit(&words);
    }

    pub fn to_vec(&self) -> Vec<i64> {
        let mut all = memory::with_capacity(self.len);
        self.for_each_packed(|packing, bytes| packing.unpack(bytes, &mut all));
        all
    }

    fn for_each_packed(&self, mut visit: impl FnMut(Packing, &[u8])) {
        let chunks = &mut *self.collected.chunks.borrow_mut();
        for (number, Range { mut start, end }) in self.segments.iter().cloned() {
            let packing = chunks[number].packing;
            while start < end {
                let bytes = self.collected.bytes_from(&mut chunks[number], start, packing.width);
                // The width is a power of two, so this leaves out any part of a word.
                let whole = bytes.len() & !(packing.width - 1);
                let len = whole.min(end - start).min(WORDS_PER_VISIT * packing.width);
                visit(packing, &bytes[..len]);
                start += len;
            }
        }
    }
}
