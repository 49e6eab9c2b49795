//! The values that one group of an aggregate has met. They are kept exactly, on disk if need be.

use std::cell::Cell;
use std::rc::Rc;

use approx_range_core::accuracy::{ErrorBound, Rank};
use approx_range_core::index::{Format, Scalar, ScalarRef, open_envelope, split_header, to_envelope};
use pg::datum::value_counts::TypedCounts;
use pg::datum::value_type::ValueType;
use pg::runtime::error::Result;
use pg::runtime::session;
use pgrx::pg_sys::{Datum, Oid};
use serde::{Deserialize, Serialize};

use super::request::{Request, Typed, Values};

thread_local! {
    /// The bags that share this session's `work_mem`.
    static BAGS: Cell<usize> = const { Cell::new(0) };
}

/// What all the groups of one aggregate mostly have in common.
pub struct Arguments {
    pub request: Request,
    pub values: Rc<ValueType>,
    declared_type: Oid,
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
    bag: TypedCounts,
    /// For ranks, in place of the bag: the rows that exceed each number of limits.
    bins: Vec<u64>,
}

#[derive(Serialize, Deserialize)]
struct Header {
    request: Request,
    declared_type: u32,
    collation: u32,
    bins: Vec<u64>,
}

/// In a state that is sent, each value has its weight and its length before it. A word has this length.
const WORD: u64 = u64::MAX;

impl State {
    pub fn new(arguments: Rc<Arguments>) -> Self {
        let bins =
            vec![
                0;
                if matches!(arguments.request, Request::Rank(..)) { arguments.limits.len() + 1 } else { 0 }
            ];
        BAGS.set(BAGS.get() + usize::from(bins.is_empty()));
        Self { bag: TypedCounts::new(arguments.values.clone()), arguments, bins }
    }

    #[inline]
    pub fn add(&mut self, datum: Datum, rows: u64) {
        let Self { arguments, bag, bins } = self;
        arguments.values.with_scalar(datum, |value| match bins.is_empty() {
            true => bag.with(|bag| bag.add(value, rows as i64, room())),
            false => bins[arguments.limits_below(value)] += rows,
        })
    }

    pub fn absorb(&mut self, other: &mut Self) -> Result<()> {
        self.bins.iter_mut().zip(&other.bins).for_each(|(own, other)| *own += other);
        let take = |value: ScalarRef, weight| {
            self.bag.with(|bag| bag.add(value, weight, room()));
            Ok(())
        };
        Ok(other.bag.with(|bag| bag.for_each(take))?)
    }

    pub fn answer(&mut self, wants_counts: bool) -> Result<Option<Datum>> {
        let arguments = self.arguments.clone();
        arguments.request.answer(
            self,
            Typed { values: &arguments.values, declared: arguments.declared_type },
            wants_counts,
        )
    }

    /// For the leader of a parallel plan. IndexQuals spends its whole error here.
    pub fn serialize(&mut self) -> Result<Vec<u8>> {
        let Arguments { request, values, declared_type, .. } = &*self.arguments;
        let error_bound =
            if let Request::Select(_, error_bound) = request { *error_bound } else { ErrorBound::EXACT };
        let mut payload = Vec::new();
        let write = |value, weight: i64| match value {
            Scalar::Word(word) => {
                payload.extend([weight as u64, WORD, word].map(u64::to_le_bytes).as_flattened())
            }
            Scalar::Bytes(bytes) => {
                payload.extend([weight as u64, bytes.len() as u64].map(u64::to_le_bytes).as_flattened());
                payload.extend(&*bytes);
            }
        };
        self.bag.with(|bag| bag.for_each_thinned(error_bound, write))?;
        let header = Header {
            request: request.clone(),
            declared_type: declared_type.to_u32(),
            collation: values.collation.to_u32(),
            bins: self.bins.clone(),
        };
        Ok(to_envelope(Format::V2, &header, &payload))
    }

    pub fn deserialize(bytes: &[u8]) -> Result<Self> {
        let (Header { request, declared_type, collation, bins }, mut payload) =
            split_header(open_envelope(bytes)?.1)?;
        let values = Rc::new(ValueType::new(declared_type.into(), collation.into())?);
        let mut state = Self::new(Rc::new(Arguments::new(request, values, declared_type.into())));
        state.bins.iter_mut().zip(bins).for_each(|(own, sent)| *own = sent);
        while let Some((value, weight)) = take_entry(&mut payload) {
            state.bag.with(|bag| bag.add(value, weight, usize::MAX));
        }
        Ok(state)
    }
}

fn take_entry<'a>(payload: &mut &'a [u8]) -> Option<(ScalarRef<'a>, i64)> {
    let mut number = || Some(u64::from_le_bytes(payload.split_off(..8)?.try_into().ok()?));
    let weight = number()? as i64;
    match number()? {
        WORD => Some((ScalarRef::Word(number()?), weight)),
        len => Some((ScalarRef::Bytes(payload.split_off(..len as usize)?), weight)),
    }
}

#[inline]
fn room() -> usize {
    session::work_mem_bytes() / BAGS.get().max(1)
}

impl Drop for State {
    fn drop(&mut self) {
        BAGS.set(BAGS.get() - usize::from(self.bins.is_empty()));
    }
}

impl Values for State {
    fn count(&mut self) -> u64 {
        self.bag.with(|bag| bag.size()) + self.bins.iter().sum::<u64>()
    }

    fn select(&mut self, ranks: &[Rank], _: ErrorBound) -> Result<Option<Vec<Option<Scalar>>>> {
        Ok(self.bag.with(|bag| (bag.size() > 0).then(|| bag.select(ranks)).transpose())?)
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
        Ok(self.bag.with(|bag| bag.top(k))?)
    }
}
