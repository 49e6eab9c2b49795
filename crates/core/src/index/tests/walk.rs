//! What a planner learns of an index without querying it.

use super::TINY;
use super::model::{Model, number};
use crate::index::{Effort, GroupSample, GroupSpan, Scalar, ScalarRef};

#[test]
fn groups_are_sampled_by_their_size_and_scaled_to_all_trees() {
    let mut model = Model::new(0.1, 1.0, TINY, false);
    let sample = |model: &Model, groups: &[(u64, u64)], count| {
        let below = |end| move |group: ScalarRef| number(group) < end;
        let ends: Vec<_> = groups.iter().map(|&(start, end)| (below(start), below(end))).collect();
        let spans: Vec<_> =
            ends.iter().map(|(is_before, is_through)| GroupSpan { is_before, is_through }).collect();
        model.index().walker(&model.head, &model.runs).sample_groups(&spans, count).unwrap()
    };
    assert_eq!(sample(&model, &[(0, 9)], 3), GroupSample::default());

    for (group, rows) in (0..).zip([100, 300, 500, 100]) {
        (0..rows).for_each(|key| model.insert([group, key, 0]));
    }
    model.fold();
    (0..600).for_each(|key| model.insert([7, key, 0]));
    model.delete_where(|[group, ..]| group == 0);
    model.stage(Effort::Least);

    assert_eq!(model.index().walker(&model.head, &model.runs).total_rows(), 1500);
    let groups = [0, 1, 1, 1, 3].map(Scalar::Word).to_vec();
    assert_eq!(sample(&model, &[(0, 2), (5, 5), (3, 9)], 5), GroupSample { rows: 750, groups });
    assert_eq!(sample(&model, &[(4, 9)], 5), GroupSample::default());
    assert_eq!(sample(&model, &[(2, 3)], 0), GroupSample { rows: 750, groups: Vec::new() });
}
