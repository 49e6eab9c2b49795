//! Numbers for scalars, so that a string that comes often is kept and compared once.
//!
//! A scalar may get several numbers. That costs only time, and spares a search through colliding hashes.

use std::hash::BuildHasher;

use rustc_hash::FxBuildHasher;

use super::entry::Change;
use super::scalar::{Scalar, ScalarRef};
use crate::memory;

const MAX_SLOTS: usize = 1 << 18;
const MAX_PROBES: usize = 8;

/// Once so many scalars have come with hardly a repeat, long strings are no longer looked up. They are mostly
/// the images of wide rows, and each search would miss the processor's cache.
const TRIAL_LEN: usize = 1 << 12;
const SCALARS_PER_REPEAT: usize = 256;
const LONG_STRING_BYTES: usize = 48;

#[derive(Default)]
pub struct Dictionary {
    scalars: Vec<Scalar>,
    /// A hash and a number. Open addressing, at most half full.
    slots: Vec<(u32, u32)>,
    heap_bytes: usize,
    repeats: usize,
}

const VACANT: (u32, u32) = (0, u32::MAX);

impl Dictionary {
    /// The number of `scalar`, which is kept as `to_scalar` makes it if it is new.
    #[inline]
    pub fn number(&mut self, scalar: ScalarRef, to_scalar: impl FnOnce() -> Scalar) -> u32 {
        let hash = match scalar {
            ScalarRef::Word(word) => FxBuildHasher.hash_one(word),
            ScalarRef::Bytes(bytes) if bytes.len() >= LONG_STRING_BYTES && self.has_few_repeats() => {
                return self.append(to_scalar());
            }
            ScalarRef::Bytes(bytes) => FxBuildHasher.hash_one(bytes),
        } as u32;
        let mut taken = self.probes(hash).map(|at| self.slots[at]).take_while(|&slot| slot != VACANT);
        match taken.find(|&(other, number)| other == hash && self.get(number).view() == scalar) {
            Some((_, number)) => {
                self.repeats += 1;
                number
            }
            None => self.add(hash, to_scalar()),
        }
    }

    #[inline]
    fn probes(&self, hash: u32) -> impl Iterator<Item = usize> + use<> {
        let len = self.slots.len();
        (0..MAX_PROBES.min(len)).map(move |step| (hash as usize + step) & (len - 1))
    }

    #[inline]
    fn has_few_repeats(&self) -> bool {
        self.len() >= TRIAL_LEN && self.repeats < TRIAL_LEN / SCALARS_PER_REPEAT
    }

    fn append(&mut self, scalar: Scalar) -> u32 {
        self.heap_bytes += scalar.view().heap_bytes();
        memory::push(&mut self.scalars, scalar);
        self.len() as u32 - 1
    }

    fn add(&mut self, hash: u32, scalar: Scalar) -> u32 {
        let number = self.append(scalar);
        if 2 * self.len() <= MAX_SLOTS {
            if 2 * self.len() > self.slots.len() {
                let larger = memory::filled((2 * self.slots.len()).max(2 * MAX_PROBES), VACANT);
                let former = std::mem::replace(&mut self.slots, larger);
                former.into_iter().filter(|&slot| slot != VACANT).for_each(|slot| self.list(slot));
            }
            self.list((hash, number));
        }
        number
    }

    fn list(&mut self, slot: (u32, u32)) {
        if let Some(at) = self.probes(slot.0).find(|&at| self.slots[at] == VACANT) {
            self.slots[at] = slot;
        }
    }

    #[inline]
    pub fn get(&self, number: u32) -> &Scalar {
        &self.scalars[number as usize]
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.scalars.len()
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.scalars.is_empty()
    }

    #[inline]
    pub fn memory(&self) -> usize {
        self.heap_bytes + size_of_val(&self.scalars[..]) + size_of_val(&self.slots[..])
    }
}

/// Makes changes that share their repeated strings. Allocating each would be most of the cost of reading them.
#[derive(Default)]
pub struct Interner(Dictionary);

impl Interner {
    #[inline(always)]
    pub fn push(&mut self, scalars: [ScalarRef; 3], weight: i64, changes: &mut Vec<Change>) {
        memory::reserve(changes, 1);
        changes.push_mut(Change::BLANK).set(weight, |column| match scalars[column] {
            ScalarRef::Word(word) => Scalar::Word(word),
            string => self.shared(string),
        });
    }

    fn shared(&mut self, scalar: ScalarRef) -> Scalar {
        let number = self.0.number(scalar, || scalar.to_scalar());
        self.0.get(number).clone()
    }

    pub fn memory(&self) -> usize {
        self.0.memory()
    }
}
