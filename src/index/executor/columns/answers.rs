//! Makes the rows of the result from what has been accumulated for each group.

use approx_range_core::index::vector::Needs;
use pg::datum::value::Value;
use pg::datum::value_type::ValueType;
use pg::executor::custom_scan::Scan;
use pg::runtime::error::Result;
use pg::runtime::interrupts::{check_for_interrupts, check_now_and_then};
use pg::runtime::memory::in_scratch_context;

use super::aggregation::Aggregation;
use super::evaluator::Evaluator;
use super::summarized::Summarized;
use crate::index::aggregates::{ArgumentType, ColumnAggregate, for_columns};
use crate::index::plan::column_plan::ColumnAggregateCall;
use crate::index::query::fallback::{FallbackReason, OrFallback};

/// What the answers of so many groups allocate is freed together.
const GROUPS_PER_CONTEXT: usize = 16;

pub struct Answers<'a> {
    evaluator: &'a Evaluator<'a>,
    summarized: Option<Summarized>,
    /// `None` for those that are summarized.
    aggregates: Vec<Option<ColumnAggregate>>,
    /// For each input whose values are all kept.
    argument_types: Vec<Option<ArgumentType>>,
    /// What is wanted of each input, if anything.
    pub needs: Vec<Option<Needs>>,
}

impl<'a> Answers<'a> {
    pub fn new(evaluator: &'a Evaluator<'a>, summarized: Option<Summarized>) -> Result<Self> {
        let plan = evaluator.plan;
        let mut needs = vec![None; plan.inputs.len()];
        let mut aggregates = Vec::new();
        for (place, ColumnAggregateCall { call, input, .. }) in plan.aggregates.iter().enumerate() {
            let aggregate =
                for_columns(call).filter(|_| summarized.as_ref().is_none_or(|known| !known.has(place)));
            if let Some(aggregate) = &aggregate {
                needs[*input] = Some(needs[*input].unwrap_or(Needs::COUNT) | aggregate.needs());
            }
            aggregates.push(aggregate);
        }
        let mut argument_types = Vec::new();
        for (input, needs) in plan.inputs.iter().zip(&needs) {
            let step =
                input.argument.filter(|_| needs.is_some_and(Needs::has_values)).map(|step| &plan.steps[step]);
            let values =
                step.map(|step| ValueType::new(step.type_oid.into(), step.collation.into())).transpose()?;
            argument_types.push(
                values
                    .zip(step)
                    .map(|(values, step)| ArgumentType { values, declared: step.type_oid.into() }),
            );
        }
        Ok(Self { evaluator, summarized, aggregates, argument_types, needs })
    }

    /// Gives the summarized groups the first numbers, in their own order.
    pub fn number_groups(&self, aggregation: &mut Aggregation) {
        aggregation.assign(&self.summarized.as_ref().map(Summarized::keys).unwrap_or_default());
    }

    pub fn emit(&mut self, aggregation: &mut Aggregation, scan: &Scan) -> OrFallback<()> {
        let groups = aggregation.grouping.groups();
        if self.summarized.as_ref().is_some_and(|summarized| summarized.rows() != groups) {
            return Err(FallbackReason::IndexUnusable.into());
        }
        aggregation
            .accumulators
            .iter_mut()
            .flatten()
            .for_each(|accumulator| accumulator.finish(&check_for_interrupts));
        for first in (0..groups).step_by(GROUPS_PER_CONTEXT) {
            in_scratch_context(|| {
                let mut some = first..groups.min(first + GROUPS_PER_CONTEXT);
                some.try_for_each(|group| self.row(aggregation, group).map(|row| scan.emit(&row)))
            })?;
        }
        Ok(())
    }

    fn row(&mut self, aggregation: &mut Aggregation, group: usize) -> OrFallback<Vec<Option<Value>>> {
        check_now_and_then();
        let evaluator = self.evaluator;
        let Evaluator { plan, prepared, .. } = *evaluator;
        let mut buffer = Vec::new();
        let mut row = Vec::with_capacity(plan.groups.len() + plan.aggregates.len());
        for (place, &step) in plan.groups.iter().enumerate() {
            let key = aggregation.grouping.key(place, group, &mut buffer);
            row.push(key.map(|key| prepared.types[step].value(key)).transpose()?);
        }
        for (values, &step) in aggregation.carried.iter().zip(&plan.carried) {
            row.push(prepared.types[step].value_in(values, group, &mut buffer)?);
        }
        for (place, (planned, aggregate)) in plan.aggregates.iter().zip(&self.aggregates).enumerate() {
            let argument = plan.inputs[planned.input].argument.map(|step| &prepared.types[step]);
            row.push(match (aggregate, &aggregation.accumulators[planned.input], &self.summarized) {
                (Some(ColumnAggregate::Total(total)), Some(accumulator), _) => {
                    total.answer(accumulator, group, argument)?
                }
                (None, _, Some(summarized)) => summarized.answer(place, group)?,
                _ => None,
            });
        }

        // Those of one input share the work of selecting among its values.
        let answers = &mut row[plan.groups.len() + plan.carried.len()..];
        for (input, (accumulator, argument)) in
            aggregation.accumulators.iter_mut().zip(&self.argument_types).enumerate()
        {
            let (Some(accumulator), Some(argument)) = (accumulator, argument) else { continue };
            let Some(mut values) = accumulator.values(group, &check_for_interrupts) else { continue };
            for ((planned, aggregate), answer) in
                plan.aggregates.iter().zip(&mut self.aggregates).zip(&mut *answers)
            {
                if let (Some(ColumnAggregate::OfValues(aggregate)), true) =
                    (aggregate, planned.input == input)
                {
                    let parameter = |&step| evaluator.operand(step).unwrap_or_else(|error| error.raise());
                    *answer = aggregate.answer(&mut values, argument, &|| {
                        planned.parameters.iter().map(parameter).collect()
                    })?;
                }
            }
        }
        Ok(row)
    }
}
