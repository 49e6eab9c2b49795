//! The aggregates that a scan of columns can answer: totals, and those that need all the values of a group.

use approx_range_core::accuracy::{ErrorBound, Rank};
use approx_range_core::index::Scalar;
use approx_range_core::index::vector::{GroupValues, Needs};
use approx_range_core::trimmed::Trim;
use pg::datum::value::Value;
use pg::datum::value_type::ValueType;
use pg::nodes::aggref::{AggregateFunction, InputOrder};
use pg::runtime::error::Result;

use super::index_aggregate::{IndexAggregate, Properties, Spelling, Statistic};
use super::input::{AggregateInput, ArgumentType};
use super::totals::Total;
use crate::aggregate::request::Values;
use crate::index::plan::scan_plan::AggregateCall;
use crate::index::query::fallback::OrFallback;

pub enum ColumnAggregate {
    Total(Total),
    OfValues(OfValues),
}

pub enum OfValues {
    CountDistinct,
    /// PostgreSQL's, which of tied values takes the first in its order.
    Mode {
        is_descending: bool,
    },
    /// One that summaries could answer too.
    Summarized(Box<dyn IndexAggregate>),
}

impl ColumnAggregate {
    /// `summarized` is what summaries make of the call.
    pub(super) fn new(call: &AggregateCall, summarized: Option<Box<dyn IndexAggregate>>) -> Option<Self> {
        if let Some(total) = Total::recognize(call) {
            return Some(Self::Total(total));
        }
        Some(Self::OfValues(match &call.function {
            AggregateFunction::Builtin(name) if name == "count" => OfValues::CountDistinct,
            AggregateFunction::Builtin(name) if name == "mode" => {
                OfValues::Mode { is_descending: call.order == InputOrder::Descending }
            }
            _ => OfValues::Summarized(summarized.filter(|_| !call.is_distinct)?),
        }))
    }

    pub fn needs(&self) -> Needs {
        match self {
            Self::Total(total) => total.needs(),
            Self::OfValues(OfValues::Summarized(kind)) if kind.properties().statistic == Statistic::Ranks => {
                Needs::ORDERED_VALUES
            }
            Self::OfValues(_) => Needs::DISTINCT_VALUES,
        }
    }

    /// For one that summaries cannot answer.
    pub fn properties(&self) -> Properties {
        let cheap = Properties::cheap(Statistic::Count, Spelling::None);
        match self {
            Self::Total(_) => cheap,
            // PostgreSQL counts nothing for the sort that it starts for each group.
            Self::OfValues(_) => Properties { uncounted_per_row: 20.0, uncounted_per_group: 300.0, ..cheap },
        }
    }
}

impl OfValues {
    pub fn answer(
        &mut self,
        values: &mut GroupValues,
        argument: &ArgumentType,
        parameters: &dyn Fn() -> Vec<Option<Value>>,
    ) -> OrFallback<Option<Value>> {
        match self {
            Self::CountDistinct => Ok(Some(values.count_distinct().into())),
            Self::Mode { is_descending } => {
                Ok(argument.typed().value(values.top(1, *is_descending).pop().map(|(mode, _)| mode))?)
            }
            Self::Summarized(kind) => {
                let count = values.count();
                let values = &mut Exactly { values, order: &argument.values };
                kind.answer(&mut AggregateInput { values, rows: count, count, argument, parameters })
            }
        }
    }
}

/// Exact answers are within any error bound.
struct Exactly<'a, 'v> {
    values: &'a mut GroupValues<'v>,
    order: &'a ValueType,
}

impl Values for Exactly<'_, '_> {
    fn count(&mut self) -> u64 {
        self.values.count()
    }

    fn select(&mut self, ranks: &[Rank], _: ErrorBound) -> Result<Option<Vec<Option<Scalar>>>> {
        let count @ 1.. = self.values.count() else { return Ok(None) };
        let present: Vec<_> = ranks.iter().filter_map(|rank| rank.among(count)).collect();
        let mut found = self.values.select(&present)?.into_iter();
        Ok(Some(ranks.iter().map(|rank| rank.among(count).and_then(|_| found.next())).collect()))
    }

    fn count_up_to(&mut self, limits: &[Scalar], _: ErrorBound) -> Result<(u64, Vec<u64>)> {
        let compare = |left: &Scalar, right: &Scalar| self.order.compare(left.view(), right.view());
        Ok((self.values.count(), self.values.count_up_to(limits, compare)))
    }

    fn top(&mut self, k: usize, _: ErrorBound) -> Result<Vec<(Scalar, u64)>> {
        Ok(self.values.top(k, false))
    }

    fn trimmed_mean(&mut self, trim: Trim, _: ErrorBound) -> Result<Option<f64>> {
        Ok(self.values.trimmed_mean(trim)?)
    }
}
