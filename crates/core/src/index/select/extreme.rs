//! Exact selection near either end: the values are taken one by one from that end, and a summary gives way to its
//! children only when its own outermost value has its turn.

use std::cmp::Ordering;
use std::collections::BinaryHeap;

use super::shares::{Share, Shares};
use crate::index::query::Query;
use crate::index::scalar::{Order, Scalar, ScalarRef};
use crate::memory;
use crate::{Error, Result};

/// What is left of a share.
struct Rest<'q> {
    share: Share<'q>,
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

impl<'q> Rest<'q> {
    fn new(share: Share<'q>, taken: usize, direction: Direction<'q>) -> Option<Self> {
        let list = &share.list;
        let is_shown =
            if direction.is_downwards { list.through(list.len()) == list.total } else { list.below(0) == 0 };
        let mut rest = Self { share, taken, next: None, direction };
        let is_left = taken < rest.share.list.len();
        rest.next = (is_left && is_shown).then(|| rest.share.list.values().get(rest.index()).to_scalar());
        (is_left || !rest.share.is_exact()).then_some(rest)
    }

    fn index(&self) -> usize {
        if self.direction.is_downwards { self.share.list.len() - 1 - self.taken } else { self.taken }
    }

    fn next(&self) -> Option<ScalarRef<'_>> {
        self.next.as_ref().map(Scalar::view)
    }
}

/// The greatest has its turn first.
impl Ord for Rest<'_> {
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

impl PartialOrd for Rest<'_> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Rest<'_> {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Rest<'_> {}

/// The values at `places`, which rise and are counted from 1 at one end.
pub fn select_from_end<'q>(
    queries: &'q [Query<'q>],
    places: &[u64],
    (order, is_downwards): (Order<'q>, bool),
    memory: usize,
) -> Result<Vec<Scalar>> {
    let (direction, mut answers, mut passed) = (Direction { order, is_downwards }, Vec::new(), 0u64);
    let (mut opened, mut waiting) = (Shares::of(queries, |_| u64::MAX, memory)?, BinaryHeap::new());
    while let Some(&place) = places.get(answers.len()) {
        if waiting.capacity() - waiting.len() < opened.all.len() {
            memory::grow(|| waiting.try_reserve(opened.all.len()));
        }
        waiting.extend(opened.all.drain(..).filter_map(|share| Rest::new(share, 0, direction)));
        let rest = waiting.pop().ok_or(Error::Corrupt("a range has rows but no values"))?;
        let Some(value) = rest.next.clone() else {
            let is_openable = !rest.share.is_exact();
            is_openable.then_some(()).ok_or(Error::Corrupt("a leaf does not list its values"))?;
            rest.share.open(u64::MAX, &mut opened)?;
            continue;
        };
        // A summary's outermost value surely has so many copies, which may be enough.
        let through = passed.saturating_add(rest.share.list.mark(rest.index()).copies);
        if place <= through {
            memory::push(&mut answers, value);
            waiting.push(rest);
        } else if rest.share.is_exact() {
            passed = through;
            waiting.extend(Rest::new(rest.share, rest.taken + 1, direction));
        } else {
            rest.share.open(u64::MAX, &mut opened)?;
        }
    }
    Ok(answers)
}
