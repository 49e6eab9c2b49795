//! Exact selection near either end: the values are taken one by one from that end, and a summary gives way to
//! its children only when its own outermost value has its turn.

use std::cmp::Ordering;
use std::collections::BinaryHeap;

use super::parts::{NO_VALUES, RangePart, RangeParts};
use crate::index::range::Query;
use crate::index::value::{Order, Scalar, ScalarRef};
use crate::{Error, Result, memory};

/// What is left of a part.
struct Remainder<'q> {
    part: RangePart<'q>,
    taken: usize,
    /// `None` if its marks do not show the outermost value.
    next: Option<Scalar>,
    direction: Direction<'q>,
}

#[derive(Clone, Copy)]
struct Direction<'q> {
    order: Order<'q>,
    is_downwards: bool,
}

impl<'q> Remainder<'q> {
    fn new(part: RangePart<'q>, taken: usize, direction: Direction<'q>) -> Option<Self> {
        let list = &part.list;
        let is_shown =
            if direction.is_downwards { list.through(list.len()) == list.total } else { list.below(0) == 0 };
        let mut remainder = Self { part, taken, next: None, direction };
        let is_left = taken < remainder.part.list.len();
        remainder.next =
            (is_left && is_shown).then(|| remainder.part.list.values().get(remainder.index()).to_scalar());
        (is_left || !remainder.part.is_exact()).then_some(remainder)
    }

    fn index(&self) -> usize {
        if self.direction.is_downwards { self.part.list.len() - 1 - self.taken } else { self.taken }
    }

    fn next(&self) -> Option<ScalarRef<'_>> {
        self.next.as_ref().map(Scalar::view)
    }
}

/// The greatest has its turn first.
impl Ord for Remainder<'_> {
    fn cmp(&self, other: &Self) -> Ordering {
        match (self.next(), other.next()) {
            (Some(own), Some(other)) if self.direction.is_downwards => {
                self.direction.order.compare(own, other)
            }
            (Some(own), Some(other)) => self.direction.order.compare(other, own),
            (own, other) => own.is_none().cmp(&other.is_none()),
        }
    }
}

impl PartialOrd for Remainder<'_> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Remainder<'_> {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Remainder<'_> {}

/// The values at `places`, which rise and are counted from 1 at one end.
pub fn select_from_end<'q>(
    queries: &'q [Query<'q>],
    places: &[u64],
    (order, is_downwards): (Order<'q>, bool),
    memory: usize,
) -> Result<Vec<Scalar>> {
    let direction = Direction { order, is_downwards };
    let mut answers = Vec::new();
    let mut passed = 0u64;
    let mut opened = RangeParts::of(queries, |_| u64::MAX, memory)?;
    let mut waiting = BinaryHeap::new();
    while let Some(&place) = places.get(answers.len()) {
        if waiting.capacity() - waiting.len() < opened.all.len() {
            memory::grow(|| waiting.try_reserve(opened.all.len()));
        }
        waiting.extend(opened.all.drain(..).filter_map(|part| Remainder::new(part, 0, direction)));
        let remainder = waiting.pop().ok_or(NO_VALUES)?;
        let Some(value) = remainder.next.clone() else {
            let is_openable = !remainder.part.is_exact();
            is_openable.then_some(()).ok_or(Error::Corrupt("a leaf does not list its values"))?;
            remainder.part.open(u64::MAX, &mut opened)?;
            continue;
        };
        // A summary's outermost value surely has so many copies, which may be enough.
        let through = passed.saturating_add(remainder.part.list.mark(remainder.index()).copies);
        if place <= through {
            memory::push(&mut answers, value);
            waiting.push(remainder);
        } else if remainder.part.is_exact() {
            passed = through;
            waiting.extend(Remainder::new(remainder.part, remainder.taken + 1, direction));
        } else {
            remainder.part.open(u64::MAX, &mut opened)?;
        }
    }
    Ok(answers)
}
