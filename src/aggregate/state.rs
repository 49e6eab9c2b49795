//! The values that one group of an aggregate has met. They are kept exactly, on disk if need be.
//!
//! Most groups are answered once, so their values are only counted. A window that answers for each row keeps
//! them in order instead: from the start if its frame moves, and after its first answer if the frame only grows.

use std::cell::{Cell, OnceCell};
use std::rc::Rc;

use approx_range_core::accuracy::{ErrorBound, Rank};
use approx_range_core::float::float_word;
use approx_range_core::index::{Scalar, ScalarRef, ValueCounts};
use approx_range_core::trimmed::{Thinner, Trim, TrimmedMean};
use approx_range_core::window::Frame;
use pg::datum::array::ArrayType;
use pg::datum::value::Value;
use pg::datum::value_type::ValueType;
use pg::runtime::error::Result;
use pg::runtime::session;
use pg::runtime::temporary_file::SessionScratch;
use pgrx::pg_sys::Oid;

use super::request::{Request, Typed, Values};
use super::window::statistic_for;

thread_local! {
    /// The states that share this session's `work_mem`.
    static LIVE_STATES: Cell<usize> = const { Cell::new(0) };
}

/// What all the groups of one aggregate mostly have in common.
pub struct Arguments {
    pub request: Request,
    pub values: Rc<ValueType>,
    pub declared_type: Oid,
    /// Of arrays of that type.
    array_type: OnceCell<ArrayType>,
    /// For ranks, in order.
    limits: Vec<Scalar>,
}

impl Arguments {
    pub fn new(request: Request, values: Rc<ValueType>, declared_type: Oid) -> Self {
        let mut limits = if let Request::Rank(limits, _) = &request { limits.listed() } else { Vec::new() };
        limits.sort_by(|left, right| values.compare(left.view(), right.view()));
        Self { request, values, declared_type, array_type: OnceCell::new(), limits }
    }

    #[inline]
    fn typed(&self) -> Typed<'_> {
        Typed { values: &self.values, declared: self.declared_type }
    }

    /// A window asks for each row, so a selection goes from the frame to its answer with no list in between.
    #[inline]
    fn answer_from_frame(&self, frame: &mut Frame, wants_counts: bool) -> Result<Option<Value>> {
        let array_type = || *self.array_type.get_or_init(|| ArrayType::of(self.declared_type));
        match &self.request {
            Request::Select(ranks, _) if frame.size() > 0 => ranks.answer_each(array_type, |&rank| {
                Ok(frame.select(rank).map(|value| self.values.value(value)).transpose()?)
            }),
            other => other.answer(frame, self.typed(), wants_counts),
        }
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
    /// For a window, in place of `counts`.
    frame: Option<Box<Frame>>,
    /// Whether `counts` have given an answer. Only a window adds rows after that.
    has_answered: bool,
}

impl State {
    pub fn new(arguments: Rc<Arguments>) -> Self {
        let counts = no_counts(&arguments);
        let is_rank = matches!(arguments.request, Request::Rank(..));
        let bins = if is_rank { vec![0; arguments.limits.len() + 1] } else { Vec::new() };
        LIVE_STATES.set(LIVE_STATES.get() + usize::from(bins.is_empty()));
        Self { arguments, counts, string_bytes: 0, bins, frame: None, has_answered: false }
    }

    /// One that [`Self::remove`] works on.
    pub fn for_moving_frame(arguments: Rc<Arguments>) -> Self {
        let mut state = Self::new(arguments);
        state.frame = state.empty_frame();
        state
    }

    fn empty_frame(&self) -> Option<Box<Frame>> {
        let statistic = statistic_for(&self.arguments.request)?;
        Some(Box::new(Frame::new(&SessionScratch, self.arguments.values.clone(), statistic)))
    }

    #[cold]
    fn move_counts_to_frame(&mut self) -> Result<()> {
        self.has_answered = false;
        let Some(mut frame) = self.empty_frame() else { return Ok(()) };
        let mut counts = std::mem::replace(&mut self.counts, no_counts(&self.arguments));
        counts.for_each(|value, rows| {
            frame.add(value, rows.unsigned_abs(), room());
            Ok(())
        })?;
        self.frame = Some(frame);
        Ok(())
    }

    #[inline]
    pub fn add(&mut self, value: Value, rows: u64) {
        if self.has_answered {
            self.move_counts_to_frame().unwrap_or_else(|error| error.raise());
        }
        let Self { arguments, counts, string_bytes, bins, frame, .. } = self;
        arguments.values.with_scalar(value, |value| match frame {
            Some(frame) => frame.add(value, rows, room()),
            None if bins.is_empty() => {
                *string_bytes += value.heap_bytes();
                counts.add(value, rows as i64, room())
            }
            None => bins[arguments.limits_below(value)] += rows,
        })
    }

    /// Takes out one row, and returns whether it could.
    #[inline]
    pub fn remove(&mut self, value: Value) -> bool {
        let Self { arguments, bins, frame, .. } = self;
        arguments.values.with_scalar(value, |value| match frame {
            Some(frame) => frame.remove(value),
            None => match bins.get_mut(arguments.limits_below(value)) {
                Some(rows @ 1..) => {
                    *rows -= 1;
                    true
                }
                _ => false,
            },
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
        if let Some(frame) = &mut self.frame {
            return self.arguments.answer_from_frame(frame, wants_counts);
        }
        self.has_answered = self.bins.is_empty();
        let arguments = self.arguments.clone();
        arguments.request.answer(self, arguments.typed(), wants_counts)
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
            Request::TrimmedMean(_, error_bound) => return self.for_each_block(error_bound, visit),
            _ => ErrorBound::EXACT,
        };
        Ok(self.counts.for_each_thinned(error_bound, visit)?)
    }

    /// Visits the means of blocks of neighbouring rows.
    fn for_each_block(&mut self, error_bound: ErrorBound, mut visit: impl FnMut(Scalar, i64)) -> Result<()> {
        let emit = |mean, rows| visit(Scalar::Word(float_word(mean)), rows as i64);
        let mut thinner = Thinner::new(error_bound.slack(self.counts.size()), emit);
        self.for_each_float(|value, rows| thinner.push(value, rows))?;
        thinner.finish();
        Ok(())
    }

    /// Visits the values in order, with their rows.
    fn for_each_float(&mut self, mut visit: impl FnMut(f64, u64)) -> Result<()> {
        let values = &self.arguments.values;
        Ok(self.counts.for_each(|value, rows| {
            visit(values.value(value)?.as_f64(), rows.unsigned_abs());
            Ok(())
        })?)
    }

    /// What was sent is in memory already, and is about to be absorbed, so it is not written to disk.
    pub fn add_received(&mut self, value: ScalarRef, weight: i64) {
        self.string_bytes += value.heap_bytes();
        self.counts.add(value, weight, usize::MAX);
    }
}

fn no_counts(arguments: &Arguments) -> ValueCounts<'static> {
    let values = arguments.values.clone();
    let compare = move |left: &[u8], right: &[u8]| values.compare_images(left, right);
    let counts = ValueCounts::owning(&SessionScratch, Rc::new(compare));
    let is_selection = matches!(arguments.request, Request::Select(..) | Request::Summary(_));
    if is_selection { counts.for_selection() } else { counts }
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

    fn trimmed_mean(&mut self, trim: Trim, _: ErrorBound) -> Result<Option<f64>> {
        let Some(cuts) = trim.cuts(self.counts.size()) else { return Ok(None) };
        let mut mean = TrimmedMean::new(cuts);
        self.for_each_float(|value, rows| mean.push(value, rows))?;
        Ok(Some(mean.finish()))
    }
}
