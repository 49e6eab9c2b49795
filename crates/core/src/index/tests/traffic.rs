//! Counts the nodes read and written, so that work which grows with the index fails without a clock.

use fastrand::Rng;

use super::model::Model;
use super::{SHAPES, Shape};
use crate::accuracy::{Fraction, Rank};
use crate::index::{Fill, KEY, VALUE};

const SMALL: u64 = 4_000;
const LARGE: u64 = 16 * SMALL;

fn filled(rows: u64, shape: Shape, random: &mut Rng) -> Model {
    let mut model = Model::new(0.05, 0.5, Fill { leaf: 32, fanout: 8 }, false);
    (0..rows).for_each(|key| model.insert([0, key, shape(key, random)]));
    model.fold();
    model
}

/// The nodes that `work` reads, from an empty cache, and writes.
fn traffic(model: &mut Model, work: impl FnOnce(&mut Model)) -> u64 {
    let total = |model: &Model| model.store.reads.get() + model.store.writes.get();
    model.empty_cache();
    let before = total(model);
    work(model);
    total(model) - before
}

fn scatter_changes(model: &mut Model, count: u64, shape: Shape, random: &mut Rng) {
    for _ in 0..count {
        let [_, key, _] = model.delete(random.usize(..model.rows.len()));
        model.insert([0, key + 1, shape(random.u64(0..LARGE), random)]);
    }
}

/// A scan of these ranges would read 1,500 leaves.
fn assert_queries_read_little(model: &mut Model, when: &str) {
    let reads = (0..8).map(|step| {
        let keys = step * 1000..step * 1000 + LARGE * 3 / 4;
        traffic(model, |model| {
            model.query(0, &keys, |queries| {
                assert!(model.mode(queries).unwrap().is_some());
                assert!(model.select(queries, &[Rank::Fraction(Fraction::MEDIAN)]).unwrap().is_some());
            })
        })
    });
    let most = reads.max().unwrap();
    assert!(most < 150, "{when}: a query read {most} nodes");
}

#[test]
fn queries_read_a_few_nodes() {
    for (name, shape) in SHAPES {
        let random = &mut Rng::with_seed(1);
        let mut model = filled(LARGE, shape, random);
        assert_queries_read_little(&mut model, name);

        scatter_changes(&mut model, 10, shape, random);
        assert_queries_read_little(&mut model, &format!("{name}, pending"));

        scatter_changes(&mut model, LARGE / 10, shape, random);
        model.fold();
        assert_queries_read_little(&mut model, &format!("{name}, changed"));
    }
}

#[test]
fn queries_read_a_few_nodes_after_the_leaders_are_deleted() {
    let random = &mut Rng::with_seed(2);
    let mut model = filled(LARGE, |_, random| 1000f64.powf(random.f64()) as u64, random);
    for leader in 1..=20 {
        model.delete_where(|row| row[VALUE] == leader);
        model.fold();
    }
    model.check_structure();
    assert_queries_read_little(&mut model, "without leaders");
}

#[test]
fn folds_are_local() {
    for (name, shape) in SHAPES {
        let [small, large] = [SMALL, LARGE].map(|rows| {
            let random = &mut Rng::with_seed(3);
            let mut model = filled(rows, shape, random);
            let folds = (0..60).map(|_| {
                scatter_changes(&mut model, 1, shape, random);
                traffic(&mut model, Model::fold)
            });
            folds.sum::<u64>()
        });
        assert!(large < 4 * small, "{name}: sixteen times the rows took {large} nodes against {small}");
    }
}

#[test]
fn a_sliding_window_keeps_its_size() {
    for (name, shape) in SHAPES {
        let random = &mut Rng::with_seed(4);
        let mut model = filled(SMALL, shape, random);
        let mut sizes = Vec::new();
        for oldest in (0..6 * SMALL).step_by(100) {
            (oldest + SMALL..oldest + SMALL + 100).for_each(|key| model.insert([0, key, shape(key, random)]));
            model.delete_where(|row| row[KEY] < oldest + 100);
            model.fold();
            sizes.push(model.head.bytes);
        }
        model.check_structure();
        let early = sizes[sizes.len() / 3];
        let late = sizes[sizes.len() - 1];
        assert!(late < early * 5 / 4, "{name}: grew from {early} to {late} bytes");
    }
}

#[test]
fn values_that_come_round_in_any_order_need_few_witnesses() {
    for step in [1, 499, 137] {
        let mut model = Model::new(0.05, 0.1, Fill { leaf: 1024, fanout: 8 }, false);
        (0..30_000).for_each(|key| model.insert([0, key, key * step % 500]));
        model.fold();
        // A witness for each row would take sixty nodes at each exact level.
        let writes = model.store.writes.get();
        assert!(writes < 150, "step {step}: {writes} nodes");
    }
}
