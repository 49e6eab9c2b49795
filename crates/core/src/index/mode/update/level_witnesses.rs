//! One level's witnesses while they are being repaired.
//!
//! No witness of a level contains another, so they rise in their left and right ends together: a
//! staircase, in which one search answers the paper's dominance query.

use std::cell::Cell;

use crate::index::mode::structure::{LEFT, RIGHT};
use crate::index::tree::Tree;
use crate::index::value::{Entry, Order, Scalar, ScalarRef, gallop, partition};
use crate::{Result, memory};

/// Inserting into a chunk moves at most this many witnesses.
const MAX_CHUNK: usize = 128;

/// Later steps of a window share the last hint.
const MAX_HINTS: usize = 1024;

/// Reading a stored witness in sequence is about this much cheaper than searching for one.
const READS_PER_SEARCH: u64 = 8;

struct Witness {
    left: Scalar,
    right: Scalar,
    /// `None` for a copy of a stored witness.
    new_value: Option<Scalar>,
}

impl Witness {
    fn memory(&self) -> usize {
        LevelWitnesses::WITNESS_BYTES + self.left.view().heap_bytes() + self.right.view().heap_bytes()
    }
}

/// How many of `len` items satisfy `is_through`, when that is most likely a little more than `last_time`.
#[inline(always)]
fn count_near(last_time: usize, len: usize, is_through: impl Fn(usize) -> bool) -> usize {
    match last_time.min(len).checked_sub(1) {
        Some(last) if !is_through(last) => partition(0..last, is_through),
        _ => gallop(last_time.min(len)..len, is_through),
    }
}

pub struct LevelWitnesses<'a> {
    stored: Tree<'a, 5>,
    /// The group and the level.
    prefix: [ScalarRef<'a>; 2],
    /// The new witnesses, and the stored ones that were found: all of them once `is_loaded`. No chunk is empty.
    chunks: Vec<Vec<Witness>>,
    /// The right end of each chunk's first witness.
    fences: Vec<Scalar>,
    /// The left and right end of the witness that each step of a window has found, and the steps of the
    /// window in hand. They mostly serve the next window too, after appends and where values come round in
    /// turn.
    hints: Vec<(Scalar, Scalar)>,
    steps: usize,
    /// Where the last search in memory ended. A window moves forward in small steps.
    finger: Cell<(usize, usize)>,
    is_loaded: bool,
    searches: u64,
    /// The left end of the last stored witness, once that has been looked up.
    last_stored: Option<Scalar>,
    memory: usize,
    /// The memory that loading the level may take.
    room: usize,
}

impl<'a> LevelWitnesses<'a> {
    /// Chunks are about half empty.
    pub const WITNESS_BYTES: usize = 2 * size_of::<Witness>();

    pub fn new(stored: Tree<'a, 5>, group: ScalarRef<'a>, level: usize, room: usize) -> Self {
        let prefix = [group, ScalarRef::Word(level as u64)];
        Self {
            stored,
            prefix,
            chunks: Vec::new(),
            fences: Vec::new(),
            hints: Vec::new(),
            steps: 0,
            finger: Cell::default(),
            is_loaded: stored.root.is_none(),
            searches: 0,
            last_stored: None,
            memory: 0,
            room,
        }
    }

    pub fn memory(&self) -> usize {
        self.memory
    }

    fn order(&self) -> Order<'a> {
        self.stored.orders[RIGHT]
    }

    pub fn start_window(&mut self) {
        self.steps = 0;
    }

    /// The left end of a witness that lies within `left..=right`, if one does.
    #[inline(always)]
    pub fn inside(&mut self, left: ScalarRef, right: ScalarRef) -> Result<Option<ScalarRef<'_>>> {
        let order = self.order();
        let step = self.steps;
        let fits = |(from, to): &(Scalar, Scalar)| {
            order.compare(from.view(), left).is_ge() && order.compare(to.view(), right).is_le()
        };
        if !self.hints.get(step).is_some_and(fits) && !self.find(left, right)? {
            return Ok(None);
        }
        self.steps = (step + 1).min(MAX_HINTS);
        Ok(Some(self.hints[step].0.view()))
    }

    /// Looks for such a witness beyond the hint, and makes it the hint.
    #[inline(never)]
    fn find(&mut self, left: ScalarRef, right: ScalarRef) -> Result<bool> {
        let mut found = self.inside_memory(left, right);
        if found.is_none() && !self.is_loaded {
            found = self.inside_store(left, right)?;
        }
        let Some(found) = found else { return Ok(false) };
        match self.hints.get_mut(self.steps) {
            Some(known) => *known = found,
            None => self.hints.push(found),
        }
        Ok(true)
    }

    #[inline(always)]
    fn inside_memory(&self, left: ScalarRef, right: ScalarRef) -> Option<(Scalar, Scalar)> {
        let (chunk, after) = self.locate(right);
        let witness = &self.chunks.get(chunk)?[after.checked_sub(1)?];
        self.order()
            .compare(witness.left.view(), left)
            .is_ge()
            .then(|| (witness.left.clone(), witness.right.clone()))
    }

    /// A chunk, and the number of its witnesses that end by `right`: zero only if none of any chunk do.
    #[inline(always)]
    fn locate(&self, right: ScalarRef) -> (usize, usize) {
        match right {
            ScalarRef::Word(right) => self.locate_by(|end| matches!(end, Scalar::Word(end) if *end <= right)),
            ScalarRef::Bytes(_) => self.locate_by(|end| self.order().compare(end.view(), right).is_le()),
        }
    }

    #[inline(always)]
    fn locate_by(&self, ends_by: impl Fn(&Scalar) -> bool) -> (usize, usize) {
        let Some((_, fences)) = self.fences.split_first() else { return (0, 0) };
        let (last_chunk, last_count) = self.finger.get();
        let chunk = count_near(last_chunk, fences.len(), |index| ends_by(&fences[index]));
        let witnesses = &self.chunks[chunk];
        let is_through = |index: usize| ends_by(&witnesses[index].right);
        let count = if chunk == last_chunk {
            count_near(last_count, witnesses.len(), is_through)
        } else {
            partition(0..witnesses.len(), is_through)
        };
        self.finger.set((chunk, count));
        (chunk, count)
    }

    /// Searches the tree, until that has cost as much as reading the whole level would.
    #[inline(never)]
    fn inside_store(&mut self, left: ScalarRef, right: ScalarRef) -> Result<Option<(Scalar, Scalar)>> {
        let stored = self.stored;
        let order = self.order();
        // Most of an append's searches start after it.
        if self.last_stored.as_ref().is_some_and(|last| order.compare(last.view(), left).is_lt()) {
            return Ok(None);
        }
        self.searches += 1;
        if self.searches == 2 {
            let last = stored.last(self.prefix, |_| true)?;
            self.is_loaded = last.is_none();
            self.last_stored = last.map(|witness| witness.scalars[LEFT].clone());
        }
        if self.searches >= 16
            && self.searches.is_power_of_two()
            && self.load_if_cheap(left.heap_bytes() + right.heap_bytes())?
        {
            return Ok(self.inside_memory(left, right));
        }
        let last = stored.last(self.prefix, |tuple| order.compare(tuple.get(RIGHT), right).is_le())?;
        let found = last
            .map(|witness| (witness.scalars[LEFT].clone(), witness.scalars[RIGHT].clone()))
            .filter(|(found, _)| order.compare(found.view(), left).is_ge());
        // A few are enough for all the rarer values.
        if let Some((left, right)) = found.clone().filter(|_| self.memory < self.room / 64) {
            self.place(Witness { left, right, new_value: None });
        }
        Ok(found)
    }

    /// Reads the whole level, if it fits and costs no more than the searches so far. Returns whether it did.
    fn load_if_cheap(&mut self, key_bytes: usize) -> Result<bool> {
        let stored = self.stored;
        let ranks = stored.ranks(self.prefix)?;
        let fitting = self.room / (Self::WITNESS_BYTES + key_bytes);
        if ranks.end - ranks.start > (self.searches * READS_PER_SEARCH).min(fitting as u64) {
            return Ok(false);
        }
        stored.for_each(ranks, |tuple| {
            if self.inside_memory(tuple.get(LEFT), tuple.get(RIGHT)).is_none() {
                self.place(Witness {
                    left: tuple.get(LEFT).to_scalar(),
                    right: tuple.get(RIGHT).to_scalar(),
                    new_value: None,
                });
            }
            Ok(())
        })?;
        self.is_loaded = true;
        Ok(true)
    }

    /// Adds a witness that contains no other.
    pub fn insert(&mut self, left: Scalar, right: Scalar, value: &Scalar) {
        self.place(Witness { left, right, new_value: Some(value.clone()) });
    }

    fn place(&mut self, witness: Witness) {
        let order = self.order();
        let (chunk, mut at) = self.locate(witness.right.view());
        if self.chunks.is_empty() {
            self.chunks.push(Vec::new());
            self.fences.push(witness.right.clone());
        }
        // The witnesses that contain the new one follow it, or share its right end.
        let starts_by = |other: &Witness| order.compare(other.left.view(), witness.left.view()).is_le();
        if at > 0 && order.compare(self.chunks[chunk][at - 1].right.view(), witness.right.view()).is_eq() {
            at -= 1;
        }
        let end = at + self.chunks[chunk][at..].iter().take_while(|other| starts_by(other)).count();
        while end == self.chunks[chunk].len()
            && let Some(next) = self.chunks.get_mut(chunk + 1)
        {
            let gone = next.drain(..next.iter().take_while(|other| starts_by(other)).count());
            self.memory -= gone.map(|witness| witness.memory()).sum::<usize>();
            if let Some(first) = next.first() {
                self.fences[chunk + 1] = first.right.clone();
                break;
            }
            self.chunks.remove(chunk + 1);
            self.fences.remove(chunk + 1);
        }

        let witnesses = &mut self.chunks[chunk];
        self.memory += witness.memory();
        self.memory -= witnesses.splice(at..end, [witness]).map(|witness| witness.memory()).sum::<usize>();
        self.fences[chunk] = witnesses[0].right.clone();
        if witnesses.len() == MAX_CHUNK {
            let upper = witnesses.split_off(MAX_CHUNK / 2);
            witnesses.shrink_to_fit();
            memory::reserve(&mut self.fences, 1);
            self.fences.insert(chunk + 1, upper[0].right.clone());
            memory::reserve(&mut self.chunks, 1);
            self.chunks.insert(chunk + 1, upper);
        }
    }

    /// Emits the changes to the witness tree: the new witnesses come, and the stored ones that contain them go.
    pub fn finish(self, mut emit: impl FnMut(Entry<5>)) -> Result<()> {
        let stored = self.stored;
        let order = self.order();
        let [group, level] = self.prefix;
        let mut unseen = None;
        for Witness { left, right, new_value } in self.chunks.into_iter().flatten() {
            let Some(value) = new_value else { continue };
            let unseen = match &mut unseen {
                Some(ranks) => ranks,
                None => unseen.insert(stored.ranks(self.prefix)?),
            };
            if !unseen.is_empty() {
                let start = stored.rank(stored.before([group, level, right.view()]))?;
                let end =
                    stored
                        .rank(stored.within(self.prefix, |tuple| {
                            order.compare(tuple.get(LEFT), left.view()).is_le()
                        }))?;
                stored.for_each(start.max(unseen.start)..end, |tuple| {
                    emit(Entry { weight: -1, ..tuple.entry() });
                    Ok(())
                })?;
                unseen.start = unseen.start.max(start).max(end);
            }
            emit(Entry { scalars: [group.to_scalar(), level.to_scalar(), right, left, value], weight: 1 });
        }
        Ok(())
    }
}
