//! Turns a plan's quals, once their operands have values, into bounds on an index's keys and groups.

use pg::datum::array::Array;
use pg::datum::value::Value;
use pg::nodes::strategy::Strategy;

use crate::index::catalog::range_index::RangeIndex;
use crate::index::plan::scan_plan::{Target, Test};
use crate::index::query::bounds::{Bound, Comparand};
use crate::index::query::fallback::{FallbackReason, OrFallback};
use crate::index::query::quals::IndexQuals;

/// Narrows `quals` by one more. An operand that is NULL is `None`.
pub fn apply(
    quals: &mut IndexQuals,
    target: Target,
    test: Test<Option<Value>>,
    index: &RangeIndex,
) -> OrFallback<()> {
    match (target, test) {
        (_, Test::Compare(_, None) | Test::AnyOf(None)) => quals.admits_nothing = true,
        (_, Test::Holds(truth)) => quals.admits_nothing |= !truth.is_some_and(Value::as_bool),
        (Target::NoColumn, _) => {}
        (Target::Key, Test::Compare(strategy, Some(bound))) => bound_keys(quals, strategy, bound, index)?,
        (Target::Key, _) => quals.needs_key = true,
        (Target::Value, _) => quals.needs_value = true,
        (Target::Group(place), Test::IsNotNull) => quals.groups[place].excludes_null = true,
        (Target::Group(place), Test::IsNull) => {
            quals.groups[place].narrow_to(vec![None], &index.columns.groups[place]);
        }
        (Target::Group(place), Test::Is(truth)) => list_groups(quals, place, [truth.into()], index)?,
        (Target::Group(place), Test::Compare(_, Some(value))) => list_groups(quals, place, [value], index)?,
        (Target::Group(place), Test::AnyOf(Some(array))) => {
            list_groups(quals, place, Array::read(array).elements.into_iter().flatten(), index)?;
        }
    }
    Ok(())
}

fn bound_keys(
    quals: &mut IndexQuals,
    strategy: Strategy,
    value: Value,
    index: &RangeIndex,
) -> OrFallback<()> {
    let key = &index.columns.key;
    let strategies = match strategy {
        Strategy::Equal => &[Strategy::GreaterEqual, Strategy::LessEqual][..],
        _ => &[strategy],
    };
    for &strategy in strategies {
        let bound = Bound::new(Comparand::new(value, "a bound", key)?, strategy, key);
        if bound.is_irregular(key) {
            return Err(FallbackReason::IrregularBound.into());
        }
        match strategy {
            Strategy::Less | Strategy::LessEqual => quals.upper.push(bound),
            _ => quals.lower.push(bound),
        }
    }
    quals.needs_key = true;
    Ok(())
}

fn list_groups(
    quals: &mut IndexQuals,
    place: usize,
    values: impl IntoIterator<Item = Value>,
    index: &RangeIndex,
) -> OrFallback<()> {
    let column = &index.columns.groups[place];
    let mut listed = Vec::new();
    for value in values {
        let group = Comparand::new(value, "a group", column)?.group_value(column);
        approx_range_core::memory::push(&mut listed, Some(group.ok_or(FallbackReason::InexactGroup)?));
    }
    quals.groups[place].narrow_to(listed, column);
    Ok(())
}
