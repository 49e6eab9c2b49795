//! Exact selection in one pass over the leaves, which keeps none of them.
//!
//! Summaries give two values that surely enclose the one at a rank: its *bracket*. Each leaf then counts its rows
//! below the bracket, and hands over the few values inside it. A subtree whose summary shows that it has none inside
//! is not opened.

use std::ops::Range;

use super::list::RankList;
use super::parts::{NO_VALUES, RangePart, RangeParts};
use super::refined::RefinedParts;
use super::search::least_reaching_each;
use crate::accuracy::ErrorBound;
use crate::index::range::Query;
use crate::index::sort::sort_unstable_by;
use crate::index::store::Context;
use crate::index::value::{Order, Scalar, ScalarRef, gallop, partition};
use crate::{Error, Result, memory};

const OUTSIDE_ITS_BRACKET: Error = Error::Corrupt("a summary does not match its rows");

struct Bracket {
    /// The places of its ranks among all that are wanted.
    ranks: Range<usize>,
    /// Both are inside it. `None` is no limit.
    low: Option<Scalar>,
    high: Option<Scalar>,
    rows_below: u64,
    /// Each with its number of rows.
    inside: Vec<(Scalar, u64)>,
}

impl Bracket {
    /// The places of a list's marks that are inside.
    fn marks_in(&self, list: &RankList, order: Order) -> Range<usize> {
        let values = list.values();
        let compare = |index, limit: &Scalar| order.compare(values.get(index), limit.view());
        let start =
            self.low.as_ref().map_or(0, |low| partition(0..list.len(), |index| compare(index, low).is_lt()));
        let through = |high| gallop(start..list.len(), |index| compare(index, high).is_le());
        start..self.high.as_ref().map_or(list.len(), through)
    }

    /// The rows of a summary that are below it, if surely none is inside.
    fn rows_below_if_outside(&self, summary: &RankList, order: Order) -> Option<u64> {
        let marks = self.marks_in(summary, order);
        let fewest_below = summary.through(marks.start);
        (fewest_below >= summary.below(marks.end)).then_some(fewest_below)
    }
}

/// `ranks` rise, and are all among the rows.
pub fn select_in_brackets(queries: &[Query], ranks: &[u64], memory: usize) -> Result<Vec<Scalar>> {
    let context = &queries[0].context;
    let refined = RefinedParts::of(queries, context.alpha().map_or(ErrorBound::EXACT, Into::into), memory)?;
    if refined.parts.all.iter().all(RangePart::is_exact) {
        let found = least_reaching_each(&refined.parts.lists(), ranks, context.orders.value, context.store);
        return Ok(memory::collect(found.ok_or(NO_VALUES)?.into_iter().map(ScalarRef::to_scalar)));
    }
    let mut pass = Pass { context, brackets: brackets_of(&refined, ranks, context)?, room: memory };
    refined.parts.all.into_iter().try_for_each(|part| pass.visit(part))?;

    let mut answers = memory::with_capacity(ranks.len());
    for Bracket { ranks: places, rows_below, mut inside, .. } in pass.brackets {
        let order = context.orders.value;
        sort_unstable_by(&mut inside, context.store, |left, right| {
            order.compare(left.0.view(), right.0.view())
        });
        let mut through = rows_below;
        for (_, rows) in &mut inside {
            through = through.saturating_add(*rows);
            *rows = through;
        }
        for &rank in &ranks[places] {
            let found = inside.get(inside.partition_point(|&(_, through)| through < rank));
            answers.push(found.filter(|_| rows_below < rank).ok_or(OUTSIDE_ITS_BRACKET)?.0.clone());
        }
    }
    Ok(answers)
}

/// In order, and apart: ranks whose brackets would meet share one.
fn brackets_of(refined: &RefinedParts, ranks: &[u64], context: &Context) -> Result<Vec<Bracket>> {
    let RefinedParts { parts, size, gap } = refined;
    let order = context.orders.value;
    // The least mark that surely has `r` rows up to it has fewer than `r + gap + 1` below it.
    let reaching = |rank: u64| [rank.saturating_sub(gap + 1), rank];
    let rows = memory::collect(ranks.iter().flat_map(|&rank| reaching(rank)));
    let marks = least_reaching_each(&parts.lists(), &rows, order, context.store).ok_or(NO_VALUES)?;

    let mut brackets = Vec::<Bracket>::new();
    for (place, (&rank, [low, high])) in ranks.iter().zip(marks.as_chunks().0).enumerate() {
        let low = (rank > gap + 1).then(|| low.to_scalar());
        let high = (rank + gap < *size).then(|| high.to_scalar());
        let meets = |last: &&mut Bracket| match (&last.high, &low) {
            (Some(high), Some(low)) => order.compare(low.view(), high.view()).is_le(),
            _ => true,
        };
        match brackets.last_mut().filter(meets) {
            Some(last) => (last.ranks.end, last.high) = (place + 1, high),
            None => {
                let ranks = place..place + 1;
                memory::push(&mut brackets, Bracket { ranks, low, high, rows_below: 0, inside: Vec::new() });
            }
        }
    }
    Ok(brackets)
}

struct Pass<'a> {
    context: &'a Context<'a>,
    brackets: Vec<Bracket>,
    /// The bytes that are left for the values inside.
    room: usize,
}

impl Pass<'_> {
    fn visit(&mut self, part: RangePart) -> Result<()> {
        self.context.store.check_for_interrupts();
        if part.is_exact() {
            return self.take(&part.list);
        }
        let below = |bracket: &Bracket| bracket.rows_below_if_outside(&part.list, self.context.orders.value);
        if let Some(rows) = self.brackets.iter().map(below).collect::<Option<Vec<_>>>() {
            self.brackets.iter_mut().zip(rows).for_each(|(bracket, rows)| bracket.rows_below += rows);
            return Ok(());
        }
        let mut children = RangeParts::new(self.room);
        part.open(0, &mut children)?;
        children.all.into_iter().try_for_each(|child| self.visit(child))
    }

    /// `list` is exact.
    fn take(&mut self, list: &RankList) -> Result<()> {
        let values = list.values();
        for bracket in &mut self.brackets {
            let marks = bracket.marks_in(list, self.context.orders.value);
            bracket.rows_below += list.through(marks.start);
            for index in marks {
                let value = values.get(index);
                let bytes = size_of::<(Scalar, u64)>() + value.heap_bytes();
                self.room = self.room.checked_sub(bytes).ok_or(Error::ExceedsMemoryLimit)?;
                let rows = list.through(index + 1).saturating_sub(list.through(index));
                memory::push(&mut bracket.inside, (value.to_scalar(), rows));
            }
        }
        Ok(())
    }
}
