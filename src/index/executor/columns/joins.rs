//! The other side of a join, read by its own plan, and held as vectors in which the index's rows are looked up.

use std::rc::Rc;

use approx_range_core::index::vector::{ABSENT, DAY, Grouping, Kind, ValueOrder, ValuePool, Vector};
use approx_range_core::selection::{either_null, if_any, map_each};
use approx_range_core::{memory, work};
use pg::datum::scalar_type::{ScalarType, TypeOrder};
use pg::datum::types::base_type;
use pg::executor::custom_scan::Scan;
use pg::executor::programs::{Program, ProgramId};
use pg::runtime::error::Result;
use pg::runtime::interrupts::check_for_interrupts;
use pgrx::pg_sys;

use super::calls::Function;
use super::clocks::RECORDED_HISTORY;
use crate::index::plan::column_plan::{Join, JoinKey, Matching};
use crate::index::query::fallback::{FallbackReason, OrFallback};

pub struct OtherSide {
    pub rows: usize,
    pub columns: Vec<Vector>,
    finder: Finder,
}

enum Finder {
    Equal {
        keys: Grouping,
        /// The row of each group, unless that is the group's own number.
        rows: Option<Vec<u32>>,
        /// The least and the greatest of the first key, if it is an integer or a time.
        bounds: Option<(i64, i64)>,
    },
    /// In order, and apart.
    Between(Vec<Span>),
}

struct Span {
    first: i64,
    last: i64,
    row: u32,
}

impl OtherSide {
    /// Reads the child at `number`, which may take `memory` bytes.
    pub fn read(
        join: &Join,
        number: usize,
        scan: &Scan,
        program: &dyn Fn(ProgramId) -> Rc<Program>,
        memory: usize,
    ) -> OrFallback<Self> {
        let type_oids = join.keys.iter().map(|key| key.type_oid).chain(join.column_types.iter().copied());
        let types: Vec<_> = type_oids.filter_map(|oid| ScalarType::new(oid.into())).collect();
        let mut keys: Vec<_> = types.iter().map(|own| Vector::new(own.kind)).collect();
        let mut buffer = Vec::new();
        let is_complete = scan.read_input(number, |row| {
            for ((vector, own_type), value) in keys.iter_mut().zip(&types).zip(row) {
                vector.push(value.map(|value| own_type.scalar(value, &mut buffer)));
            }
            keys.iter().map(Vector::memory).sum::<usize>() <= memory
        });
        if !is_complete {
            return Err(FallbackReason::JoinTooLarge.into());
        }
        let columns = keys.split_off(join.keys.len()).into_iter().map(without_repeated_images).collect();
        let rows = keys[0].len();
        for ((values, key), &narrow) in keys.iter_mut().zip(&join.keys).zip(&types) {
            let Some((cast, wide)) = key.cast else { continue };
            let Some(result_type) = ScalarType::new(wide.into()) else { continue };
            require_near(values, narrow)?;
            let cast = Function { program: program(cast), input_types: vec![narrow], result_type };
            *values = cast.of_each(&[&*values], rows)?;
        }
        let keyed = memory::collect(
            (0..rows as u32).filter(|&row| keys.iter().all(|key| !key.is_null(row as usize))),
        );
        let finder = match join.matching {
            Matching::Equal => Finder::by_equality(join, &keys, &keyed, memory / 4)?,
            Matching::Between { includes_first, includes_last } => {
                Finder::by_span(&keys, &keyed, [includes_first, includes_last])
            }
        };
        Ok(Self { rows, columns, finder: finder.ok_or(FallbackReason::JoinRepeatsRows)? })
    }

    /// For each row of `keys`, the number of the row that it joins, or NULL.
    pub fn find(&mut self, keys: &[&Vector]) -> Vector {
        let found: Vec<_> = match &mut self.finder {
            Finder::Equal { keys: known, rows: None, .. } => known.find(keys),
            Finder::Equal { keys: known, rows: Some(rows), .. } => {
                let row = |group: u32| rows.get(group as usize).copied().unwrap_or(ABSENT);
                known.find(keys).into_iter().map(row).collect()
            }
            Finder::Between(spans) => {
                let mut at = 0;
                let row = |(row, &value): (usize, &i64)| {
                    let holds = |span: &&Span| (span.first..=span.last).contains(&value);
                    if spans.get(at).filter(holds).is_none() {
                        at = spans.partition_point(|span| span.last < value);
                    }
                    spans
                        .get(at)
                        .filter(holds)
                        .filter(|_| !keys[0].is_null(row))
                        .map_or(ABSENT, |span| span.row)
                };
                keys[0].words.iter().enumerate().map(row).collect()
            }
        };
        let nulls = if_any(map_each(&found, |row| row == ABSENT));
        let words = map_each(&found, |row| if row == ABSENT { 0 } else { row.into() });
        Vector { nulls, ..Vector::of_words(Kind::Integer, words) }
    }

    /// The same for any first key between two integers or times, if all give one answer.
    pub fn find_throughout(&self, least: i64, greatest: i64) -> Option<Vector> {
        let nowhere = || Vector::of_nulls(Kind::Integer, 1);
        match &self.finder {
            Finder::Equal { bounds, .. } => {
                bounds.filter(|&(first, last)| greatest < first || last < least).map(|_| nowhere())
            }
            Finder::Between(spans) => match spans.get(spans.partition_point(|span| span.last < least)) {
                Some(span) if span.first <= least && greatest <= span.last => {
                    Some(Vector::of_words(Kind::Integer, vec![span.row.into()]))
                }
                Some(span) if span.first <= greatest => None,
                _ => Some(nowhere()),
            },
        }
    }

    /// A column's value in each of the rows that [`Self::find`] gave.
    pub fn column(&self, column: usize, found: &Vector) -> Vector {
        let column = &self.columns[column];
        if column.is_empty() {
            return Vector::of_nulls(column.kind, found.len());
        }
        let values = column.gather(&map_each(&found.words, |row| row as u32));
        let nulls = either_null(values.nulls.as_deref(), found.nulls.as_deref());
        Vector { nulls, ..values }
    }

    pub fn memory(&self) -> usize {
        let finder = match &self.finder {
            Finder::Equal { keys, rows, .. } => keys.memory() + rows.as_deref().map_or(0, size_of_val),
            Finder::Between(spans) => size_of_val(&spans[..]),
        };
        finder + self.columns.iter().map(Vector::memory).sum::<usize>()
    }
}

/// An operator compares any two dates or timestamps, but a cast to the wider type fails near the ends of time.
pub fn require_near(times: &Vector, own_type: ScalarType) -> OrFallback<()> {
    let (unit, infinities) = match base_type(own_type.oid) {
        pg_sys::DATEOID => (DAY, [i32::MIN.into(), i32::MAX.into()]),
        _ => (1, [i64::MIN, i64::MAX]),
    };
    let is_near = |(row, time): (usize, &i64)| {
        RECORDED_HISTORY.contains(&time.saturating_mul(unit))
            || infinities.contains(time)
            || times.is_null(row)
    };
    if times.words.iter().enumerate().all(is_near) { Ok(()) } else { Err(FallbackReason::FarTime.into()) }
}

/// Steps work once for each image, so a column of a few labels should list each once.
fn without_repeated_images(column: Vector) -> Vector {
    if column.kind != Kind::Bytes {
        return column;
    }
    let mut pool = ValuePool::new(column.kind, None);
    let words = pool.words(&column).into_owned();
    Vector { words, images: Some(pool.into_images().into()), ..column }
}

impl Finder {
    /// `None` if two of the `keyed` rows have the same keys, and may not. It may spend `spare` bytes on speed.
    fn by_equality(join: &Join, keys: &[Vector], keyed: &[u32], spare: usize) -> Result<Option<Self>> {
        const AT_ONCE: usize = 4096;
        let pool = |(values, key): (&Vector, &JoinKey)| {
            let order: Rc<dyn ValueOrder> =
                Rc::new(TypeOrder::new(key.type_oid.into(), key.collation.into())?);
            Ok(ValuePool::new(values.kind, Some(order)))
        };
        let mut grouping = Grouping::new(keys.iter().zip(&join.keys).map(pool).collect::<Result<Vec<_>>>()?);
        let mut rows = Vec::new();
        for some in keyed.chunks(AT_ONCE) {
            check_for_interrupts();
            let values: Vec<_> = keys.iter().map(|key| key.gather(some)).collect();
            let groups = grouping.assign(&values.iter().collect::<Vec<_>>());
            memory::resize(&mut rows, grouping.groups(), ABSENT);
            some.iter().enumerate().for_each(|(at, &row)| rows[groups.of_row(at)] = row);
        }
        let firsts = || keyed.iter().map(|&row| keys[0].words[row as usize]);
        let bounds = (keys[0].kind == Kind::Integer)
            .then(|| (firsts().min().unwrap_or(i64::MAX), firsts().max().unwrap_or(i64::MIN)));
        if !join.allows_duplicates && rows.len() < keyed.len() {
            return Ok(None);
        }
        grouping.prefer_arrays(spare);
        let rows = (rows.len() < keys[0].len()).then_some(rows);
        Ok(Some(Self::Equal { keys: grouping, rows, bounds }))
    }

    /// `None` if two spans overlap.
    fn by_span(keys: &[Vector], keyed: &[u32], [includes_first, includes_last]: [bool; 2]) -> Option<Self> {
        let span = |&row: &u32| {
            let first = keys[0].words[row as usize].checked_add((!includes_first).into())?;
            let last = keys[1].words[row as usize].checked_sub((!includes_last).into())?;
            (first <= last).then_some(Span { first, last, row })
        };
        let mut spans = memory::collect(keyed.iter().filter_map(span));
        work::sort_by_key(&mut spans, |span| span.first, &check_for_interrupts);
        spans.windows(2).all(|pair| pair[0].last < pair[1].first).then_some(Self::Between(spans))
    }
}
