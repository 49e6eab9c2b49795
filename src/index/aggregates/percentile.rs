//! PostgreSQL's `percentile_disc` and `percentile_cont`, with its own answers unless a setting allows an error.

use approx_range_core::accuracy::{ErrorBound, Fraction, Rank};
use pg::datum::interval;
use pg::datum::value::Value;
use pg::nodes::aggref::{AggregateFunction, InputOrder};
use pgrx::pg_sys;

use super::index_aggregate::{IndexAggregate, Properties, Spelling, Statistic};
use super::input::AggregateInput;
use crate::aggregate::request::{Items, fraction};
use crate::index::definition::meta::Options;
use crate::index::definition::settings::PERCENTILE_ALPHA;
use crate::index::plan::cost_model::AnswerCost;
use crate::index::plan::scan_plan::AggregateCall;
use crate::index::query::fallback::{FallbackReason, OrFallback};

struct Percentile {
    is_continuous: bool,
    is_descending: bool,
    /// Read for the first row of the result.
    fractions: Option<Items<Fraction>>,
}

pub fn recognize(call: &AggregateCall) -> Option<Box<dyn IndexAggregate>> {
    let AggregateFunction::Builtin(name) = &call.function else { return None };
    let is_continuous = match name.as_str() {
        "percentile_cont" => true,
        "percentile_disc" => false,
        _ => return None,
    };
    Some(Box::new(Percentile {
        is_continuous,
        is_descending: call.order == InputOrder::Descending,
        fractions: None,
    }))
}

/// A percentile lies `share` of the way from the value at one rank to that at the next.
struct Position {
    ranks: [u64; 2],
    share: f64,
}

impl Percentile {
    /// As PostgreSQL reckons it among `size` values, of which there is at least one.
    fn position(&self, fraction: Fraction, size: u64) -> Position {
        let (ranks, share) = if self.is_continuous {
            let place = fraction.get() * (size - 1) as f64;
            ([place.floor() as u64 + 1, place.ceil() as u64 + 1], place - place.floor())
        } else {
            ([Rank::Fraction(fraction).among(size).unwrap_or(size); 2], 0.0)
        };
        Position { ranks: ranks.map(|k| if self.is_descending { size + 1 - k } else { k }), share }
    }
}

/// It is read as the plan runs, so a cached plan follows the setting.
fn allowed_error() -> ErrorBound {
    ErrorBound::alpha(PERCENTILE_ALPHA.get()).unwrap_or(ErrorBound::EXACT)
}

fn between(first: Value, second: Value, share: f64) -> Option<Value> {
    if first.type_oid() == pg_sys::INTERVALOID {
        return interval::between(first, second, share);
    }
    Some((first.as_f64() + share * (second.as_f64() - first.as_f64())).into())
}

impl IndexAggregate for Percentile {
    /// PostgreSQL counts nothing for the sort that it starts for each group.
    fn properties(&self) -> Properties {
        Properties {
            is_worth_a_plan: true,
            uncounted_per_row: 20.0,
            uncounted_per_group: 300.0,
            ..Properties::cheap(Statistic::Ranks, Spelling::Own)
        }
    }

    fn cost(&self, options: &Options, _: &[Option<Value>], _: bool) -> AnswerCost {
        if allowed_error() >= options.alpha.into() {
            AnswerCost::FROM_SUMMARIES
        } else {
            AnswerCost::FROM_LEAVES
        }
    }

    fn answer(&mut self, input: &mut AggregateInput) -> OrFallback<Option<Value>> {
        // The ordinary plan evaluates a direct argument even for no rows, and has its own error for a bad one.
        if self.fractions.is_none() {
            let fractions = Items::read((input.parameters)()[0], pg_sys::FLOAT8OID, fraction);
            self.fractions = Some(fractions.map_err(|_| FallbackReason::ParameterOutOfRange)?);
        }
        let (Some(fractions), size @ 1..) = (&self.fractions, input.count) else { return Ok(None) };
        let positions: Vec<_> =
            fractions.listed().into_iter().map(|fraction| self.position(fraction, size)).collect();
        let ranks: Vec<_> = positions.iter().flat_map(|position| position.ranks.map(Rank::Nth)).collect();
        let values = input.select(&ranks, allowed_error())?;
        let answers = positions.iter().zip(values.chunks(2)).map(|(position, pair)| {
            let [first, second] = position.ranks;
            if first == second { pair[0] } else { between(pair[0]?, pair[1]?, position.share) }
        });
        Ok(fractions.shape(answers.collect(), input.argument.declared))
    }
}
