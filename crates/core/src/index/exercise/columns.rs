//! Scans every field of a damaged index, and aggregates it as a host would.

use std::cmp::Ordering;
use std::rc::Rc;

use crate::index::facade::Index;
use crate::index::head::Head;
use crate::index::range::GroupSpan;
use crate::index::runs::Runs;
use crate::index::scan::{Block, Consumer, Field, GroupForm, Rows, ScanRange, Subtree, Visit};
use crate::index::value::{Change, ColumnKind, Decimal, Order, ScalarRef};
use crate::index::vector::{
    Accumulator, DAY, GroupIds, Grouping, Kind, Needs, Numerics, ValueOrder, ValuePool, Vector,
};
use crate::{Error, Result};

/// A damaged weight may claim any number of rows. A user would cancel that scan.
const MOST_ROWS: usize = 5000;
const MEMORY: usize = 4096;

/// Returns whether every scan came to its end.
pub fn scan_fields(index: &Index, head: &Head, runs: &Runs, logged: &[Change]) -> bool {
    let below = |end| move |scalar: ScalarRef| Order::PLAIN.compare(scalar, ScalarRef::Word(end)).is_lt();
    let spans = [GroupSpan { is_before: &below(0), is_through: &below(2) }];
    let scan = |(field, kind), (start, end), pending: &[Change], takes_subtrees| {
        let range =
            ScanRange { spans: &spans, groups: &Groups, is_before: &below(start), is_through: &below(end) };
        let mut aggregating = Aggregating::new(field, kind, takes_subtrees);
        index.scan(head, runs, range, pending, &mut aggregating).and_then(|()| aggregating.answer())
    };
    let mut have_ended = true;
    for field in fields(index) {
        have_ended &= scan(field, (0, u64::MAX), &[], true).is_ok();
        have_ended &= scan(field, (7, 60), logged, false).is_ok();
    }
    have_ended
}

fn fields(index: &Index) -> Vec<(Field, Kind)> {
    let kind_of = |kind| match kind {
        ColumnKind::Word | ColumnKind::Integer => Kind::Integer,
        ColumnKind::Float => Kind::Float,
        ColumnKind::Decimal => Kind::Decimal,
        ColumnKind::Interval => Kind::Interval,
        ColumnKind::Bytes => Kind::Bytes,
    };
    let mut fields = vec![(Field::Key, Kind::Integer), (Field::Group(0), Kind::Integer)];
    if index.settings.is_columnar() {
        let columns = index.settings.columns.iter().enumerate();
        fields.extend(columns.map(|(place, column)| (Field::Column(place), kind_of(column.kind))));
    } else {
        fields.push((Field::Column(0), Kind::Bytes));
    }
    fields
}

/// Each group is one value, and the second has NULL for its first column.
struct Groups;

impl GroupForm for Groups {
    fn admits(&self, _: ScalarRef) -> bool {
        true
    }

    fn lacks(&self, group: ScalarRef, field: Field) -> bool {
        group == ScalarRef::Word(1) && field == Field::Column(0)
    }

    fn value<'g>(&self, group: ScalarRef<'g>, _: usize) -> Option<ScalarRef<'g>> {
        Some(group)
    }
}

/// Orders images by their values, and those that have none last.
struct Host(Kind);

impl Host {
    fn compare_decimals(left: Decimal, right: Decimal) -> Ordering {
        let magnitude = |Decimal { units, scale }| {
            let digits = i128::unsigned_abs(units).to_string();
            (digits.len() as i32 - i32::from(scale), digits.trim_end_matches('0').to_owned())
        };
        left.units.signum().cmp(&right.units.signum()).then_with(|| match left.units.signum() {
            0 => Ordering::Equal,
            1 => magnitude(left).cmp(&magnitude(right)),
            _ => magnitude(right).cmp(&magnitude(left)),
        })
    }

    fn number(&self, image: &[u8]) -> Option<Decimal> {
        match self.0 {
            Kind::Decimal => Decimal::parse(image),
            Kind::Interval => {
                let fields = i128::from_le_bytes(image.try_into().ok()?);
                let days = i128::from((fields >> 64) as i32) + 30 * (fields >> 96);
                Some(Decimal { units: days * i128::from(DAY) + i128::from(fields as i64), scale: 0 })
            }
            _ => None,
        }
    }
}

impl ValueOrder for Host {
    fn compare(&self, left: &[u8], right: &[u8]) -> Ordering {
        match (self.number(left), self.number(right)) {
            (Some(left), Some(right)) => Self::compare_decimals(left, right),
            (None, None) => left.cmp(right),
            (left, right) => left.is_none().cmp(&right.is_none()),
        }
    }

    fn has_one_spelling(&self) -> bool {
        self.0 == Kind::Bytes
    }

    fn hash(&self, _: &[u8]) -> u64 {
        0
    }
}

/// The results are never looked at.
impl Numerics for Host {
    fn add(&self, left: &[u8], _: &[u8]) -> Vec<u8> {
        left.to_vec()
    }

    fn multiply(&self, left: &[u8], _: &[u8]) -> Vec<u8> {
        left.to_vec()
    }
}

/// Totals a field with the help of subtrees, or else keeps all its values and groups by it too.
struct Aggregating {
    field: Field,
    kind: Kind,
    accumulator: Accumulator,
    grouping: Option<Grouping>,
    rows_read: usize,
}

impl Aggregating {
    fn new(field: Field, kind: Kind, takes_subtrees: bool) -> Self {
        let host = Rc::new(Host(kind));
        let mut needs = Needs::LEAST | Needs::GREATEST;
        if kind != Kind::Bytes && matches!(field, Field::Column(_)) {
            needs = needs | Needs::SUM | Needs::SQUARES;
        }
        if !takes_subtrees {
            needs = needs | Needs::ORDERED_VALUES;
        }
        let mut accumulator = Accumulator::new(kind, needs, Some(host.clone()), host.clone(), MEMORY);
        accumulator.grow_to(1);
        let grouping = (!takes_subtrees).then(|| Grouping::new([ValuePool::new(kind, Some(host))]));
        Self { field, kind, accumulator, grouping, rows_read: 0 }
    }

    fn answer(mut self) -> Result<()> {
        let accumulator = &mut self.accumulator;
        accumulator.finish(&|| ());
        let _ = (accumulator.sum(0), accumulator.sum_of_squares(0), accumulator.interval_sum(0));
        let _ = (accumulator.least(0), accumulator.greatest(0));
        if let Some(mut values) = accumulator.values(0, &|| ()).filter(|values| values.count() > 0) {
            values.select(&[1, values.count().div_ceil(2)])?;
            let _ = (values.count_distinct(), values.top(2, false));
        }
        if let Some(grouping) = &self.grouping {
            (0..grouping.groups()).for_each(|group| _ = grouping.key(0, group, &mut Vec::new()));
        }
        Ok(())
    }
}

impl Consumer for Aggregating {
    type Error = Error;

    fn subtree(&mut self, subtree: &Subtree) -> Result<Visit> {
        let stats = subtree.stats(self.field)?;
        let Some(stats) = stats.filter(|stats| subtree.is_whole && self.accumulator.can_take(stats)) else {
            return Ok(Visit::Open(0));
        };
        self.accumulator.add_subtree(&stats, 0);
        Ok(Visit::Done)
    }

    fn rows(&mut self, block: &Block, rows: Rows, _: u64) -> Result<()> {
        self.rows_read += rows.len();
        if self.rows_read > MOST_ROWS {
            return Err(Error::ExceedsMemoryLimit);
        }
        // As after a condition, which few rows have met.
        block.read(self.field, self.kind, &rows.gather(&[rows.len() as u32 - 1]))?;
        let values = block.read(self.field, self.kind, &rows)?;
        self.grouping.iter_mut().for_each(|grouping| _ = grouping.assign(&[&values]));
        let present: Vec<_> = (0..values.len() as u32).filter(|&row| !values.is_null(row as usize)).collect();
        self.accumulator.add(&Vector { nulls: None, ..values.gather(&present) }, &GroupIds::Same(0))
    }
}
