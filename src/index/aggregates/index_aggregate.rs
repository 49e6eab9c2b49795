//! What the planner and the executor need of an aggregate.

use pg::datum::value::Value;

use super::input::AggregateInput;
use crate::index::definition::meta::Options;
use crate::index::plan::cost_model::AnswerCost;
use crate::index::query::fallback::OrFallback;

/// What an index must keep of its value column.
#[derive(Clone, Copy, PartialEq)]
pub enum Statistic {
    /// Every index can count.
    Count,
    /// Every index can count each value from its leaves; the mode's witnesses only make that quicker.
    Frequencies,
    /// The `select` statistic.
    Ranks,
}

/// An index keeps one spelling of equal values, such as `1 mon` for `30 days`, perhaps from a row that the query
/// leaves out. This says which spellings an aggregate may return.
#[derive(Clone, Copy, PartialEq)]
pub enum Spelling {
    /// It returns no value of the column.
    None,
    /// Any that the table has held, as the manual allows our own aggregates.
    Any,
    /// Only that of one of its rows.
    Own,
}

#[derive(Clone, Copy)]
pub struct Properties {
    pub statistic: Statistic,
    pub spelling: Spelling,
    /// Whether it may look at values of rows outside the query, on which a cast must then not fail.
    pub reads_other_rows: bool,
    /// Whether it makes a query worth a plan of ours. PostgreSQL has good ones for the others.
    pub is_worth_a_plan: bool,
    /// What it costs in the ordinary plan beyond what PostgreSQL counts, for each row and each group.
    pub uncounted_per_row: f64,
    pub uncounted_per_group: f64,
}

impl Properties {
    /// Those of an aggregate that PostgreSQL computes cheaply, a row at a time.
    pub const fn cheap(statistic: Statistic, spelling: Spelling) -> Self {
        Self {
            statistic,
            spelling,
            reads_other_rows: false,
            is_worth_a_plan: false,
            uncounted_per_row: 0.0,
            uncounted_per_group: 0.0,
        }
    }
}

pub trait IndexAggregate {
    fn properties(&self) -> Properties;

    /// `parameters` has the values of those that are constants. `merges_ranges` says whether a row of the result
    /// takes in several stored groups.
    fn cost(&self, options: &Options, parameters: &[Option<Value>], merges_ranges: bool) -> AnswerCost;

    /// Its value for one row of the result, whose input may be empty.
    fn answer(&mut self, input: &mut AggregateInput) -> OrFallback<Option<Value>>;
}
