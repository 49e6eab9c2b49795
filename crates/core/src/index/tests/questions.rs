//! Selection, ranks and top values at any error bound, of several ranges and of value counts, judged by brute
//! force.

use std::collections::BTreeMap;
use std::ops::Range;

use fastrand::Rng;

use super::model::{Model, number};
use super::{SHAPES, TINY};
use crate::Error;
use crate::accuracy::{ErrorBound, Rank};
use crate::index::*;

const ANY_MEMORY: usize = usize::MAX;

fn judge_selection(values: &[u64], ks: &[u64], answers: &[Option<Scalar>], alpha: f64) {
    for (&k, answer) in ks.iter().zip(answers) {
        assert_eq!(answer.is_some(), k <= values.len() as u64);
        let Some(answer) = answer.as_ref().map(|answer| number(answer.view())) else { continue };
        let [below, through] =
            [answer, answer + 1].map(|end| values.partition_point(|&value| value < end) as u64);
        assert!(below < through, "{answer} does not occur");
        let miss = k.abs_diff(k.clamp(below + 1, through));
        assert!(
            miss as f64 <= alpha * values.len() as f64,
            "rank {k} of {} is missed by {miss}",
            values.len()
        );
    }
}

fn judge_top(values: &[u64], k: usize, found: &[(Scalar, u64)], epsilon: f64) {
    let mut counts: BTreeMap<_, _> = values.chunk_by(u64::eq).map(|run| (run[0], run.len() as u64)).collect();
    assert_eq!(found.len(), k.min(counts.len()));
    assert!(found.is_sorted_by(|left, right| left.1 >= right.1));
    found.iter().for_each(|(value, count)| assert_eq!(counts.remove(&number(value.view())), Some(*count)));
    let last = found.last().map_or(0, |&(_, count)| count);
    assert!(counts.values().all(|&count| count as f64 <= (1.0 + epsilon) * last as f64));
}

fn some_ranks(size: usize, random: &mut Rng) -> (Vec<u64>, Vec<Rank>) {
    let size = size.max(3) as u64;
    let mut ks = vec![1, 2, size - 1, size, size + 1, random.u64(1..=size), random.u64(1..=size)];
    ks.retain(|_| random.bool());
    let ranks = ks.iter().map(|&k| Rank::Nth(k)).collect();
    (ks, ranks)
}

pub fn check(model: &Model, ranges: &[(u64, Range<u64>)], random: &mut Rng) {
    let is_inside =
        |row: &&[u64; 3]| ranges.iter().any(|(group, keys)| row[GROUP] == *group && keys.contains(&row[KEY]));
    let mut values: Vec<_> = model.rows.iter().filter(is_inside).map(|row| row[VALUE]).collect();
    values.sort_unstable();
    let size = values.len() as u64;
    model.queries(ranges, |queries| {
        for error in [0.0, 0.002, 0.03, 0.3] {
            let error_bound = ErrorBound::alpha(error).unwrap();
            let (ks, ranks) = some_ranks(values.len(), random);
            let answers = select(&queries, &ranks, error_bound, ANY_MEMORY).unwrap();
            assert_eq!(answers.is_some(), size > 0);
            judge_selection(&values, &ks, &answers.unwrap_or_default(), error);

            let (sample, tighter) = error_bound.sample(size);
            let sampled: Vec<_> = sample.iter().map(|&(k, _)| Rank::Nth(k)).collect();
            let sampled = select(&queries, &sampled, tighter, ANY_MEMORY).unwrap().unwrap_or_default();
            let sampled: Vec<_> = sampled.iter().flatten().map(|value| number(value.view())).collect();
            let through = |value: u64| sample.get(sampled.partition_point(|&other| other <= value));
            for (at, &value) in
                values.iter().enumerate().filter(|&(at, value)| values.get(at + 1) != Some(value))
            {
                let weight = through(value).map_or(size, |&(k, rows)| k - rows.div_ceil(2));
                assert!(
                    weight.abs_diff(at as u64 + 1) <= error_bound.slack(size),
                    "a sample misplaces {value}"
                );
            }

            let mut limits: Vec<_> = values
                .iter()
                .step_by(values.len() / 9 + 1)
                .chain(values.last())
                .flat_map(|&value| [value.saturating_sub(1), value])
                .collect();
            limits.sort_unstable();
            let (total, counts) = count_within(
                &queries,
                &limits,
                |value, &limit| number(value) <= limit,
                error_bound,
                ANY_MEMORY,
            )
            .unwrap();
            assert!(total == size && counts.is_sorted());
            for (limit, count) in limits.iter().zip(counts) {
                let truth = values.partition_point(|value| value <= limit) as u64;
                let allowed = if truth == 0 || truth == size { 0.0 } else { error * size as f64 };
                assert!(
                    count.abs_diff(truth) as f64 <= allowed,
                    "{count} rows up to {limit}, and not {truth}"
                );
            }

            let k = [1, 2, 5, 300][random.usize(..4)];
            judge_top(&values, k, &top(&queries, k, error_bound).unwrap(), error);
            let counted = |value: Scalar| {
                (value.clone(), values.iter().filter(|&&other| other == number(value.view())).count() as u64)
            };
            judge_top(
                &values,
                1,
                mode(&queries, error_bound).unwrap().map(|mode| counted(mode.value)).as_slice(),
                error,
            );
        }
    });
}

fn check_walk(model: &Model, keys: &Range<u64>) {
    let index = model.index();
    let mut groups = Vec::new();
    let walker = index.walker(&model.head, &model.runs);
    let visit = |group: &Scalar| {
        groups.push(number(group.view()));
        true
    };
    assert_eq!(walker.for_each_group(|group| number(group) < 1, |_| true, visit), Ok(true));
    assert!(!groups.contains(&0));
    for row in model.rows.iter().filter(|row| keys.contains(&row[KEY])).step_by(37) {
        assert!(row[GROUP] == 0 || groups.contains(&row[GROUP]));
        let group = model.scalar(row[GROUP]);
        let below = |end| move |key: ScalarRef| number(key) < end;
        let range =
            KeyRange { group: group.view(), is_before: &below(keys.start), is_through: &below(keys.end) };
        let [first, last] =
            [false, true].map(|is_last| number(walker.end_key(range, is_last).unwrap().unwrap().view()));
        assert!(keys.start <= first && first <= row[KEY] && row[KEY] <= last && last < keys.end);
    }
}

#[test]
fn any_error_bound_is_met_with_changes_pending() {
    for seed in 0..3 * SHAPES.len() as u64 {
        let random = &mut Rng::with_seed(seed);
        let (_, shape) = SHAPES[seed as usize % SHAPES.len()];
        let keys = 7000;
        let groups = [1, 1, 3][random.usize(..3)];
        let fill = [TINY, Fill { leaf: 100, fanout: 4 }][random.usize(..2)];
        let mut model =
            Model::new([0.02, 0.2][random.usize(..2)], [0.1, 1.0][random.usize(..2)], fill, seed % 5 == 0);
        (0..keys).for_each(|key| model.insert([random.u64(..groups), key, shape(key, random)]));
        model.fold();
        for step in 0..5 {
            let start = random.u64(..keys / 4);
            let middle = random.u64(keys / 4..keys);
            check(&model, &[(0, start..keys)], random);
            check(&model, &[(0, start..middle), (0, middle + 9..keys), (1, 0..middle), (7, 0..keys)], random);
            check(&model, &[(0, middle..middle + 20)], random);
            if step % 2 == 1 {
                model.stage(Effort::Light);
                check_walk(&model, &(start..middle));
            }
            let leader = shape(random.u64(..keys), random);
            model.delete_where(|row| (row[VALUE] == leader && step == 2) || random.u8(..40) == 0);
            for _ in 0..200 {
                let key = random.u64(..keys);
                model.insert([random.u64(..groups), key, if step == 3 { 77 } else { shape(key, random) }]);
            }
        }
    }
}

#[test]
fn selection_refuses_to_outgrow_its_memory() {
    let mut model = Model::new(0.05, 1.0, Fill { leaf: 100, fanout: 4 }, false);
    (0..20_000).for_each(|key| model.insert([0, key, key * 7919 % 20_011]));
    model.fold();
    model.queries(&[(0, 0..20_000)], |queries| {
        let ask = |ranks: &[Rank]| select(&queries, ranks, ErrorBound::EXACT, 32 << 10).map(drop);
        // One rank keeps only the values around it. These would keep nearly all.
        let many: Vec<_> = (1..40).map(|part| Rank::Nth(500 * part)).collect();
        assert_eq!(ask(&many), Err(Error::ExceedsMemoryLimit));
        assert_eq!([10_000, 20_000].map(|k| ask(&[Rank::Nth(k)])), [Ok(()), Ok(())]);
    });
}

#[test]
fn value_counts_answer_exactly_and_merge_within_the_bound() {
    for (seed, (_, shape)) in (0..).zip(SHAPES) {
        let random = &mut Rng::with_seed(seed);
        let model = Model::new(0.1, 0.1, TINY, seed % 2 == 0);
        let new_counts = || ValueCounts::new(&model.store, model.index().orders.value);
        let mut merged = new_counts();
        let mut all = Vec::new();
        let error_bound = ErrorBound::alpha(0.01).unwrap();
        for room in [0, 100 << 10, ANY_MEMORY] {
            let mut counts = new_counts();
            let mut values = Vec::new();
            for _ in 0..3 {
                for key in 0..random.u64(1..4000) {
                    counts.add(model.scalar(*values.push_mut(shape(key, random))).view(), 1, room);
                }
                values.sort_unstable();
                let (ks, ranks) = some_ranks(values.len(), random);
                judge_selection(&values, &ks, &counts.select(&ranks).unwrap(), 0.0);
                judge_top(&values, 4, &counts.top(4).unwrap(), 0.0);
            }
            let mut sent = 0;
            let take = |value: Scalar, weight| {
                merged.add(value.view(), weight, room);
                sent += 1;
            };
            counts.for_each_thinned(error_bound, take).unwrap();
            assert!(sent <= 102);
            all.append(&mut values);
        }
        all.sort_unstable();
        let ks: Vec<_> = (1..=all.len() as u64).step_by(13).collect();
        let ranks: Vec<_> = ks.iter().map(|&k| Rank::Nth(k)).collect();
        judge_selection(&all, &ks, &merged.select(&ranks).unwrap(), 0.01);
    }
}
