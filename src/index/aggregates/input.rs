//! What an aggregate is given to answer from.

use std::cell::RefCell;

use approx_range_core::accuracy::{ErrorBound, Rank};
use approx_range_core::index::{self as core, Query, Scalar, ScalarRef};
use approx_range_core::trimmed::Trim;
use pg::datum::value::Value;
use pg::datum::value_type::ValueType;
use pg::executor::operands::Operands;
use pg::runtime::error::Result;
use pg::runtime::memory::in_scratch_context;
use pgrx::pg_sys::Oid;

use crate::aggregate::request::{Typed, Values};
use crate::index::catalog::errors::IndexErrors;
use crate::index::catalog::range_index::RangeIndex;
use crate::index::plan::scan_plan::PlannedAggregate;

/// The rows of one index that fall in one row of the result.
pub struct GroupInput<'a> {
    index: &'a RangeIndex,
    /// Those that have a value.
    queries: &'a [Query<'a>],
    /// The number of rows, and of those whose value is not NULL.
    pub rows: u64,
    pub values: u64,
    /// The bytes that an answer may hold.
    memory: usize,
    /// The top values that were last asked for, which their counts mostly follow.
    latest_top: RefCell<Option<TopValues>>,
}

struct TopValues {
    k: usize,
    error_bound: ErrorBound,
    counts: Vec<(Scalar, u64)>,
}

impl<'a> GroupInput<'a> {
    pub fn new(
        index: &'a RangeIndex,
        queries: &'a [Query<'a>],
        rows: u64,
        values: u64,
        memory: usize,
    ) -> Self {
        Self { index, queries, rows, values, memory, latest_top: RefCell::default() }
    }
}

/// The type of an aggregate's argument.
pub struct ArgumentType {
    pub values: ValueType,
    /// As the query knows it, which may be a domain.
    pub declared: Oid,
}

impl ArgumentType {
    pub fn of(planned: &PlannedAggregate, index: &RangeIndex) -> Result<Self> {
        let column = &planned.column.map_or(&index.columns.key, |place| &index.columns.values[place]).values;
        let declared = planned.call.argument_type.map_or(column.base, Oid::from);
        Ok(Self { values: ValueType::new(declared, column.collation)?, declared })
    }

    pub fn typed(&self) -> Typed<'_> {
        Typed { values: &self.values, declared: self.declared }
    }
}

/// A group's values as one aggregate takes them.
pub struct AggregateInput<'a> {
    pub values: &'a mut dyn Values,
    /// The number of rows, and of those whose value is not NULL.
    pub rows: u64,
    pub count: u64,
    pub argument: &'a ArgumentType,
    /// Evaluates them, which an aggregate may do only where the ordinary plan would.
    pub parameters: &'a dyn Fn() -> Vec<Option<Value>>,
}

impl AggregateInput<'_> {
    /// The value at each rank. None at all if the group has no values.
    pub fn select(&mut self, ranks: &[Rank], error_bound: ErrorBound) -> Result<Vec<Option<Value>>> {
        let found = self.values.select(ranks, error_bound)?.unwrap_or_default();
        found.into_iter().map(|scalar| self.argument.typed().value(scalar)).collect()
    }
}

/// The values of some ranges of an index.
pub struct RangeValues<'a> {
    pub group: &'a GroupInput<'a>,
    pub argument: &'a ArgumentType,
    pub planned: &'a PlannedAggregate,
    pub operands: Operands,
}

impl RangeValues<'_> {
    /// Gives `read` a value of the index as a value of the argument's type.
    fn with_cast<T>(&self, stored: ScalarRef, read: impl FnOnce(ScalarRef) -> T) -> T {
        let Some(cast) = self.planned.cast else { return read(stored) };
        in_scratch_context(|| {
            let column = &self.group.index.columns.values[self.planned.column.unwrap_or_default()];
            let value = self.with_context(column.values.value(stored));
            let value = value.unwrap_or_else(|error| error.raise());
            let value = self.operands.apply(cast, value).expect("a cast between numbers gives no NULL");
            self.argument.values.with_scalar(value, read)
        })
    }

    /// For an argument of type `float8`.
    #[inline(never)]
    fn cast_to_float(&self, stored: ScalarRef) -> f64 {
        let float = self.with_cast(stored, |cast| self.with_context(self.argument.values.value(cast)));
        float.unwrap_or_else(|error| error.raise()).as_f64()
    }

    fn with_context<T>(&self, result: approx_range_core::Result<T>) -> Result<T> {
        result.map_err(|error| self.group.index.meta.with_index_context(error))
    }
}

impl Values for RangeValues<'_> {
    fn count(&mut self) -> u64 {
        self.group.values
    }

    fn select(&mut self, ranks: &[Rank], error_bound: ErrorBound) -> Result<Option<Vec<Option<Scalar>>>> {
        let found =
            self.with_context(core::select(self.group.queries, ranks, error_bound, self.group.memory))?;
        let cast = |stored: Scalar| self.with_cast(stored.view(), |cast| cast.to_scalar());
        Ok(found.map(|found| found.into_iter().map(|stored| stored.map(cast)).collect()))
    }

    fn count_up_to(&mut self, limits: &[Scalar], error_bound: ErrorBound) -> Result<(u64, Vec<u64>)> {
        let is_within = |stored: ScalarRef, limit: &Scalar| {
            self.with_cast(stored, |value| self.argument.values.compare(value, limit.view()).is_le())
        };
        self.with_context(core::count_within(
            self.group.queries,
            limits,
            is_within,
            error_bound,
            self.group.memory,
        ))
    }

    fn top(&mut self, k: usize, error_bound: ErrorBound) -> Result<Vec<(Scalar, u64)>> {
        let counts = match self.group.latest_top.take() {
            Some(latest) if (latest.k, latest.error_bound) == (k, error_bound) => latest.counts,
            _ => self.with_context(core::top(self.group.queries, k, error_bound))?,
        };
        self.group.latest_top.replace(Some(TopValues { k, error_bound, counts: counts.clone() }));
        Ok(counts)
    }

    fn trimmed_mean(&mut self, trim: Trim, error_bound: ErrorBound) -> Result<Option<f64>> {
        let GroupInput { index, queries, memory, .. } = *self.group;
        let column = &index.columns.values[self.planned.column.unwrap_or_default()].values;
        let number =
            |stored: ScalarRef| column.quick_float(stored).unwrap_or_else(|| self.cast_to_float(stored));
        self.with_context(core::trimmed_mean(queries, trim, number, error_bound, memory))
    }

    fn mode(&mut self, error_bound: ErrorBound) -> Result<Option<Scalar>> {
        Ok(self.with_context(core::mode(self.group.queries, error_bound))?.map(|mode| mode.value))
    }
}
