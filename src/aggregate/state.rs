//! The values that one group of an aggregate has met. They are kept exactly, on disk if need be.

use std::cell::Cell;
use std::rc::Rc;

use approx_range_core::accuracy::{ErrorBound, Rank};
use approx_range_core::index::{Scalar, ScalarRef, ValueCounts};
use pg::datum::value::Value;
use pg::datum::value_type::ValueType;
use pg::runtime::error::Result;
use pg::runtime::session;
use pg::runtime::temporary_file::SessionScratch;
use pgrx::pg_sys::Oid;

use super::request::{Request, Typed, Values};

thread_local! {
    /// The states that share this session's `work_mem`.
    static LIVE_STATES: Cell<usize> = const { Cell::new(0) };
}

/// What all the groups of one aggregate mostly have in common.
pub struct Arguments {
    pub request: Request,
    pub values: Rc<ValueType>,
    pub declared_type: Oid,
    /// For ranks, in order.
    limits: Vec<Scalar>,
}

impl Arguments {
    pub fn new(request: Request, values: Rc<ValueType>, declared_type: Oid) -> Self {
        let mut limits = if let Request::Rank(limits, _) = &request { limits.listed() } else { Vec::new() };
        limits.sort_by(|left, right| values.compare(left.view(), right.view()));
        Self { request, values, declared_type, limits }
    }

    #[inline]
    fn limits_below(&self, value: ScalarRef) -> usize {
        self.limits.partition_point(|limit| self.values.compare(limit.view(), value).is_lt())
    }
}

pub struct State {
    pub arguments: Rc<Arguments>,
    counts: ValueCounts<'static>,
    /// The size of the strings that it has been given, repeats included.
    string_bytes: usize,
    /// For ranks, in place of `counts`: the rows that exceed each number of limits.
    pub bins: Vec<u64>,
}

impl State {
    pub fn new(arguments: Rc<Arguments>) -> Self {
        let values = arguments.values.clone();
        let counts = ValueCounts::owning(
            &SessionScratch,
            Rc::new(move |left: &[u8], right: &[u8]| values.compare_images(left, right)),
        );
        let (counts, bins) = match arguments.request {
            Request::Rank(..) => (counts, vec![0; arguments.limits.len() + 1]),
            Request::Select(..) | Request::Summary(_) => (counts.for_selection(), Vec::new()),
            Request::Mode(_) | Request::Top(..) => (counts, Vec::new()),
        };
        LIVE_STATES.set(LIVE_STATES.get() + usize::from(bins.is_empty()));
        Self { arguments, counts, string_bytes: 0, bins }
    }

    #[inline]
    pub fn add(&mut self, value: Value, rows: u64) {
        let Self { arguments, counts, string_bytes, bins } = self;
        arguments.values.with_scalar(value, |value| match bins.is_empty() {
            true => {
                *string_bytes += value.heap_bytes();
                counts.add(value, rows as i64, room())
            }
            false => bins[arguments.limits_below(value)] += rows,
        })
    }

    pub fn absorb(&mut self, other: &mut Self) -> Result<()> {
        self.string_bytes += other.string_bytes;
        self.bins.iter_mut().zip(&other.bins).for_each(|(own, other)| *own += other);
        let take = |value: ScalarRef, weight| {
            self.counts.add(value, weight, room());
            Ok(())
        };
        Ok(other.counts.for_each_unsorted(take)?)
    }

    pub fn answer(&mut self, wants_counts: bool) -> Result<Option<Value>> {
        let arguments = self.arguments.clone();
        arguments.request.answer(
            self,
            Typed { values: &arguments.values, declared: arguments.declared_type },
            wants_counts,
        )
    }

    /// Visits weighted values that stand for all. A selection spends its whole error here.
    pub fn for_each_to_send(&mut self, mut visit: impl FnMut(Scalar, i64)) -> Result<()> {
        // Thinning takes some ten comparisons for each value, and selection two. Under a collation that outweighs
        // all that parallel workers save, so whatever fits in memory is sent whole.
        let values = &self.arguments.values;
        if values.collation != Oid::INVALID && values.bytewise_from.is_none() && self.string_bytes <= room() {
            return Ok(self.counts.for_each_unsorted(|value, weight| {
                visit(value.to_scalar(), weight);
                Ok(())
            })?);
        }
        let error_bound = match self.arguments.request {
            Request::Select(_, error_bound) => error_bound,
            _ => ErrorBound::EXACT,
        };
        Ok(self.counts.for_each_thinned(error_bound, visit)?)
    }

    /// What was sent is in memory already, and is about to be absorbed, so it is not written to disk.
    pub fn add_received(&mut self, value: ScalarRef, weight: i64) {
        self.string_bytes += value.heap_bytes();
        self.counts.add(value, weight, usize::MAX);
    }
}

#[inline]
fn room() -> usize {
    session::work_mem_bytes() / LIVE_STATES.get().max(1)
}

impl Drop for State {
    fn drop(&mut self) {
        LIVE_STATES.set(LIVE_STATES.get() - usize::from(self.bins.is_empty()));
    }
}

impl Values for State {
    fn count(&mut self) -> u64 {
        self.counts.size() + self.bins.iter().sum::<u64>()
    }

    fn select(&mut self, ranks: &[Rank], _: ErrorBound) -> Result<Option<Vec<Option<Scalar>>>> {
        Ok((self.counts.size() > 0).then(|| self.counts.select(ranks)).transpose()?)
    }

    fn count_up_to(&mut self, limits: &[Scalar], _: ErrorBound) -> Result<(u64, Vec<u64>)> {
        let add = |sum: &mut u64, rows: &u64| {
            *sum += rows;
            Some(*sum)
        };
        let sums: Vec<_> = self.bins.iter().scan(0, add).collect();
        let counts = limits.iter().map(|limit| sums[self.arguments.limits_below(limit.view())]);
        Ok((sums.last().copied().unwrap_or(0), counts.collect()))
    }

    fn top(&mut self, k: usize, _: ErrorBound) -> Result<Vec<(Scalar, u64)>> {
        Ok(self.counts.top(k)?)
    }
}
