//! Carries out the steps of a plan on batches of rows, during one scan.

use std::cell::{Cell, OnceCell, RefCell, RefMut};
use std::rc::Rc;

use approx_range_core::index::vector::{Vector, comparison};
use approx_range_core::selection::{count, rows_where};
use pg::datum::scalar_type::ScalarType;
use pg::datum::time_zone::TimeZone;
use pg::datum::value::Value;
use pg::executor::custom_scan::Scan;
use pg::executor::programs::ProgramId;
use pg::runtime::error::Result;
use pgrx::pg_sys;

use super::batch::Batch;
use super::buckets::{Bucketer, LocalUnits};
use super::calls::{Function, Memo, Results};
use super::clocks::Clocks;
use super::joins::{OtherSide, require_near};
use super::prepared::{Prepared, scalar_type};
use crate::index::catalog::errors::IndexErrors;
use crate::index::definition::meta::IndexMeta;
use crate::index::plan::column_plan::ColumnPlan;
use crate::index::plan::steps::{Action, BucketStep, Call, LocalZone, StepId};
use crate::index::query::fallback::OrFallback;

/// What a step keeps from one batch to the next.
#[derive(Default)]
struct StepState {
    fixed: OnceCell<Rc<Vector>>,
    memo: RefCell<Option<Memo>>,
    bucketer: RefCell<Option<Bucketer>>,
    has_run: Cell<bool>,
}

pub struct Evaluator<'a> {
    pub plan: &'a ColumnPlan,
    pub prepared: &'a Prepared,
    /// Of the first index that is read, which errors name.
    pub meta: &'a IndexMeta,
    scan: &'a Scan<'a>,
    states: Vec<StepState>,
    /// The bytes that the whole scan may take.
    memory: usize,
}

impl<'a> Evaluator<'a> {
    pub fn new(
        plan: &'a ColumnPlan,
        prepared: &'a Prepared,
        meta: &'a IndexMeta,
        scan: &'a Scan,
        memory: usize,
    ) -> Self {
        for (number, other_side) in prepared.other_sides.iter().enumerate() {
            other_side.borrow_mut().take_if(|_| scan.has_input_changed(number));
        }
        Self {
            plan,
            prepared,
            meta,
            scan,
            states: plan.steps.iter().map(|_| StepState::default()).collect(),
            memory,
        }
    }

    pub fn action(&self, step: StepId) -> &'a Action {
        &self.plan.steps[step].action
    }

    /// Whether it has been evaluated on some row, and so have any fixed operands that it has.
    pub fn has_run(&self, step: StepId) -> bool {
        self.states[step].has_run.get()
    }

    /// Whether it can be evaluated on any row at all, with no error and no effect.
    pub fn is_harmless(&self, step: StepId) -> bool {
        let is_itself = match self.action(step) {
            Action::Fixed(program) => {
                self.states[step].fixed.get().is_some()
                    || self.prepared.program(*program, self.scan).is_known()
            }
            Action::Call(call) => call.cannot_fail,
            Action::Compute { .. } | Action::Bucket(_) | Action::Lookup { .. } => false,
            _ => true,
        };
        is_itself && self.action(step).parts().0.into_iter().all(|part| self.is_harmless(part))
    }

    /// The one value of a fixed step.
    pub fn fixed(&self, step: StepId) -> Result<Rc<Vector>> {
        let Action::Fixed(program) = self.action(step) else { unreachable!("the step is fixed") };
        let known = &self.states[step].fixed;
        if let Some(value) = known.get() {
            return Ok(value.clone());
        }
        let value = self.function(*program, &[], self.prepared.types[step]).of_each(&[], 1)?;
        Ok(known.get_or_init(|| value.into()).clone())
    }

    /// The same, in the current memory context.
    pub fn operand(&self, step: StepId) -> Result<Option<Value>> {
        self.prepared.types[step].value_in(&*self.fixed(step)?, 0, &mut Vec::new())
    }

    fn function(&self, program: ProgramId, inputs: &[StepId], result_type: ScalarType) -> Function {
        let input_types = inputs.iter().map(|&input| self.prepared.types[input]).collect();
        Function { program: self.prepared.program(program, self.scan), input_types, result_type }
    }

    pub fn values(&self, step: StepId, batch: &Rc<Batch>) -> OrFallback<Rc<Vector>> {
        if let Some(values) = batch.known(step) {
            return Ok(values);
        }
        let kind = self.prepared.kind(step);
        let values = match self.action(step) {
            Action::Field { field, .. } => {
                batch.read(*field, kind).map_err(|error| self.meta.with_index_context(error))?
            }
            Action::Fixed(_) => self.fixed(step)?.repeat(0, batch.len()),
            Action::Relabel(of) => return self.values(*of, batch),
            Action::Compute { operation, operands, fallback } => {
                let operands = self.all_values(operands, batch)?;
                let computed = operation.apply(&operands.iter().map(Rc::as_ref).collect::<Vec<_>>());
                computed.map_or_else(|| self.call(step, fallback, batch).map(Results::into_vector), Ok)?
            }
            Action::Call(call) => self.call(step, call, batch)?.into_vector(),
            Action::Bucket(bucket) => {
                let input = self.values(bucket.input, batch)?;
                self.bucket(step, bucket, &input)?
            }
            Action::Compare { .. } | Action::And(_) | Action::Or(_) | Action::Not(_) | Action::IsNull(_) => {
                let (trues, falses) = (self.flags(step, batch, true)?, self.flags(step, batch, false)?);
                let nulls: Vec<_> =
                    trues.iter().zip(falses).map(|(&is_true, is_false)| !is_true & !is_false).collect();
                let words = trues.into_iter().map(i64::from).collect();
                Vector { nulls: nulls.contains(&true).then_some(nulls), ..Vector::of_words(kind, words) }
            }
            Action::Case { arms, otherwise } => self.case(step, arms, *otherwise, batch)?,
            Action::Coalesce(choices) => self.coalesce(step, choices, batch)?,
            Action::Lookup { join, keys, widened } => {
                for &time in widened {
                    require_near(&*self.values(time, batch)?, self.prepared.types[time])?;
                }
                let keys = self.all_values(keys, batch)?;
                self.other_side(*join)?.find(&keys.iter().map(Rc::as_ref).collect::<Vec<_>>())
            }
            Action::Joined { join, column, row } => {
                let found = self.values(*row, batch)?;
                self.other_side(*join)?.column(*column, &found)
            }
        };
        self.states[step].has_run.set(true);
        Ok(batch.keep(step, values))
    }

    pub fn all_values(&self, steps: &[StepId], batch: &Rc<Batch>) -> OrFallback<Vec<Rc<Vector>>> {
        steps.iter().map(|&step| self.values(step, batch)).collect()
    }

    /// For each row, whether a boolean step has the `wanted` value, and so is not NULL.
    pub fn flags(&self, step: StepId, batch: &Rc<Batch>, wanted: bool) -> OrFallback<Vec<bool>> {
        if let Some(values) = batch.known(step) {
            return Ok(values.flags(wanted));
        }
        let by_call = |call| self.call(step, call, batch).map(|results| results.flags(wanted));
        let flags = match self.action(step) {
            Action::And(parts) => self.connect(parts, batch, wanted, wanted)?,
            Action::Or(parts) => self.connect(parts, batch, wanted, !wanted)?,
            Action::Not(of) => self.flags(*of, batch, !wanted)?,
            Action::IsNull(of) => match &self.values(*of, batch)?.nulls {
                Some(nulls) => nulls.iter().map(|&is_null| is_null == wanted).collect(),
                None => vec![!wanted; batch.len()],
            },
            Action::Compare { left, comparison, right, fallback } => {
                let comparison = if wanted { *comparison } else { comparison.negated() };
                let left = self.values(*left, batch)?;
                let compared = match self.action(*right) {
                    Action::Fixed(_) => comparison::with_constant(&left, comparison, &*self.fixed(*right)?),
                    _ => comparison::row_by_row(&left, comparison, &*self.values(*right, batch)?),
                };
                compared.map_or_else(|| by_call(fallback), Ok)?
            }
            Action::Call(call) => by_call(call)?,
            _ => self.values(step, batch)?.flags(wanted),
        };
        self.states[step].has_run.set(true);
        Ok(flags)
    }

    /// Whether all of `parts` have the `wanted` value, or else whether any has. Each sees the rows still in doubt.
    fn connect(
        &self,
        parts: &[StepId],
        batch: &Rc<Batch>,
        wanted: bool,
        needs_all: bool,
    ) -> OrFallback<Vec<bool>> {
        let mut flags = self.flags(parts[0], batch, wanted)?;
        for &part in &parts[1..] {
            let set = count(&flags);
            let in_doubt = if needs_all { set } else { flags.len() - set };
            if in_doubt == 0 {
                break;
            }
            // Picking rows out costs more than a simple test of the others.
            if 8 * in_doubt > flags.len() && self.is_harmless(part) {
                let pairs = flags.iter_mut().zip(self.flags(part, batch, wanted)?);
                pairs.for_each(|(flag, more)| *flag = if needs_all { *flag & more } else { *flag | more });
            } else {
                let rows = rows_where(&flags, needs_all);
                let more = self.flags(part, &batch.part(&rows), wanted)?;
                rows.into_iter().zip(more).for_each(|(row, more)| flags[row as usize] = more);
            }
        }
        Ok(flags)
    }

    fn call(&self, step: StepId, call: &Call, batch: &Rc<Batch>) -> OrFallback<Results> {
        const MEMOS_IN_MEMORY: usize = 16;
        let inputs = self.all_values(&call.inputs, batch)?;
        let function = self.function(call.program, &call.inputs, self.prepared.types[step]);
        if let [input] = &inputs[..] {
            let mut memo = self.states[step].memo.borrow_mut();
            let new_memo = || Memo::new(input.kind, function.result_type.kind, self.memory / MEMOS_IN_MEMORY);
            let memo = memo.get_or_insert_with(new_memo);
            if memo.is_worthwhile {
                return Ok(memo.results(&function, input)?);
            }
        }
        let values = function.of_each(&inputs.iter().map(Rc::as_ref).collect::<Vec<_>>(), batch.len())?;
        Ok(Results { values, places: None })
    }

    fn bucket(&self, step: StepId, bucket: &BucketStep, input: &Vector) -> Result<Vector> {
        self.bucketer(step, bucket)?.evaluate(input)
    }

    /// It evaluates the names of the bucket's zones.
    pub fn bucketer(&self, step: StepId, bucket: &BucketStep) -> Result<RefMut<'_, Bucketer>> {
        let mut bucketer = self.states[step].bucketer.borrow_mut();
        if bucketer.is_none() {
            *bucketer = Some(self.new_bucketer(step, bucket)?);
        }
        Ok(RefMut::map(bucketer, |bucketer| bucketer.as_mut().expect("it has been made")))
    }

    fn new_bucketer(&self, step: StepId, bucket: &BucketStep) -> Result<Bucketer> {
        let name = |zone: StepId| Ok(self.operand(zone)?.map(Value::to_text).unwrap_or_default());
        let zone = |zone: &Option<StepId>| match *zone {
            Some(zone) => name(zone).map(|name| TimeZone::named(&name)),
            None => Ok(Some(TimeZone::of_session())),
        };
        let zones = bucket.zones.iter().map(zone).collect::<Result<_>>()?;
        let mut units = None;
        if let Some(grain) = &bucket.grain {
            let (time_type, zone) = match grain.zone {
                LocalZone::Already => (pg_sys::TIMESTAMPOID, LocalZone::Already),
                LocalZone::Session => (pg_sys::TIMESTAMPTZOID, LocalZone::Session),
                LocalZone::Named(zone) => (pg_sys::TIMESTAMPTZOID, LocalZone::Named(name(zone)?)),
            };
            let time = self.function(grain.time, &[bucket.input], scalar_type(time_type.to_u32()));
            units = Some(LocalUnits { unit: grain.unit, time, zone, offset: None });
        }
        let function = self.function(bucket.program, &[bucket.input], self.prepared.types[step]);
        Ok(Bucketer::new(function, bucket.is_monotone, units, Clocks::new(zones, bucket.margin)))
    }

    /// It is read when it is first needed, and may take half of the memory.
    pub fn other_side(&self, join: usize) -> OrFallback<RefMut<'a, OtherSide>> {
        let mut other_side = self.prepared.other_sides[join].borrow_mut();
        if other_side.is_none() {
            let program = |id| self.prepared.program(id, self.scan);
            *other_side =
                Some(OtherSide::read(&self.plan.joins[join], join, self.scan, &program, self.memory / 2)?);
        }
        Ok(RefMut::map(other_side, |other_side| other_side.as_mut().expect("it has been read")))
    }

    pub fn memory(&self) -> usize {
        let of_step = |state: &StepState| {
            let bucketer = state.bucketer.borrow().as_ref().map_or(0, Bucketer::memory);
            bucketer + state.memo.borrow().as_ref().map_or(0, Memo::memory)
        };
        let of_join = |other_side: &RefCell<Option<OtherSide>>| {
            other_side.borrow().as_ref().map_or(0, OtherSide::memory)
        };
        self.states.iter().map(of_step).chain(self.prepared.other_sides.iter().map(of_join)).sum()
    }
}
