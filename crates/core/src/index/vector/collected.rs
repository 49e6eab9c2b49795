//! All the words of each group, for aggregates that must see them together.
//!
//! Words gather in a buffer, which is sorted by group whenever it is full and becomes a *chunk*. In a chunk each
//! group that has words there has a header, and then its words. Chunks can move to a temporary file. At the end the
//! groups are read in order, so each chunk is read from its start to its end.

use std::cell::RefCell;
use std::ops::Range;

use super::grouping::GroupIds;
use crate::index::host::{Scratch, TemporaryFile};
use crate::memory;
use crate::succinct::cpu::accelerated;

const WORD: usize = size_of::<i64>();

/// Buffers of up to this many words are sorted within the processor's cache.
const BUFFERED: Range<usize> = 1 << 10..1 << 16;
const READ_AHEAD: Range<usize> = 1 << 6..1 << 13;

fn header(group: u32, words: usize) -> i64 {
    i64::from(group) << 32 | words as i64
}

struct Chunk {
    len: usize,
    /// Where it starts in the file, if it has moved there.
    offset: Option<u64>,
    /// All its words, or those from `window_start` on that were last read from the file.
    window: Vec<i64>,
    window_start: usize,
    /// The place of the first header that has not been passed.
    next: usize,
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
        let window = if self.groups.is_empty() {
            let mut chunk = memory::with_capacity(1 + self.words.len());
            chunk.push(header(self.only_group, self.words.len()));
            chunk.extend_from_slice(&self.words);
            chunk
        } else {
            sorted_by_group(&self.words, &self.groups)
        };
        self.words.clear();
        self.groups.clear();
        self.chunk_bytes += size_of_val(&window[..]);
        let chunk = Chunk { len: window.len(), offset: None, window, window_start: 0, next: 0 };
        memory::push(self.chunks.get_mut(), chunk);
    }

    /// Moves the chunks to the file.
    pub fn spill(&mut self, scratch: &dyn Scratch) {
        let mut bytes = Vec::new();
        for chunk in self.chunks.get_mut().iter_mut().rev().take_while(|chunk| chunk.offset.is_none()) {
            let file = self.file.get_or_insert_with(|| scratch.temporary_file().into());
            let words = std::mem::take(&mut chunk.window);
            bytes.clear();
            bytes.extend(words.iter().flat_map(|word| word.to_ne_bytes()));
            chunk.offset = Some(file.get_mut().append(&bytes));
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
        let per_chunk = memory / WORD / self.chunks.get_mut().len().max(1);
        self.read_ahead = per_chunk.clamp(READ_AHEAD.start, READ_AHEAD.end);
    }

    /// Groups must be asked for in order, and each once.
    pub fn of_group(&self, group: usize) -> GroupWords<'_> {
        let mut segments = Vec::new();
        for (number, chunk) in self.chunks.borrow_mut().iter_mut().enumerate() {
            while chunk.next < chunk.len {
                let header = self.words_from(chunk, chunk.next)[0];
                let own_group = (header >> 32) as usize;
                if own_group > group {
                    break;
                }
                let words = chunk.next + 1..chunk.next + 1 + header as u32 as usize;
                chunk.next = words.end;
                segments.extend((own_group == group).then_some((number, words)));
            }
        }
        GroupWords { collected: self, len: segments.iter().map(|(_, words)| words.len()).sum(), segments }
    }

    /// At least one word of a chunk, from `start` on.
    fn words_from<'c>(&self, chunk: &'c mut Chunk, start: usize) -> &'c [i64] {
        if let (Some(offset), Some(file)) = (chunk.offset, &self.file)
            && !(chunk.window_start..chunk.window_start + chunk.window.len()).contains(&start)
        {
            let mut bytes = vec![0; WORD * self.read_ahead.min(chunk.len - start)];
            file.borrow_mut().read(offset + (WORD * start) as u64, &mut bytes);
            chunk.window.clear();
            chunk.window.extend(bytes.as_chunks().0.iter().map(|&word| i64::from_ne_bytes(word)));
            chunk.window_start = start;
        }
        &chunk.window[start - chunk.window_start..]
    }

    pub fn memory(&self) -> usize {
        let buffer = self.words.capacity() * WORD + self.groups.capacity() * size_of::<u32>();
        buffer + self.chunk_bytes + self.chunks.borrow().len() * size_of::<Chunk>()
    }
}

/// A counting sort.
fn sorted_by_group(words: &[i64], groups: &[u32]) -> Vec<i64> {
    let (first, last) = accelerated(
        #[inline(always)]
        || groups.iter().fold((u32::MAX, 0), |(first, last), &group| (first.min(group), last.max(group))),
    );
    let mut places = memory::filled((last - first) as usize + 1, 0_u32);
    groups.iter().for_each(|&group| places[(group - first) as usize] += 1);

    let headers = places.iter().filter(|&&count| count > 0).count();
    let mut chunk = memory::filled(headers + words.len(), 0);
    let mut next = 0;
    for (group, place) in (first..).zip(&mut places).filter(|(_, count)| **count > 0) {
        let count = std::mem::replace(place, next + 1);
        chunk[next as usize] = header(group, count as usize);
        next += 1 + count;
    }
    for (&word, &group) in words.iter().zip(groups) {
        let place = &mut places[(group - first) as usize];
        chunk[*place as usize] = word;
        *place += 1;
    }
    chunk
}

impl GroupWords<'_> {
    /// Visits them all, a slice at a time.
    pub fn for_each(&self, mut visit: impl FnMut(&[i64])) {
        let chunks = &mut *self.collected.chunks.borrow_mut();
        for (number, Range { start, end }) in self.segments.iter().cloned() {
            let mut next = start;
            while next < end {
                let words = self.collected.words_from(&mut chunks[number], next);
                let words = &words[..words.len().min(end - next)];
                visit(words);
                next += words.len();
            }
        }
    }

    pub fn to_vec(&self) -> Vec<i64> {
        let mut all = memory::with_capacity(self.len);
        self.for_each(|words| all.extend_from_slice(words));
        all
    }
}
