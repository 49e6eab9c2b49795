//! Checks every guarantee on some ranges against brute force.

use std::ops::Range;

use super::columns::order_of;
use super::table::{TableRange, with_queries};
use crate::accuracy::{ErrorBound, Rank};
use crate::index::*;
use crate::trimmed::tests::{judge, some_trim};

/// The values of one column in some ranges, in order.
struct SortedValues {
    values: Vec<Scalar>,
    order: Order<'static>,
}

impl SortedValues {
    fn of(ranges: &[TableRange], column: usize) -> Self {
        let kind = ranges[0].table.settings.columns[column].kind;
        let order = order_of(kind);
        let fields = ranges.iter().flat_map(TableRange::rows).filter_map(|row| row.fields[column].as_ref());
        let mut values: Vec<_> = fields.map(|field| kind.ranked_value(field.view()).to_scalar()).collect();
        values.sort_by(|left, right| order.compare(left.view(), right.view()));
        Self { values, order }
    }

    /// Where the values that equal `value` are.
    fn places(&self, value: &Scalar) -> Range<usize> {
        let ordering = |other: &Scalar| self.order.compare(other.view(), value.view());
        self.values.partition_point(|other| ordering(other).is_lt())
            ..self.values.partition_point(|other| ordering(other).is_le())
    }

    /// From the highest.
    fn counts(&self) -> Vec<u64> {
        let classes =
            self.values.chunk_by(|left, right| self.order.compare(left.view(), right.view()).is_eq());
        let mut counts: Vec<_> = classes.map(|class| class.len() as u64).collect();
        counts.sort_unstable_by(|left, right| right.cmp(left));
        counts
    }
}

fn sum(queries: &[Query], count: impl Fn(&Query) -> crate::Result<u64>) -> usize {
    queries.iter().map(|query| count(query).unwrap() as usize).sum()
}

/// The error bounds are those of the first range's table.
pub fn check_ranges(ranges: &[TableRange]) {
    let table = ranges[0].table;
    let rows = ranges.iter().flat_map(TableRange::rows).count();
    with_queries(ranges, None, |queries| {
        assert_eq!(sum(queries, |query| query.count()), rows);
        assert_eq!(sum(queries, |query| query.row_count()), rows);
    });
    for column in table.settings.ranked_columns() {
        let sorted = SortedValues::of(ranges, column);
        with_queries(ranges, Some(column), |queries| {
            assert_eq!(sum(queries, |query| query.count()), sorted.values.len());
            assert_eq!(sum(queries, |query| query.row_count()), rows);
            if table.settings.columns[column].select {
                for alpha in [table.alpha, 0.0] {
                    check_selection(queries, &sorted, alpha);
                    check_trimmed_mean(queries, &sorted, alpha);
                }
                check_counts_within(queries, &sorted, table.alpha);
            }
            check_mode(queries, &sorted, table.epsilon);
            check_top(queries, &sorted, table.epsilon);
        });
    }
}

fn check_selection(queries: &[Query], sorted: &SortedValues, alpha: f64) {
    let size = sorted.values.len();
    let spread = (1..size).step_by(size / 7 + 1).chain([size.max(1), size + 1]).collect();
    // Exact selection has another way for ranks that are all near the ends.
    for ranks in [spread, vec![1, size.max(1)]] {
        let asked: Vec<_> = ranks.iter().map(|&k| Rank::Nth(k as u64)).collect();
        let answers = select(queries, &asked, ErrorBound::alpha(alpha).unwrap(), usize::MAX).unwrap();
        assert_eq!(answers.is_some(), size > 0);
        for (k, answer) in ranks.into_iter().zip(answers.unwrap_or_default()) {
            assert_eq!(answer.is_some(), k <= size);
            let Some(answer) = answer else { continue };
            let places = sorted.places(&answer);
            assert!(!places.is_empty(), "{answer:?} is not in the range");
            let miss = k.abs_diff(k.clamp(places.start + 1, places.end));
            assert!(miss as f64 <= alpha * size as f64, "rank {k} of {size} is missed by {miss}");
        }
    }
}

/// Values of any kind serve as numbers, by their places.
fn check_trimmed_mean(queries: &[Query], sorted: &SortedValues, alpha: f64) {
    let number = |value: ScalarRef| {
        let places = sorted.places(&value.to_scalar());
        assert!(!places.is_empty(), "{value:?} is not in the range");
        places.start as f64
    };
    let numbers: Vec<_> = sorted.values.iter().map(|value| number(value.view())).collect();
    let trim = some_trim(&mut fastrand::Rng::with_seed(numbers.len() as u64));
    let answer = trimmed_mean(queries, trim, number, ErrorBound::alpha(alpha).unwrap(), usize::MAX);
    judge(&numbers, trim, alpha, answer.unwrap());
}

fn check_counts_within(queries: &[Query], sorted: &SortedValues, alpha: f64) {
    let size = sorted.values.len();
    let limits: Vec<_> = sorted.values.iter().step_by(size / 3 + 1).collect();
    let is_within = |value: ScalarRef, limit: &&Scalar| sorted.order.compare(value, limit.view()).is_le();
    let (total, counts) =
        count_within(queries, &limits, is_within, ErrorBound::alpha(alpha).unwrap(), usize::MAX).unwrap();
    assert_eq!(total, size as u64);
    for (limit, count) in limits.into_iter().zip(counts) {
        let miss = sorted.places(limit).end.abs_diff(count as usize);
        assert!(miss as f64 <= alpha * size as f64, "a count among {size} is missed by {miss}");
    }
}

fn check_mode(queries: &[Query], sorted: &SortedValues, epsilon: f64) {
    let mode = mode(queries, ErrorBound::epsilon(epsilon).unwrap()).unwrap();
    assert_eq!(mode.is_some(), !sorted.values.is_empty());
    let Some(Mode { value, frequency }) = mode else { return };
    let count = sorted.places(&value).len() as u64;
    let highest = sorted.counts()[0];
    assert!(count > 0 && frequency.contains(&count), "{frequency:?} lacks the count {count}");
    assert!(frequency.contains(&highest), "{frequency:?} lacks the highest count {highest}");
    assert!(
        *frequency.end() as f64 <= (1.0 + epsilon) * *frequency.start() as f64,
        "{frequency:?} is too wide"
    );
}

fn check_top(queries: &[Query], sorted: &SortedValues, epsilon: f64) {
    const K: usize = 2;
    let found = top(queries, K, ErrorBound::epsilon(epsilon).unwrap()).unwrap();
    let mut left_out = sorted.counts();
    assert_eq!(found.len(), left_out.len().min(K));
    assert!(
        found.is_sorted_by(
            |left, right| left.1 >= right.1 && sorted.places(&left.0) != sorted.places(&right.0)
        )
    );
    for (value, count) in &found {
        assert_eq!(sorted.places(value).len() as u64, *count);
        left_out.remove(left_out.iter().position(|other| other == count).unwrap());
    }
    if let Some((rival, (_, last))) = left_out.first().zip(found.last()) {
        assert!(*rival as f64 <= (1.0 + epsilon) * *last as f64, "{rival} is left out for {last}");
    }
}
