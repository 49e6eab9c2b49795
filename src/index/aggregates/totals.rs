//! The aggregates that need only a few numbers of each group: counts, sums, means, extremes and variances.
//!
//! The last step of each is PostgreSQL's own arithmetic, so that types and scales are its own too.

use approx_range_core::index::Scalar;
use approx_range_core::index::vector::{Accumulator, ExactSum, IntervalSum, Kind, Needs};
use pg::datum::interval::{self, Interval};
use pg::datum::numeric::Numeric;
use pg::datum::scalar_type::ScalarType;
use pg::datum::types::base_type;
use pg::datum::value::Value;
use pg::nodes::aggref::AggregateFunction;
use pgrx::pg_sys::{self, Oid};

use crate::index::definition::columns::NUMBER_TYPES;
use crate::index::plan::scan_plan::AggregateCall;
use crate::index::query::fallback::{FallbackReason, OrFallback};

/// PostgreSQL's mean and variances of floats square numbers as large as twice the sum.
const MOST_SQUARED: f64 = 6e153;

#[derive(Clone, Copy)]
pub struct Total {
    function: Function,
    /// Of the argument, under any domains.
    base: Oid,
}

#[derive(Clone, Copy)]
enum Function {
    Count,
    Sum,
    Mean,
    Least,
    Greatest,
    Variance { is_of_sample: bool, is_root: bool },
}

impl Total {
    pub fn recognize(call: &AggregateCall) -> Option<Self> {
        let AggregateFunction::Builtin(name) = &call.function else { return None };
        let base = call.argument_type.map_or(Oid::INVALID, |oid| base_type(oid.into()));
        let has_sum = NUMBER_TYPES.contains(&base) || base == pg_sys::INTERVALOID;
        let function = match name.as_str() {
            "min" => Function::Least,
            "max" => Function::Greatest,
            _ if call.is_distinct => return None,
            "count" => Function::Count,
            "sum" if has_sum => Function::Sum,
            "avg" if has_sum => Function::Mean,
            "var_samp" | "variance" => Function::Variance { is_of_sample: true, is_root: false },
            "var_pop" => Function::Variance { is_of_sample: false, is_root: false },
            "stddev_samp" | "stddev" => Function::Variance { is_of_sample: true, is_root: true },
            "stddev_pop" => Function::Variance { is_of_sample: false, is_root: true },
            _ => return None,
        };
        Some(Self { function, base })
    }

    pub fn needs(self) -> Needs {
        match self.function {
            Function::Count => Needs::COUNT,
            Function::Sum | Function::Mean => Needs::SUM,
            Function::Least => Needs::LEAST,
            Function::Greatest => Needs::GREATEST,
            Function::Variance { .. } => Needs::SUM | Needs::SQUARES,
        }
    }

    /// `argument` is `None` for `count(*)`.
    pub fn answer(
        self,
        of: &Accumulator,
        group: usize,
        argument: Option<&ScalarType>,
    ) -> OrFallback<Option<Value>> {
        let count = of.count(group);
        let argument = match (self.function, argument, count) {
            (Function::Count, ..) => return Ok(Some(count.into())),
            (Function::Variance { is_of_sample: true, .. }, _, 1) | (_, None, _) | (_, _, 0) => {
                return Ok(None);
            }
            (_, Some(argument), _) => argument,
        };
        let value =
            |extreme: Option<Scalar>| Ok(extreme.map(|scalar| argument.value(scalar.view())).transpose()?);
        let answer = match (self.function, argument.kind) {
            (Function::Least, _) => return value(of.least(group)),
            (Function::Greatest, _) => return value(of.greatest(group)),
            (_, Kind::Float) => self.of_floats(of, group),
            (_, Kind::Interval) => self.of_intervals(of.interval_sum(group), count),
            _ => self.of_exact_numbers(of, group),
        };
        // Whether it does overflow depends on the order of the rows.
        Ok(Some(answer.ok_or(FallbackReason::MayOverflow)?))
    }

    fn of_floats(self, of: &Accumulator, group: usize) -> Option<Value> {
        let sum = of.float_sum(group)?;
        let count = of.count(group) as f64;
        let bound = of.float_bound(group);
        match self.function {
            Function::Sum if self.base == pg_sys::FLOAT4OID => {
                (bound < f32::MAX.into()).then(|| (sum as f32).into())
            }
            Function::Sum => (bound < f64::MAX).then(|| sum.into()),
            _ if bound >= MOST_SQUARED => None,
            Function::Variance { .. } if !sum.is_finite() => Some(f64::NAN.into()),
            Function::Variance { is_of_sample, is_root } => {
                let variance = of.squared_deviations(group)? / if is_of_sample { count - 1.0 } else { count };
                Some(if is_root { variance.sqrt() } else { variance }.into())
            }
            // Its sum starts from a positive zero.
            _ => Some(((sum + 0.0) / count).into()),
        }
    }

    fn of_intervals(self, sum: Option<IntervalSum>, count: u64) -> Option<Value> {
        let IntervalSum { microseconds, days, months } = sum?;
        let sum = Interval {
            microseconds: microseconds.try_into().ok()?,
            days: days.try_into().ok()?,
            months: months.try_into().ok().filter(|&months| months != i32::MIN && months != i32::MAX)?,
        };
        if let Function::Sum = self.function { Some(sum.into()) } else { interval::divided(sum, count) }
    }

    fn of_exact_numbers(self, of: &Accumulator, group: usize) -> Option<Value> {
        let count = of.count(group);
        Some(match (self.function, of.sum(group)?) {
            (Function::Sum, ExactSum::Small(sum))
                if matches!(self.base, pg_sys::INT2OID | pg_sys::INT4OID) =>
            {
                i64::try_from(sum.units).ok()?.into()
            }
            (Function::Sum, sum) => Numeric::of_sum(sum).into(),
            (Function::Variance { is_of_sample, is_root }, sum) => {
                let squares = Numeric::of_sum(of.sum_of_squares(group)?);
                let variance = variance(count, Numeric::of_sum(sum), squares, is_of_sample);
                if is_root { root_at_same_scale(variance) } else { variance }.into()
            }
            (_, sum) => Numeric::of_sum(sum).divided_by(count.into()).into(),
        })
    }
}

/// Where a value is infinite, the difference is NaN, and so the variance.
fn variance(count: u64, sum: Numeric, squares: Numeric, is_of_sample: bool) -> Numeric {
    let numerator = squares.times(count.into()).minus(sum.times(sum));
    let denominator = Numeric::from(count).times((count - u64::from(is_of_sample)).into());
    if numerator.is_positive() { numerator.divided_by(denominator) } else { 0.into() }
}

/// `sqrt` chooses a scale of its own. So the root is taken to so many places that rounding it again is exact.
fn root_at_same_scale(variance: Numeric) -> Numeric {
    let Some(scale) = variance.scale() else { return variance };
    let digits = Value::from(variance).to_text().len() as i32;
    variance.rounded(2 * digits + 8).square_root().rounded(scale)
}
