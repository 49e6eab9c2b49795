//! Sums of a column over a subtree. They are only ever added up, so a deleted value leaves no trace.

use serde::{Deserialize, Serialize};

use crate::index::value::Decimal;

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Totals {
    /// The sum of squares is `None` if it overflows.
    Integer {
        sum: i128,
        squares: Option<u128>,
    },
    /// Deviations are from the mean. Either may be infinite or NaN, by overflow or because a value is.
    Float {
        sum: f64,
        squared_deviations: f64,
    },
    /// The sum is in units of the greatest scale, and the sum of squares in those of twice that.
    Decimal {
        sum: i128,
        squares: Option<u128>,
        scale: u16,
    },
    Interval {
        microseconds: i128,
        days: i128,
        months: i128,
    },
}

impl Totals {
    /// Each value comes with its number of copies, here and below.
    pub fn of_integers(values: impl Iterator<Item = (i64, u64)>) -> Self {
        let (sum, squares) = sum_and_squares(values);
        Self::Integer { sum, squares }
    }

    /// Of decimals that all have one scale.
    pub fn of_units(values: impl Iterator<Item = (i64, u64)>, scale: u16) -> Self {
        let (sum, squares) = sum_and_squares(values);
        Self::Decimal { sum, squares, scale }
    }

    pub fn of_floats(values: impl Iterator<Item = (f64, u64)> + Clone) -> Self {
        let add = |(sum, count), (value, copies)| (sum + value * copies as f64, count + copies);
        // Only from this zero does a sum of negative zeros keep its sign.
        let (sum, count) = values.clone().fold((-0.0, 0_u64), add);
        let mean = sum / count as f64;
        let deviations = values.map(|(value, copies)| (value - mean) * (value - mean) * copies as f64);
        Self::float(sum, deviations.sum())
    }

    pub fn of_decimal(image: &[u8], copies: u64) -> Option<Self> {
        let Decimal { units, scale } = Decimal::parse(image)?;
        let squares =
            units.unsigned_abs().checked_pow(2).and_then(|square| square.checked_mul(copies.into()));
        Some(Self::Decimal { sum: units.checked_mul(copies.into())?, squares, scale })
    }

    /// `None` for the infinite intervals, which have every field at its limit.
    pub fn of_interval(image: &[u8], copies: u64) -> Option<Self> {
        let (microseconds, rest) = image.split_first_chunk()?;
        let (days, months) = rest.split_first_chunk()?;
        let microseconds = i64::from_ne_bytes(*microseconds);
        let days = i32::from_ne_bytes(*days);
        let months = i32::from_ne_bytes(months.try_into().ok()?);
        let infinities = [(i64::MIN, i32::MIN, i32::MIN), (i64::MAX, i32::MAX, i32::MAX)];
        (!infinities.contains(&(microseconds, days, months))).then(|| Self::Interval {
            microseconds: i128::from(microseconds) * i128::from(copies),
            days: i128::from(days) * i128::from(copies),
            months: i128::from(months) * i128::from(copies),
        })
    }

    /// Processors differ in the bits of the NaNs that they make.
    fn float(sum: f64, squared_deviations: f64) -> Self {
        let [sum, squared_deviations] =
            [sum, squared_deviations].map(|value| if value.is_nan() { f64::NAN } else { value });
        Self::Float { sum, squared_deviations }
    }

    /// The totals of two sets of values, each given with its size. `None` if the sum cannot be kept.
    pub fn combined((left, left_count): (Self, u64), (right, right_count): (Self, u64)) -> Option<Self> {
        match (left, right) {
            (Self::Integer { sum, squares }, Self::Integer { sum: other_sum, squares: other_squares }) => {
                Some(Self::Integer {
                    sum: sum.checked_add(other_sum)?,
                    squares: added(squares, other_squares),
                })
            }
            (
                Self::Float { sum, squared_deviations },
                Self::Float { sum: other_sum, squared_deviations: other_deviations },
            ) => {
                // Chan, Golub and LeVeque's formula.
                let left_count = left_count as f64;
                let right_count = right_count as f64;
                let distance = sum / left_count - other_sum / right_count;
                let between = distance * distance * (left_count * right_count / (left_count + right_count));
                Some(Self::float(sum + other_sum, squared_deviations + other_deviations + between))
            }
            (Self::Decimal { scale, .. }, Self::Decimal { scale: other_scale, .. }) => {
                let scale = scale.max(other_scale);
                let (sum, squares) = left.in_units_of(scale)?;
                let (other_sum, other_squares) = right.in_units_of(scale)?;
                let squares = added(squares, other_squares);
                Some(Self::Decimal { sum: sum.checked_add(other_sum)?, squares, scale })
            }
            (
                Self::Interval { microseconds, days, months },
                Self::Interval { microseconds: other_microseconds, days: other_days, months: other_months },
            ) => Some(Self::Interval {
                microseconds: microseconds.checked_add(other_microseconds)?,
                days: days.checked_add(other_days)?,
                months: months.checked_add(other_months)?,
            }),
            _ => None,
        }
    }

    /// A decimal's sum and sum of squares at a scale that is no less than its own.
    fn in_units_of(self, new_scale: u16) -> Option<(i128, Option<u128>)> {
        let Self::Decimal { sum, squares, scale } = self else { return None };
        let factor = 10_i128.checked_pow((new_scale - scale).into())?;
        let squares = squares.and_then(|squares| squares.checked_mul(factor.unsigned_abs().checked_pow(2)?));
        Some((sum.checked_mul(factor)?, squares))
    }
}

fn added(left: Option<u128>, right: Option<u128>) -> Option<u128> {
    left?.checked_add(right?)
}

/// The sum cannot overflow, since an index has at most 2^40 rows.
fn sum_and_squares(values: impl Iterator<Item = (i64, u64)>) -> (i128, Option<u128>) {
    values.fold((0, Some(0)), |(sum, squares), (value, copies)| {
        let square = u128::from(value.unsigned_abs()) * u128::from(value.unsigned_abs());
        (sum + i128::from(value) * i128::from(copies), added(squares, square.checked_mul(copies.into())))
    })
}
