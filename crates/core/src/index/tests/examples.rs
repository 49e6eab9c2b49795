//! The worked examples of `docs/index-design.md`.

use super::TINY;
use super::model::{Model, number};
use crate::accuracy::{Fraction, Rank};
use crate::index::format::Projection;
use crate::index::format::{Frame, Node};
use crate::index::{Mode, NodeId, Scalar};

fn node(model: &Model, id: NodeId) -> Node {
    Node::from_frame(Frame::decode(model.store.nodes.borrow()[&id].clone()).unwrap()).unwrap()
}

#[test]
fn selection() {
    let mut model = Model::new(0.4, 1.0, TINY, false);
    (0..56).for_each(|key| model.insert([0, key, key * 17 % 57]));
    model.fold();

    let root = node(&model, model.head.rows.unwrap().id());
    assert_eq!([root.weight_before(1), root.weight_before(2)], [16, 32]);
    let summary = node(&model, root.child_summary(1).unwrap());
    let column =
        |column| (0..summary.len()).map(|mark| summary.frame.number(column, mark)).collect::<Vec<_>>();
    assert_eq!([0, 1, 2].map(column), [[3, 15, 32, 44, 55], [0, 4, 8, 12, 15], [1, 5, 9, 13, 16]]);

    let median =
        model.query(0, &(14..35), |queries| model.select(queries, &[Rank::Fraction(Fraction::MEDIAN)]));
    assert_eq!(median, Ok(Some(vec![Some(Scalar::Word(31))])));
}

#[test]
fn mode() {
    let mut model = Model::new(0.4, 1.0, TINY, false);
    let values = "abac adab acba dbab cbdb abcb".bytes().filter(u8::is_ascii_alphabetic);
    (0..).zip(values).for_each(|(key, value)| model.insert([0, key, value.into()]));
    model.fold();

    let levels = &model.settings.levels.as_ref().unwrap().levels[..4];
    let counts: Vec<_> = levels.iter().map(|level| (level.least, level.detect)).collect();
    assert_eq!(counts, [(2, 2), (4, 4), (7, 8), (11, 14)]);

    let root = node(&model, model.head.mode(Projection::Rows).witnesses.unwrap().id());
    let mut witnesses = Vec::new();
    for leaf in (0..root.len()).map(|child| node(&model, root.child_id(child).unwrap())) {
        let level_ends_and_value = |index| [1, 3, 2, 4].map(|column| number(leaf.tuple(index).get(column)));
        witnesses.extend((0..leaf.len()).map(level_ends_and_value));
    }
    let [a, b] = [b'a', b'b'].map(u64::from);
    assert!(witnesses[..6].iter().all(|&[level, ..]| level == 1));
    assert_eq!(witnesses[6..], [[2, 2, 20, a], [2, 7, 21, b]]);

    for (keys, frequency) in [(0..21, 7..=13), (0..18, 4..=7)] {
        let found = model.query(0, &keys, |queries| model.mode(queries));
        assert_eq!(found, Ok(Some(Mode { value: Scalar::Word(a), frequency })));
    }
}
