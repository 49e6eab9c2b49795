//! Filters, groups and accumulates what a scan gives.

use std::rc::Rc;

use approx_range_core::index::ColumnStats;
use approx_range_core::index::scan::{Block, Consumer, Rows, Subtree, Visit};
use approx_range_core::index::vector::{Accumulator, GroupIds, Grouping, Kind, Needs, ValuePool, Vector};
use approx_range_core::memory;
use approx_range_core::selection::{count, gather, rows_where, without};
use pg::datum::numeric::SessionNumerics;
use pg::runtime::error::Result;
use pg::runtime::temporary_file::SessionScratch;

use super::batch::Batch;
use super::evaluator::Evaluator;
use super::extents::{Extent, Extents};
use crate::index::plan::column_plan::Input;
use crate::index::plan::cost_model::Workload;
use crate::index::plan::steps::{Action, StepId};
use crate::index::query::fallback::{FallbackReason, NoAnswer, OrFallback};

pub struct Aggregation<'a> {
    evaluator: &'a Evaluator<'a>,
    /// Those that the scan's range does not see to.
    quals: Vec<StepId>,
    pub grouping: Grouping,
    /// For each of the plan's carried columns, its value in each group.
    pub carried: Vec<Vector>,
    /// For each of the plan's inputs. One that no aggregate needs any more has none.
    pub accumulators: Vec<Option<Accumulator>>,
    /// For a series whose gaps are filled: its lookup, and which of its rows have been found.
    series: Option<(StepId, Vec<bool>)>,
    /// The buckets that are the same throughout the subtree that was last opened.
    same_buckets: Vec<(StepId, Rc<Vector>)>,
    memory: usize,
    pub rows_in_subtrees: u64,
    pub rows_read: u64,
    /// Of both kinds.
    pub rows_passed: u64,
}

/// What one input takes from a whole subtree.
enum Share {
    Rows(u64),
    Values(ColumnStats),
}

impl<'a> Aggregation<'a> {
    /// `needs` says what is wanted of each input, if anything.
    pub fn new(
        evaluator: &'a Evaluator<'a>,
        quals: Vec<StepId>,
        needs: &[Option<Needs>],
        memory: usize,
    ) -> Result<Self> {
        let Evaluator { plan, prepared, .. } = *evaluator;
        let pool =
            |&step: &StepId| Ok(ValuePool::new(prepared.kind(step), Some(prepared.order(step, plan)?)));
        let collectors = needs.iter().flatten().filter(|needs| needs.has_values()).count();
        let accumulator = |(input, needs): (&Input, &Option<Needs>)| {
            let Some(needs) = *needs else { return Ok(None) };
            let order =
                input.argument.filter(|_| needs != Needs::COUNT).map(|step| prepared.order(step, plan));
            let kind = input.argument.map_or(Kind::Boolean, |step| prepared.kind(step));
            let share = memory / 2 / collectors.max(1);
            Ok(Some(Accumulator::new(kind, needs, order.transpose()?, Rc::new(SessionNumerics), share)))
        };
        Ok(Self {
            evaluator,
            quals,
            grouping: Grouping::new(plan.groups.iter().map(pool).collect::<Result<Vec<_>>>()?),
            accumulators: plan.inputs.iter().zip(needs).map(accumulator).collect::<Result<_>>()?,
            series: plan.joins.iter().find_map(|join| Some((join.fills_gaps?, Vec::new()))),
            carried: plan.carried.iter().map(|&step| Vector::new(prepared.kind(step))).collect(),
            same_buckets: Vec::new(),
            memory,
            rows_in_subtrees: 0,
            rows_read: 0,
            rows_passed: 0,
        })
    }

    pub fn assign(&mut self, keys: &[Rc<Vector>]) -> GroupIds {
        let groups = self.grouping.assign(&keys.iter().map(Rc::as_ref).collect::<Vec<_>>());
        self.accumulators
            .iter_mut()
            .flatten()
            .for_each(|accumulator| accumulator.grow_to(self.grouping.groups()));
        groups
    }

    /// All the rows of the batch have met the quals.
    fn add(&mut self, batch: &Rc<Batch>) -> OrFallback<()> {
        let evaluator = self.evaluator;
        self.rows_passed += batch.len() as u64;
        let groups = self.assign(&evaluator.all_values(&evaluator.plan.groups, batch)?);
        self.carry(batch, &groups)?;
        for (input, accumulator) in evaluator.plan.inputs.iter().zip(&mut self.accumulators) {
            let Some(accumulator) = accumulator else { continue };
            let flags = input.filter.map(|filter| evaluator.flags(filter, batch, true)).transpose()?;
            match (input.argument, flags) {
                (None, None) => accumulator.count_rows(batch.len() as u64, &groups),
                (None, Some(flags)) => accumulator.count_flagged(&flags, true, &groups),
                (Some(argument), None) => {
                    add_values(accumulator, &*evaluator.values(argument, batch)?, &groups)?
                }
                (Some(argument), Some(flags)) => {
                    let rows = rows_where(&flags, true);
                    if !rows.is_empty() {
                        let values = evaluator.values(argument, &batch.part(&rows))?;
                        add_values(accumulator, &values, &groups.gather(&rows))?;
                    }
                }
            }
        }
        self.keep_to_memory()
    }

    /// Takes the carried columns of each new group from one of its rows.
    fn carry(&mut self, batch: &Rc<Batch>, groups: &GroupIds) -> OrFallback<()> {
        let Some(known) =
            self.carried.first().map(Vector::len).filter(|&known| known < self.grouping.groups())
        else {
            return Ok(());
        };
        let mut rows = vec![0; self.grouping.groups() - known];
        for row in (0..batch.len()).filter(|&row| groups.of_row(row) >= known) {
            rows[groups.of_row(row) - known] = row;
        }
        for (kept, &step) in self.carried.iter_mut().zip(&self.evaluator.plan.carried) {
            let values = self.evaluator.values(step, batch)?;
            rows.iter().for_each(|&row| kept.push(values.scalar(row, &mut Vec::new())));
        }
        Ok(())
    }

    fn keep_to_memory(&mut self) -> OrFallback<()> {
        let others = self.evaluator.memory()
            + self.grouping.memory()
            + self.carried.iter().map(Vector::memory).sum::<usize>();
        let used = |all: &[Option<Accumulator>]| {
            others + all.iter().flatten().map(Accumulator::memory).sum::<usize>()
        };
        // The rest is for reading the values back, and selecting among them.
        if used(&self.accumulators) > self.memory / 4 * 3 {
            self.accumulators.iter_mut().flatten().for_each(|accumulator| accumulator.spill(&SessionScratch));
        }
        if used(&self.accumulators) > self.memory {
            Err(FallbackReason::TooManyGroups.into())
        } else {
            Ok(())
        }
    }

    /// Gives up once the rows so far have cost more than the ordinary plan would, for as many as have passed.
    fn weigh(&self) -> OrFallback<()> {
        let plan = self.evaluator.plan;
        let work =
            Workload { rows: plan.cost.expected_rows.max(self.rows_passed as f64), ..Workload::default() };
        if self.rows_read as f64 * plan.cost.per_row_tested
            > plan.cost.to_start + plan.ordinary_cost.of(&work)
        {
            let is_worth_workers = plan.ordinary_cost.is_worth_workers(&work);
            return Err(FallbackReason::FewRowsPass { is_worth_workers }.into());
        }
        Ok(())
    }

    fn note_found(&mut self, rows_of_series: &Vector) {
        let Some((_, is_found)) = &mut self.series else { return };
        for &row in &rows_of_series.words {
            if is_found.len() <= row as usize {
                memory::resize(is_found, row as usize + 1, false);
            }
            is_found[row as usize] = true;
        }
    }

    /// Adds a row of NULLs for each row of a series that no row of the index has joined.
    pub fn fill_gaps(&mut self) -> OrFallback<()> {
        const AT_ONCE: usize = 4096;
        let Some((lookup, is_found)) = self.series.take() else { return Ok(()) };
        let Action::Lookup { join, .. } = self.evaluator.action(lookup) else {
            unreachable!("it is a lookup")
        };
        let rows = self.evaluator.other_side(*join)?.rows;
        let gaps =
            memory::collect((0..rows).filter(|&row| is_found.get(row) != Some(&true)).map(|row| row as i64));
        gaps.chunks(AT_ONCE).try_for_each(|rows| {
            let found = Vector::of_words(Kind::Integer, rows.to_vec());
            self.add(&Batch::of_values(rows.len(), vec![(lookup, found.into())]))
        })
    }

    /// Takes a subtree whose rows all pass by its statistics, if they fall in one group and those are enough.
    fn take(&mut self, extents: &Extents) -> OrFallback<bool> {
        let plan = self.evaluator.plan;
        let needs_values =
            self.accumulators.iter().flatten().any(|accumulator| accumulator.needs().has_values());
        if needs_values || !self.carried.is_empty() {
            return Ok(false);
        }
        let mut keys = Vec::new();
        for step in plan.groups.iter().copied().chain(self.series.as_ref().map(|(lookup, _)| *lookup)) {
            let Extent::Same(key) = extents.of(step, true)? else { return Ok(false) };
            keys.push(key);
        }
        let mut shares = Vec::new();
        for (input, accumulator) in plan.inputs.iter().zip(&self.accumulators) {
            let Some(accumulator) = accumulator else { continue };
            let Some(share) = share_of(input, accumulator, extents)? else { return Ok(false) };
            shares.push(share);
        }

        keys.split_off(plan.groups.len()).iter().for_each(|row| self.note_found(row));
        let group = self.assign(&keys).of_row(0) as u32;
        for (accumulator, share) in self.accumulators.iter_mut().flatten().zip(shares) {
            match share {
                Share::Rows(rows) => accumulator.count_rows(rows, &GroupIds::Same(group)),
                Share::Values(stats) => accumulator.add_subtree(&stats, group),
            }
        }
        self.rows_in_subtrees += extents.subtree.rows();
        self.rows_passed += extents.subtree.rows();
        self.keep_to_memory().map(|()| true)
    }
}

fn add_values(accumulator: &mut Accumulator, values: &Vector, groups: &GroupIds) -> OrFallback<()> {
    match values.nulls.as_deref().filter(|nulls| count(nulls) > 0) {
        None => accumulator.add(values, groups)?,
        Some(nulls) if accumulator.needs() == Needs::COUNT => accumulator.count_flagged(nulls, false, groups),
        Some(nulls) if 16 * count(nulls) < nulls.len() => {
            let rows = rows_where(nulls, true);
            accumulator
                .add(&values.with_words(without(&values.words, &rows), None), &groups.without(&rows))?
        }
        Some(nulls) => {
            let rows = rows_where(nulls, false);
            let words = gather(&values.words, &rows);
            accumulator.add(&values.with_words(words, None), &groups.gather(&rows))?
        }
    }
    Ok(())
}

/// `None` if the rows must be read.
fn share_of(input: &Input, accumulator: &Accumulator, extents: &Extents) -> OrFallback<Option<Share>> {
    let all_rows = Share::Rows(extents.subtree.rows());
    match input.filter.map_or(Ok(Some(true)), |filter| extents.all_have(filter, true, true))? {
        None => return Ok(None),
        Some(false) => return Ok(Some(Share::Rows(0))),
        Some(true) => {}
    }
    let Some(mut argument) = input.argument else { return Ok(Some(all_rows)) };
    let steps = &extents.evaluator.plan.steps;
    // A domain is relabelled as its base type, and keeps its order.
    while let Action::Relabel(of) = steps[argument].action
        && extents.evaluator.prepared.kind(of) != Kind::Bytes
    {
        argument = of;
    }
    if let Some(stats) = extents.stats(argument)? {
        return Ok(accumulator.can_take(&stats).then_some(Share::Values(stats)));
    }
    Ok(match extents.of(argument, true)? {
        Extent::Same(value) if value.is_null(0) => Some(Share::Rows(0)),
        Extent::Same(_) | Extent::Varying { has_nulls: false, .. } if accumulator.needs() == Needs::COUNT => {
            Some(all_rows)
        }
        _ => None,
    })
}

/// In the note of a leaf that was opened through its parent, and so is the subtree that was last opened.
const HAS_PARENT: u64 = 1;

/// A note also has a bit for each of the first quals that all the rows of a leaf are known to meet.
fn bit_of(qual: usize) -> u64 {
    2_u64.checked_shl(qual as u32).unwrap_or(0)
}

/// Why a scan has ended early.
pub enum Stop {
    Index(approx_range_core::Error),
    Aggregation(NoAnswer),
}

impl From<approx_range_core::Error> for Stop {
    fn from(error: approx_range_core::Error) -> Self {
        Self::Index(error)
    }
}

impl From<NoAnswer> for Stop {
    fn from(stop: NoAnswer) -> Self {
        Self::Aggregation(stop)
    }
}

impl Consumer for Aggregation<'_> {
    type Error = Stop;

    fn subtree(&mut self, subtree: &Subtree) -> std::result::Result<Visit, Stop> {
        let extents = Extents { evaluator: self.evaluator, subtree };
        let mut all_pass = subtree.is_whole;
        let mut note = HAS_PARENT;
        for (place, &qual) in self.quals.iter().enumerate() {
            match extents.all_have(qual, true, all_pass)? {
                Some(false) => return Ok(Visit::Done),
                Some(true) => note |= bit_of(place),
                None => all_pass = false,
            }
        }
        if all_pass && self.take(&extents)? {
            return Ok(Visit::Done);
        }
        self.same_buckets.clear();
        for &step in &self.evaluator.plan.groups {
            if let Action::Bucket(_) = self.evaluator.action(step)
                && let Extent::Same(label) = extents.of(step, all_pass)?
            {
                self.same_buckets.push((step, label));
            }
        }
        Ok(Visit::Open(note))
    }

    fn rows(&mut self, block: &Block, rows: Rows, note: u64) -> std::result::Result<(), Stop> {
        self.weigh()?;
        self.rows_read += rows.len() as u64;
        let mut batch = Batch::new(block, rows);
        for (_, &qual) in self.quals.iter().enumerate().filter(|&(place, _)| note & bit_of(place) == 0) {
            let passed = rows_where(&self.evaluator.flags(qual, &batch, true)?, true);
            if passed.is_empty() {
                return Ok(());
            }
            batch = batch.part(&passed);
        }
        for (step, label) in self.same_buckets.iter().filter(|_| note & HAS_PARENT != 0) {
            batch.keep(*step, label.repeat(0, batch.len()));
        }
        if let Some((lookup, _)) = self.series {
            self.note_found(&*self.evaluator.values(lookup, &batch)?);
        }
        Ok(self.add(&batch)?)
    }
}
