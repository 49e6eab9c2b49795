//! `min` and `max`.

use approx_range_core::accuracy::{ErrorBound, Rank};
use pg::datum::value::Value;
use pg::nodes::aggref::AggregateFunction;

use super::index_aggregate::{IndexAggregate, Properties, Spelling, Statistic};
use super::input::AggregateInput;
use crate::index::definition::meta::Options;
use crate::index::plan::cost_model::AnswerCost;
use crate::index::plan::scan_plan::AggregateCall;
use crate::index::query::fallback::OrFallback;

enum Extreme {
    Least,
    Greatest,
}

pub fn recognize(call: &AggregateCall) -> Option<Box<dyn IndexAggregate>> {
    match &call.function {
        AggregateFunction::Builtin(name) if name == "min" => Some(Box::new(Extreme::Least)),
        AggregateFunction::Builtin(name) if name == "max" => Some(Box::new(Extreme::Greatest)),
        _ => None,
    }
}

impl IndexAggregate for Extreme {
    fn properties(&self) -> Properties {
        Properties::cheap(Statistic::Ranks, Spelling::Own)
    }

    fn cost(&self, _: &Options, _: &[Option<Value>], _: bool) -> AnswerCost {
        AnswerCost::FROM_SUMMARIES
    }

    fn answer(&mut self, input: &mut AggregateInput) -> OrFallback<Option<Value>> {
        let k = match self {
            Self::Least => 1,
            Self::Greatest => input.count,
        };
        Ok(input.select(&[Rank::Nth(k)], ErrorBound::EXACT)?.pop().flatten())
    }
}
