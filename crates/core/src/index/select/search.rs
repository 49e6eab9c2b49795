//! Selection in several lists at once.

use std::hint::select_unpredictable;
use std::ops::Range;

use super::list::{List, Values};
use crate::index::atom::{AtomRef, Order};

/// The marks of one list that may still be the answer.
struct Candidates<'a> {
    list: &'a List,
    values: Values<'a>,
    marks: Range<usize>,
    /// Closes in on the first of them that is above the pivot.
    split: usize,
    unsearched: usize,
}

/// The least marked value that surely has `rows` rows up to it, or else the greatest.
pub fn least_reaching<'a>(lists: &[&'a List], rows: u64, order: Order) -> Option<AtomRef<'a>> {
    let all_of = |&list: &&'a List| Candidates {
        list,
        values: list.values(),
        marks: 0..list.len(),
        split: 0,
        unsearched: 0,
    };
    let mut open: Vec<_> = lists.iter().map(all_of).collect();
    // The rows up to the answer in the lists that have no candidates left.
    let mut settled = 0;
    let (mut reaching, mut short) = (None, None);
    let mut between = 0..lists.iter().map(|list| list.total).sum();
    loop {
        open.retain(|Candidates { list, marks, .. }| {
            settled += if marks.is_empty() { list.through(marks.start) } else { 0 };
            !marks.is_empty()
        });
        let Some(widest) = (0..open.len()).max_by_key(|&number| open[number].marks.len()) else {
            return reaching.or(short);
        };
        let share = aim(&between, rows);
        let middle = at_share(&open[widest].marks, share);
        let pivot = open[widest].values.get(middle);
        split_all(&mut open, pivot, share, order);
        open[widest].split = middle + 1;

        let through = settled + open.iter().map(|each| each.list.through(each.split)).sum::<u64>();
        if through >= rows {
            (reaching, between.end) = (Some(pivot), through);
            open[widest].split = middle;
            open.iter_mut().for_each(|each| each.marks.end = each.split);
        } else {
            (short, between.start) = (Some(pivot), through);
            open.iter_mut().for_each(|each| each.marks.start = each.split);
        }
    }
}

/// Guesses how far `rows` lies into the candidates, if they stand for the rows `between`. The guess leans
/// to the middle: that traps an answer near an end, and rules out a sixteenth of the marks at worst.
fn aim(between: &Range<u64>, rows: u64) -> f64 {
    let share =
        rows.saturating_sub(between.start) as f64 / between.end.saturating_sub(between.start).max(1) as f64;
    (1.0 + 14.0 * share.min(1.0)) / 16.0
}

fn at_share(marks: &Range<usize>, share: f64) -> usize {
    marks.start + (share * marks.len() as f64) as usize
}

/// Binary searches that go in step, so that the processor waits for all their cache misses together.
fn split_all(open: &mut [Candidates], pivot: AtomRef, share: f64, order: Order) {
    const NEAR: f64 = 1.0 / 64.0;
    let mut most = 0;
    for each in open.iter_mut() {
        let Range { mut start, mut end } = each.marks;
        // Parts of one column tend to be alike, so the split is likely to be about as far in as the pivot.
        if end - start > 64 {
            for probe in [share - NEAR, share + NEAR].map(|share| at_share(&each.marks, share)) {
                let is_through = order.compare(each.values.get(probe), pivot).is_le();
                start = select_unpredictable(is_through, probe + 1, start);
                end = select_unpredictable(is_through, end, end.min(probe)).max(start);
            }
        }
        (each.split, each.unsearched) = (start, end - start);
        most = most.max(each.unsearched);
    }
    while most > 0 {
        for each in open.iter_mut().filter(|each| each.unsearched > 0) {
            let step = each.unsearched.div_ceil(2);
            let is_through = order.compare(each.values.get(each.split + step - 1), pivot).is_le();
            each.split = select_unpredictable(is_through, each.split + step, each.split);
            each.unsearched /= 2;
        }
        most /= 2;
    }
}
