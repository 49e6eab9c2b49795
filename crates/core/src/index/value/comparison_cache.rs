//! Remembers recent comparisons of strings, for searches that take the same turns again and again.

use std::cell::RefCell;
use std::cmp::Ordering;
use std::hash::BuildHasher;

use rustc_hash::FxBuildHasher;

use super::scalar::Order;

const SLOTS: usize = 512;
const MAX_PAIR_BYTES: usize = 1024;

#[derive(Clone, Default)]
struct Slot {
    left: Vec<u8>,
    right: Vec<u8>,
    ordering: Option<Ordering>,
}

pub struct ComparisonCache<'a> {
    order: Order<'a>,
    slots: RefCell<Vec<Slot>>,
}

impl<'a> ComparisonCache<'a> {
    pub fn new(order: Order<'a>) -> Self {
        Self { order, slots: RefCell::default() }
    }

    pub fn compare(&self, left: &[u8], right: &[u8]) -> Ordering {
        if left == right {
            return Ordering::Equal;
        }
        if left.len() + right.len() > MAX_PAIR_BYTES {
            return self.order.0(left, right);
        }
        let mut slots = self.slots.borrow_mut();
        slots.resize_with(SLOTS, Slot::default);
        let slot = &mut slots[FxBuildHasher.hash_one((left, right)) as usize % SLOTS];
        if let Some(ordering) = slot.ordering.filter(|_| slot.left == left && slot.right == right) {
            return ordering;
        }
        let ordering = self.order.0(left, right);
        left.clone_into(&mut slot.left);
        right.clone_into(&mut slot.right);
        *slot.ordering.insert(ordering)
    }
}
