//! Random and adversarial histories, judged by brute force.

use fastrand::Rng;

use super::model::Model;
use super::{SHAPES, TINY};
use crate::index::{Fill, Format, GROUP, KEY, VALUE};

fn check_some_ranges(model: &Model, groups: u64, keys: u64, random: &mut Rng) {
    model.check_range(0, 0..u64::MAX);
    for _ in 0..6 {
        let len = (keys as f64).powf(random.f64().sqrt()) as u64;
        let start = random.u64(0..=keys - len.min(keys));
        model.check_range(random.u64(0..groups), start..start + len);
    }
}

/// Checks with the changes pending, and again with them folded.
fn settle(model: &mut Model, keys: u64, random: &mut Rng) {
    check_some_ranges(model, 1, keys, random);
    model.fold();
    model.check_structure();
    check_some_ranges(model, 1, keys, random);
}

fn random_history(seed: u64) {
    let random = &mut Rng::with_seed(seed);
    let (_, shape) = SHAPES[seed as usize % SHAPES.len()];
    let alpha = [0.001, 0.05, 0.2, 0.49][random.usize(..4)];
    let epsilon = [0.001, 0.1, 0.3, 0.5, 1.0, 1.0][random.usize(..6)];
    let fill = [TINY, TINY, Fill { leaf: 16, fanout: 6 }, Fill { leaf: 100, fanout: 4 }][random.usize(..4)];
    let format = [Format::V1, Format::V2][seed as usize / SHAPES.len() % 2];
    let mut model = Model::in_format(format, alpha, epsilon, fill, random.u8(..4) == 0);
    model.memory = [2 << 10, 8 << 10, 64 << 20][random.usize(..3)];
    let groups = [1, 1, 3, 40][random.usize(..4)];
    let keys = [12, 400, 5000][random.usize(..3)];
    let insert = |model: &mut Model, key, random: &mut Rng| {
        model.insert([random.u64(0..groups), key, shape(key, random)])
    };

    for _ in 0..random.usize(..900) {
        insert(&mut model, random.u64(0..keys), random);
    }
    for _ in 0..40 {
        let from = random.u64(0..keys);
        let nearby = from..from + keys / 6;
        match random.u8(..12) {
            0 => model.delete_where(|row| nearby.contains(&row[KEY])),
            1 => model.delete_where(|row| row[GROUP] == 0 && random.u8(..10) == 0),
            2 => {
                let value = shape(from, random);
                model.delete_where(|row| row[VALUE] == value);
            }
            3 | 4 => {
                (0..random.usize(..150)).for_each(|_| insert(&mut model, random.u64(nearby.clone()), random))
            }
            _ => {
                for _ in 0..random.usize(1..6) {
                    if random.bool() && !model.rows.is_empty() {
                        model.delete(random.usize(..model.rows.len()));
                    }
                    if random.bool() {
                        insert(&mut model, random.u64(0..keys), random);
                    }
                }
            }
        }
        if random.u8(..4) > 0 {
            model.fold();
            model.check_structure();
        }
        check_some_ranges(&model, groups, keys, random);
    }
    model.delete_where(|_| true);
    settle(&mut model, keys, random);
    assert!(model.store.nodes.borrow().is_empty());
}

/// `APPROX_RANGE_SEEDS` asks for a longer run.
#[test]
fn random_histories() {
    let seeds = std::env::var("APPROX_RANGE_SEEDS").map_or(48, |seeds| seeds.parse().unwrap());
    for seed in 0..seeds {
        println!("seed {seed}");
        random_history(seed);
    }
}

/// Rows of distinct values, among which each of `leaders` values has `count` evenly spread rows.
fn leaders_in_noise(epsilon: f64, leaders: u64, count: u64) -> (Model, u64) {
    let mut model = Model::new(0.1, epsilon, TINY, false);
    let period = leaders + 3;
    let keys = (leaders + 3) * count;
    (0..keys).for_each(|key| {
        model.insert([0, key, if key % period < leaders { key % period } else { 100 + key }])
    });
    model.fold();
    (model, keys)
}

#[test]
fn values_overtake_each_other_by_one_row() {
    let random = &mut Rng::with_seed(1);
    let (mut model, keys) = leaders_in_noise(0.5, 2, 20);
    for step in 0..300u64 {
        model.insert([0, random.u64(0..keys), step.div_ceil(2) % 2]);
        settle(&mut model, keys, random);
    }
}

#[test]
fn a_leader_is_deleted_one_row_at_a_time() {
    for epsilon in [0.1, 1.0] {
        let random = &mut Rng::with_seed(2);
        let (mut model, keys) = leaders_in_noise(epsilon, 3, 150);
        while let Some(position) =
            random.choice((0..model.rows.len()).filter(|&at| model.rows[at][VALUE] == 0).collect::<Vec<_>>())
        {
            model.delete(position);
            settle(&mut model, keys, random);
        }
    }
}

#[test]
fn inserts_all_land_inside_one_witness() {
    let random = &mut Rng::with_seed(3);
    let (mut model, keys) = leaders_in_noise(1.0, 2, 100);
    for step in 0..400 {
        model.insert([0, keys / 2 + step % 3, if step < 200 { 1 } else { 10_000 + step }]);
        settle(&mut model, keys, random);
    }
}

#[test]
fn one_key_is_shared_by_many_leaves() {
    let random = &mut Rng::with_seed(4);
    let (mut model, keys) = leaders_in_noise(0.3, 2, 30);
    for _ in 0..40 {
        (0..30).for_each(|_| model.insert([0, 70, random.u64(0..120)]));
        for _ in 0..10 {
            model.delete(random.usize(..model.rows.len()));
        }
        settle(&mut model, keys, random);
        [70..71, 69..71, 70..72, 0..70, 71..keys].into_iter().for_each(|keys| model.check_range(0, keys));
    }
}

#[test]
fn nearly_all_of_a_range_is_deleted_but_not_folded() {
    for (_, shape) in SHAPES {
        let random = &mut Rng::with_seed(5);
        let mut model = Model::new(0.05, 0.2, TINY, false);
        (0..3000).for_each(|key| model.insert([0, key, shape(key, random)]));
        model.fold();
        for survivors in [2, 3, 10, 20] {
            model.delete_where(|_| random.u8(..survivors) > 0);
            check_some_ranges(&model, 1, 3000, random);
        }
    }
}

#[test]
fn every_range_of_a_small_index() {
    for (_, shape) in SHAPES {
        let random = &mut Rng::with_seed(6);
        let mut model = Model::new(0.25, 0.5, TINY, false);
        (0..90).for_each(|key| model.insert([0, key, shape(key, random)]));
        model.fold();
        (0..=90)
            .flat_map(|start| (0..=90).map(move |end| start..end))
            .for_each(|keys| model.check_range(0, keys));
    }
}

#[test]
fn values_that_come_round_in_turn_keep_the_guarantee() {
    for seed in 0..12 {
        let random = &mut Rng::with_seed(seed);
        let period = [7, 23, 60][seed as usize % 3];
        let keys_per_row = [1.0, 3.0, 0.3][random.usize(..3)];
        let format = if seed < 2 { Format::V1 } else { Format::V2 };
        let epsilon = [0.1, 0.3][random.usize(..2)];
        let mut model = Model::in_format(format, 0.2, epsilon, Fill { leaf: 8, fanout: 4 }, seed % 4 == 3);
        model.memory = [4 << 10, 64 << 20][random.usize(..2)];
        let key_of = |row: u64| (row as f64 * keys_per_row) as u64;
        let mut rows = 0;
        for step in 0..14 {
            let appended = rows..rows + if step == 0 { 500 } else { random.u64(..20) };
            appended.clone().for_each(|row| model.insert([0, key_of(row), row % period]));
            rows = appended.end;
            match step % 4 {
                1 | 2 => {
                    (0..random.usize(..12)).for_each(|_| _ = model.delete(random.usize(..model.rows.len())))
                }
                // Rows that come late crowd the cells.
                3 => {
                    let key = key_of(random.u64(..rows));
                    (0..random.u64(..40)).for_each(|late| model.insert([0, key + late % 2, 50 + late]));
                }
                _ => {}
            }
            settle(&mut model, key_of(rows), random);
            let start = random.u64(..rows / 2);
            (start..rows).step_by(3).for_each(|end| model.check_range(0, key_of(start)..key_of(end)));
        }
    }
}

#[test]
fn a_build_covers_values_that_outgrow_its_memory() {
    for seed in 0..12 {
        let random = &mut Rng::with_seed(seed);
        let format = [Format::V1, Format::V2][seed as usize % 2];
        let epsilon = [0.1, 0.5, 1.0][seed as usize % 3];
        let mut model = Model::in_format(format, 0.2, epsilon, TINY, seed % 4 == 0);
        model.memory = [2 << 10, 32 << 10][random.usize(..2)];
        let keys = [700, 100_000][random.usize(..2)];
        for _ in 0..3000 {
            let key = random.u64(..keys);
            let is_common = random.u64(..keys) < key;
            model.insert([0, key, if is_common { random.u64(..5) / 4 } else { random.u64(..2000) }]);
        }
        for _ in 0..4 {
            settle(&mut model, keys, random);
            model.delete_where(|row| row[VALUE] == 0 && random.u8(..100) == 0);
        }
    }
}
