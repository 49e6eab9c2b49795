//! Splitters drawn from a sample, and the pass that divides values by them.
//!
//! The sample decides only how much work is left afterwards. Every answer rests on the pass's exact counts.

use std::cmp::Ordering;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};

use super::unsorted::{UnsortedValues, Workspace};
use crate::index::value::{Order, Scalar, ScalarRef};
use crate::{Result, memory};

/// A sample may take this much in any case. Only one is held at a time.
const LEAST_SAMPLE_BYTES: usize = 8 << 20;

/// What a drawn value takes beside its record.
const BYTES_PER_DRAW: u64 = 64;

/// Distinct values in order, each with the number of draws up to it.
pub struct Sample(Vec<(Scalar, u64)>);

impl Sample {
    /// The most draws that there is memory for.
    pub fn most_draws(values: &UnsortedValues, space: Workspace) -> u64 {
        space.memory.max(LEAST_SAMPLE_BYTES) as u64 / (values.mean_record_bytes() + BYTES_PER_DRAW)
    }

    /// Draws one row from each of `draws` equal parts of the rows, which must be at least as many.
    pub fn draw(values: &UnsortedValues, draws: u64, space: Workspace) -> Result<Self> {
        let part_start =
            |part: u64| (u128::from(part) * u128::from(values.weight()) / u128::from(draws)) as u64;
        // A fixed place in each part could keep step with periodic data.
        let place_in = |part: u64| {
            let scattered = BuildHasherDefault::<DefaultHasher>::default().hash_one(part);
            part_start(part) + scattered % (part_start(part + 1) - part_start(part))
        };
        let mut places = (0..draws).map(place_in).peekable();
        let mut drawn = UnsortedValues::default();
        let mut passed = 0;
        values.for_each(space.host, |value, weight| {
            passed += weight.unsigned_abs();
            let hits = std::iter::from_fn(|| places.next_if(|&place| place < passed)).count();
            if hits > 0 {
                drawn.push(value, hits as i64, usize::MAX, space.host);
            }
            Ok(())
        })?;

        let mut sorted = Vec::new();
        let mut through = 0;
        drawn.for_each_sorted(Workspace { memory: usize::MAX, ..space }, |value, hits| {
            through += hits.unsigned_abs();
            memory::push(&mut sorted, (value.to_scalar(), through));
            Ok(())
        })?;
        Ok(Self(sorted))
    }

    /// The number of distinct values before that of draw `rank`, counted from 1. Past the end, all of them.
    pub fn position_of(&self, rank: u64) -> usize {
        self.0.partition_point(|&(_, through)| through < rank)
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// The values at `positions`, which rise strictly.
    pub fn into_splitters(self, positions: &[usize]) -> Vec<Scalar> {
        memory::collect(positions.iter().map(|&position| self.0[position].0.clone()))
    }

    /// The positions of every `step`-th draw, each once.
    pub fn even_positions(&self, step: u64) -> Vec<usize> {
        let draws = self.0.last().map_or(0, |&(_, through)| through);
        let mut positions = memory::collect((1..=draws / step).map(|part| self.position_of(part * step)));
        positions.dedup();
        positions
    }
}

/// The values above one splitter, up to the next. The last bucket has no splitter to end it.
#[derive(Default)]
pub struct Bucket {
    /// The weight of the values that are below its splitter.
    pub inner_weight: u64,
    /// Those values, if they were to be kept.
    pub inner: Option<Box<UnsortedValues>>,
    /// The weight of the values that equal its splitter.
    pub splitter_weight: u64,
}

/// One bucket for each splitter, and one more. `is_kept` says of each whether to keep its inner values.
pub fn divide(
    values: &UnsortedValues,
    splitters: &[Scalar],
    is_kept: &[bool],
    space: Workspace,
) -> Result<Vec<Bucket>> {
    let new_bucket = |&is_kept: &bool| Bucket { inner: is_kept.then(Box::default), ..Bucket::default() };
    let mut buckets = memory::collect(is_kept.iter().map(new_bucket));
    let room = space.memory / 2 / is_kept.iter().filter(|&&is_kept| is_kept).count().max(1);
    values.for_each(space.host, |value, weight| {
        match search(splitters, value, space.order) {
            Ok(number) => buckets[number].splitter_weight += weight.unsigned_abs(),
            Err(number) => {
                let bucket = &mut buckets[number];
                bucket.inner_weight += weight.unsigned_abs();
                if let Some(inner) = &mut bucket.inner {
                    inner.push(value, weight, room, space.host);
                }
            }
        }
        Ok(())
    })?;
    Ok(buckets)
}

/// As the standard binary search, which would make one comparison more.
#[inline]
fn search(splitters: &[Scalar], value: ScalarRef, order: Order) -> std::result::Result<usize, usize> {
    let mut low = 0;
    let mut high = splitters.len();
    while low < high {
        let middle = low.midpoint(high);
        match order.compare(value, splitters[middle].view()) {
            Ordering::Less => high = middle,
            Ordering::Equal => return Ok(middle),
            Ordering::Greater => low = middle + 1,
        }
    }
    Err(low)
}
