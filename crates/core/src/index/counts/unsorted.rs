//! Weighted values in the order in which they came: packed in blocks, and in a temporary file beyond some
//! memory.

use std::cell::RefCell;
use std::ops::Range;

use crate::index::host::{Scratch, TemporaryFile};
use crate::index::sort::{SortState, sort_by};
use crate::index::value::{Entry, Order, ScalarRef};
use crate::work::paced;
use crate::{Error, Result, memory};

const MAX_BLOCK_BYTES: usize = 64 << 10;

/// A record is a weight, a length, and that many bytes. A word has this length, and eight bytes.
const WORD: u32 = u32::MAX;
const HEADER_BYTES: usize = size_of::<i64>() + size_of::<u32>();

/// What any work on values needs.
#[derive(Clone, Copy)]
pub struct Workspace<'a> {
    pub host: &'a dyn Scratch,
    pub order: Order<'a>,
    /// The bytes that it may hold beside the values themselves.
    pub memory: usize,
}

#[derive(Default)]
pub struct UnsortedValues {
    /// Full blocks in memory, and their size.
    held: Vec<Vec<u8>>,
    held_bytes: usize,
    /// The places of full blocks in the file.
    spilled: Vec<Range<u64>>,
    file: Option<RefCell<Box<dyn TemporaryFile>>>,
    last_block: Vec<u8>,
    len: u64,
    bytes: u64,
    weight: i64,
}

impl UnsortedValues {
    /// The number of records. Equal values are not added up.
    pub fn len(&self) -> u64 {
        self.len
    }

    pub fn weight(&self) -> u64 {
        self.weight.unsigned_abs()
    }

    pub fn mean_record_bytes(&self) -> u64 {
        self.bytes / self.len.max(1)
    }

    /// `room` is the most memory that it should take in all.
    #[inline]
    pub fn push(&mut self, value: ScalarRef, weight: i64, room: usize, host: &dyn Scratch) {
        let (len, bytes) = match value {
            ScalarRef::Word(word) => (WORD, &word.to_le_bytes()[..]),
            ScalarRef::Bytes(bytes) => (bytes.len() as u32, bytes),
        };
        let record_bytes = HEADER_BYTES + bytes.len();
        if self.last_block.len() + record_bytes > MAX_BLOCK_BYTES.min(room / 2) {
            self.close_block(room, host);
        }
        memory::reserve(&mut self.last_block, record_bytes);
        self.last_block.extend_from_slice(&weight.to_le_bytes());
        self.last_block.extend_from_slice(&len.to_le_bytes());
        self.last_block.extend_from_slice(bytes);
        self.len += 1;
        self.bytes += record_bytes as u64;
        self.weight += weight;
    }

    #[cold]
    fn close_block(&mut self, room: usize, host: &dyn Scratch) {
        if self.last_block.is_empty() {
            return;
        }
        self.held_bytes += self.last_block.len();
        memory::push(&mut self.held, memory::to_vec(&self.last_block));
        self.last_block.clear();
        // The room shrinks as other aggregates come to share it.
        while self.held_bytes + self.last_block.capacity() > room
            && let Some(block) = self.held.pop()
        {
            host.check_for_interrupts();
            self.held_bytes -= block.len();
            let offset =
                self.file.get_or_insert_with(|| host.temporary_file().into()).get_mut().append(&block);
            memory::push(&mut self.spilled, offset..offset + block.len() as u64);
        }
    }

    fn blocks_in_memory(&self) -> impl Iterator<Item = &Vec<u8>> {
        self.held.iter().chain([&self.last_block])
    }

    /// Visits every record, in no particular order.
    #[inline]
    pub fn for_each(
        &self,
        host: &dyn Scratch,
        mut visit: impl FnMut(ScalarRef, i64) -> Result<()>,
    ) -> Result<()> {
        let mut visit_block = |mut block: &[u8]| {
            host.check_for_interrupts();
            while !block.is_empty() {
                let (value, weight) = take_record(&mut block).ok_or(MALFORMED)?;
                visit(value, weight)?;
            }
            Ok(())
        };
        if let Some(file) = &self.file {
            let mut block = Vec::new();
            for place in &self.spilled {
                memory::resize(&mut block, (place.end - place.start) as usize, 0);
                file.borrow_mut().read(place.start, &mut block);
                visit_block(&block)?;
            }
        }
        self.blocks_in_memory().try_for_each(|block| visit_block(block))
    }

    /// Visits the values in order, each once, with its net weight.
    pub fn for_each_sorted(
        &self,
        space: Workspace,
        mut visit: impl FnMut(ScalarRef, i64) -> Result<()>,
    ) -> Result<()> {
        let references_fit = self.len as usize <= space.memory / (2 * size_of::<(ScalarRef, i64)>());
        if self.file.is_none() && references_fit {
            let mut records = memory::with_capacity(self.len as usize);
            for mut block in self.blocks_in_memory().map(Vec::as_slice) {
                records.extend(std::iter::from_fn(|| take_record(&mut block)));
            }
            return sort_and_net(records, space, visit);
        }
        let mut sort = SortState::new(space.memory);
        self.for_each(space.host, |value, weight| {
            sort.push(&Entry::new([value], weight), space.host, &[space.order]);
            Ok(())
        })?;
        for_each_in_sort(&mut sort, space, &mut visit)
    }
}

const MALFORMED: Error = Error::Corrupt("a temporary file is malformed");

#[inline]
fn take_record<'a>(block: &mut &'a [u8]) -> Option<(ScalarRef<'a>, i64)> {
    let (weight, rest) = block.split_first_chunk()?;
    let (len, mut rest) = rest.split_first_chunk()?;
    let value = match u32::from_le_bytes(*len) {
        WORD => ScalarRef::Word(u64::from_le_bytes(rest.split_off(..8)?.try_into().ok()?)),
        len => ScalarRef::Bytes(rest.split_off(..len as usize)?),
    };
    *block = rest;
    Some((value, i64::from_le_bytes(*weight)))
}

/// Visits the values of `records` in order, each once, with its net weight.
pub fn sort_and_net(
    mut records: Vec<(ScalarRef, i64)>,
    Workspace { host, order, .. }: Workspace,
    mut visit: impl FnMut(ScalarRef, i64) -> Result<()>,
) -> Result<()> {
    sort_by(&mut records, host, |left, right| order.compare(left.0, right.0));
    let equals = records.chunk_by(|left, right| order.compare(left.0, right.0).is_eq());
    for (_, equal) in paced(equals, &|| host.check_for_interrupts()) {
        let weight = equal.iter().map(|&(_, weight)| weight).sum();
        if weight != 0 {
            visit(equal[0].0, weight)?;
        }
    }
    Ok(())
}

/// The same for the values in `sort`.
pub fn for_each_in_sort(
    sort: &mut SortState<1>,
    Workspace { host, order, .. }: Workspace,
    mut visit: impl FnMut(ScalarRef, i64) -> Result<()>,
) -> Result<()> {
    let mut entries = sort.read_so_far(host, &[order])?;
    while let Some(Entry { scalars: [value], weight }) = entries.pop()? {
        visit(value.view(), weight)?;
    }
    Ok(())
}
