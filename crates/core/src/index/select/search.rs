//! Selection in several lists at once.

use std::hint::select_unpredictable;
use std::ops::Range;

use super::list::{RankList, Values};
use crate::index::host::Scratch;
use crate::index::sort::Ranker;
use crate::index::value::{Order, ScalarRef};
use crate::memory;

/// The marks of one list that may still be the answer.
struct Candidates<'a> {
    list: &'a RankList,
    values: Values<'a>,
    marks: Range<usize>,
    /// Closes in on the first of them that is above the pivot.
    split: usize,
    unsearched: usize,
}

/// For each of `rows`, the least marked value that surely has so many rows up to it, or else the greatest.
pub fn least_reaching_each<'a>(
    lists: &[&'a RankList],
    rows: &[u64],
    order: Order,
    host: &dyn Scratch,
) -> Option<Vec<ScalarRef<'a>>> {
    /// A search costs, for each list, about as much as sorting this many marks.
    const MARKS_PER_SEARCH: usize = 8;
    let marks: usize = lists.iter().map(|list| list.len()).sum();
    if rows.len() * lists.len() * MARKS_PER_SEARCH <= marks {
        let mut found = memory::with_capacity(rows.len());
        for &rows in rows {
            host.check_for_interrupts();
            found.push(least_reaching(lists, rows, order)?);
        }
        return Some(found);
    }
    let mut all = memory::with_capacity(marks);
    for &list in lists {
        host.check_for_interrupts();
        let values = list.values();
        let gain = |index| list.through(index + 1).saturating_sub(list.through(index));
        all.extend((0..list.len()).map(|index| (values.get(index), gain(index))));
    }
    let mut sorted = Ranker::new(order, host).sort(&all, |&(value, _)| value);
    // Each mark's word gives way to the rows up to it.
    let mut through = 0_u64;
    for (word, position) in &mut sorted {
        through = through.saturating_add(all[*position as usize].1);
        *word = through;
    }
    let reaching =
        |&rows: &u64| sorted.get(sorted.partition_point(|&(through, _)| through < rows)).or(sorted.last());
    let mut found = memory::with_capacity(rows.len());
    for rows in rows {
        found.push(all[reaching(rows)?.1 as usize].0);
    }
    Some(found)
}

fn least_reaching<'a>(lists: &[&'a RankList], rows: u64, order: Order) -> Option<ScalarRef<'a>> {
    let all_of = |&list: &&'a RankList| Candidates {
        list,
        values: list.values(),
        marks: 0..list.len(),
        split: 0,
        unsearched: 0,
    };
    let mut open = memory::collect(lists.iter().map(all_of));
    // The rows up to the answer in the lists that have no candidates left.
    let mut settled = 0;
    let mut reaching = None;
    let mut short = None;
    let mut interpolation = Interpolation {
        rows,
        between: 0..lists.iter().map(|list| list.total).sum(),
        lean: Interpolation::FIRST_LEAN,
    };
    loop {
        open.retain(|Candidates { list, marks, .. }| {
            settled += if marks.is_empty() { list.through(marks.start) } else { 0 };
            !marks.is_empty()
        });
        let Some(widest) = (0..open.len()).max_by_key(|&number| open[number].marks.len()) else {
            return reaching.or(short);
        };
        let fraction = interpolation.fraction();
        let middle = at_fraction(&open[widest].marks, fraction);
        let pivot = open[widest].values.get(middle);
        split_all(&mut open, pivot, fraction, order);
        open[widest].split = middle + 1;

        let through = settled + open.iter().map(|each| each.list.through(each.split)).sum::<u64>();
        interpolation.narrow(through);
        if through >= rows {
            reaching = Some(pivot);
            open[widest].split = middle;
            open.iter_mut().for_each(|each| each.marks.end = each.split);
        } else {
            short = Some(pivot);
            open.iter_mut().for_each(|each| each.marks.start = each.split);
        }
    }
}

/// Chooses pivots by interpolation, so that the search keeps to a few cache lines of each list.
struct Interpolation {
    rows: u64,
    /// The rows that the candidates stand for.
    between: Range<u64>,
    /// How far a guess moves to the middle, which traps an answer near an end. At one half, it bisects.
    lean: f64,
}

impl Interpolation {
    const FIRST_LEAN: f64 = 1.0 / 256.0;

    fn width(&self) -> u64 {
        self.between.end.saturating_sub(self.between.start)
    }

    /// How far into the candidates the next pivot should be.
    fn fraction(&self) -> f64 {
        let fraction =
            (self.rows.saturating_sub(self.between.start) as f64 / self.width().max(1) as f64).min(1.0);
        if fraction < 0.5 { (fraction + self.lean).min(0.5) } else { (fraction - self.lean).max(0.5) }
    }

    /// Takes in the rows up to the last pivot. Poor progress makes the next guess more cautious.
    fn narrow(&mut self, through: u64) {
        let width = self.width();
        *(if through >= self.rows { &mut self.between.end } else { &mut self.between.start }) = through;
        if self.width() >= width / 3 * 2 {
            self.lean *= 4.0;
        }
    }
}

/// A fraction outside 0 to 1 gives the first or last mark.
fn at_fraction(marks: &Range<usize>, fraction: f64) -> usize {
    marks.start + ((fraction * marks.len() as f64) as usize).min(marks.len() - 1)
}

/// Binary searches that go in step, so that the processor waits for all their cache misses together.
fn split_all(open: &mut [Candidates], pivot: ScalarRef, fraction: f64, order: Order) {
    const NEAR: f64 = 1.0 / 100.0;
    let mut most = 0;
    for each in open.iter_mut() {
        let Range { mut start, mut end } = each.marks;
        // Parts of one column tend to be alike, so the split is likely to be about as far in as the pivot.
        if end - start > 64 {
            for probe in [fraction - NEAR, fraction + NEAR].map(|fraction| at_fraction(&each.marks, fraction))
            {
                let is_through = order.compare(each.values.get(probe), pivot).is_le();
                start = select_unpredictable(is_through, probe + 1, start);
                end = select_unpredictable(is_through, end, end.min(probe)).max(start);
            }
        }
        each.split = start;
        each.unsearched = end - start;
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
