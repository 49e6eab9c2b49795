//! `count(*)`, and `count` of the value column.

use pg::datum::value::Value;
use pg::nodes::aggref::AggregateFunction;

use super::index_aggregate::{IndexAggregate, Properties, Spelling, Statistic};
use super::input::AggregateInput;
use crate::index::definition::meta::Options;
use crate::index::plan::cost_model::AnswerCost;
use crate::index::plan::scan_plan::AggregateCall;
use crate::index::query::fallback::OrFallback;

struct Count {
    counts_nulls: bool,
}

pub fn recognize(call: &AggregateCall) -> Option<Box<dyn IndexAggregate>> {
    match &call.function {
        AggregateFunction::Builtin(name) if name == "count" && !call.is_distinct => {
            Some(Box::new(Count { counts_nulls: call.argument_type.is_none() }))
        }
        _ => None,
    }
}

impl IndexAggregate for Count {
    fn properties(&self) -> Properties {
        Properties::cheap(Statistic::Count, Spelling::None)
    }

    fn cost(&self, _: &Options, _: &[Option<Value>], _: bool) -> AnswerCost {
        AnswerCost::FROM_COUNTS
    }

    fn answer(&mut self, input: &mut AggregateInput) -> OrFallback<Option<Value>> {
        Ok(Some(if self.counts_nulls { input.rows } else { input.count }.into()))
    }
}
