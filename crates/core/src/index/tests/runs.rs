//! Histories in which changes pass through runs, judged by brute force and by what they write.

use fastrand::Rng;

use super::model::Model;
use super::{SHAPES, TINY};
use crate::index::{Effort, Fill, GROUP, KEY, KeyRange, Scalar, ScalarRef};

fn staged_history(seed: u64, has_one_statistic: bool) {
    let random = &mut Rng::with_seed(seed);
    let (_, shape) = SHAPES[seed as usize % SHAPES.len()];
    let fill = [TINY, Fill { leaf: 8, fanout: 4 }, Fill { leaf: 32, fanout: 4 }][random.usize(..3)];
    let mut model =
        Model::new([0.01, 0.2][random.usize(..2)], [0.1, 1.0][random.usize(..2)], fill, random.u8(..4) == 0);
    model.shrink_other_leaves();
    if has_one_statistic {
        model.keep_one_statistic(random.bool());
    }
    model.memory = [8 << 10, 64 << 20][random.usize(..2)];
    let groups = [1, 1, 5, 300][random.usize(..4)];
    let spread = [1, 30, 10_000][random.usize(..3)];
    let mut now = 10_000;
    let mut insert = |model: &mut Model, random: &mut Rng| {
        now += random.u64(0..2);
        let key = now - random.u64(0..spread);
        model.insert([random.u64(0..groups).min(random.u64(0..groups)), key, shape(key, random)]);
        now
    };
    for _ in 0..random.usize(..1500) {
        insert(&mut model, random);
    }
    model.fold();

    let mut long_fold = None;
    for step in 0..120 {
        let mut newest = 0;
        for _ in 0..[1, 4, 12, 12, 200][random.usize(..5)].min(12 + 200 * usize::from(step % 8 == 0)) {
            newest = insert(&mut model, random);
            if random.u8(..6) == 0 {
                let recent = model.rows.len().min([10, 200, usize::MAX][random.usize(..3)]);
                model.delete(model.rows.len() - 1 - random.usize(..recent));
            }
        }
        if random.u8(..40) == 0 {
            model.delete_where(|row| row[GROUP] == 0 && row[KEY] % 3 > 0);
        }
        if seed % 2 == 1 && long_fold.is_none() && random.u8(..12) == 0 {
            let start = newest.saturating_sub(random.u64(0..spread + 1500));
            model.add_tombstone(start..start + random.u64(0..spread / 2 + 500));
            model.check_range(random.u64(0..groups.min(3)), 0..u64::MAX);
        }
        if let Some(start) = long_fold.take_if(|_| random.u8(..3) == 0) {
            model.finish_long_fold(&start);
        } else if long_fold.is_some() {
            if !model.has_change_in_tombstone() {
                model.stage(Effort::Least);
            }
        } else if random.u8(..10) == 0 {
            model.stage(Effort::Light);
            long_fold = Some(model.runs.clone());
        } else if random.u8(..5) > 0 {
            model.stage(random.choice([Effort::Light, Effort::Full, Effort::Full, Effort::Full]).unwrap());
            if random.u8(..24) == 0 {
                model.stage(Effort::Final);
            }
        }
        if step % 10 == 0 {
            model.check_structure();
        }
        model.check_range(
            random.u64(0..groups.min(3)),
            newest.saturating_sub(random.u64(0..2 * spread + 500))..u64::MAX,
        );
    }

    model.stage(Effort::Full);
    let in_group_0 = model.index().count_groups(&model.head, &model.runs, |group| {
        group == ScalarRef::Word(0) || group == ScalarRef::Bytes(&[0; 8])
    });
    assert_eq!(in_group_0, Ok(model.rows.iter().filter(|row| row[GROUP] == 0).count() as i64));
    assert!((0..200).any(|_| !model.stage(Effort::Final)), "the work never ends");
    model.check_structure();
    model.delete_where(|_| true);
    model.fold();
    assert!(model.store.nodes.borrow().is_empty());
}

/// `APPROX_RANGE_SEEDS` asks for a longer run.
#[test]
fn staged_histories() {
    for seed in 0..std::env::var("APPROX_RANGE_SEEDS").map_or(24, |seeds| seeds.parse().unwrap()) {
        println!("seed {seed}");
        staged_history(seed, false);
        if seed % 3 == 2 {
            staged_history(seed, true);
        }
    }
}

/// Appends to `groups` groups in steps. Returns the nodes written, and the most trees that runs had.
fn append_in_steps(groups: u64, step: fn(&mut Model)) -> (u64, usize) {
    let random = &mut Rng::with_seed(1);
    let mut model = Model::new(0.1, 0.001, Fill { leaf: 64, fanout: 8 }, false);
    let mut append = |model: &mut Model, rows| {
        (0..rows).for_each(|_| model.insert([random.u64(0..groups), model.rows.len() as u64, random.u64(..)]))
    };
    append(&mut model, 20_000);
    model.fold();
    let before = model.store.writes.get();
    let mut most_trees = 0;
    for _ in 0..600 {
        append(&mut model, 20);
        step(&mut model);
        most_trees = most_trees.max(model.runs.tree_count());
    }
    (model.store.writes.get() - before, most_trees)
}

#[test]
fn many_groups_cost_few_writes_and_few_runs() {
    for groups in [100, 5000] {
        let (folded, _) = append_in_steps(groups, Model::fold);
        let (staged, trees) = append_in_steps(groups, |model| assert!(model.stage(Effort::Full)));
        assert!(staged * 8 < folded, "{groups} groups: {staged} nodes against {folded}");
        assert!(trees <= 30, "{groups} groups: {trees} trees");
    }
}

#[test]
fn a_mode_folds_seldom_and_leaves_nothing_waiting() {
    let mut model = Model::new(0.1, 1.0, Fill { leaf: 64, fanout: 8 }, false);
    model.keep_one_statistic(true);
    let mut folds = 0;
    for _ in 0..3000 {
        let before = model.head.rows();
        (0..3).for_each(|_| model.insert([0, model.rows.len() as u64, model.rows.len() as u64 % 7]));
        model.stage(Effort::Full);
        if model.head.rows() > before {
            assert_eq!((model.head.rows() - before, model.runs.tree_count()), (48 * 64, 0));
            folds += 1;
        }
    }
    assert_eq!(folds, 2);
    model.check_structure();
}

#[test]
fn the_least_effort_leaves_all_else_alone() {
    let mut model = Model::new(0.1, 1.0, TINY, false);
    (0..1000).for_each(|key| model.insert([0, key, key % 7]));
    model.stage(Effort::Least);
    assert_eq!((model.head.rows(), model.runs.tree_count()), (0, 1));
    let start = model.runs.clone();
    model.stage(Effort::Full);
    assert!(start.clone().catch_up(&start, &model.runs).is_err());
}

/// With steps of 512 rows, and 9,000 to merge, as far as that goes with no more writes.
fn in_a_long_merge() -> Model {
    let mut model = Model::new(0.1, 1.0, Fill { leaf: 16, fanout: 4 }, false);
    (0..9000).for_each(|group| model.insert([group, 0, 0]));
    model.fold();
    for run in 0..6 {
        (0..1500).for_each(|group| model.insert([group * 6 + run, 1, 1]));
        model.stage(Effort::Light);
    }
    while model.stage(Effort::Full) {
        model.check_range(50, 0..2);
    }
    model
}

#[test]
fn a_long_merge_keeps_pace_with_the_writes() {
    let mut model = in_a_long_merge();
    let at_start = model.runs.rows_left_to_merge();
    assert!((6500..7500).contains(&at_start), "{at_start} rows are left");
    for step in 1..=30 {
        (0..100).for_each(|group| model.insert([group * 90 + step, 2, 2]));
        model.stage([Effort::Light, Effort::Full][step as usize % 2]);
        model.check_range(step * 250, 0..3);
        let moved = at_start.saturating_sub(model.runs.rows_left_to_merge());
        assert!(moved.abs_diff(200 * step) <= 1024, "{moved} rows were moved in {step} steps");
    }
    model.check_structure();
}

#[test]
fn a_long_merge_ends_in_steps_once_writes_stop() {
    let mut model = in_a_long_merge();
    model.stage(Effort::Final);
    assert!(model.runs.rows_left_to_merge() > 6000);
    while model.stage(Effort::Full) {}
    assert_eq!(model.runs.tree_count(), 1);
    model.check_structure();
}

#[test]
fn tombstones_are_cleared_in_steps_and_hide_their_keys() {
    let mut model = Model::new(0.1, 0.5, TINY, false);
    (0..3000).for_each(|key| model.insert([key % 3, key, key * key % 7]));
    model.fold();
    [0..300, 300..900, 2000..2500, 2400..3000].into_iter().for_each(|keys| model.add_tombstone(keys));
    let index = model.index();
    let all = (|_: ScalarRef| false, |_: ScalarRef| true);
    let ends = |group| {
        let range = KeyRange { group: ScalarRef::Word(group), is_before: &all.0, is_through: &all.1 };
        [false, true].map(|is_last| index.walker(&model.head, &model.runs).end_key(range, is_last).unwrap())
    };
    assert_eq!(
        [0, 2].map(ends),
        [[900, 1998], [2, 2999]].map(|keys| keys.map(|key| Some(Scalar::Word(key))))
    );
    let steps = (0..).take_while(|_| {
        model.check_structure();
        (0..3).for_each(|group| model.check_range(group, 100..2900));
        model.stage(Effort::Full)
    });
    assert!(steps.count() >= 9);
    assert_eq!((model.head.rows(), model.runs.tombstones.is_empty()), (model.rows.len() as u64, true));
}

#[test]
fn a_mode_reads_few_leaves_of_runs() {
    let random = &mut Rng::with_seed(1);
    for stored in [100, 20_000] {
        let mut model = Model::new(0.1, 0.1, Fill { leaf: 128, fanout: 64 }, false);
        let mut append = |model: &mut Model, rows| {
            (0..rows).for_each(|_| {
                model.insert([0, model.rows.len() as u64, random.u64(0..30).saturating_sub(14)])
            })
        };
        append(&mut model, stored);
        model.fold();
        for _ in 0..4 {
            append(&mut model, 4000);
            model.stage(Effort::Light);
        }
        model.empty_cache();
        let before = model.store.reads.get();
        assert!(model.query(0, &(0..u64::MAX), |queries| model.mode(queries)).unwrap().is_some());
        let reads = model.store.reads.get() - before;
        let leaves = 4 * 4000 / 128;
        assert!(model.head.rows() == stored && reads < leaves / 3, "{reads} nodes were read");
        model.check_range(0, 0..u64::MAX);
    }
}
