//! Recognises the functions of one integer or time that are the same for long stretches of it.
//!
//! One kind is a monotone chain that rounds somewhere. The other takes a date or an hour from a *shifted* time, which
//! is the input with intervals added and zones changed, and so runs on evenly with it but where some clocks change.
//! Whatever is then made of that date or hour, monotone or not, is the same throughout it.

use approx_range_core::index::vector::DAY;
use pg::datum::interval::{HOUR, Interval};
use pg::datum::types::base_type;
use pg::nodes::expr::{Expr, Shape};
use pgrx::pg_sys::{self, Oid};

use crate::index::definition::columns::{INTEGER_TYPES, TIME_TYPES};
use crate::index::plan::steps::LocalZone;
use crate::index::planner::analyze::MonotoneChain;

const MINUTE: i64 = HOUR / 60;

/// A local time that is made a moment depends on the clocks no further away than this.
const ZONE_MARGIN: i64 = 2 * DAY;

/// A longer interval is not looked into.
const MOST_DAYS: u32 = 4000;

const DAYS_AND_LONGER: [&str; 8] =
    ["day", "week", "month", "quarter", "year", "decade", "century", "millennium"];
const PARTS_OF_DATES: [&str; 4] = ["dow", "isodow", "doy", "isoyear"];

/// As a `BucketStep`, in the query's own terms.
#[derive(Default)]
pub struct Bucket {
    pub is_monotone: bool,
    /// The unit, the shifted time, and where that is made local.
    pub grain: Option<(i64, Expr, LocalZone<Expr>)>,
    pub zones: Vec<Option<Expr>>,
    pub margin: i64,
    pub is_total: bool,
}

/// A call of PostgreSQL's own, with one argument that varies.
struct Link {
    name: String,
    arguments: Vec<Expr>,
    place: usize,
    /// The type of that argument, under any domains.
    input_type: Oid,
}

impl Link {
    fn of(expr: Expr) -> Option<Self> {
        let Shape::Call { name, arguments } = expr.shape() else { return None };
        let mut varying = (0..arguments.len()).filter(|&place| arguments[place].has_columns());
        let place = varying.next().filter(|_| varying.next().is_none())?;
        Some(Self { input_type: base_type(arguments[place].type_oid()), name, arguments, place })
    }

    fn input(&self) -> Expr {
        self.arguments[self.place]
    }

    fn text_at(&self, place: usize) -> Option<String> {
        Some(self.arguments[place].constant()?.to_text().to_ascii_lowercase())
    }

    /// The interval that it adds or subtracts, if that is a constant of no great length.
    fn interval(&self) -> Option<Interval> {
        if !matches!((&*self.name, self.arguments.len(), self.place), ("+", 2, _) | ("-", 2, 0)) {
            return None;
        }
        let interval = Interval::of(self.arguments[1 - self.place].constant()?)?;
        let days = [interval.days.into(), i64::from(interval.months) * 31, interval.microseconds / DAY];
        days.iter().all(|days| days.unsigned_abs() <= MOST_DAYS.into()).then_some(interval)
    }

    /// The zone in which it turns a moment into a local time, or back.
    fn zone(&self) -> Option<Option<Expr>> {
        match (&*self.name, &self.arguments[..], self.input_type) {
            ("timestamp", [_], pg_sys::TIMESTAMPTZOID) | ("timestamptz", [_], pg_sys::TIMESTAMPOID) => {
                Some(None)
            }
            ("timezone", &[zone, _], pg_sys::TIMESTAMPOID | pg_sys::TIMESTAMPTZOID) => {
                (zone.type_oid() == pg_sys::TEXTOID).then_some(Some(zone))
            }
            _ => None,
        }
    }

    /// The unit of local time within which it is the same, and whether it is monotone.
    fn unit(&self) -> Option<(i64, bool)> {
        let unit_named = |name: &str| match name {
            "minute" => Some(MINUTE),
            "hour" => Some(HOUR),
            _ => DAYS_AND_LONGER.contains(&name).then_some(DAY),
        };
        match (&*self.name, self.arguments.len(), self.place) {
            ("date", 1, _) => Some((DAY, true)),
            ("date_trunc", _, 1) => Some((unit_named(&self.text_at(0)?)?, true)),
            ("extract" | "date_part", 2, 1) => {
                let field = self.text_at(0)?;
                Some((
                    unit_named(&field).or(PARTS_OF_DATES.contains(&&*field).then_some(DAY))?,
                    field == "year",
                ))
            }
            ("to_char", 2, 0) => {
                let format = self.text_at(1)?;
                let shows = |patterns: &[&str]| patterns.iter().any(|pattern| format.contains(pattern));
                match () {
                    _ if shows(&["ss", "ms", "us", "ff"]) => None,
                    _ if shows(&["mi"]) => Some((MINUTE, false)),
                    _ if shows(&["hh", "am", "pm", "a.m", "p.m"]) => Some((HOUR, false)),
                    _ => Some((DAY, false)),
                }
            }
            _ => None,
        }
    }

    /// Whether it keeps the order of times that are a day or more apart, and fails on none of recorded history.
    fn moves_days(&self) -> bool {
        let is_cast =
            matches!(&*self.name, "date" | "timestamp" | "timestamptz") && self.arguments.len() == 1;
        TIME_TYPES.contains(&self.input_type)
            && (is_cast || self.zone().is_some() || self.interval().is_some())
    }
}

impl Bucket {
    /// `input` is the only thing in `expr` that varies.
    pub fn of(expr: Expr, input: Expr) -> Option<Self> {
        let base = base_type(input.type_oid());
        if expr.bare() == input || !(INTEGER_TYPES.contains(&base) || TIME_TYPES.contains(&base)) {
            return None;
        }
        let is_strict = || {
            expr.replaced(&mut |part| (part == input).then(|| Expr::constant_of(base, None)))
                .has_only_strict_functions()
        };
        Self::of_calendar(expr, input).or_else(|| Self::of_chain(expr, input)).filter(|_| is_strict())
    }

    fn of_calendar(expr: Expr, input: Expr) -> Option<Self> {
        let link = Link::of(expr).filter(|_| expr.bare() != input)?;
        if let Some(mut inner) = Self::of_calendar(link.input(), input) {
            inner.is_monotone &= link.moves_days() && matches!(inner.grain, Some((DAY, ..)));
            inner.is_total &= link.moves_days();
            return Some(inner);
        }
        let (unit, is_monotone) = link.unit()?;
        let mut bucket = Self::of_shifted(link.input(), input)?;
        let zone = match (link.input_type, link.arguments.get(2)) {
            (pg_sys::TIMESTAMPOID, _) => LocalZone::Already,
            (_, None) => LocalZone::Session,
            (_, Some(&zone)) => LocalZone::Named(zone),
        };
        bucket
            .zones
            .extend((link.input_type == pg_sys::TIMESTAMPTZOID).then(|| link.arguments.get(2).copied()));
        Some(Self { is_monotone, grain: Some((unit, link.input(), zone)), is_total: true, ..bucket })
    }

    /// Only the zones and the margin of the result mean anything.
    fn of_shifted(time: Expr, input: Expr) -> Option<Self> {
        if time.bare() == input {
            let is_timestamp =
                matches!(base_type(input.type_oid()), pg_sys::TIMESTAMPOID | pg_sys::TIMESTAMPTZOID);
            return is_timestamp.then(Self::default);
        }
        let link = Link::of(time)?;
        let mut shifted = Self::of_shifted(link.input(), input)?;
        let is_zoned = link.input_type == pg_sys::TIMESTAMPTZOID;
        if let Some(zone) = link.zone() {
            shifted.zones.push(zone);
            shifted.margin += if is_zoned { 0 } else { ZONE_MARGIN };
            return Some(shifted);
        }
        let Interval { microseconds, days, .. } = link.interval().filter(|interval| interval.months == 0)?;
        shifted.margin += microseconds.abs() + i64::from(days).abs() * DAY;
        // Days are added in local time.
        if is_zoned && days != 0 {
            shifted.zones.push(None);
            shifted.margin += ZONE_MARGIN;
        }
        Some(shifted)
    }

    fn of_chain(expr: Expr, input: Expr) -> Option<Self> {
        let clock = MonotoneChain::of(expr, input)?.clock;
        if clock.is_some_and(|clock| (clock.offset / DAY).unsigned_abs() > MOST_DAYS.into()) {
            return None;
        }
        let mut names = Vec::new();
        let mut rest = expr;
        while let Some(link) = Link::of(rest).filter(|_| rest.bare() != input) {
            rest = link.input();
            names.push(link.name);
        }
        let are_times =
            |name: &String| matches!(&**name, "date_trunc" | "date_bin" | "date" | "timestamp" | "timezone");
        let rounds = |name: &String| {
            let roundings = [
                "date_trunc",
                "date_bin",
                "date",
                "floor",
                "ceil",
                "ceiling",
                "round",
                "trunc",
                "int4",
                "int8",
                "/",
            ];
            roundings.contains(&name.as_str())
        };
        // What is left is another extension's function, such as `time_bucket`.
        let is_foreign = rest.bare() != input;
        (is_foreign || names.iter().any(rounds)).then(|| Self {
            is_monotone: true,
            grain: None,
            zones: clock.iter().map(|clock| clock.zone).collect(),
            margin: clock.map_or(0, |clock| clock.offset.abs()),
            is_total: !is_foreign
                && names.iter().all(are_times)
                && base_type(input.type_oid()) != pg_sys::DATEOID,
        })
    }
}
