//! Recognises buckets: chains of functions that never turn back as their input grows.
//!
//! The keys of one bucket are then one stretch of the index, whose end can be searched for.

use pg::datum::interval::{HOUR, Interval};
use pg::datum::types::base_type;
use pg::nodes::expr::{Expr, Shape};
use pg::runtime::text;
use pgrx::pg_sys::{self, Oid};

use super::recipe::{Bucket, Clock, Operand};
use crate::index::catalog::timescale;
use crate::index::definition::columns::{NUMBER_TYPES, TIME_TYPES};
use crate::index::query::bounds::INTEGER_TYPES;

pub struct Chain {
    pub column: i16,
    /// The operands beside the chain.
    pub fixed: Vec<Expr>,
    /// `Some(None)` for the session's zone.
    zone: Option<Option<Expr>>,
    end: End,
}

/// What the chain has made of the column so far.
#[derive(Clone, Copy, PartialEq)]
enum End {
    Column,
    /// Local midnights, which lie too far apart for a change of the clocks to reorder them.
    Midnights,
    Other,
}

fn is_an_hour_or_more(width: Expr) -> bool {
    let width = width.constant().filter(|_| width.type_oid() == pg_sys::INTERVALOID).map(Interval::of);
    width.is_some_and(|width| width.microseconds >= if width.months > 0 || width.days > 0 { 0 } else { HOUR })
}

impl Chain {
    pub fn of(expr: Expr) -> Option<Self> {
        let (name, arguments) = match expr.shape() {
            Shape::Column(column) => {
                let base = base_type(expr.type_oid());
                return (INTEGER_TYPES.contains(&base) || TIME_TYPES.contains(&base)).then_some(Self {
                    column,
                    fixed: Vec::new(),
                    zone: None,
                    end: End::Column,
                });
            }
            Shape::Call { name, arguments, .. } => (name, arguments),
            _ => ("time_bucket".into(), expr.call_to(timescale::EXTENSION, "time_bucket")?),
        };
        let varying: Vec<_> = (0..arguments.len()).filter(|&at| !arguments[at].is_fixed()).collect();
        let [place] = varying[..] else { return None };
        let (mut chain, input) = (Self::of(arguments[place])?, base_type(arguments[place].type_oid()));
        let is_number = |type_oid: Oid| NUMBER_TYPES.contains(&base_type(type_oid));
        let are_numbers = arguments.iter().all(|argument| is_number(argument.type_oid()));
        let (is_time, is_zoned) = (TIME_TYPES.contains(&input), input == pg_sys::TIMESTAMPTZOID);
        let is_epoch = || {
            arguments[0]
                .constant()
                .is_some_and(|unit| text::print(unit, pg_sys::TEXTOID).eq_ignore_ascii_case("epoch"))
        };
        let zone = match (&*name, arguments.len(), place) {
            ("date_trunc", 2, 1) | ("date" | "timestamp", 1, 0) if is_time => is_zoned.then_some(None),
            ("date_trunc", 3, 1) if is_zoned => Some(Some(arguments[2])),
            ("timezone", 2, 1) if is_zoned && arguments[0].type_oid() == pg_sys::TEXTOID => {
                Some(Some(arguments[0]))
            }
            ("timestamptz", 1, 0) if input == pg_sys::DATEOID && chain.end == End::Column => {
                return Some(Self { end: End::Midnights, ..chain });
            }
            ("date_bin", 3, 1) | ("time_bucket", 2 | 3, 1) => None,
            // Narrower buckets could start in an hour that the clocks skip, and so share a value with later ones.
            ("time_bucket", 5, 1) if is_zoned && is_an_hour_or_more(arguments[0]) => Some(Some(arguments[2])),
            ("extract" | "date_part", 2, 1) if is_time && is_epoch() => None,
            (
                "floor" | "ceil" | "ceiling" | "round" | "trunc" | "int2" | "int4" | "int8" | "float8"
                | "numeric" | "to_timestamp",
                1,
                0,
            )
            | ("+" | "-" | "*", 2, _)
            | ("/", 2, 0)
                if are_numbers =>
            {
                None
            }
            _ => return None,
        };
        match (zone, chain.end) {
            (None, _) | (Some(None), End::Midnights) => {}
            (zone, End::Column) => chain.zone = zone,
            _ => return None,
        }
        chain.fixed.extend(arguments.iter().filter(|argument| argument.is_fixed()));
        Some(Self { end: End::Other, ..chain })
    }

    pub fn bucket(&self, expr: Expr, operands: &mut Vec<Expr>) -> Bucket {
        let clock = self
            .zone
            .map(|zone| zone.map_or(Clock::Session, |name| Clock::Named(Operand::add(name, operands))));
        Bucket { formula: Operand::add(expr.as_formula(), operands), clock }
    }
}
