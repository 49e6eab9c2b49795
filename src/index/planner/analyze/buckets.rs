//! Recognises buckets: chains of functions of the key that are monotonic, in either direction.
//!
//! The keys of one bucket are then neighbours in the index, and the executor can search for its end. To add a kind
//! of bucket, add its function to [`step_of`]. The executor needs to know no more of it, and trusts
//! it: a function that turns back, as `extract(hour ...)` does, would give wrong groups.

use pg::datum::interval::{HOUR, Interval};
use pg::datum::types::base_type;
use pg::nodes::expr::{Expr, Shape};
use pgrx::pg_sys::{self, Oid};

use crate::index::definition::columns::{INTEGER_TYPES, NUMBER_TYPES, TIME_TYPES};
use crate::index::layout::{self, BucketCall};
use crate::index::plan::scan_plan::Clock;

pub struct MonotoneChain {
    /// Local time does turn back, so the executor is told whose it is.
    pub clock: Option<Clock<Expr>>,
    result: Stage,
}

/// What a chain has made of the key so far.
#[derive(Clone, Copy, PartialEq)]
enum Stage {
    Column,
    /// Local midnights, which lie too far apart for a change of the clocks to reorder them.
    Midnights,
    Other,
}

/// What one function does to its input.
enum Step {
    Monotone,
    MonotoneInLocalTime(Clock<Expr>),
    DateToMidnight,
}

impl MonotoneChain {
    /// The key itself is a chain too, if it is an integer or a time.
    pub fn of(expr: Expr, key: Expr) -> Option<Self> {
        if expr.bare() == key {
            let base = base_type(expr.type_oid());
            let has_buckets = INTEGER_TYPES.contains(&base) || TIME_TYPES.contains(&base);
            return has_buckets.then_some(Self { clock: None, result: Stage::Column });
        }
        let (input, step) = match expr.shape() {
            Shape::Call { name, arguments } => {
                let place = only_varying(&arguments)?;
                (arguments[place], step_of(&name, &arguments, place)?)
            }
            _ => {
                let call = layout::bucket_call(expr)?;
                (call.input, step_of_bucket_call(&call)?)
            }
        };
        Self::of(input, key)?.then(step)
    }

    fn then(self, step: Step) -> Option<Self> {
        let (clock, result) = match (step, self.result) {
            (Step::Monotone, _) => (self.clock, Stage::Other),
            (Step::DateToMidnight, Stage::Column) => (None, Stage::Midnights),
            (Step::MonotoneInLocalTime(Clock { zone: None, .. }), Stage::Midnights) => (None, Stage::Other),
            (Step::MonotoneInLocalTime(clock), Stage::Column) => (Some(clock), Stage::Other),
            // The executor could not tell at which key the clocks change.
            _ => return None,
        };
        Some(Self { clock, result })
    }
}

/// The place of the one argument that is not the same for all rows.
fn only_varying(arguments: &[Expr]) -> Option<usize> {
    let mut varying = (0..arguments.len()).filter(|&place| !arguments[place].is_fixed());
    varying.next().filter(|_| varying.next().is_none())
}

/// What a function or operator of PostgreSQL's does to its argument at `place`; `None` if it may turn back.
fn step_of(name: &str, arguments: &[Expr], place: usize) -> Option<Step> {
    let input = base_type(arguments[place].type_oid());
    let (is_time, is_zoned) = (TIME_TYPES.contains(&input), input == pg_sys::TIMESTAMPTZOID);
    let are_numbers = arguments.iter().all(|argument| NUMBER_TYPES.contains(&base_type(argument.type_oid())));
    let is_epoch =
        |unit: Expr| unit.constant().is_some_and(|unit| unit.to_text().eq_ignore_ascii_case("epoch"));
    let in_zone = |zone| Step::MonotoneInLocalTime(Clock { zone, offset: 0 });

    Some(match (name, arguments, place) {
        ("date_trunc", [_, _], 1) | ("date" | "timestamp", [_], _) if is_zoned => in_zone(None),
        ("date_trunc", [_, _], 1) | ("date" | "timestamp", [_], _) if is_time => Step::Monotone,
        ("date_trunc", &[_, _, zone], 1) if is_zoned => in_zone(Some(zone)),
        ("timezone", &[zone, _], 1) if is_zoned && zone.type_oid() == pg_sys::TEXTOID => in_zone(Some(zone)),
        ("timestamptz", [_], _) if input == pg_sys::DATEOID => Step::DateToMidnight,
        ("date_bin", [_, _, _], 1) => Step::Monotone,
        ("extract" | "date_part", &[unit, _], 1) if is_time && is_epoch(unit) => Step::Monotone,
        ("floor" | "ceil" | "ceiling" | "round" | "trunc", [_], _) if are_numbers => Step::Monotone,
        ("int2" | "int4" | "int8" | "float8" | "numeric" | "to_timestamp", [_], _) if are_numbers => {
            Step::Monotone
        }
        ("+" | "-" | "*", [_, _], _) | ("/", [_, _], 0) if are_numbers => Step::Monotone,
        _ => return None,
    })
}

fn step_of_bucket_call(call: &BucketCall) -> Option<Step> {
    if call.arguments[only_varying(&call.arguments)?] != call.input {
        return None;
    }
    let input = base_type(call.input.type_oid());
    let offset = call.offset.map_or(Some(0), |offset| even_length(offset, input))?;
    match call.zone {
        None => Some(Step::Monotone),
        // Narrower buckets could start in an hour that the clocks skip, and so share a value with later ones.
        Some(zone) => is_an_hour_or_more(call.width)
            .then_some(Step::MonotoneInLocalTime(Clock { zone: Some(zone), offset })),
    }
}

/// The microseconds of an interval that moves all values of a type equally far. Months differ in length, and so
/// do the days of a `timestamptz`.
fn even_length(interval: Expr, moved: Oid) -> Option<i64> {
    let Interval { microseconds, days, months } = Interval::of(interval.constant()?)?;
    (months == 0 && (days == 0 || moved != pg_sys::TIMESTAMPTZOID)).then_some(microseconds)
}

fn is_an_hour_or_more(width: Expr) -> bool {
    let Some(width) = width.constant().and_then(Interval::of) else { return false };
    width.microseconds >= if width.months > 0 || width.days > 0 { 0 } else { HOUR }
}
