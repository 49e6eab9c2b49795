//! Evaluates a bucket on a vector by finding the stretches of its input that share a value.
//!
//! The function is evaluated only on values that the rows have. A stretch with a grain ends with its unit of local
//! time. Any other is monotone, and its end is found by galloping. None goes past a change of the clocks.

use std::collections::HashMap;

use approx_range_core::index::gallop;
use approx_range_core::index::vector::{Kind, Vector};
use pg::datum::time_zone::local_time;
use pg::runtime::error::Result;
use pg::runtime::session::utc_offset;
use rustc_hash::FxBuildHasher;

use super::calls::Function;
use super::clocks::{Clocks, RECORDED_HISTORY};
use crate::index::plan::steps::LocalZone;

/// It forgets its labels once it has more.
const MOST_LABELS: usize = 8192;

pub struct LocalUnits {
    pub unit: i64,
    pub time: Function,
    pub zone: LocalZone<String>,
    /// The end of an even stretch, and what is added to its moments to make them local.
    pub offset: Option<(i64, i64)>,
}

pub struct Bucketer {
    function: Function,
    is_monotone: bool,
    units: Option<LocalUnits>,
    clocks: Clocks,
    /// The values of the function so far.
    labels: Vector,
    /// The place of a unit's label, by the last moment of the unit.
    by_unit: HashMap<i64, u32, FxBuildHasher>,
}

impl LocalUnits {
    /// The last moment of the unit that has `moment`, in a stretch that is even until `even_until`.
    fn last_in_unit(&mut self, moment: i64, even_until: i64) -> Result<i64> {
        let offset = match self.offset {
            Some((until, offset)) if until == even_until => offset,
            _ => {
                let time = self.time.of_each(&[&Vector::of_words(Kind::Integer, vec![moment])], 1)?;
                let (false, &[time]) = (time.is_null(0), &time.words[..]) else { return Ok(moment) };
                let local = match &self.zone {
                    LocalZone::Already => time,
                    LocalZone::Session => time + utc_offset(time),
                    LocalZone::Named(zone) => local_time(time, zone),
                };
                self.offset.insert((even_until, local - moment)).1
            }
        };
        Ok(even_until.min(moment + self.unit - 1 - (moment + offset).rem_euclid(self.unit)))
    }
}

impl Bucketer {
    pub fn new(function: Function, is_monotone: bool, units: Option<LocalUnits>, clocks: Clocks) -> Self {
        let labels = Vector::new(function.result_type.kind);
        Self { function, is_monotone, units, clocks, labels, by_unit: HashMap::default() }
    }

    pub fn evaluate(&mut self, input: &Vector) -> Result<Vector> {
        self.forget_if_full();
        if input.nulls.is_none() && input.words.is_sorted() {
            let mut places = Vec::with_capacity(input.len());
            self.for_each_stretch(&input.words, |end, label| places.resize(end, label))?;
            return Ok(self.labels.gather(&places));
        }
        let mut sorted: Vec<_> =
            (0..input.len()).filter(|&row| !input.is_null(row)).map(|row| input.words[row]).collect();
        sorted.sort_unstable();
        let mut stretches = Vec::new();
        self.for_each_stretch(&sorted, |end, label| stretches.push((sorted[end - 1], label)))?;
        // Every function of a bucket is strict.
        let null = self.labels.len() as u32;
        self.labels.push(None);
        let place = |row: usize| match input.is_null(row) {
            true => null,
            false => stretches[stretches.partition_point(|&(last, _)| last < input.words[row])].1,
        };
        Ok(self.labels.gather(&(0..input.len()).map(place).collect::<Vec<_>>()))
    }

    fn forget_if_full(&mut self) {
        if self.labels.len() > MOST_LABELS {
            self.labels = Vector::new(self.labels.kind);
            self.by_unit.clear();
        }
    }

    /// Visits the end of each stretch among `sorted`, and the place of its label.
    fn for_each_stretch(&mut self, sorted: &[i64], mut visit: impl FnMut(usize, u32)) -> Result<()> {
        let mut start = 0;
        while let Some(&first) = sorted.get(start) {
            let through = |last: i64| gallop(start + 1..sorted.len(), |row| sorted[row] <= last);
            let even_until = self.clocks.even_until(first);
            let (end, label) = match self.last_in_unit(first, even_until)? {
                Some(last) => (through(last), self.label_of_unit(first, last)?),
                None => {
                    let label = self.label(first)?;
                    let rest =
                        &sorted[start + 1..through(even_until.filter(|_| self.is_monotone).unwrap_or(first))];
                    (start + 1 + self.count_with_label(rest, label, start == 0)?, label)
                }
            };
            visit(end, label);
            start = end;
        }
        Ok(())
    }

    fn last_in_unit(&mut self, moment: i64, even_until: Option<i64>) -> Result<Option<i64>> {
        let known = self.units.as_mut().zip(even_until).filter(|_| RECORDED_HISTORY.contains(&moment));
        known.map(|(units, even_until)| units.last_in_unit(moment, even_until)).transpose()
    }

    fn label(&mut self, value: i64) -> Result<u32> {
        self.function.evaluate(&[&Vector::of_words(Kind::Integer, vec![value])], 0..1, &mut self.labels)?;
        Ok(self.labels.len() as u32 - 1)
    }

    fn label_of_unit(&mut self, moment: i64, last: i64) -> Result<u32> {
        if let Some(&label) = self.by_unit.get(&last) {
            return Ok(label);
        }
        let label = self.label(moment)?;
        self.by_unit.insert(last, label);
        Ok(label)
    }

    fn are_same(&self, left: u32, right: u32) -> bool {
        self.labels.scalar(left as usize, &mut Vec::new())
            == self.labels.scalar(right as usize, &mut Vec::new())
    }

    /// How many of the first of `sorted` have a label. `may_be_all` says to try the last one first.
    fn count_with_label(&mut self, sorted: &[i64], label: u32, may_be_all: bool) -> Result<usize> {
        let mut known = 0;
        let mut limit = sorted.len();
        let mut step = if may_be_all { limit } else { 1 };
        while known < limit {
            let probe = (known + step).min(limit) - 1;
            let own = self.label(sorted[probe])?;
            if self.are_same(own, label) {
                known = probe + 1;
                step = if limit == sorted.len() { 2 * step } else { (limit - known).div_ceil(2) };
            } else {
                limit = probe;
                step = (limit - known).div_ceil(2);
            }
        }
        Ok(known)
    }

    /// The values at two ends, if those of all that is between the ends lie between the values.
    pub fn at_ends(&mut self, least: i64, greatest: i64) -> Result<Option<Vector>> {
        self.forget_if_full();
        let even_until = self.clocks.even_until(least).filter(|&last| greatest <= last);
        let is_one_unit = self.last_in_unit(least, even_until)?.is_some_and(|last| greatest <= last);
        let keeps_order = self.is_monotone && even_until.is_some();
        if !is_one_unit && !keeps_order {
            return Ok(None);
        }
        let mut places = Vec::new();
        self.for_each_stretch(&[least, greatest], |end, label| places.resize(end, label))?;
        Ok(Some(self.labels.gather(&places)))
    }

    pub fn memory(&self) -> usize {
        self.labels.memory() + self.by_unit.capacity() * size_of::<(i64, u32)>()
    }
}
