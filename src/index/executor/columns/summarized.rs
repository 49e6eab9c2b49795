//! The answers that summaries have given to some of the aggregates, kept until the columns have given the rest.

use std::rc::Rc;

use approx_range_core::index::vector::Vector;
use pg::datum::scalar_type::ScalarType;
use pg::datum::value::Value;
use pg::runtime::error::Result;
use pg::runtime::session;

use super::prepared::scalar_type;
use crate::index::plan::column_plan::ColumnPlan;
use crate::index::query::fallback::{FallbackReason, OrFallback};

pub struct Summarized {
    /// The groups, and then the answers.
    columns: Vec<(ScalarType, Vector)>,
    groups: usize,
    /// For each of the plan's aggregates, the place of its answers, if it has any.
    places: Vec<Option<usize>>,
}

impl Summarized {
    pub fn new(plan: &ColumnPlan, is_summarized: &[bool]) -> Self {
        let mut types: Vec<_> = plan.groups.iter().map(|&step| plan.steps[step].type_oid).collect();
        let mut places = Vec::new();
        for (aggregate, &is_summarized) in plan.aggregates.iter().zip(is_summarized) {
            places.push(is_summarized.then_some(types.len()));
            types.extend(is_summarized.then_some(aggregate.result_type));
        }
        let columns = types.into_iter().map(scalar_type).map(|own| (own, Vector::new(own.kind))).collect();
        Self { columns, groups: plan.groups.len(), places }
    }

    pub fn add(&mut self, row: &[Option<Value>]) -> OrFallback<()> {
        let mut buffer = Vec::new();
        for ((own_type, vector), value) in self.columns.iter_mut().zip(row) {
            vector.push(value.map(|value| own_type.scalar(value, &mut buffer)));
        }
        if self.memory() > session::hash_mem_bytes() / 2 {
            Err(FallbackReason::TooLarge.into())
        } else {
            Ok(())
        }
    }

    pub(super) fn rows(&self) -> usize {
        self.columns[0].1.len()
    }

    pub(super) fn keys(&self) -> Vec<Rc<Vector>> {
        self.columns[..self.groups].iter().map(|(_, keys)| keys.clone().into()).collect()
    }

    pub(super) fn has(&self, aggregate: usize) -> bool {
        self.places[aggregate].is_some()
    }

    pub(super) fn answer(&self, aggregate: usize, row: usize) -> Result<Option<Value>> {
        let Some(place) = self.places[aggregate] else { return Ok(None) };
        let (own_type, answers) = &self.columns[place];
        own_type.value_in(answers, row, &mut Vec::new())
    }

    pub(super) fn memory(&self) -> usize {
        self.columns.iter().map(|(_, vector)| vector.memory()).sum()
    }
}
