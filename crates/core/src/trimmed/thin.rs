//! What a parallel worker sends for a trimmed mean: the means of blocks of neighbouring rows.
//!
//! A block has at most `slack + 1` rows, unless they are all equal. So it misplaces any value by at most `slack`
//! ranks, and it keeps the sum, which bounds the mean at either end, where a cut cannot move outwards.

use crate::float::Sum;

/// Takes values in order, and gives `emit` each block's mean and rows, in order too.
pub struct Thinner<F> {
    slack: u64,
    emit: F,
    block: Block,
}

#[derive(Default)]
struct Block {
    first: f64,
    last: f64,
    rows: u64,
    sum: Sum,
}

impl<F: FnMut(f64, u64)> Thinner<F> {
    pub fn new(slack: u64, emit: F) -> Self {
        Self { slack, emit, block: Block::default() }
    }

    pub fn push(&mut self, value: f64, rows: u64) {
        // An infinity or a NaN would spread to the other rows of its block.
        if !value.is_finite() || self.block.rows + rows > self.slack + 1 {
            self.close_block();
        }
        if !value.is_finite() {
            return (self.emit)(value, rows);
        }
        if self.block.rows == 0 {
            self.block.first = value;
        }
        self.block.last = value;
        self.block.rows += rows;
        self.block.sum += Sum::of(value, rows);
    }

    pub fn finish(mut self) {
        self.close_block();
    }

    fn close_block(&mut self) {
        let Block { first, last, rows, sum } = std::mem::take(&mut self.block);
        if rows > 0 {
            // Rounding may not take the mean out of its block.
            (self.emit)(sum.mean(rows).max(first).min(last), rows);
        }
    }
}
