//! Steps that take only part of the log, and the brief steps of a session that is committing.

use fastrand::Rng;

use super::model::{Model, number};
use super::{SHAPES, TINY, questions};
use crate::index::format::{Frame, Node};
use crate::index::{Effort, Fill, GROUP, NodeId};

const EFFORTS: [Effort; 5] = [Effort::Least, Effort::Brief, Effort::Light, Effort::Full, Effort::Final];

fn history_of_partial_steps(seed: u64) {
    let random = &mut Rng::with_seed(seed);
    let (_, shape) = SHAPES[seed as usize % SHAPES.len()];
    let fill = [TINY, Fill { leaf: 16, fanout: 4 }][random.usize(..2)];
    let mut model = Model::new(
        [0.01, 0.2][random.usize(..2)],
        [0.1, 1.0][random.usize(..2)],
        fill,
        seed.is_multiple_of(5),
    );
    let has_both_statistics = seed.is_multiple_of(3);
    if !has_both_statistics {
        model.keep_one_statistic(seed % 3 == 1);
    }
    let groups = [1, 3, 40][random.usize(..3)];
    let keys = [8, 600][random.usize(..2)];
    let insert = |model: &mut Model, random: &mut Rng| {
        let key = random.u64(..keys);
        model.insert([random.u64(..groups), key, shape(key, random)]);
    };
    (0..[0, 800][random.usize(..2)]).for_each(|_| insert(&mut model, random));
    model.fold();

    for step in 0..70 {
        (0..random.usize(..60)).for_each(|_| insert(&mut model, random));
        for _ in 0..random.usize(..50).min(model.rows.len()) {
            let recent = model.rows.len().min([20, usize::MAX][random.usize(..2)]);
            model.delete(model.rows.len() - 1 - random.usize(..recent));
        }
        let start = random.u64(..keys);
        if random.u8(..15) == 0 {
            model.add_tombstone(start..start + 1 + keys / 8);
        }
        let effort = if random.bool() { Effort::Brief } else { random.choice(EFFORTS).unwrap() };
        let share = random.f64();
        model.stage_some(effort, || random.f64() < share);

        let group = random.u64(..groups.min(3));
        model.check_range(group, 0..u64::MAX);
        model.check_range(group, start..start + random.u64(..keys));
        let counted = model.index().count_groups(&model.head, &model.runs, |other| number(other) <= group);
        assert_eq!(counted, Ok(model.rows_without_log(|row| row[GROUP] <= group)));
        if step % 7 == 0 {
            model.check_structure();
            if has_both_statistics {
                questions::check(&model, &[(0, 0..keys), (1, start..keys)], random);
                questions::check(&model, &[(group, 0..keys)], random);
            }
        }
    }
    model.fold();
    model.check_structure();
}

/// `APPROX_RANGE_SEEDS` asks for a longer run.
#[test]
fn any_part_of_the_log_can_be_staged() {
    for seed in 0..std::env::var("APPROX_RANGE_SEEDS").map_or(36, |seeds| seeds.parse().unwrap()) {
        println!("seed {seed}");
        history_of_partial_steps(seed);
    }
}

#[test]
fn a_removal_can_be_staged_before_its_insertion() {
    let mut model = Model::new(0.1, 0.1, TINY, false);
    model.insert([0, 1, 1]);
    model.delete(0);
    let mut is_taken = [false, true].into_iter();
    model.stage_some(Effort::Final, || is_taken.next().unwrap());
    assert_eq!(model.index().count_groups(&model.head, &model.runs, |_| true), Ok(-1));
    assert_eq!(model.index().walker(&model.head, &model.runs).total_rows(), 0);
    model.check_range(0, 0..2);
    model.check_structure();
}

const LEAF: u64 = 64;

/// Takes a brief step from an empty cache, and checks what it reads and writes.
fn bounded_step(model: &mut Model) -> bool {
    let had_work = model.runs.has_work(&model.settings, Effort::Brief) || !model.log.is_empty();
    let first_new = NodeId::MIN.saturating_add(model.store.writes.get());
    let head = model.head.clone();
    model.empty_cache();
    model.store.reads.set(0);
    assert_eq!(model.stage(Effort::Brief), had_work);

    let nodes = model.store.nodes.borrow();
    let written = nodes.range(first_new..).map(|(_, bytes)| Node::from_frame(Frame::decode(bytes.clone())?));
    let rows: usize = written.map(Result::unwrap).filter(Node::is_leaf).map(|leaf| leaf.len()).sum();
    let reads = model.store.reads.get();
    assert!(rows as u64 <= 12 * LEAF && reads <= 150, "{rows} rows were written and {reads} nodes read");
    assert!(model.settings.levels.is_none() || model.head == head);
    had_work
}

fn filled(keeps_mode: bool, groups: u64, rows: u64) -> Model {
    let mut model = Model::new(0.05, 1.0, Fill { leaf: LEAF as usize, fanout: 8 }, false);
    model.keep_one_statistic(keeps_mode);
    model.settings.mode_fill = Fill { leaf: LEAF as usize / 8, fanout: 64 };
    (0..rows).for_each(|key| model.insert([key % groups, key, key * 7919 % 1009]));
    model.fold();
    model
}

#[test]
fn brief_steps_are_bounded_and_keep_the_runs_few() {
    const ROWS: u64 = 40_000;
    for (keeps_mode, groups, is_scattered) in
        [(false, 1, false), (false, 1, true), (false, 500, false), (true, 1, false), (true, 500, true)]
    {
        let random = &mut Rng::with_seed(1);
        let mut model = filled(keeps_mode, groups, ROWS);
        let mut most_trees = 0;
        for step in 0..2000 {
            for _ in 0..10 {
                let key = if is_scattered { random.u64(..ROWS) } else { ROWS + step };
                model.insert([random.u64(..groups), key, random.u64(..1000)]);
            }
            if is_scattered {
                model.delete(random.usize(..model.rows.len()));
            }
            bounded_step(&mut model);
            most_trees = most_trees.max(model.runs.tree_count());
        }
        // Five tiers, each of up to six runs that wait and a merge of six more.
        let trees_per_run = 1 + usize::from(is_scattered);
        assert!(most_trees <= 36 * trees_per_run, "{most_trees} trees");
        assert!(keeps_mode || is_scattered || groups > 1 || model.head.rows() > ROWS + 19_000);
        assert!((0..1000).any(|_| !bounded_step(&mut model)), "the work never ends");
        model.check_range(0, 0..u64::MAX);
        model.check_structure();
    }
}

#[test]
fn brief_steps_work_off_a_backlog_of_large_runs() {
    let mut model = filled(false, 2000, 40_000);
    for run in 0..40 {
        (0..500).for_each(|row| model.insert([row * 4 + run % 4, 50_000 + run, row]));
        model.stage(Effort::Least);
    }
    assert!((0..1000).any(|_| !bounded_step(&mut model)), "the work never ends");
    assert!(model.runs.tree_count() <= 10);
    model.check_structure();
}

#[test]
fn brief_steps_clear_tombstones_only_without_the_mode() {
    for (keeps_mode, groups) in [(false, 1), (false, 300), (false, 10_000), (true, 1)] {
        let mut model = filled(keeps_mode, groups, 40_000);
        model.first_spared = groups;
        model.add_tombstone(1000..4000);
        assert!((0..2000).any(|_| !bounded_step(&mut model)), "the work never ends");
        assert_eq!(model.runs.tombstones.is_empty(), !keeps_mode);
        model.check_structure();
    }
}
