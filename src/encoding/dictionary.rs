//! The distinct images of a column, so that each is stored and sorted only once.

use std::hash::BuildHasher;

use approx_range_core::encoding::Symbols;
use approx_range_core::memory::fallibly;
use approx_range_core::work::{collected, filled, paced, push, reserve, sort_by};
use approx_range_core::{Error as CoreError, Result as CoreResult};
use hashbrown::HashTable;
use pg::datum::sort::sort_images;
use pg::datum::value_type::ValueType;
use pg::runtime::error::Result;
use pg::runtime::interrupts::check_for_interrupts;
use rustc_hash::FxBuildHasher;

/// Images end to end, numbered from 0.
#[derive(Default)]
struct Images {
    bytes: Vec<u8>,
    /// The first `uniform` images are all `width` bytes long, so a fixed-width type needs no `ends`.
    uniform: usize,
    width: usize,
    /// Where each later image ends.
    ends: Vec<usize>,
}

impl Images {
    fn start(&self, id: usize) -> usize {
        if id <= self.uniform { id * self.width } else { self.ends[id - self.uniform - 1] }
    }

    fn get(&self, id: u32) -> &[u8] {
        &self.bytes[self.start(id as usize)..self.start(id as usize + 1)]
    }

    fn push(&mut self, image: &[u8]) -> CoreResult<()> {
        reserve(&mut self.bytes, image.len())?;
        self.bytes.extend_from_slice(image);
        if self.uniform == 0 || (self.ends.is_empty() && image.len() == self.width) {
            (self.uniform, self.width) = (self.uniform + 1, image.len());
            return Ok(());
        }
        push(&mut self.ends, self.bytes.len())
    }
}

#[derive(Default)]
pub struct Dictionary {
    images: Images,
    ids: HashTable<u32>,
}

impl Dictionary {
    fn len(&self) -> u32 {
        self.ids.len() as u32
    }

    fn find(&self, image: &[u8]) -> Option<u32> {
        self.ids.find(FxBuildHasher.hash_one(image), |&id| self.images.get(id) == image).copied()
    }

    /// The number of `image`, which is added if it is new.
    pub fn intern(&mut self, image: &[u8]) -> CoreResult<u32> {
        if let Some(id) = self.find(image) {
            return Ok(id);
        }
        let id = self.len();
        self.images.push(image)?;
        let rehash = |&id: &u32| {
            check_for_interrupts();
            FxBuildHasher.hash_one(self.images.get(id))
        };
        fallibly(|| self.ids.try_reserve(1, rehash)).map_err(|_| CoreError::OutOfMemory)?;
        self.ids.insert_unique(FxBuildHasher.hash_one(image), id, rehash);
        Ok(id)
    }

    /// The symbols of a column of numbers from [`Self::intern`].
    pub fn symbols(&self, ids: &[u32], value_type: &ValueType, needs_order: bool) -> Result<Symbols> {
        if !needs_order && value_type.equal_means_identical() {
            let sequence = collected(ids.iter().copied(), &check_for_interrupts)?;
            return Ok(Symbols { sequence, alphabet: self.len() });
        }
        let (ranks, alphabet) = match value_type.bytewise_from {
            Some(from) => (self.ranks_by_bytes(from)?, self.len()),
            None => self.ranks_by_type(value_type)?,
        };
        let sequence = collected(ids.iter().map(|&id| ranks[id as usize]), &check_for_interrupts)?;
        Ok(Symbols { sequence, alphabet })
    }

    /// For images that sort as their bytes from `from` on do. This takes a fraction of the memory of PostgreSQL's sort.
    fn ranks_by_bytes(&self, from: usize) -> CoreResult<Vec<u32>> {
        let bytes = |id| &self.images.get(id)[from..];
        let prefix =
            |id| u32::from_be_bytes(std::array::from_fn(|at| bytes(id).get(at).copied().unwrap_or(0)));
        let mut sorted = collected((0..self.len()).map(|id| (prefix(id), id)), &check_for_interrupts)?;
        let compare = |left: &(u32, u32), right: &(u32, u32)| {
            left.0.cmp(&right.0).then_with(|| bytes(left.1).cmp(bytes(right.1)))
        };
        sort_by(&mut sorted, compare, &check_for_interrupts);
        let mut ranks = filled(sorted.len(), 0, &check_for_interrupts)?;
        paced(sorted, &check_for_interrupts).for_each(|(rank, (_, id))| ranks[id as usize] = rank as u32);
        Ok(ranks)
    }

    /// Also returns the number of ranks, which equal values share.
    fn ranks_by_type(&self, value_type: &ValueType) -> Result<(Vec<u32>, u32)> {
        let mut ranks = filled(self.len() as usize, 0, &check_for_interrupts)?;
        let (mut alphabet, mut previous) = (0, None);
        let all_differ = value_type.equal_means_identical();
        sort_images(value_type, (0..self.len()).map(|id| self.images.get(id)), |image| {
            let id = self.find(image).expect("sorting does not alter values");
            let same =
                |previous| !all_differ && value_type.compare_images(self.images.get(previous), image).is_eq();
            alphabet += u32::from(!previous.replace(id).is_some_and(same));
            ranks[id as usize] = alphabet - 1;
            Ok(())
        })?;
        Ok((ranks, alphabet))
    }
}
