//! Arithmetic and casts on words.
//!
//! An operation gives PostgreSQL's own result for every row, or else `None`. The host then calls the real function,
//! which deals with large decimals and infinities, and raises its own errors.

use serde::{Deserialize, Serialize};

use super::values::{DAY, Kind, Vector, float_of, word_of_float};
use crate::cpu::vectorized;
use crate::selection::either_null;

const SECOND: i64 = 1_000_000;
const UNIX_TIME_AT_2000: i64 = 946_684_800 * SECOND;

/// The type of a result.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Number {
    Integer { bits: u32 },
    Single,
    Double,
    Decimal,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Operator {
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Operation {
    /// On two numbers of the result's kind.
    Binary(Operator, Number),
    Cast(Number),
    /// Of a double.
    Floor,
    Ceiling,
    /// Of a decimal, to this many places.
    Round(u16),
    /// Of two timestamps.
    Difference,
    /// The seconds of an interval, or those of a timestamp since 1970.
    Epoch(Number),
}

impl Operation {
    /// Whether it never turns back as the operand at `place` grows.
    pub fn is_monotone_in(self, place: usize) -> bool {
        !matches!(
            (self, place),
            (Self::Binary(Operator::Remainder, _), _) | (Self::Binary(Operator::Divide, _), 1)
        )
    }

    pub fn apply(self, operands: &[&Vector]) -> Option<Vector> {
        if operands.iter().any(|operand| operand.images.is_some()) {
            return None;
        }
        match (self, operands) {
            (Self::Binary(operator, Number::Integer { bits }), [left, right]) => {
                on_integers(operator, left, right).filter(|result| fits(result, bits))
            }
            (Self::Binary(operator, Number::Decimal), [left, right]) => on_decimals(operator, left, right),
            (Self::Binary(operator, number), [left, right]) => on_floats(operator, number, left, right),
            (Self::Cast(number), [from]) => cast(from, number),
            (Self::Floor, [of]) => map(Kind::Float, of, |word| Some(word_of_float(float_of(word).floor()))),
            (Self::Ceiling, [of]) => map(Kind::Float, of, |word| Some(word_of_float(float_of(word).ceil()))),
            (Self::Round(places), [of]) => rescale(of, places),
            (Self::Difference, [left, right]) => zip(Kind::Interval, left, right, |left, right| {
                left.checked_sub(right).filter(|_| is_finite(left) & is_finite(right))
            }),
            (Self::Epoch(number), [of]) => epoch(of, number),
            _ => None,
        }
    }
}

/// Whether a timestamp is.
#[inline(always)]
fn is_finite(word: i64) -> bool {
    (word != i64::MIN) & (word != i64::MAX)
}

/// Whether every row that is not NULL has a result.
#[inline(always)]
fn fill(
    words: &mut [i64],
    nulls: Option<&[bool]>,
    results: impl Iterator<Item = Option<i64>> + Clone,
) -> bool {
    let mut is_complete = true;
    vectorized(
        #[inline(always)]
        || {
            for (word, result) in words.iter_mut().zip(results.clone()) {
                is_complete &= result.is_some();
                *word = result.unwrap_or(0);
            }
        },
    );
    is_complete
        || nulls.is_some_and(|nulls| results.zip(nulls).all(|(result, &is_null)| is_null || result.is_some()))
}

#[inline(always)]
fn map(kind: Kind, of: &Vector, function: impl Fn(i64) -> Option<i64>) -> Option<Vector> {
    let mut words = vec![0; of.len()];
    fill(&mut words, of.nulls.as_deref(), of.words.iter().map(|&word| function(word)))
        .then(|| Vector { nulls: of.nulls.clone(), ..Vector::of_words(kind, words) })
}

#[inline(always)]
fn zip(
    kind: Kind,
    left: &Vector,
    right: &Vector,
    function: impl Fn(i64, i64) -> Option<i64>,
) -> Option<Vector> {
    let nulls = either_null(left.nulls.as_deref(), right.nulls.as_deref());
    let mut words = vec![0; left.len()];
    let results = left.words.iter().zip(&right.words).map(|(&left, &right)| function(left, right));
    fill(&mut words, nulls.as_deref(), results).then(|| Vector { nulls, ..Vector::of_words(kind, words) })
}

fn fits(integers: &Vector, bits: u32) -> bool {
    let spare = i64::BITS - bits;
    let fits = |(row, &word): (usize, &i64)| word << spare >> spare == word || integers.is_null(row);
    spare == 0 || integers.words.iter().enumerate().all(fits)
}

fn on_integers(operator: Operator, left: &Vector, right: &Vector) -> Option<Vector> {
    match operator {
        Operator::Add => zip(left.kind, left, right, i64::checked_add),
        Operator::Subtract => zip(left.kind, left, right, i64::checked_sub),
        Operator::Multiply => zip(left.kind, left, right, i64::checked_mul),
        Operator::Divide => zip(left.kind, left, right, i64::checked_div),
        Operator::Remainder => zip(left.kind, left, right, i64::checked_rem),
    }
}

fn on_decimals(operator: Operator, left: &Vector, right: &Vector) -> Option<Vector> {
    /// Far below that at which PostgreSQL starts to round a product.
    const MOST_SCALE: u16 = 100;
    let (result, scale) = match operator {
        Operator::Add | Operator::Subtract if left.scale == right.scale => {
            (on_integers(operator, left, right)?, left.scale)
        }
        Operator::Add | Operator::Subtract => {
            let scale = left.scale.max(right.scale);
            (on_integers(operator, &rescale(left, scale)?, &rescale(right, scale)?)?, scale)
        }
        Operator::Multiply => (on_integers(operator, left, right)?, left.scale.saturating_add(right.scale)),
        Operator::Divide | Operator::Remainder => return None,
    };
    (scale <= MOST_SCALE).then_some(Vector { scale, ..result })
}

/// Rounds halves away from zero.
fn rescale(decimals: &Vector, scale: u16) -> Option<Vector> {
    let factor = 10_i64.checked_pow(scale.abs_diff(decimals.scale).into())?;
    let rescaled = if scale >= decimals.scale {
        map(Kind::Decimal, decimals, |units| units.checked_mul(factor))
    } else {
        map(Kind::Decimal, decimals, |units| Some(units.checked_add(units.signum() * (factor / 2))? / factor))
    };
    Some(Vector { scale, ..rescaled? })
}

/// Doubles have bits enough that rounding twice gives the right single.
fn on_floats(operator: Operator, number: Number, left: &Vector, right: &Vector) -> Option<Vector> {
    let narrow = |result: f64| if number == Number::Single { f64::from(result as f32) } else { result };
    let checked = |result: f64, may_be_zero: bool| {
        let result = narrow(result);
        (result.is_finite() & ((result != 0.0) | may_be_zero)).then_some(word_of_float(result))
    };
    #[inline(always)]
    fn each(left: &Vector, right: &Vector, function: impl Fn(f64, f64) -> Option<i64>) -> Option<Vector> {
        zip(Kind::Float, left, right, |left, right| function(float_of(left), float_of(right)))
    }
    match operator {
        Operator::Add => each(left, right, |left, right| checked(left + right, true)),
        Operator::Subtract => each(left, right, |left, right| checked(left - right, true)),
        Operator::Multiply => {
            each(left, right, |left, right| checked(left * right, (left == 0.0) | (right == 0.0)))
        }
        Operator::Divide => each(left, right, |left, right| checked(left / right, left == 0.0)),
        Operator::Remainder => None,
    }
}

fn cast(from: &Vector, to: Number) -> Option<Vector> {
    /// Up to these, both sides of the division are exact as doubles, so that it rounds correctly.
    const MOST_UNITS: u64 = 1 << 53;
    const MOST_SCALE: u16 = 18;
    match (from.kind, to) {
        (Kind::Integer | Kind::Boolean, Number::Integer { bits }) => {
            fits(from, bits).then(|| Vector { kind: Kind::Integer, ..from.clone() })
        }
        (Kind::Integer, Number::Decimal) => Some(Vector { kind: Kind::Decimal, ..from.clone() }),
        (Kind::Integer, Number::Double) => map(Kind::Float, from, |word| Some(word_of_float(word as f64))),
        (Kind::Float, Number::Double) => Some(from.clone()),
        (Kind::Decimal, Number::Double) if from.scale <= MOST_SCALE => {
            let divisor = 10_i64.pow(from.scale.into()) as f64;
            map(Kind::Float, from, |units| {
                (units.unsigned_abs() <= MOST_UNITS).then_some(word_of_float(units as f64 / divisor))
            })
        }
        (Kind::Decimal, Number::Integer { .. }) => {
            cast(&Vector { kind: Kind::Integer, ..rescale(from, 0)? }, to)
        }
        _ => None,
    }
}

fn epoch(of: &Vector, number: Number) -> Option<Vector> {
    let since_1970 = |moment: i64| moment.checked_add(UNIX_TIME_AT_2000).filter(|_| is_finite(moment));
    let seconds = |microseconds: i64| microseconds as f64 / SECOND as f64;
    match (of.kind, number) {
        (Kind::Interval, Number::Decimal) => Some(Vector { kind: Kind::Decimal, scale: 6, ..of.clone() }),
        (Kind::Integer, Number::Decimal) => Some(Vector { scale: 6, ..map(Kind::Decimal, of, since_1970)? }),
        (Kind::Interval, Number::Double) => map(Kind::Float, of, |length| {
            Some(word_of_float(seconds(length % DAY) + (length / DAY * (DAY / SECOND)) as f64))
        }),
        (Kind::Integer, Number::Double) => {
            map(Kind::Float, of, |moment| since_1970(moment).map(|since| word_of_float(seconds(since))))
        }
        _ => None,
    }
}
