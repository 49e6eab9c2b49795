//! What is kept of one argument's values, for each group. All the aggregates of that argument share it.

use std::cmp::Ordering;
use std::ops::BitOr;
use std::rc::Rc;

use super::collected::Collected;
use super::exact_sums::{ExactSum, ExactSums, IntervalSum, IntervalSums};
use super::extremes::Extremes;
use super::floats::{self, NO_SUM, Spread};
use super::frequencies::Counter;
use super::group_ids::{GroupIds, Sizes};
use super::group_values::GroupValues;
use super::host::{Numerics, ValueOrder};
use super::pool::ValuePool;
use super::rank_selection::Selector;
use super::values::{Kind, Vector, interval_fields};
use crate::index::format::{ColumnStats, Totals};
use crate::index::host::Scratch;
use crate::index::value::Decimal;
use crate::index::value::{Scalar, ScalarRef};
use crate::selection::{bounds, count, rows_where};
use crate::{Interrupt, Result, memory};

/// What aggregates need beyond the count of the values.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Needs(u8);

impl Needs {
    pub const COUNT: Self = Self(0);
    pub const SUM: Self = Self(1);
    /// The sum of the squares, or for floats of the squared deviations.
    pub const SQUARES: Self = Self(2);
    pub const LEAST: Self = Self(4);
    pub const GREATEST: Self = Self(8);
    /// Every value, to select from or to break ties among.
    pub const ORDERED_VALUES: Self = Self(16);
    /// Every value, to tell which are equal.
    pub const DISTINCT_VALUES: Self = Self(32);

    pub fn has(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }

    pub fn has_values(self) -> bool {
        self.has(Self::ORDERED_VALUES | Self::DISTINCT_VALUES)
    }
}

impl BitOr for Needs {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

struct AllValues {
    pool: ValuePool,
    words: Collected,
    counter: Counter,
}

pub struct Accumulator {
    kind: Kind,
    needs: Needs,
    numerics: Rc<dyn Numerics>,
    /// The bytes that it may use to answer for one group.
    memory: usize,
    counts: Vec<u64>,
    sums: Option<ExactSums>,
    squares: Option<ExactSums>,
    interval_sums: Option<IntervalSums>,
    float_sums: Option<Vec<f64>>,
    spreads: Option<Vec<Spread>>,
    /// The greatest finite absolute value of any float that has been added up.
    magnitude: f64,
    least: Option<Extremes>,
    greatest: Option<Extremes>,
    values: Option<AllValues>,
}

impl Accumulator {
    /// `order` may be absent if nothing in `needs` compares values. Its buffers are sized by `memory`.
    pub fn new(
        kind: Kind,
        needs: Needs,
        order: Option<Rc<dyn ValueOrder>>,
        numerics: Rc<dyn Numerics>,
        memory: usize,
    ) -> Self {
        let is_exact = matches!(kind, Kind::Integer | Kind::Decimal);
        let extremes =
            |need, wanted| Some(Extremes::new(kind, order.clone().filter(|_| needs.has(need))?, wanted));
        Self {
            kind,
            needs,
            numerics,
            memory,
            counts: Vec::new(),
            sums: (needs.has(Needs::SUM) && is_exact).then(|| ExactSums::new(false)),
            squares: (needs.has(Needs::SQUARES) && is_exact).then(|| ExactSums::new(true)),
            interval_sums: (needs.has(Needs::SUM) && kind == Kind::Interval).then(IntervalSums::default),
            float_sums: (needs.has(Needs::SUM) && kind == Kind::Float).then(Vec::new),
            spreads: (needs.has(Needs::SQUARES) && kind == Kind::Float).then(Vec::new),
            magnitude: 0.0,
            least: extremes(Needs::LEAST, Ordering::Less),
            greatest: extremes(Needs::GREATEST, Ordering::Greater),
            values: needs.has_values().then(|| AllValues {
                pool: ValuePool::new(kind, order.clone()),
                words: Collected::new(memory),
                counter: Counter::new(bounds(&[]), 0, memory),
            }),
        }
    }

    pub fn needs(&self) -> Needs {
        self.needs
    }

    /// Must be called before any of those groups is added to or asked about.
    pub fn grow_to(&mut self, groups: usize) {
        if groups <= self.counts.len() {
            return;
        }
        memory::resize(&mut self.counts, groups, 0);
        self.sums.iter_mut().chain(&mut self.squares).for_each(|sums| sums.grow_to(groups));
        self.least.iter_mut().chain(&mut self.greatest).for_each(|extremes| extremes.grow_to(groups));
        self.float_sums.iter_mut().for_each(|sums| memory::resize(sums, groups, NO_SUM));
        self.spreads.iter_mut().for_each(|spreads| memory::resize(spreads, groups, Spread::default()));
        if let Some(intervals) = &mut self.interval_sums {
            memory::resize(&mut intervals.sums, groups, IntervalSum::default());
        }
    }

    /// Counts `rows` rows whose values are not needed.
    pub fn count_rows(&mut self, rows: u64, groups: &GroupIds) {
        let counts = &mut self.counts[..];
        match groups {
            GroupIds::Same(group) => counts[*group as usize] += rows,
            GroupIds::Each(groups) => match groups.sizes() {
                Some(Sizes { first, rows }) => {
                    counts[*first..].iter_mut().zip(rows).for_each(|(count, &rows)| *count += u64::from(rows))
                }
                None => groups.iter().for_each(|&group| counts[group as usize] += 1),
            },
        }
    }

    /// The same for the rows whose flag is `wanted`.
    pub fn count_flagged(&mut self, flags: &[bool], wanted: bool, groups: &GroupIds) {
        let rows = if wanted { count(flags) } else { flags.len() - count(flags) };
        let GroupIds::Each(each) = groups else { return self.count_rows(rows as u64, groups) };
        // It goes through whichever are fewer.
        let counts_all = 2 * rows > flags.len();
        if counts_all {
            self.count_rows(flags.len() as u64, groups);
        }
        let change = if counts_all { -1 } else { 1 };
        for row in rows_where(flags, wanted != counts_all) {
            let count = &mut self.counts[each[row as usize] as usize];
            *count = count.wrapping_add_signed(change);
        }
    }

    /// None of `values` is NULL.
    pub fn add(&mut self, values: &Vector, groups: &GroupIds) -> Result<()> {
        if values.is_empty() {
            return Ok(());
        }
        self.count_rows(values.len() as u64, groups);
        for sums in self.sums.iter_mut().chain(&mut self.squares) {
            sums.add(values, groups, &*self.numerics);
        }
        self.interval_sums.iter_mut().try_for_each(|sums| sums.add(values, groups))?;
        self.float_sums.iter_mut().for_each(|sums| floats::add_to_sums(sums, &values.words, groups));
        self.spreads.iter_mut().for_each(|spreads| floats::add_to_spreads(spreads, &values.words, groups));
        if self.float_sums.is_some() || self.spreads.is_some() {
            self.magnitude = self.magnitude.max(floats::magnitude(&values.words));
        }
        self.least.iter_mut().chain(&mut self.greatest).for_each(|extremes| extremes.add(values, groups));
        if let Some(all) = &mut self.values {
            all.words.add(&all.pool.words(values), groups);
        }
        Ok(())
    }

    /// Whether a subtree's statistics have all that is needed of its values.
    pub fn can_take(&self, stats: &ColumnStats) -> bool {
        let (Some(least), Some(greatest)) = (&stats.least, &stats.greatest) else {
            return stats.count == 0 || self.needs == Needs::COUNT;
        };
        let is_finite = |extreme: &Scalar| match extreme.view() {
            ScalarRef::Word(word) => super::values::float_of(self.kind.word_of_scalar(word)).is_finite(),
            ScalarRef::Bytes(image) => {
                interval_fields(image).is_some_and(|(.., months)| months != i32::MIN && months != i32::MAX)
            }
        };
        let has_totals = || match stats.totals {
            Some(Totals::Integer { squares, .. } | Totals::Decimal { squares, .. }) => {
                self.squares.is_none() || squares.is_some_and(|squares| i128::try_from(squares).is_ok())
            }
            Some(Totals::Float { .. } | Totals::Interval { .. }) => is_finite(least) && is_finite(greatest),
            None => false,
        };
        !self.needs.has_values() && (!self.needs.has(Needs::SUM | Needs::SQUARES) || has_totals())
    }

    /// Adds all the values of a subtree, which it must be able to take.
    pub fn add_subtree(&mut self, stats: &ColumnStats, group: u32) {
        let place = group as usize;
        self.counts[place] += stats.count;
        let (Some(least), Some(greatest)) = (&stats.least, &stats.greatest) else { return };
        let ends = Vector::of_scalars(self.kind, [Some(least.view()), Some(greatest.view())]);
        self.least
            .iter_mut()
            .chain(&mut self.greatest)
            .for_each(|own| own.add(&ends, &GroupIds::Same(group)));

        let mut add_exactly = |sum: i128, squares: Option<u128>, scale: u16| {
            let squares = Decimal { units: squares.unwrap_or(0) as i128, scale: 2 * scale };
            self.sums
                .iter_mut()
                .for_each(|own| own.add_term(Decimal { units: sum, scale }, place, &*self.numerics));
            self.squares.iter_mut().for_each(|own| own.add_term(squares, place, &*self.numerics));
        };
        match stats.totals {
            Some(Totals::Integer { sum, squares }) => add_exactly(sum, squares, 0),
            Some(Totals::Decimal { sum, squares, scale }) => add_exactly(sum, squares, scale),
            Some(Totals::Float { sum, squared_deviations }) => {
                let count = stats.count as f64;
                let spread = Spread { count, mean: sum / count, squared_deviations };
                self.float_sums.iter_mut().for_each(|sums| sums[place] += sum);
                self.spreads.iter_mut().for_each(|spreads| spreads[place].merge(spread));
                self.magnitude = self.magnitude.max(floats::magnitude(&ends.words));
            }
            Some(Totals::Interval { microseconds, days, months }) => {
                let term = IntervalSum { microseconds, days, months };
                self.interval_sums.iter_mut().for_each(|sums| sums.add_term(term, place));
            }
            None => {}
        }
    }

    /// Moves what it can to a temporary file.
    pub fn spill(&mut self, scratch: &dyn Scratch) {
        self.values.iter_mut().for_each(|all| all.words.spill(scratch));
    }

    pub fn has_spilled(&self) -> bool {
        self.values.as_ref().is_some_and(|all| all.words.has_spilled())
    }

    pub fn memory(&self) -> usize {
        let extremes = self.least.iter().chain(&self.greatest).map(Extremes::memory);
        let exact = self.sums.iter().chain(&self.squares).map(ExactSums::memory);
        let others = [
            self.interval_sums.as_ref().map(|intervals| size_of_val(&intervals.sums[..])),
            self.float_sums.as_deref().map(size_of_val),
            self.spreads.as_deref().map(size_of_val),
            self.values.as_ref().map(|all| all.pool.memory() + all.words.memory()),
        ];
        size_of_val(&self.counts[..])
            + extremes.chain(exact).chain(others.into_iter().flatten()).sum::<usize>()
    }

    /// No more may be added. It must come before any question but [`Self::count`].
    pub fn finish(&mut self, interrupt: Interrupt) {
        self.sums.iter_mut().for_each(|sums| sums.finish(&*self.numerics));
        let Some(all) = &mut self.values else { return };
        all.words.finish(self.memory / 2);
        all.pool.classify();
        if self.needs.has(Needs::ORDERED_VALUES) {
            all.pool.sort(interrupt);
        }
        all.counter = Counter::new(all.words.bounds(), self.counts.iter().sum(), self.memory);
    }

    pub fn count(&self, group: usize) -> u64 {
        self.counts[group]
    }

    /// This and the next few are `None` for another kind of value, and for what was not needed.
    pub fn sum(&self, group: usize) -> Option<ExactSum> {
        self.sums.as_ref().map(|sums| sums.of_group(group, &*self.numerics))
    }

    pub fn sum_of_squares(&self, group: usize) -> Option<ExactSum> {
        self.squares.as_ref().map(|squares| squares.of_group(group, &*self.numerics))
    }

    /// Also `None` if any interval may have been infinite.
    pub fn interval_sum(&self, group: usize) -> Option<IntervalSum> {
        self.interval_sums.as_ref().filter(|all| !all.may_be_infinite).map(|all| all.sums[group])
    }

    pub fn float_sum(&self, group: usize) -> Option<f64> {
        self.float_sums.as_ref().map(|sums| sums[group])
    }

    pub fn squared_deviations(&self, group: usize) -> Option<f64> {
        self.spreads.as_ref().map(|spreads| spreads[group].squared_deviations)
    }

    /// No sum of some of a group's finite floats is further from zero.
    pub fn float_bound(&self, group: usize) -> f64 {
        self.magnitude * self.counts[group] as f64
    }

    pub fn least(&self, group: usize) -> Option<Scalar> {
        self.least.as_ref()?.of_group(group)
    }

    pub fn greatest(&self, group: usize) -> Option<Scalar> {
        self.greatest.as_ref()?.of_group(group)
    }

    /// It must be finished. Groups must be asked for in order, and each once.
    pub fn values<'a>(&'a mut self, group: usize, interrupt: Interrupt<'a>) -> Option<GroupValues<'a>> {
        let AllValues { pool, words, counter, .. } = self.values.as_mut()?;
        let selector = Selector::new(self.memory);
        Some(GroupValues { words: words.of_group(group), pool, counter, selector, interrupt })
    }
}
