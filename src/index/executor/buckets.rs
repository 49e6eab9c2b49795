//! Divides the keys of a result group into buckets.
//!
//! The index gives the next key that a row has, and a binary search over all possible keys gives the end of its
//! bucket. So empty buckets cost little, and no function needs an inverse. The formula is evaluated only from
//! the first key of the query's own rows to the last. Local time turns back, so a search stops at each change of
//! the clocks, and the spans that have one value are then joined.

use std::cell::{Cell, OnceCell};
use std::cmp::Ordering;

use approx_range_core::index::{Scalar, ScalarRef};
use approx_range_core::memory;
use pg::datum::time_zone::TimeZone;
use pg::datum::value::Value;
use pg::datum::value_type::{ValueType, WordForm};
use pg::executor::operands::{Formula, Operand, Operands};
use pg::runtime::error::Result;
use pg::runtime::interrupts::{check_for_interrupts, check_now_and_then};
use pg::runtime::memory::in_scratch_context;
use pgrx::pg_sys;

use super::groups::{ResultGroup, StoredGroup};
use super::monitor::{CostMonitor, Progress};
use crate::index::plan::scan_plan::{Bucket, Clock};
use crate::index::query::fallback::{FallbackReason, OrFallback};
use crate::index::query::quals::view;
use crate::index::query::reader::{ALL_KEYS, End, GroupRange, IndexReader};
use crate::index::storage::KeyWords;

/// The formula's value for some key.
#[derive(Clone, Default)]
struct Label {
    /// `None` for NULL.
    scalar: Option<Scalar>,
    /// Kept where it is passed by value, since a scalar does not tell -0 from 0.
    value: Option<Value>,
}

/// Consecutive keys that share a bucket.
struct LabelledSpan {
    label: Label,
    keys: KeyWords,
}

/// One bucket of one result group.
pub struct KeyBucket<'a> {
    label: Label,
    label_type: &'a ValueType,
    /// More than one only where the clocks change.
    spans: Vec<KeyWords>,
}

impl KeyBucket<'_> {
    pub fn value(&self) -> Result<Option<Value>> {
        match (self.label.value, view(&self.label.scalar)) {
            (None, Some(image)) => Ok(Some(self.label_type.value(image)?)),
            (value, _) => Ok(value),
        }
    }

    /// The keys that a stored group has in it. Rows whose key is NULL are in the NULL bucket.
    pub fn spans_of(&self, group: &StoredGroup) -> &[KeyWords] {
        match (group.lacks_key, &self.label.scalar) {
            (false, _) => &self.spans,
            (true, None) => const { &[ALL_KEYS] },
            (true, Some(_)) => &[],
        }
    }
}

pub struct Buckets<'a> {
    formula: Formula,
    clock: Option<Clock<Operand>>,
    operands: Operands,
    reader: &'a IndexReader,
    monitor: &'a CostMonitor<'a>,
    memory: usize,
    label_type: ValueType,
    /// Looked up when there is a key to need it.
    zone: OnceCell<Option<TimeZone>>,
    /// The rows of the result groups that were divided before, as far as the monitor has wanted to know.
    earlier: Cell<EarlierGroups<'a>>,
}

#[derive(Default)]
struct EarlierGroups<'a> {
    rows: u64,
    uncounted: Vec<&'a Scalar>,
}

impl<'a> Buckets<'a> {
    pub fn new(
        Bucket { formula, clock }: Bucket,
        operands: Operands,
        reader: &'a IndexReader,
        monitor: &'a CostMonitor<'a>,
        memory: usize,
    ) -> Result<Self> {
        let label_type = ValueType::new(operands.result_type(formula), pg_sys::Oid::INVALID)?;
        let (zone, earlier) = Default::default();
        Ok(Self { formula, clock, operands, reader, monitor, memory, label_type, zone, earlier })
    }

    /// In order of value. The first is the NULL bucket, which mostly has no rows.
    pub fn of_group(&self, group: ResultGroup<'a>) -> OrFallback<Vec<KeyBucket<'_>>> {
        let has_keys = |stored: &&StoredGroup| stored.index == 0 && !stored.lacks_key;
        let keyed: Vec<_> = group.iter().filter(has_keys).map(|stored| &stored.packed).collect();
        let mut spans = self.find_spans(&keyed, group.len())?;
        memory::require(size_of_val(&spans[..]));
        spans.sort_by(|left, right| self.compare(&left.label, &right.label));

        let new_bucket = |label| KeyBucket { label, label_type: &self.label_type, spans: Vec::new() };
        let mut buckets = vec![new_bucket(Label::default())];
        for LabelledSpan { label, keys } in spans {
            if buckets.last().is_none_or(|last| self.compare(&last.label, &label).is_ne()) {
                memory::push(&mut buckets, new_bucket(label));
            }
            buckets.last_mut().expect("there is a bucket").spans.push(keys);
        }
        let mut earlier = self.earlier.take();
        earlier.uncounted.extend(keyed);
        self.earlier.set(earlier);
        Ok(buckets)
    }

    /// Spans that hold all the keys of `groups`, in order of key. Each will be a range in `ranges_each` groups.
    fn find_spans(&self, groups: &[&Scalar], ranges_each: usize) -> OrFallback<Vec<LabelledSpan>> {
        const BYTES_PER_SPAN: usize = 4 * size_of::<LabelledSpan>();
        let end_key = |group, keys: KeyWords, end| self.reader.end_key(&GroupRange { group, keys }, end);
        let finite = finite_words(self.key_type());
        let mut next_keys = Vec::new();
        let mut last_finite = 0;
        for &group in groups {
            next_keys.push(end_key(group, ALL_KEYS, End::First)?);
            last_finite = last_finite.max(end_key(group, finite.clone(), End::Last)?.unwrap_or(0));
        }

        let mut spans = Vec::<LabelledSpan>::new();
        let mut streak = Streak::default();
        let mut next = next_keys.iter().flatten().min().copied();
        while let Some(first) = next {
            check_for_interrupts();
            let label = self.label(first)?;
            let last = if finite.contains(&first) {
                let limit = last_finite.min(self.last_before_clocks_change(first)?).max(first);
                self.last_with_label(&label, first..=limit, guess_end(&spans, first))?
            } else {
                first
            };
            memory::push(&mut spans, LabelledSpan { label, keys: first..=last });
            if spans.len() * BYTES_PER_SPAN > self.memory {
                return Err(FallbackReason::TooLarge.into());
            }
            self.monitor.note_bucket(ranges_each, || self.progress(groups, last))?;

            if last < last_finite && finite.contains(&last) && streak.assume_next() {
                next = Some(last + 1);
                continue;
            }
            for (next_key, &group) in next_keys.iter_mut().zip(groups) {
                *next_key = match (*next_key, last.checked_add(1)) {
                    (Some(key), Some(after)) if key <= last => end_key(group, after..=u64::MAX, End::First)?,
                    (Some(_), None) => None,
                    (later, _) => later,
                };
            }
            next = next_keys.iter().flatten().min().copied();
            streak.note(next.is_some_and(|next| guess_end(&spans, next) == guess_end(&spans, last + 1)));
        }
        Ok(spans)
    }

    /// How far the scan has come once `groups` are divided up to the key `last`.
    fn progress(&self, groups: &[&Scalar], last: u64) -> Result<Progress> {
        let count = |groups: &[&Scalar], last: u64| {
            groups
                .iter()
                .map(|&group| self.reader.count(&GroupRange { group, keys: 0..=last }))
                .sum::<Result<u64>>()
        };
        let earlier = self.earlier.take();
        let rows = earlier.rows + count(&earlier.uncounted, u64::MAX)?;
        self.earlier.set(EarlierGroups { rows, uncounted: Vec::new() });
        Ok(Progress { in_buckets: rows + count(groups, last)?, answered: rows })
    }

    fn key_type(&self) -> &ValueType {
        &self.reader.index.columns.key.values
    }

    fn label(&self, key: u64) -> Result<Label> {
        let key = self.key_type().value(ScalarRef::Word(key))?;
        in_scratch_context(|| {
            let value = self.operands.apply(self.formula, key);
            let scalar = value.map(|value| self.label_type.scalar(value));
            Ok(Label { scalar, value: value.filter(|_| self.label_type.word_form.is_some()) })
        })
    }

    fn compare(&self, left: &Label, right: &Label) -> Ordering {
        check_now_and_then();
        match (view(&left.scalar), view(&right.scalar)) {
            (Some(left), Some(right)) => self.label_type.compare(left, right),
            (left, right) => left.is_some().cmp(&right.is_some()),
        }
    }

    /// The last of `keys` that has the label of the first. `guess` is tried first.
    fn last_with_label(&self, label: &Label, keys: KeyWords, guess: Option<u64>) -> Result<u64> {
        let (mut low, mut high) = keys.into_inner();
        let mut likely = guess.into_iter().flat_map(|guess| [guess, guess.saturating_add(1)]).chain([high]);
        while low < high {
            let middle = low + (high - low).div_ceil(2);
            let probe = likely.find(|probe| (low + 1..=high).contains(probe)).unwrap_or(middle);
            if self.compare(&self.label(probe)?, label).is_eq() {
                low = probe;
            } else {
                high = probe - 1;
            }
        }
        Ok(low)
    }

    /// The last key up to which the formula's local time runs on evenly from a finite `key`.
    fn last_before_clocks_change(&self, key: u64) -> OrFallback<u64> {
        let Some(Clock { zone, offset }) = self.clock else { return Ok(u64::MAX) };
        let find_zone = || match zone {
            None => Some(TimeZone::of_session()),
            Some(name) => self.operands.value(name).and_then(|name| TimeZone::named(&name.to_text())),
        };
        let zone = self.zone.get_or_init(find_zone).ok_or(FallbackReason::TimeZoneAbbreviation)?;
        let moment = self.key_type().value(ScalarRef::Word(key))?.as_i64();
        let mut last = zone.even_until(moment);
        // Versions of the function differ in whether they take the offset before or after they make the time local.
        if offset != 0 {
            last = last.min(zone.even_until(moment.saturating_sub(offset)).saturating_add(offset));
        }
        Ok(WordForm::Int64.word(last.into()))
    }
}

/// Asking the index for the next key reads a leaf. So once buckets have followed one another with no gap, some more
/// are assumed to. Those that prove empty give no row.
#[derive(Default)]
struct Streak {
    len: usize,
    to_assume: usize,
}

impl Streak {
    fn note(&mut self, is_unbroken: bool) {
        const MOST_ASSUMED: usize = 8;
        self.len = if is_unbroken { self.len + 1 } else { 0 };
        self.to_assume = (self.len / 2).min(MOST_ASSUMED);
    }

    fn assume_next(&mut self) -> bool {
        self.to_assume.checked_sub(1).map(|left| self.to_assume = left).is_some()
    }
}

/// Where the bucket that has the key `first` ends, if it is as wide as the one before.
fn guess_end(spans: &[LabelledSpan], first: u64) -> Option<u64> {
    let [.., older, newer] = spans else { return None };
    let (older, newer) = (*older.keys.end(), *newer.keys.end());
    let width = newer - older;
    Some(newer.saturating_add((first - newer).div_ceil(width).saturating_mul(width)))
}

/// Between the infinities of a time type and its other values lie words that stand for nothing.
fn finite_words(keys: &ValueType) -> KeyWords {
    let word = |number: i32| WordForm::Int32.word(number.into());
    match keys.base {
        pg_sys::DATEOID => word(i32::MIN) + 1..=word(i32::MAX) - 1,
        pg_sys::TIMESTAMPOID | pg_sys::TIMESTAMPTZOID => 1..=u64::MAX - 1,
        _ => ALL_KEYS,
    }
}
