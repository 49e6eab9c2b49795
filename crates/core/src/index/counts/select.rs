//! Exact selection without a sort, after Floyd and Rivest.
//!
//! A sample brackets each wanted rank between two splitters. One pass counts the values around those and
//! keeps the few inside the brackets, among which the search goes on. A median takes under two
//! comparisons a value.

use std::borrow::Borrow;
use std::ops::Range;

use super::partition::{Bucket, Sample, divide};
use super::unsorted::{UnsortedValues, Workspace};
use crate::index::value::{Scalar, ScalarRef};
use crate::{Error, Result, memory};

/// So few values are sorted.
pub const MAX_SORTED_LEN: u64 = 256;

/// Only a comparator that contradicts itself, or very bad luck, goes deeper. What is left is then sorted.
const MAX_DEPTH: u32 = 12;

/// Each kept bucket may need a temporary file.
const MAX_KEPT_BUCKETS: usize = 16;

const LEAST_DRAWS: u64 = 2 * MAX_KEPT_BUCKETS as u64;

/// A bracket reaches this many standard deviations to each side.
const DEVIATIONS: f64 = 3.0;

/// Appends the value at each of `ranks`, which never fall and are counted from 1. No weight may be negative.
pub fn select_unsorted(
    values: &UnsortedValues,
    ranks: &[u64],
    space: Workspace,
    answers: &mut Vec<Scalar>,
) -> Result<()> {
    select_at_depth(values, ranks, space, 0, answers)
}

/// A visitor of values in order that appends those at `ranks`.
pub fn picker(mut ranks: &[u64], answers: &mut Vec<Scalar>) -> impl FnMut(ScalarRef, i64) -> Result<()> {
    let mut through = 0;
    move |value, weight| {
        through += weight.unsigned_abs();
        while ranks.first().is_some_and(|&rank| rank <= through) {
            memory::push(answers, value.to_scalar());
            ranks = &ranks[1..];
        }
        Ok(())
    }
}

fn select_at_depth(
    values: &UnsortedValues,
    ranks: &[u64],
    space: Workspace,
    depth: u32,
    answers: &mut Vec<Scalar>,
) -> Result<()> {
    let balanced_draws = (values.len() as f64).powf(2.0 / 3.0) as u64;
    let draws = balanced_draws.min(Sample::most_draws(values, space)).max(LEAST_DRAWS);
    if values.len() <= MAX_SORTED_LEN || values.weight() < draws || depth == MAX_DEPTH {
        return values.for_each_sorted(space, picker(ranks, answers));
    }
    let sample = Sample::draw(values, draws, space)?;
    let (positions, is_kept) = choose_splitters(&sample, draws, ranks, values.weight());
    let splitters = sample.into_splitters(&positions);
    let buckets = divide_around(values, ranks, &splitters, &is_kept, space)?;

    for (number, (bucket, wanted)) in with_ranks(buckets, ranks).enumerate() {
        if !wanted.inner.is_empty() {
            let inner = bucket.inner.ok_or(Error::InconsistentOrder)?;
            select_at_depth(&inner, &wanted.inner, space, depth + 1, answers)?;
        }
        memory::extend(answers, (0..wanted.on_splitter).map(|_| splitters[number].clone()));
    }
    Ok(())
}

/// Partitions the values, and once more if a rank has missed its bracket.
pub(crate) fn divide_around(
    values: &UnsortedValues,
    ranks: &[u64],
    splitters: &[Scalar],
    is_kept: &[bool],
    space: Workspace,
) -> Result<Vec<Bucket>> {
    let buckets = divide(values, splitters, is_kept, space)?;
    let is_needed: Vec<_> = with_ranks(&buckets, ranks).map(|(_, wanted)| !wanted.inner.is_empty()).collect();
    if is_needed.iter().zip(is_kept).all(|(&is_needed, &is_kept)| is_kept || !is_needed) {
        return Ok(buckets);
    }
    drop(buckets);
    divide(values, splitters, &is_needed, space)
}

/// The wanted ranks that lie in one bucket.
struct RanksInBucket {
    /// Counted among its inner values.
    inner: Vec<u64>,
    on_splitter: usize,
}

fn with_ranks<B: Borrow<Bucket>>(
    buckets: impl IntoIterator<Item = B>,
    mut ranks: &[u64],
) -> impl Iterator<Item = (B, RanksInBucket)> {
    let mut passed = 0;
    buckets.into_iter().map(move |bucket| {
        let start = passed;
        let mut take = |weight: u64| {
            passed += weight;
            let (taken, later) = ranks.split_at(ranks.partition_point(|&rank| rank <= passed));
            ranks = later;
            taken
        };
        let inner = memory::collect(take(bucket.borrow().inner_weight).iter().map(|rank| rank - start));
        let on_splitter = take(bucket.borrow().splitter_weight).len();
        (bucket, RanksInBucket { inner, on_splitter })
    })
}

/// The positions of the splitters in the sample, and for each bucket whether to keep it.
fn choose_splitters(sample: &Sample, draws: u64, ranks: &[u64], rows: u64) -> (Vec<usize>, Vec<bool>) {
    let brackets = brackets(draws, ranks, rows);
    let bracketed: u64 = brackets.iter().map(|bracket| bracket.end - bracket.start).sum();
    if brackets.len() > MAX_KEPT_BUCKETS || bracketed > draws * 2 / 3 {
        // Little could be dropped, so this pass only divides the ranks among the buckets.
        let positions = sample.even_positions(draws / MAX_KEPT_BUCKETS as u64 + 1);
        let is_kept = vec![true; positions.len() + 1];
        return (positions, is_kept);
    }
    let mut positions = Vec::new();
    let mut is_kept = Vec::new();
    let mut end_bucket = |position: usize, keeps: bool| {
        if positions.last() != Some(&position) {
            positions.push(position);
            is_kept.push(keeps);
        }
    };
    for bracket in brackets {
        if bracket.start > 0 {
            end_bucket(sample.position_of(bracket.start), false);
        }
        end_bucket(sample.position_of(bracket.end), true);
    }
    // A bracket that reaches past the sample has ended the last bucket already.
    if positions.pop_if(|position| *position == sample.len()).is_none() {
        is_kept.push(false);
    }
    (positions, is_kept)
}

/// Ranges of the sample's ranks that very likely enclose the wanted values, joined where they overlap.
fn brackets(draws: u64, ranks: &[u64], rows: u64) -> Vec<Range<u64>> {
    let mut brackets: Vec<Range<u64>> = Vec::new();
    for &rank in ranks {
        let fraction = rank as f64 / rows as f64;
        let expected = fraction * draws as f64;
        let margin = DEVIATIONS * (expected * (1.0 - fraction)).sqrt() + 2.0;
        let start = (expected - margin) as u64;
        let end = ((expected + margin).ceil() as u64).min(draws + 1);
        match brackets.last_mut() {
            Some(last) if start <= last.end => last.end = last.end.max(end),
            _ => brackets.push(start..end),
        }
    }
    brackets
}
