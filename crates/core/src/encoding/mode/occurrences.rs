//! The rows of each value, side by side.

use std::ops::Range;

use crate::encoding::Symbols;
use crate::work::{collected, filled, paced};
use crate::{Interrupt, Result};

pub struct Occurrences {
    /// All rows, by value and then in order. An index into this is a *slot*.
    pub rows: Vec<u32>,
    /// How often the most frequent value occurs.
    pub highest: u32,
}

impl Occurrences {
    /// Calls `visit` for each row, in order, with its slot and all the slots of its value.
    pub fn new(
        symbols: Symbols,
        interrupt: Interrupt,
        mut visit: impl FnMut(u32, Range<u32>) -> Result<()>,
    ) -> Result<Self> {
        let mut bounds = filled(symbols.alphabet as usize + 1, 0_u32, interrupt)?;
        for (_, &symbol) in paced(&symbols.sequence, interrupt) {
            bounds[symbol as usize + 1] += 1;
        }
        let mut highest = 0;
        let mut total = 0;
        for bound in &mut bounds {
            highest = highest.max(*bound);
            total += *bound;
            *bound = total;
        }
        let mut next_slot = collected(bounds.iter().copied(), interrupt)?;
        let mut rows = filled(symbols.sequence.len(), 0, interrupt)?;
        for (row, &symbol) in paced(&symbols.sequence, interrupt) {
            let (symbol, slot) = (symbol as usize, next_slot[symbol as usize]);
            rows[slot as usize] = row as u32;
            next_slot[symbol] += 1;
            visit(slot, bounds[symbol]..bounds[symbol + 1])?;
        }
        Ok(Self { rows, highest })
    }
}
