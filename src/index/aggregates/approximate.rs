//! This extension's own aggregates. What their parameters ask is the same with and without an index.

use pg::datum::value::Value;
use pg::nodes::aggref::AggregateFunction;

use super::index_aggregate::{IndexAggregate, Properties, Spelling, Statistic};
use super::input::AggregateInput;
use crate::aggregate::request::{Kind, Request};
use crate::index::definition::meta::Options;
use crate::index::plan::cost_model::AnswerCost;
use crate::index::plan::scan_plan::AggregateCall;
use crate::index::query::fallback::{FallbackReason, OrFallback};

struct Approximate {
    kind: Kind,
    /// For `approx_range_top_counts`.
    wants_counts: bool,
    /// Read for the first row of the result that has any input.
    request: Option<Request>,
}

/// They are known by the symbols of their transition functions, whatever their names and schema.
pub fn kind_of(function: &AggregateFunction) -> Option<Kind> {
    let AggregateFunction::Library { transition, .. } = function else { return None };
    Some(match transition.strip_prefix("range_aggregate_")? {
        "median" => Kind::Median,
        "percentile" => Kind::Percentile,
        "select" => Kind::Select,
        "mode" => Kind::Mode,
        "rank" => Kind::Rank,
        "top" => Kind::Top,
        "trimmed_mean" => Kind::TrimmedMean,
        "summary" => Kind::Summary,
        _ => return None,
    })
}

pub fn recognize(call: &AggregateCall) -> Option<Box<dyn IndexAggregate>> {
    let AggregateFunction::Library { last, .. } = &call.function else { return None };
    let wants_counts = match last.as_str() {
        "range_aggregate_counts" => true,
        "range_aggregate_answer" => false,
        _ => return None,
    };
    Some(Box::new(Approximate { kind: kind_of(&call.function)?, wants_counts, request: None }))
}

impl Approximate {
    fn counts_values(&self) -> bool {
        matches!(self.kind, Kind::Mode | Kind::Top)
    }
}

impl IndexAggregate for Approximate {
    fn properties(&self) -> Properties {
        Properties {
            statistic: if self.counts_values() { Statistic::Frequencies } else { Statistic::Ranks },
            spelling: Spelling::Any,
            // A rank is found by searching the values of whole leaves.
            reads_other_rows: self.kind == Kind::Rank,
            is_worth_a_plan: true,
            uncounted_per_row: 6.0,
            uncounted_per_group: 100.0,
        }
    }

    fn cost(&self, options: &Options, parameters: &[Option<Value>], merges_ranges: bool) -> AnswerCost {
        let error_bound = parameters.get(self.kind.place_of_error_bound()).copied().flatten();
        let allows = |own: f64| error_bound.is_none_or(|bound| bound.as_f64() >= own);
        let has_summaries = if self.counts_values() {
            options.mode && allows(options.epsilon.get()) && !merges_ranges
        } else {
            allows(options.alpha.get())
        };
        if has_summaries { AnswerCost::FROM_SUMMARIES } else { AnswerCost::FROM_LEAVES }
    }

    fn answer(&mut self, input: &mut AggregateInput) -> OrFallback<Option<Value>> {
        // The ordinary plan evaluates the parameters with each row, and has its own error for a bad one.
        if self.request.is_none() && input.rows > 0 {
            let request = Request::read(self.kind, &(input.parameters)(), &input.argument.values);
            self.request = Some(request.map_err(|_| FallbackReason::ParameterOutOfRange)?);
        }
        let (Some(request), 1..) = (&self.request, input.count) else { return Ok(None) };
        let argument = input.argument;
        Ok(request.answer(input.values, argument.typed(), self.wants_counts)?)
    }
}
