//! Frames that slide, grow and shrink, judged by brute force.

use std::cell::Cell;
use std::cmp::{Ordering, Reverse};
use std::collections::VecDeque;
use std::rc::Rc;

use fastrand::Rng;

use super::node::{Capacity, Node};
use super::{Frame, Statistic, StringOrder};
use crate::accuracy::Rank;
use crate::float::float_word;
use crate::index::{Scalar, ScalarRef, Scratch, TemporaryFile};
use crate::trimmed::{Trim, tests as trimmed};

const TINY: Capacity = Capacity { values: 4, children: 4, string_bytes: 1 << 10, rows_without_backlog: 8 };

thread_local! {
    static FILE_BYTES: Cell<usize> = const { Cell::new(0) };
    static FILE_READS: Cell<usize> = const { Cell::new(0) };
}

/// Files in memory, whose use is counted.
struct Counted(Vec<u8>);

impl TemporaryFile for Counted {
    fn append(&mut self, bytes: &[u8]) -> u64 {
        FILE_BYTES.set(FILE_BYTES.get() + bytes.len());
        TemporaryFile::append(&mut self.0, bytes)
    }

    fn overwrite(&mut self, offset: u64, bytes: &[u8]) {
        self.0.overwrite(offset, bytes);
    }

    fn read(&mut self, offset: u64, bytes: &mut [u8]) {
        FILE_READS.set(FILE_READS.get() + 1);
        self.0.read(offset, bytes);
    }
}

struct Host;

impl Scratch for Host {
    fn temporary_file(&self) -> Box<dyn TemporaryFile> {
        Box::new(Counted(Vec::new()))
    }

    fn check_for_interrupts(&self) {}
}

/// A string is a number in eight bytes. Any bytes after those are only its spelling.
impl StringOrder for Host {
    fn compare(&self, left: &[u8], right: &[u8]) -> Ordering {
        left[..8].cmp(&right[..8])
    }

    fn abbreviate(&self, string: &[u8]) -> u64 {
        number(ScalarRef::Bytes(string)) / 10
    }
}

fn number(value: ScalarRef) -> u64 {
    match value {
        ScalarRef::Word(word) => word,
        ScalarRef::Bytes(bytes) => u64::from_be_bytes(*bytes.first_chunk().unwrap()),
    }
}

fn new_frame(statistic: Statistic) -> Frame {
    Frame::new(&Host, Rc::new(Host), statistic)
}

/// Moves both ends of a frame by random steps, and calls `check` after each.
fn slide(
    statistic: Statistic,
    random: &mut Rng,
    mut next: impl FnMut(u64, &mut Rng) -> Scalar,
    check: impl Fn(&mut Frame, &VecDeque<Scalar>, &mut Rng),
) {
    let mut frame = new_frame(statistic);
    frame.set_capacity(if random.u8(..4) == 0 { Capacity::USUAL } else { TINY });
    let room = if random.bool() { 0 } else { usize::MAX };
    let mut rows = VecDeque::new();
    let mut entered = 0;
    for _ in 0..60 {
        for _ in 0..[1, 1, random.usize(..30), random.usize(..500)][random.usize(..4)] {
            entered += 1;
            rows.push_back(next(entered, random));
            frame.add(rows[rows.len() - 1].view(), 1, room);
        }
        let leaving = if random.u8(..20) == 0 { rows.len() } else { random.usize(..=rows.len() / 6) };
        rows.drain(..leaving).for_each(|row| assert!(frame.remove(row.view())));
        assert_eq!(frame.size(), rows.len() as u64);
        check(&mut frame, &rows, random);
    }
}

fn top_of(sorted: &[u64], k: usize) -> Vec<(u64, u64)> {
    let mut counts: Vec<_> = sorted.chunk_by(u64::eq).map(|equal| (equal[0], equal.len() as u64)).collect();
    counts.sort_by_key(|&(_, count)| Reverse(count));
    counts.truncate(k);
    counts
}

fn check_ranks_and_top(frame: &mut Frame, rows: &VecDeque<Scalar>, random: &mut Rng) {
    let mut sorted: Vec<_> = rows.iter().map(|row| number(row.view())).collect();
    sorted.sort_unstable();
    let of_frame = |value: Scalar| {
        assert!(rows.contains(&value), "no row of the frame is spelled {value:?}");
        number(value.view())
    };
    for k in [1, random.usize(1..=rows.len() + 1), rows.len().max(1), rows.len() + 1] {
        assert_eq!(
            frame.select(Rank::Nth(k as u64)).map(ScalarRef::to_scalar).map(of_frame),
            sorted.get(k - 1).copied()
        );
    }
    let k = [1, 2, 7, 40][random.usize(..4)];
    let top: Vec<_> = frame.top(k).into_iter().map(|(value, count)| (of_frame(value), count)).collect();
    assert_eq!(top, top_of(&sorted, k));
}

/// Twelve seeds in a row have each shape as words and as strings.
fn value_of_shape(seed: usize, row: u64, random: &mut Rng) -> Scalar {
    let shapes: [fn(u64, &mut Rng) -> u64; 6] = [
        |_, random| random.u64(..3),
        |_, random| random.u64(..400),
        |_, random| random.u64(..),
        |_, random| 1000_f64.powf(random.f64()) as u64,
        |row, _| row / 2,
        |row, random| u64::MAX - row - random.u64(..50),
    ];
    let number = shapes[seed % shapes.len()](row, random);
    if (seed / shapes.len()).is_multiple_of(2) {
        return Scalar::Word(number);
    }
    let spelling = vec![random.u8(..); if random.u8(..50) == 0 { 2000 } else { 1 }];
    Scalar::Bytes([&number.to_be_bytes()[..], &spelling].concat().into())
}

#[test]
fn ranks_and_top_values_are_exact_and_spelled_as_in_the_frame() {
    for seed in 0..36 {
        let next = |row, random: &mut Rng| value_of_shape(seed, row, random);
        slide(Statistic::Frequencies, &mut Rng::with_seed(seed as u64), next, check_ranks_and_top);
    }
    assert!(FILE_READS.get() > 0);
}

/// Adds rows one by one, and calls `check` with all their numbers in order. At last it takes them out again.
fn grow(
    statistic: Statistic,
    random: &mut Rng,
    mut next: impl FnMut(u64, &mut Rng) -> Scalar,
    check: impl Fn(&mut Frame, &[u64]),
) -> u64 {
    let mut frame = new_frame(statistic);
    frame.set_capacity(TINY);
    let room = if random.bool() { 0 } else { usize::MAX };
    let rows: Vec<_> = (0..1500).map(|row| next(row, random)).collect();
    let mut sorted = Vec::new();
    let mut longest_backlog = 0;
    for row in &rows {
        frame.add(row.view(), 1, room);
        let own = number(row.view());
        sorted.insert(sorted.partition_point(|&other| other < own), own);
        if random.u8(..8) > 0 {
            check(&mut frame, &sorted);
        }
        assert!(room > 0 || frame.backlog().memory() < 16 << 10);
        longest_backlog = longest_backlog.max(frame.backlog().len());
    }
    assert!(rows.iter().all(|row| frame.remove(row.view())));
    longest_backlog
}

#[test]
fn a_growing_frame_has_exact_ranks_though_its_rows_wait() {
    let mut longest_backlog = 0;
    for seed in 0..36 {
        let random = &mut Rng::with_seed(seed as u64);
        let fraction = |share: f64| Rank::Fraction(share.try_into().unwrap());
        let mut ranks = vec![fraction(0.0), fraction(1.0), Rank::Nth(1), Rank::Nth(700), fraction(0.5)];
        random.shuffle(&mut ranks);
        ranks.truncate(random.usize(..3));
        ranks.extend((0..[1, 1, 2, 20][random.usize(..4)]).map(|_| fraction(random.f64())));
        let check = |frame: &mut Frame, sorted: &[u64]| {
            for &rank in &ranks {
                let expected = rank.among(sorted.len() as u64).map(|k| sorted[k as usize - 1]);
                assert_eq!(frame.select(rank).map(number), expected, "seed {seed}");
            }
        };
        let next = |row, random: &mut Rng| value_of_shape(seed, row, random);
        longest_backlog = longest_backlog.max(grow(Statistic::Ranks, random, next, check));
    }
    assert!(longest_backlog > 200);
}

#[test]
fn so_has_it_exact_trimmed_means() {
    let mut longest_backlog = 0;
    for (seed, shape) in trimmed::SHAPES.iter().cycle().take(21).enumerate() {
        let random = &mut Rng::with_seed(seed as u64);
        let trim = trimmed::some_trim(random);
        let next = |_, random: &mut Rng| Scalar::Word(float_word(shape(random)));
        let check = |frame: &mut Frame, sorted: &[u64]| {
            let mean = frame.trimmed_mean(trim);
            if sorted.len().is_multiple_of(7) {
                let values: Vec<_> = sorted.iter().copied().map(crate::float::word_to_float).collect();
                trimmed::judge(&values, trim, 0.0, mean);
            }
        };
        longest_backlog = longest_backlog.max(grow(Statistic::Sums, random, next, check));
    }
    assert!(longest_backlog > 200);
}

#[test]
fn the_top_values_follow_each_row() {
    for seed in 0..12 {
        let random = &mut Rng::with_seed(seed);
        let k = random.usize(1..6);
        let mut frame = new_frame(Statistic::Frequencies);
        frame.set_capacity(TINY);
        let mut rows = VecDeque::new();
        for _ in 0..1000 {
            if random.usize(..120) < rows.len() {
                assert!(frame.remove(ScalarRef::Word(rows.pop_front().unwrap())));
            } else {
                rows.push_back(random.u64(..30));
                frame.add(ScalarRef::Word(rows[rows.len() - 1]), 1, usize::MAX);
            }
            let top: Vec<_> =
                frame.top(k).iter().map(|(value, count)| (number(value.view()), *count)).collect();
            let mut sorted = Vec::from(rows.clone());
            sorted.sort_unstable();
            assert_eq!(top, top_of(&sorted, k));
        }
    }
}

#[test]
fn trimmed_means_are_exact() {
    for (seed, shape) in trimmed::SHAPES.iter().cycle().take(21).enumerate() {
        let next = |_, random: &mut Rng| Scalar::Word(float_word(shape(random)));
        slide(Statistic::Sums, &mut Rng::with_seed(seed as u64), next, |frame, rows, random| {
            let mut words: Vec<_> = rows.iter().map(|row| number(row.view())).collect();
            words.sort_unstable();
            let values: Vec<_> = words.into_iter().map(crate::float::word_to_float).collect();
            for trim in [(); 3].map(|()| trimmed::some_trim(random)) {
                trimmed::judge(&values, trim, 0.0, frame.trimmed_mean(trim));
            }
        });
    }
}

#[test]
fn a_huge_value_leaves_no_trace() {
    let mut frame = new_frame(Statistic::Sums);
    let word = |value| ScalarRef::Word(float_word(value));
    let huge = [1e300, -1e200, f64::INFINITY, f64::NAN];
    huge.into_iter().chain((1..=999).map(f64::from)).for_each(|value| frame.add(word(value), 1, usize::MAX));
    assert!(huge.into_iter().all(|value| frame.remove(word(value))));
    assert_eq!(frame.trimmed_mean(Trim::new(0.0, 1.0).unwrap()), Some(500.0));
}

#[test]
fn a_value_that_is_not_there_is_not_removed() {
    let mut frame = new_frame(Statistic::Ranks);
    (0..500).for_each(|half| frame.add(ScalarRef::Word(2 * half), 1, usize::MAX));
    assert!(!frame.remove(ScalarRef::Word(501)));
    assert_eq!((frame.size(), frame.select(Rank::Nth(500))), (500, Some(ScalarRef::Word(998))));
}

fn memory_of(node: &Node) -> usize {
    node.memory()
        + node.children.iter().filter_map(|child| child.node.as_deref()).map(memory_of).sum::<usize>()
}

#[test]
fn a_long_frame_keeps_to_its_memory_and_reuses_its_file() {
    const ROOM: usize = 64 << 10;
    const FRAME: u64 = 20_000;
    const ROWS: u64 = 6 * FRAME;
    // The values drift, so that old leaves empty and new ones are made.
    let value = |row: u64| ScalarRef::Word((row << 20) + (row.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 31));
    let mut frame = new_frame(Statistic::Ranks);
    let mut early_bytes = 0;
    for row in 0..ROWS {
        frame.add(value(row), 1, ROOM);
        assert!(row < FRAME || frame.remove(value(row - FRAME)));
        assert!(row % 97 != 0 || memory_of(frame.root()) < ROOM + (16 << 10));
        if row == 2 * FRAME {
            early_bytes = FILE_BYTES.get();
        }
    }
    assert!(early_bytes > ROOM && FILE_BYTES.get() < early_bytes * 5 / 4);
    assert!(FILE_READS.get() < 3 * ROWS as usize);
}
