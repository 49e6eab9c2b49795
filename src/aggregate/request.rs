//! What an aggregate's arguments ask, and the answer's form, whether the values come from rows or from an index.

use approx_range_core::accuracy::{ErrorBound, Fraction, Rank};
use approx_range_core::index::Scalar;
use pg::datum::array::Array;
use pg::datum::types::base_type;
use pg::datum::value_type::ValueType;
use pg::runtime::error::{Error, Result, null_argument};
use pgrx::IntoDatum;
use pgrx::PgSqlErrorCode::ERRCODE_PROGRAM_LIMIT_EXCEEDED;
use pgrx::pg_sys::{self, Datum, Oid};
use serde::{Deserialize, Serialize};

use super::wire;

pub const DEFAULT_ALPHA: f64 = 0.001;
const DEFAULT_EPSILON: f64 = 0.1;
const MOST_TOP_VALUES: i32 = 10_000;

/// Parallel workers send the question along with their state.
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
}

impl Kind {
    /// Those that summaries can answer. A median is a percentile.
    pub const OF_SUMMARIES: [Self; 3] = [Self::Percentile, Self::Select, Self::Rank];
}

/// An argument after the value.
#[derive(Clone, Copy)]
pub struct Argument {
    pub datum: Option<Datum>,
    pub type_oid: Oid,
}

/// One item or an array of them. The answer has the same shape, and NULL in the same places.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub enum Items<T> {
    One(Option<T>),
    Many(Array<T>),
}

impl<T: Clone> Items<T> {
    /// `item_type` tells an array of items from an item that is an array.
    pub fn read(
        Argument { datum, type_oid }: Argument,
        item_type: Oid,
        read: impl Fn(Datum) -> Result<T>,
    ) -> Result<Self> {
        let Some(array) = datum.filter(|_| base_type(type_oid) != item_type).map(Array::read) else {
            return datum.map(read).transpose().map(Self::One);
        };
        if array.elements.len() > MOST_ELEMENTS {
            return Err(too_many(format!("{MOST_ELEMENTS} elements")));
        }
        let items = array.elements.iter().flatten().map(|&datum| read(datum).map(Some));
        Ok(Self::Many(array.filled_with(items.collect::<Result<Vec<_>>>()?)))
    }

    pub fn listed(&self) -> Vec<T> {
        match self {
            Self::One(item) => item.iter().cloned().collect(),
            Self::Many(array) => array.elements.iter().flatten().cloned().collect(),
        }
    }

    /// From one answer for each item listed.
    pub fn shape(&self, mut answers: Vec<Option<Datum>>, answer_type: Oid) -> Option<Datum> {
        match self {
            Self::One(_) => answers.pop()?,
            Self::Many(array) => Some(array.filled_with(answers).into_datum(answer_type)),
        }
    }
}

fn too_many(limit: String) -> Error {
    Error::new(ERRCODE_PROGRAM_LIMIT_EXCEEDED, format!("an aggregate's argument has more than {limit}"))
        .hint("Divide it among several aggregates.")
}

pub fn fraction(datum: Datum) -> Result<Fraction> {
    Ok(f64::from_bits(datum.value() as u64).try_into()?)
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub enum Request {
    Select(Items<Rank>, ErrorBound),
    Mode(ErrorBound),
    Rank(Items<Scalar>, ErrorBound),
    Top(Option<usize>, ErrorBound),
    Summary(ErrorBound),
}

/// The non-NULL values of one group.
pub trait Values {
    fn count(&mut self) -> u64;

    /// `None` if there are none.
    fn select(&mut self, ranks: &[Rank], error_bound: ErrorBound) -> Result<Option<Vec<Option<Scalar>>>>;

    /// How many there are, and how many up to each limit.
    fn count_up_to(&mut self, limits: &[Scalar], error_bound: ErrorBound) -> Result<(u64, Vec<u64>)>;

    fn top(&mut self, k: usize, error_bound: ErrorBound) -> Result<Vec<(Scalar, u64)>>;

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
    pub fn datum(self, scalar: Option<Scalar>) -> Result<Option<Datum>> {
        Ok(scalar.map(|scalar| self.values.datum(scalar.view())).transpose()?)
    }
}

impl Request {
    pub fn read(kind: Kind, arguments: &[Argument], values: &ValueType) -> Result<Self> {
        let error_bound = |at: usize, name, default| {
            let given = arguments.get(at).map(|argument| argument.datum.ok_or_else(|| null_argument(name)));
            Ok::<_, Error>(given.transpose()?.map_or(default, |datum| f64::from_bits(datum.value() as u64)))
        };
        let alpha = |at| Ok::<_, Error>(ErrorBound::alpha(error_bound(at, "alpha", DEFAULT_ALPHA)?)?);
        let epsilon = |at| Ok::<_, Error>(ErrorBound::epsilon(error_bound(at, "epsilon", DEFAULT_EPSILON)?)?);
        Ok(match kind {
            Kind::Median => Self::Select(Items::One(Some(Rank::Fraction(Fraction::MEDIAN))), alpha(0)?),
            Kind::Percentile => Self::Select(
                Items::read(arguments[0], pg_sys::FLOAT8OID, |datum| fraction(datum).map(Rank::Fraction))?,
                alpha(1)?,
            ),
            Kind::Select => Self::Select(
                Items::One(arguments[0].datum.map(|k| Rank::nth(k.value() as i64)).transpose()?),
                alpha(1)?,
            ),
            Kind::Mode => Self::Mode(epsilon(0)?),
            Kind::Rank => {
                let limits = Items::read(arguments[0], values.base, |datum| Ok(values.scalar(datum)))?;
                let len = |limit: &Scalar| if let Scalar::Bytes(bytes) = limit { bytes.len() } else { 0 };
                if limits.listed().iter().map(len).sum::<usize>() > MOST_BYTES {
                    return Err(too_many(format!("{MOST_BYTES} bytes")));
                }
                Self::Rank(limits, alpha(1)?)
            }
            Kind::Top => Self::Top(arguments[0].datum.map(top_length).transpose()?, epsilon(1)?),
            Kind::Summary => Self::Summary(wire::check(values.base, alpha(0)?)?),
        })
    }

    /// The name of a parameter in which `other`, a question of the same aggregate, differs.
    pub fn parameter_unlike(&self, other: &Self) -> Option<&'static str> {
        let is_nth = |ranks: &Items<Rank>| matches!(ranks, Items::One(Some(Rank::Nth(_))));
        (self != other).then(|| match (self, other) {
            (Self::Select(own, _), Self::Select(other, _)) if own != other => {
                if is_nth(own) || is_nth(other) { "k" } else { "fraction" }
            }
            (Self::Rank(own, _), Self::Rank(other, _)) if own != other => "x",
            (Self::Top(own, _), Self::Top(other, _)) if own != other => "k",
            (Self::Mode(_) | Self::Top(..), _) => "epsilon",
            (Self::Select(..) | Self::Rank(..) | Self::Summary(_), _) => "alpha",
        })
    }

    /// `wants_counts` asks for the counts of the top values in place of the values.
    pub fn answer(&self, of: &mut impl Values, typed: Typed, wants_counts: bool) -> Result<Option<Datum>> {
        Ok(match self {
            Self::Select(ranks, error_bound) => {
                let Some(found) = of.select(&ranks.listed(), *error_bound)? else { return Ok(None) };
                ranks.shape(
                    found.into_iter().map(|scalar| typed.datum(scalar)).collect::<Result<_>>()?,
                    typed.declared,
                )
            }
            Self::Mode(error_bound) => typed.datum(of.mode(*error_bound)?)?,
            Self::Rank(limits, error_bound) => {
                let (size @ 1.., counts) = of.count_up_to(&limits.listed(), *error_bound)? else {
                    return Ok(None);
                };
                let shares = counts.into_iter().map(|count| (count as f64 / size as f64).into_datum());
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
            Self::Top(None, _) => None,
            Self::Top(Some(k), error_bound) => {
                let pick = |(value, count)| {
                    if wants_counts { Ok((count as i64).into_datum()) } else { typed.datum(Some(value)) }
                };
                let elements = of.top(*k, *error_bound)?.into_iter().map(pick).collect::<Result<Vec<_>>>()?;
                let element_type = if wants_counts { pg_sys::INT8OID } else { typed.declared };
                (!elements.is_empty()).then(|| Array::new(elements).into_datum(element_type))
            }
        })
    }
}

fn top_length(k: Datum) -> Result<usize> {
    match k.value() as i32 {
        k @ 1..=MOST_TOP_VALUES => Ok(k as usize),
        k => Err(approx_range_core::Error::OutOfRange {
            argument: "k",
            value: k.to_string(),
            allowed: "from 1 to 10000",
        }
        .into()),
    }
}
