//! Keeps the commonest of values that come in order, each once.

use std::cmp::Reverse;

use crate::index::value::{Scalar, ScalarRef};
use crate::memory;

pub struct Commonest {
    k: usize,
    kept: Vec<(Scalar, u64)>,
    /// No value is wanted that does not occur more often.
    to_beat: u64,
}

impl Commonest {
    pub fn new(k: usize) -> Self {
        Self { k, kept: Vec::new(), to_beat: 0 }
    }

    #[inline]
    pub fn offer(&mut self, value: ScalarRef, count: u64) {
        if count > self.to_beat {
            memory::push(&mut self.kept, (value.to_scalar(), count));
            if self.kept.len() >= 2 * self.k {
                self.trim();
                self.to_beat = self.kept.last().map_or(0, |&(_, count)| count);
            }
        }
    }

    fn trim(&mut self) {
        // The host limits `k`, which keeps this sort short.
        memory::require(size_of_val(&self.kept[..]));
        self.kept.sort_by_key(|&(_, count)| Reverse(count));
        self.kept.truncate(self.k);
    }

    /// The commonest first, and among equals the least.
    pub fn finish(mut self) -> Vec<(Scalar, u64)> {
        self.trim();
        self.kept
    }
}
