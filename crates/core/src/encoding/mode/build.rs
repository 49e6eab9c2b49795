//! Finding the corners of every level, without sorting.
//!
//! Going from right to left, a witness is a corner if it ends before all those seen so far. A level
//! looks only at every `step`-th occurrence of each value, so the levels together take
//! `O(n / epsilon)` steps.

use super::guide::Guide;
use super::levels::{Level, levels, two_thirds};
use super::occurrences::Occurrences;
use super::staircase::{Form, Staircase};
use crate::accuracy::Epsilon;
use crate::encoding::Symbols;
use crate::encoding::forecast::Forecast;
use crate::succinct::{Output, pair, set_bits};
use crate::work::{PACE, check_size, filled, paced, push, reserve};
use crate::{Interrupt, Result};

/// The number of levels swept together. Their witnesses end in the same few cache lines.
const BATCH: usize = 16;

/// A table needs a sweep over all occurrences, which is worth it only for the largest levels.
const MAX_TABLE_STEP: u32 = 8;

/// An occurrence at which witnesses may start.
#[derive(Clone, Copy, Default)]
struct Start {
    slot: u32,
    /// The occurrences of its value from this one on.
    remaining: u32,
}

struct Builder<'a> {
    occurrences: Vec<u32>,
    interrupt: Interrupt<'a>,
}

/// Sweeps need powers of two. Half of the gap would be best, and the power between a third and two
/// thirds of it costs at most an eighth more.
fn step_for(gap: u32) -> u32 {
    1 << two_thirds(gap).ilog2()
}

pub fn write(out: &mut Output, symbols: Symbols, epsilon: Epsilon, interrupt: Interrupt) -> Result<()> {
    let rows = symbols.len();
    let mut starts = Vec::new();
    let Occurrences { rows: occurrences, highest } = Occurrences::new(symbols, interrupt, |slot, slots| {
        let remaining = slots.end - slot;
        if remaining > 1 { push(&mut starts, Start { slot, remaining }) } else { Ok(()) }
    })?;
    // Any row is a witness of the first level, which therefore is not stored.
    let levels = levels(epsilon, highest, step_for, interrupt)?;
    let levels = levels.get(1..).unwrap_or_default();

    let at = out.allocate(1 + Staircase::ENTRY_WORDS * levels.len() as u64)?;
    let builder = Builder { occurrences, interrupt };
    builder.foresee_size(out.end(), &starts, levels)?;
    builder.write_levels(out, at + 1, starts, levels)?;
    let stored = |out: &Output, index| Staircase::read(out, at + 1 + Staircase::ENTRY_WORDS * index, rows);
    let guide = Guide::write(out, rows, levels, |out, index| Ok(stored(out, index)?.0), interrupt)?;
    out.put(at, &[pair(levels.len() as u64, guide)]);
    Ok(())
}

impl Builder<'_> {
    fn rows(&self) -> u64 {
        self.occurrences.len() as u64
    }

    /// The smaller form for a level with that many corners, and its size in words.
    fn choose_form(&self, level: Level, corners: u64) -> (Form, u64) {
        let sized = |form, len| (form, Staircase { at: 0, rows: self.rows(), len, form }.end());
        let step_log = level.step.ilog2().into();
        let table = sized(Form::Table { step_log }, (self.rows() >> step_log) + 1);
        let staircase = sized(Form::Corners, corners);
        if level.step <= MAX_TABLE_STEP && table.1 < staircase.1 { table } else { staircase }
    }

    fn foresee_size(&self, words_so_far: u64, starts: &[Start], levels: &[Level]) -> Result<()> {
        let at_most = paced(levels, self.interrupt)
            .map(|(_, &level)| self.choose_form(level, starts.len() as u64 / u64::from(level.step) + 1).1);
        if check_size(words_so_far + at_most.sum::<u64>()).is_ok() {
            return Ok(());
        }
        let mut forecast = Forecast::new(words_so_far);
        for index in Forecast::samples(levels.len()) {
            let level = levels[index];
            let marks = self.mark_corners(&self.sample(starts, level)?, &[level])?;
            forecast.add(index, self.choose_form(level, count_marks(&marks[0])).1)?;
        }
        Ok(())
    }

    fn write_levels(
        &self,
        out: &mut Output,
        mut entry: u64,
        mut all: Vec<Start>,
        levels: &[Level],
    ) -> Result<()> {
        let mut corners = Vec::new();
        for batch in levels.chunk_by(|a, b| a.step == b.step).flat_map(|group| group.chunks(BATCH)) {
            let first = batch[0];
            let thinned = if first.step > 1 { Some(self.sample(&all, first)?) } else { None };
            let sampled = thinned.as_deref().unwrap_or(&all);
            let marks = self.mark_corners(sampled, batch)?;
            let forms: Vec<_> = batch
                .iter()
                .zip(&marks)
                .map(|(&level, marks)| self.choose_form(level, count_marks(marks)).0)
                .collect();
            let needs_all = |form: &Form| matches!(form, Form::Table { step_log: 1.. });
            let marks_of_all =
                if forms.iter().any(needs_all) { self.mark_corners(&all, batch)? } else { Vec::new() };

            for (index, (level, form)) in batch.iter().zip(forms).enumerate() {
                let (starts, marks) =
                    if needs_all(&form) { (&*all, &marks_of_all) } else { (sampled, &marks) };
                self.list_corners(starts, &marks[index], level.count, &mut corners)?;
                let stored = Staircase::write(out, self.rows(), form, &corners, self.interrupt)?;
                out.put(entry, &stored.entry(level.count));
                entry += Staircase::ENTRY_WORDS;
            }
            if let Some(thinned) = thinned.filter(|_| first.step > MAX_TABLE_STEP) {
                all = thinned;
            }
        }
        Ok(())
    }

    /// The starts that `level` looks at. They include those of every higher level.
    fn sample(&self, starts: &[Start], level: Level) -> Result<Vec<Start>> {
        let mut sampled = Vec::new();
        for chunk in starts.chunks(PACE) {
            (self.interrupt)();
            let mut kept = sampled.len();
            reserve(&mut sampled, chunk.len())?;
            sampled.extend_from_slice(chunk);
            for &start in chunk {
                sampled[kept] = start;
                kept +=
                    usize::from((start.remaining >= level.count) & (start.remaining & (level.step - 1) == 0));
            }
            sampled.truncate(kept);
        }
        Ok(sampled)
    }

    /// For each level, a bitmap of the starts whose witness is a corner.
    fn mark_corners(&self, starts: &[Start], levels: &[Level]) -> Result<Vec<Vec<u64>>> {
        let bitmap = |_| filled(starts.len().div_ceil(64), 0, self.interrupt);
        let mut marks = levels.iter().map(bitmap).collect::<Result<Vec<_>>>()?;
        let mut earliest_ends = [u32::MAX; BATCH];
        let mut contenders = [(Start::default(), 0); 64];
        for (word, chunk) in starts.chunks(64).enumerate().rev() {
            (self.interrupt)();
            // Most values are too rare here to matter: their shortest witness ends after the longest corner.
            let shortest = levels[0].count;
            let longest_end = earliest_ends[levels.len() - 1];
            let mut kept = 0;
            for (place, &start) in chunk.iter().enumerate().rev() {
                contenders[kept] = (start, place);
                kept += usize::from(self.witness_end(start, shortest) < longest_end);
            }
            for ((level, marks), earliest) in levels.iter().zip(&mut marks).zip(&mut earliest_ends) {
                marks[word] = contenders[..kept].iter().fold(0, |bits, &(start, place)| {
                    let end = self.witness_end(start, level.count);
                    let is_corner = end < *earliest;
                    *earliest = end.min(*earliest);
                    bits | u64::from(is_corner) << place
                });
            }
        }
        Ok(marks)
    }

    /// The last row of `count` occurrences from `start`; `u32::MAX`, without a branch, if too few remain.
    #[inline(always)]
    fn witness_end(&self, start: Start, count: u32) -> u32 {
        let end = self.occurrences[(start.slot + count.min(start.remaining) - 1) as usize];
        end | u32::from(start.remaining < count).wrapping_neg()
    }

    fn list_corners(
        &self,
        starts: &[Start],
        marks: &[u64],
        count: u32,
        corners: &mut Vec<(u32, u32)>,
    ) -> Result<()> {
        corners.clear();
        reserve(corners, count_marks(marks) as usize)?;
        for (chunk, &word) in starts.chunks(64).zip(marks) {
            (self.interrupt)();
            for place in set_bits(word) {
                let slot = chunk[place].slot as usize;
                corners.push((self.occurrences[slot], self.occurrences[slot + count as usize - 1]));
            }
        }
        Ok(())
    }
}

fn count_marks(marks: &[u64]) -> u64 {
    marks.iter().map(|word| u64::from(word.count_ones())).sum()
}
