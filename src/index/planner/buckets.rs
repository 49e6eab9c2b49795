//! Cuts the keys of some stored groups into buckets. Empty buckets cost nothing: the index gives the next
//! key, and a search over all possible keys gives the end of its bucket.

use approx_range_core::index::Scalar;
use pg::datum::time_zone::TimeZone;
use pg::datum::value_type::{ValueType, WordForm};
use pg::executor::custom_scan::{Attempt, Run};
use pg::runtime::error::Result;
use pg::runtime::memory::in_scratch_context;
use pg::runtime::text;
use pgrx::pg_sys;

use super::recipe::{Bucket, Clock};
use crate::index::query::quals::view;
use crate::index::query::reader::{ALL_KEYS, Reading};
use crate::index::storage::KeyWords;

/// Between the infinities of a time type and its other values lie words that stand for nothing.
pub fn finite_words(keys: &ValueType) -> KeyWords {
    let word = |number: i64| WordForm::Int64.word(number.into());
    match keys.base {
        pg_sys::DATEOID => word(i32::MIN.into()) + 1..=word(i32::MAX.into()) - 1,
        pg_sys::TIMESTAMPOID | pg_sys::TIMESTAMPTZOID => 1..=u64::MAX - 1,
        _ => ALL_KEYS,
    }
}

fn compare(results: &ValueType, left: &Option<Scalar>, right: &Option<Scalar>) -> std::cmp::Ordering {
    view(left)
        .zip(view(right))
        .map_or(left.is_some().cmp(&right.is_some()), |(left, right)| results.compare(left, right))
}

/// The last of `words` that has the value of the first. `guess` is tried first.
pub fn last_of_bucket(
    words: KeyWords,
    guess: Option<u64>,
    value: &impl Fn(u64) -> Option<Scalar>,
    results: &ValueType,
) -> u64 {
    let (mut low, mut high) = words.into_inner();
    let own = value(low);
    let mut probes = guess.into_iter().flat_map(|guess| [guess, guess.saturating_add(1)]).chain([high]);
    while low < high {
        let probe =
            probes.find(|probe| (low + 1..=high).contains(probe)).unwrap_or(low + (high - low).div_ceil(2));
        if compare(results, &value(probe), &own).is_eq() { low = probe } else { high = probe - 1 }
    }
    low
}

/// Keys that share a bucket. Where the clocks change, one bucket has several.
pub struct Stretch {
    pub value: Option<Scalar>,
    pub keys: KeyWords,
}

pub struct Buckets<'a> {
    run: &'a Run<'a>,
    formula: usize,
    pub results: ValueType,
    zone: Option<TimeZone>,
}

impl<'a> Buckets<'a> {
    pub fn new(Bucket { formula, clock }: Bucket, run: &'a Run) -> Attempt<Self> {
        let zone = clock.map(|clock| match clock {
            Clock::Session => Some(TimeZone::of_session()),
            Clock::Named(name) => {
                run.operand(name.number).and_then(|name| TimeZone::named(&text::print(name, pg_sys::TEXTOID)))
            }
        });
        let results = ValueType::new(formula.type_oid(), pg_sys::Oid::INVALID)?;
        Ok(match zone {
            Some(None) => Err("the bucket's time zone is not given by its full name"),
            zone => Ok(Self { run, formula: formula.number, results, zone: zone.flatten() }),
        })
    }

    pub fn are_same(&self, left: &Stretch, right: &Stretch) -> bool {
        compare(&self.results, &left.value, &right.value).is_eq()
    }

    /// Stretches that hold all the keys of `groups`, in order of value; `None` if they take more than `memory`.
    pub fn tombstone(
        &self,
        reading: &Reading,
        groups: &[&Scalar],
        memory: usize,
    ) -> Result<Option<Vec<Stretch>>> {
        const BYTES_PER_STRETCH: usize = 2 * size_of::<Stretch>();
        let keys = &reading.index.columns.key.values;
        let (form, finite) = (keys.word_form.unwrap_or(WordForm::Int64), finite_words(keys));
        let value = |word| {
            in_scratch_context(|| {
                self.run.formula(self.formula, form.datum(word)).map(|datum| self.results.scalar(datum))
            })
        };
        let ends = |keys: &KeyWords, is_last| {
            groups
                .iter()
                .map(|&group| reading.end_of(&(group, keys.clone()), is_last))
                .collect::<Result<Vec<_>>>()
        };
        // Beyond the real keys the formula might fail.
        let (mut next, last) =
            (ends(&ALL_KEYS, false)?, ends(&finite, true)?.into_iter().flatten().fold(0, u64::max));
        let (mut stretches, mut earlier_ends) = (Vec::new(), [None::<u64>; 2]);
        while let Some(&first) = next.iter().flatten().min() {
            pg::runtime::interrupts::check_for_interrupts();
            let mut end = first;
            if finite.contains(&first) {
                let even = self.zone.map_or(u64::MAX, |zone| {
                    form.word(zone.even_until(form.datum(first).value() as i64).into())
                });
                let guess = earlier_ends[0].zip(earlier_ends[1]).map(|(older, newer)| {
                    let width = newer - older;
                    newer.saturating_add((first - newer).div_ceil(width).saturating_mul(width))
                });
                end = last_of_bucket(first..=last.min(even).max(first), guess, &value, &self.results);
            }
            earlier_ends = [earlier_ends[1], Some(end)];
            stretches.push(Stretch { value: value(first), keys: first..=end });
            if stretches.len() * BYTES_PER_STRETCH > memory {
                return Ok(None);
            }
            for (next, &group) in
                next.iter_mut().zip(groups).filter(|(next, _)| next.is_some_and(|next| next <= end))
            {
                *next = end
                    .checked_add(1)
                    .map_or(Ok(None), |after| reading.end_of(&(group, after..=u64::MAX), false))?;
            }
        }
        stretches.sort_by(|left, right| compare(&self.results, &left.value, &right.value));
        Ok(Some(stretches))
    }
}
