//! One aggregate's answer for one row of the result.

use std::cell::RefCell;

use approx_range_core::accuracy::{ErrorBound, Fraction, Rank};
use approx_range_core::index::{self as core, Query, Scalar, ScalarRef};
use pg::datum::interval;
use pg::datum::value_type::ValueType;
use pg::executor::custom_scan::Run;
use pg::runtime::error::Result;
use pg::runtime::memory::in_scratch_context;
use pgrx::IntoDatum;
use pgrx::pg_sys::{self, Datum};

use super::recipe::{Ask, Output};
use crate::aggregate::request::{Argument, Items, Request, Typed, Values, fraction};
use crate::index::catalog::range_index::RangeIndex;

/// The latest top values that were asked for, which their counts mostly follow.
type LatestTop = Option<((usize, ErrorBound), Vec<(Scalar, u64)>)>;

/// The rows of one index that fall in one row of the result.
pub struct Cell<'a> {
    pub index: &'a RangeIndex,
    /// Those that have a value.
    pub queries: &'a [Query<'a>],
    pub values: u64,
    pub rows: u64,
    pub memory: usize,
    pub top: RefCell<LatestTop>,
}

enum Task {
    Rows,
    Values,
    Extreme { is_least: bool },
    Ours { request: Request, wants_counts: bool },
    Percentile { fractions: Items<Fraction>, is_continuous: bool, is_descending: bool },
}

pub struct Answerer<'a> {
    output: &'a Output,
    run: &'a Run<'a>,
    task: Task,
    values: ValueType,
}

impl<'a> Answerer<'a> {
    /// `None` if a parameter is out of range, for which the ordinary plan has its own error.
    pub fn new(output: &'a Output, index: &RangeIndex, run: &'a Run) -> Result<Option<Self>> {
        let column = &index.columns.value.values;
        let values =
            ValueType::new(output.cast.map_or(column.base, |cast| cast.type_oid()), column.collation)?;
        let arguments: Vec<_> = output
            .parameters
            .iter()
            .map(|operand| Argument { datum: run.operand(operand.number), type_oid: operand.type_oid() })
            .collect();
        let task = match output.ask {
            Ask::Rows => Ok(Task::Rows),
            Ask::Values => Ok(Task::Values),
            Ask::Least | Ask::Greatest => Ok(Task::Extreme { is_least: output.ask == Ask::Least }),
            Ask::Ours { kind, wants_counts } => {
                // The query knows a varchar column as text, where the arguments are text too.
                let known = ValueType::new(output.value_type.into(), column.collation)?;
                Request::read(kind, &arguments, &known).map(|request| Task::Ours { request, wants_counts })
            }
            Ask::Percentile { is_continuous, is_descending } => {
                Items::read(arguments[0], pg_sys::FLOAT8OID, fraction).map(|fractions| Task::Percentile {
                    fractions,
                    is_continuous,
                    is_descending,
                })
            }
        };
        Ok(task.ok().map(|task| Self { output, run, task, values }))
    }

    pub fn answer(&self, cell: &Cell) -> Result<Option<Datum>> {
        let (size, of) = (cell.values, &mut CastValues { cell, answerer: self });
        let typed = Typed { values: &self.values, declared: self.output.value_type.into() };
        match &self.task {
            Task::Rows => Ok((cell.rows as i64).into_datum()),
            Task::Values => Ok((size as i64).into_datum()),
            _ if size == 0 => Ok(None),
            Task::Extreme { is_least } => Request::Select(
                Items::One(Some(Rank::Nth(if *is_least { 1 } else { size }))),
                ErrorBound::EXACT,
            )
            .answer(of, typed, false),
            Task::Ours { request, wants_counts } => request.answer(of, typed, *wants_counts),
            Task::Percentile { fractions, is_continuous, is_descending } => {
                let places: Vec<_> = fractions
                    .listed()
                    .into_iter()
                    .map(|fraction| place(fraction, size, *is_continuous))
                    .collect();
                let rank = |k: u64| Rank::Nth(if *is_descending { size + 1 - k } else { k });
                let ranks: Vec<_> =
                    places.iter().flat_map(|&(first, second, _)| [first, second].map(rank)).collect();
                let found = of
                    .select(&ranks, ErrorBound::EXACT)?
                    .unwrap_or_default()
                    .into_iter()
                    .map(|scalar| typed.datum(scalar))
                    .collect::<Result<Vec<_>>>()?;
                let answers = places.iter().zip(found.chunks(2)).map(|(&(first, second, share), pair)| {
                    if first == second {
                        pair[0]
                    } else {
                        between(pair[0]?, pair[1]?, share, self.values.base)
                    }
                });
                Ok(fractions.shape(answers.collect(), typed.declared))
            }
        }
    }
}

/// The ranks on both sides of a percentile, and how far it is from the first, as PostgreSQL reckons them.
fn place(fraction: Fraction, size: u64, is_continuous: bool) -> (u64, u64, f64) {
    if is_continuous {
        let place = fraction.get() * (size - 1) as f64;
        return (place.floor() as u64 + 1, place.ceil() as u64 + 1, place - place.floor());
    }
    let k = Rank::Fraction(fraction).among(size).unwrap_or(size);
    (k, k, 0.0)
}

fn between(first: Datum, second: Datum, share: f64, type_oid: pg_sys::Oid) -> Option<Datum> {
    if type_oid == pg_sys::INTERVALOID {
        return interval::between(first, second, share);
    }
    let [first, second] = [first, second].map(|datum| f64::from_bits(datum.value() as u64));
    (first + share * (second - first)).into_datum()
}

/// A cell's values as the aggregate takes them.
struct CastValues<'a> {
    cell: &'a Cell<'a>,
    answerer: &'a Answerer<'a>,
}

impl CastValues<'_> {
    fn with_cast<T>(&self, value: ScalarRef, read: impl FnOnce(ScalarRef) -> T) -> T {
        let (Answerer { output, run, values, .. }, index) = (self.answerer, self.cell.index);
        let Some(cast) = output.cast else { return read(value) };
        in_scratch_context(|| {
            let datum = index
                .columns
                .value
                .values
                .datum(value)
                .unwrap_or_else(|error| index.meta.with_index_context(error).raise());
            values.with_scalar(
                run.formula(cast.number, datum).expect("a cast between numbers gives no NULL"),
                read,
            )
        })
    }

    fn blamed<T>(&self, result: approx_range_core::Result<T>) -> Result<T> {
        result.map_err(|error| self.cell.index.meta.with_index_context(error))
    }
}

impl Values for CastValues<'_> {
    fn count(&mut self) -> u64 {
        self.cell.values
    }

    fn select(&mut self, ranks: &[Rank], error_bound: ErrorBound) -> Result<Option<Vec<Option<Scalar>>>> {
        let found = self.blamed(core::select(self.cell.queries, ranks, error_bound, self.cell.memory))?;
        let cast = |scalar: Option<Scalar>| {
            scalar.map(|scalar| self.with_cast(scalar.view(), |cast| cast.to_scalar()))
        };
        Ok(found.map(|scalars| scalars.into_iter().map(cast).collect()))
    }

    fn count_up_to(&mut self, limits: &[Scalar], error_bound: ErrorBound) -> Result<(u64, Vec<u64>)> {
        let is_within = |value: ScalarRef, limit: &Scalar| {
            self.with_cast(value, |value| self.answerer.values.compare(value, limit.view()).is_le())
        };
        self.blamed(core::count_within(self.cell.queries, limits, is_within, error_bound, self.cell.memory))
    }

    fn top(&mut self, k: usize, error_bound: ErrorBound) -> Result<Vec<(Scalar, u64)>> {
        let known = self.cell.top.take().filter(|(asked, _)| *asked == (k, error_bound));
        let found = known.map_or_else(
            || self.blamed(core::top(self.cell.queries, k, error_bound)),
            |(_, found)| Ok(found),
        )?;
        self.cell.top.replace(Some(((k, error_bound), found.clone())));
        Ok(found)
    }

    fn mode(&mut self, error_bound: ErrorBound) -> Result<Option<Scalar>> {
        Ok(self.blamed(core::mode(self.cell.queries, error_bound))?.map(|mode| mode.value))
    }
}
