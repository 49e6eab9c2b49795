//! What an aggregate's arguments ask, and the answer's form, whether the values come from rows or from an index.

use approx_range_core::accuracy::{ErrorBound, Fraction, Rank};
use approx_range_core::index::Scalar;
use approx_range_core::trimmed::Trim;
use pg::datum::array::{Array, ArrayType};
use pg::datum::types::base_type;
use pg::datum::value::Value;
use pg::datum::value_type::ValueType;
use pg::runtime::error::{Error, Result, null_argument};
use pgrx::PgSqlErrorCode::ERRCODE_PROGRAM_LIMIT_EXCEEDED;
use pgrx::pg_sys::{self, Oid};
use serde::{Deserialize, Serialize};

use super::wire;

pub const DEFAULT_ALPHA: f64 = 0.001;
pub const DEFAULT_EPSILON: f64 = 0.1;
const MOST_TOP_VALUES: i32 = 10_000;

/// Parallel workers send the request along with their state.
const MOST_ELEMENTS: usize = 100_000;
const MOST_BYTES: usize = 1 << 20;

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Kind {
    Median,
    Percentile,
    Select,
    Mode,
    Rank,
    Top,
    /// What a shard sends in place of its rows.
    Summary,
    TrimmedMean,
}

impl Kind {
    /// Those that summaries can answer. A median is a percentile.
    pub const OF_SUMMARIES: [Self; 3] = [Self::Percentile, Self::Select, Self::Rank];

    /// Where `alpha` or `epsilon` is among the arguments after the value.
    pub fn place_of_error_bound(self) -> usize {
        match self {
            Self::Median | Self::Mode | Self::Summary => 0,
            Self::Percentile | Self::Select | Self::Rank | Self::Top => 1,
            Self::TrimmedMean => 2,
        }
    }
}

/// One item or an array of them. The answer has the same shape, and NULL in the same places.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub enum Items<T> {
    One(Option<T>),
    Many(Array<T>),
}

impl<T: Clone> Items<T> {
    /// `item_type` tells an array of items from an item that is an array.
    pub fn read(argument: Option<Value>, item_type: Oid, read: impl Fn(Value) -> Result<T>) -> Result<Self> {
        let is_array = |argument: &Value| base_type(argument.type_oid()) != item_type;
        let Some(array) = argument.filter(is_array).map(Array::read) else {
            return argument.map(read).transpose().map(Self::One);
        };
        if array.elements.len() > MOST_ELEMENTS {
            return Err(too_many(format!("{MOST_ELEMENTS} elements")));
        }
        array.try_map(|&item| read(item).map(Some)).map(Self::Many)
    }

    fn map(&self, convert: impl Fn(&T) -> T) -> Self {
        match self {
            Self::One(item) => Self::One(item.as_ref().map(convert)),
            Self::Many(array) => {
                Self::Many(array.filled_with(array.elements.iter().flatten().map(convert).map(Some)))
            }
        }
    }

    pub fn listed(&self) -> Vec<T> {
        match self {
            Self::One(item) => item.iter().cloned().collect(),
            Self::Many(array) => array.elements.iter().flatten().cloned().collect(),
        }
    }

    #[inline]
    pub fn answer_each(
        &self,
        array_type: impl FnOnce() -> ArrayType,
        mut answer: impl FnMut(&T) -> Result<Option<Value>>,
    ) -> Result<Option<Value>> {
        match self {
            Self::One(item) => item.as_ref().map_or(Ok(None), answer),
            Self::Many(array) => array.map_to_value(array_type(), &mut answer).map(Some),
        }
    }

    /// From one answer for each item listed.
    pub fn shape(&self, mut answers: Vec<Option<Value>>, answer_type: Oid) -> Option<Value> {
        match self {
            Self::One(_) => answers.pop()?,
            Self::Many(array) => Some(array.filled_with(answers).into_value(answer_type)),
        }
    }
}

fn too_many(limit: String) -> Error {
    Error::new(ERRCODE_PROGRAM_LIMIT_EXCEEDED, format!("an aggregate's argument has more than {limit}"))
        .hint("Divide it among several aggregates.")
}

pub fn fraction(value: Value) -> Result<Fraction> {
    Ok(value.as_f64().try_into()?)
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub enum Request {
    Select(Items<Rank>, ErrorBound),
    Mode(ErrorBound),
    Rank(Items<Scalar>, ErrorBound),
    Top(Option<usize>, ErrorBound),
    Summary(ErrorBound),
    TrimmedMean(Option<Trim>, ErrorBound),
}

/// The non-NULL values of one group.
pub trait Values {
    fn count(&mut self) -> u64;

    /// `None` if there are none.
    fn select(&mut self, ranks: &[Rank], error_bound: ErrorBound) -> Result<Option<Vec<Option<Scalar>>>>;

    /// How many there are, and how many up to each limit.
    fn count_up_to(&mut self, limits: &[Scalar], error_bound: ErrorBound) -> Result<(u64, Vec<u64>)>;

    fn top(&mut self, k: usize, error_bound: ErrorBound) -> Result<Vec<(Scalar, u64)>>;

    /// Of values that are `float8`. `None` if there are none.
    fn trimmed_mean(&mut self, trim: Trim, error_bound: ErrorBound) -> Result<Option<f64>>;

    fn mode(&mut self, error_bound: ErrorBound) -> Result<Option<Scalar>> {
        Ok(self.top(1, error_bound)?.pop().map(|(value, _)| value))
    }
}

/// The type of the values, and the one that the query knows them by, which may be a domain.
#[derive(Clone, Copy)]
pub struct Typed<'a> {
    pub values: &'a ValueType,
    pub declared: Oid,
}

impl Typed<'_> {
    pub fn value(self, scalar: Option<Scalar>) -> Result<Option<Value>> {
        Ok(scalar.map(|scalar| self.values.value(scalar.view())).transpose()?)
    }
}

impl Request {
    /// `arguments` are those after the value.
    pub fn read(kind: Kind, arguments: &[Option<Value>], values: &ValueType) -> Result<Self> {
        let error_bound = |name, default| match arguments.get(kind.place_of_error_bound()) {
            Some(given) => given.map(Value::as_f64).ok_or_else(|| null_argument(name)),
            None => Ok(default),
        };
        let alpha = || Ok::<_, Error>(ErrorBound::alpha(error_bound("alpha", DEFAULT_ALPHA)?)?);
        let epsilon = || Ok::<_, Error>(ErrorBound::epsilon(error_bound("epsilon", DEFAULT_EPSILON)?)?);
        Ok(match kind {
            Kind::Median => Self::Select(Items::One(Some(Rank::Fraction(Fraction::MEDIAN))), alpha()?),
            Kind::Percentile => Self::Select(
                Items::read(arguments[0], pg_sys::FLOAT8OID, |item| fraction(item).map(Rank::Fraction))?,
                alpha()?,
            ),
            Kind::Select => {
                Self::Select(Items::One(arguments[0].map(|k| Rank::nth(k.as_i64())).transpose()?), alpha()?)
            }
            Kind::Mode => Self::Mode(epsilon()?),
            Kind::Rank => {
                let limits = Items::read(arguments[0], values.base, |limit| Ok(values.scalar(limit)))?;
                let len = |limit: &Scalar| if let Scalar::Bytes(bytes) = limit { bytes.len() } else { 0 };
                if limits.listed().iter().map(len).sum::<usize>() > MOST_BYTES {
                    return Err(too_many(format!("{MOST_BYTES} bytes")));
                }
                Self::Rank(limits, alpha()?)
            }
            Kind::Top => Self::Top(arguments[0].map(top_length).transpose()?, epsilon()?),
            Kind::Summary => Self::Summary(wire::check(values.base, alpha()?)?),
            Kind::TrimmedMean => {
                let shares = arguments[0].zip(arguments[1]);
                let trim = shares.map(|(low, high)| Trim::new(low.as_f64(), high.as_f64()));
                Self::TrimmedMean(trim.transpose()?, alpha()?)
            }
        })
    }

    /// The same with other forms of the values that a rank is asked of.
    pub fn map_limits(&self, convert: impl Fn(&Scalar) -> Scalar) -> Self {
        match self {
            Self::Rank(limits, error_bound) => Self::Rank(limits.map(convert), *error_bound),
            other => other.clone(),
        }
    }

    /// The name of a parameter in which `other`, a request of the same aggregate, differs.
    pub fn parameter_unlike(&self, other: &Self) -> Option<&'static str> {
        let is_nth = |ranks: &Items<Rank>| matches!(ranks, Items::One(Some(Rank::Nth(_))));
        (self != other).then(|| match (self, other) {
            (Self::Select(own, _), Self::Select(other, _)) if own != other => {
                if is_nth(own) || is_nth(other) { "k" } else { "fraction" }
            }
            (Self::Rank(own, _), Self::Rank(other, _)) if own != other => "x",
            (Self::Top(own, _), Self::Top(other, _)) if own != other => "k",
            (Self::TrimmedMean(own, _), Self::TrimmedMean(other, _)) if own != other => match own.zip(*other)
            {
                Some((own, other)) if own.low() == other.low() => "high",
                Some(_) => "low",
                None => "low or high",
            },
            (Self::Mode(_) | Self::Top(..), _) => "epsilon",
            (Self::Select(..) | Self::Rank(..) | Self::Summary(_) | Self::TrimmedMean(..), _) => "alpha",
        })
    }

    /// `wants_counts` asks for the counts of the top values in place of the values.
    pub fn answer(
        &self,
        of: &mut (impl Values + ?Sized),
        typed: Typed,
        wants_counts: bool,
    ) -> Result<Option<Value>> {
        Ok(match self {
            Self::Select(ranks, error_bound) => {
                let Some(found) = of.select(&ranks.listed(), *error_bound)? else { return Ok(None) };
                ranks.shape(
                    found.into_iter().map(|scalar| typed.value(scalar)).collect::<Result<_>>()?,
                    typed.declared,
                )
            }
            Self::Mode(error_bound) => typed.value(of.mode(*error_bound)?)?,
            Self::Rank(limits, error_bound) => {
                let (size @ 1.., counts) = of.count_up_to(&limits.listed(), *error_bound)? else {
                    return Ok(None);
                };
                let shares = counts.into_iter().map(|count| Some((count as f64 / size as f64).into()));
                limits.shape(shares.collect(), pg_sys::FLOAT8OID)
            }
            Self::Summary(error_bound) => {
                let (sample, tighter) = error_bound.sample(of.count());
                let ranks: Vec<_> = sample.iter().map(|&(k, _)| Rank::Nth(k)).collect();
                let Some(found) = of.select(&ranks, tighter)? else { return Ok(None) };
                let weighted =
                    found.into_iter().flatten().zip(sample).map(|(value, (_, rows))| (value, rows));
                Some(wire::write(weighted, typed.values)?)
            }
            Self::TrimmedMean(None, _) | Self::Top(None, _) => None,
            Self::TrimmedMean(Some(trim), error_bound) => {
                of.trimmed_mean(*trim, *error_bound)?.map(Value::from)
            }
            Self::Top(Some(k), error_bound) => {
                let pick = |(value, count): (Scalar, u64)| {
                    if wants_counts { Ok(Some(count.into())) } else { typed.value(Some(value)) }
                };
                let elements = of.top(*k, *error_bound)?.into_iter().map(pick).collect::<Result<Vec<_>>>()?;
                let element_type = if wants_counts { pg_sys::INT8OID } else { typed.declared };
                (!elements.is_empty()).then(|| Array::new(elements).into_value(element_type))
            }
        })
    }
}

fn top_length(k: Value) -> Result<usize> {
    match k.as_i32() {
        k @ 1..=MOST_TOP_VALUES => Ok(k as usize),
        k => Err(approx_range_core::Error::OutOfRange {
            argument: "k",
            value: k.to_string(),
            allowed: "from 1 to 10000",
        }
        .into()),
    }
}
