//! What a subtree's statistics tell of the values of a step, without reading its rows.
//!
//! Its extremes may be those of rows that are deleted, hidden or left out. So unless all its rows are known to
//! *reach* a step, that step is evaluated on them only if it cannot fail.

use std::rc::Rc;

use approx_range_core::index::ColumnStats;
use approx_range_core::index::scan::Subtree;
use approx_range_core::index::vector::arithmetic::Operation;
use approx_range_core::index::vector::{Kind, Vector, comparison};

use super::batch::Batch;
use super::clocks::RECORDED_HISTORY;
use super::evaluator::Evaluator;
use crate::index::catalog::errors::IndexErrors;
use crate::index::plan::steps::{Action, BucketStep, StepId};
use crate::index::query::fallback::OrFallback;

pub enum Extent {
    Unknown,
    /// One value, which may be NULL, in one spelling.
    Same(Rc<Vector>),
    /// `ends` has two values, in either order, and all others lie between them.
    Varying {
        ends: Option<Vector>,
        has_nulls: bool,
    },
}

impl Extent {
    fn between(ends: Vector, has_nulls: bool) -> Self {
        if ends.is_null(0) || ends.is_null(1) {
            Self::Unknown
        } else if !has_nulls && ends.scalar(0, &mut Vec::new()) == ends.scalar(1, &mut Vec::new()) {
            Self::Same(ends.gather(&[0]).into())
        } else {
            Self::Varying { ends: Some(ends), has_nulls }
        }
    }
}

pub struct Extents<'a> {
    pub evaluator: &'a Evaluator<'a>,
    pub subtree: &'a Subtree<'a>,
}

impl Extents<'_> {
    pub fn of(&self, step: StepId, is_reached: bool) -> OrFallback<Extent> {
        let evaluator = self.evaluator;
        match evaluator.action(step) {
            Action::Field { .. } => self.of_field(step),
            Action::Fixed(_) if is_reached || evaluator.is_harmless(step) => {
                Ok(Extent::Same(evaluator.fixed(step)?))
            }
            Action::Relabel(of) => Ok(match self.of(*of, is_reached)? {
                // Another type or collation may have another order.
                Extent::Varying { ends, has_nulls } => {
                    Extent::Varying { ends: ends.filter(|ends| ends.images.is_none()), has_nulls }
                }
                other => other,
            }),
            Action::Bucket(bucket) => self.of_bucket(step, bucket, is_reached),
            // Only the look-up itself checks that its casts will not fail.
            Action::Lookup { join, keys, widened } if evaluator.has_run(step) => {
                let is_reached = is_reached && widened.is_empty();
                if let Extent::Varying { ends: Some(ends), has_nulls } = self.of(keys[0], is_reached)?
                    && let (Kind::Integer, &[one, other]) = (ends.kind, &ends.words[..])
                    && let Some(row) =
                        evaluator.other_side(*join)?.find_throughout(one.min(other), one.max(other))
                    && (row.is_null(0) || !has_nulls)
                {
                    return Ok(Extent::Same(row.into()));
                }
                self.of_same_parts(step, is_reached, true)
            }
            Action::Compare { .. } | Action::And(_) | Action::Or(_) | Action::Not(_) | Action::IsNull(_) => {
                let same =
                    |value: bool| Extent::Same(Vector::of_words(Kind::Boolean, vec![value.into()]).into());
                for value in [true, false] {
                    if self.all_have(step, value, is_reached)? == Some(true) {
                        return Ok(same(value));
                    }
                }
                Ok(Extent::Unknown)
            }
            Action::Compute { operation, operands, .. } => {
                match self.of_operation(*operation, operands, is_reached)? {
                    Some(extent) => Ok(extent),
                    None => self.of_same_parts(step, is_reached, false),
                }
            }
            Action::Joined { .. } => self.of_same_parts(step, is_reached, true),
            Action::Lookup { .. } => Ok(Extent::Unknown),
            _ => self.of_same_parts(step, is_reached, evaluator.is_harmless(step)),
        }
    }

    /// `None` for any step but a field, and for a field of which nothing is known.
    pub fn stats(&self, step: StepId) -> OrFallback<Option<ColumnStats>> {
        let Action::Field { field, has_extremes } = *self.evaluator.action(step) else { return Ok(None) };
        let in_order =
            |stats| if has_extremes { stats } else { ColumnStats { least: None, greatest: None, ..stats } };
        Ok(self
            .subtree
            .stats(field)
            .map_err(|error| self.evaluator.meta.with_index_context(error))?
            .map(in_order))
    }

    fn of_field(&self, step: StepId) -> OrFallback<Extent> {
        let Some(stats) = self.stats(step)? else { return Ok(Extent::Unknown) };
        let kind = self.evaluator.prepared.kind(step);
        let has_nulls = stats.count < self.subtree.rows();
        let (Some(least), Some(greatest)) = (&stats.least, &stats.greatest) else {
            let only_nulls = || Extent::Same(Vector::of_nulls(kind, 1).into());
            return Ok(if stats.count == 0 {
                only_nulls()
            } else {
                Extent::Varying { ends: None, has_nulls }
            });
        };
        if least == greatest
            && !has_nulls
            && self.evaluator.prepared.order(step, self.evaluator.plan)?.has_one_spelling()
        {
            return Ok(Extent::Same(Vector::of_scalars(kind, [Some(least.view())]).into()));
        }
        let ends = (kind != Kind::Bytes)
            .then(|| Vector::of_scalars(kind, [Some(least.view()), Some(greatest.view())]));
        Ok(Extent::Varying { ends, has_nulls })
    }

    /// Evaluates a step once if each of its parts is the same for all rows.
    fn of_same_parts(&self, step: StepId, is_reached: bool, is_harmless: bool) -> OrFallback<Extent> {
        if !is_reached && !is_harmless {
            return Ok(Extent::Unknown);
        }
        let (parts, always_reached) = self.evaluator.action(step).parts();
        let mut values = Vec::new();
        for (place, part) in parts.into_iter().enumerate() {
            let Extent::Same(value) = self.of(part, is_reached && place < always_reached)? else {
                return Ok(Extent::Unknown);
            };
            values.push((part, value));
        }
        Ok(Extent::Same(self.evaluator.values(step, &Batch::of_values(1, values))?))
    }

    /// For an operation of the core's that is monotone in the one operand that varies. Those cannot fail.
    fn of_operation(
        &self,
        operation: Operation,
        operands: &[StepId],
        is_reached: bool,
    ) -> OrFallback<Option<Extent>> {
        let mut at_ends = Vec::new();
        let mut varying = None;
        for (place, &operand) in operands.iter().enumerate() {
            at_ends.push(match self.of(operand, is_reached)? {
                Extent::Same(value) => value.repeat(0, 2),
                // Between two decimals or intervals there may be others that are spelt differently.
                Extent::Varying { ends: Some(ends), has_nulls }
                    if matches!(ends.kind, Kind::Integer | Kind::Float)
                        && varying.is_none()
                        && operation.is_monotone_in(place) =>
                {
                    varying = Some(has_nulls);
                    ends
                }
                _ => return Ok(Some(Extent::Unknown)),
            });
        }
        let ends = operation.apply(&at_ends.iter().collect::<Vec<_>>());
        Ok(ends.map(|ends| Extent::between(ends, varying.unwrap_or(false))))
    }

    fn of_bucket(&self, step: StepId, bucket: &BucketStep, is_reached: bool) -> OrFallback<Extent> {
        let (least, greatest, has_nulls) = match self.of(bucket.input, is_reached)? {
            Extent::Same(value) if value.is_null(0) => {
                return Ok(Extent::Same(Vector::of_nulls(self.evaluator.prepared.kind(step), 1).into()));
            }
            Extent::Same(value) => (value.words[0], value.words[0], false),
            Extent::Varying { ends: Some(ends), has_nulls } => {
                (ends.words[0].min(ends.words[1]), ends.words[0].max(ends.words[1]), has_nulls)
            }
            _ => return Ok(Extent::Unknown),
        };
        let is_ordinary = RECORDED_HISTORY.contains(&least) && RECORDED_HISTORY.contains(&greatest);
        let cannot_fail = bucket.is_total && is_ordinary && self.evaluator.has_run(step);
        if !is_reached && !cannot_fail {
            return Ok(Extent::Unknown);
        }
        let ends = self.evaluator.bucketer(step, bucket)?.at_ends(least, greatest)?;
        Ok(ends.map_or(Extent::Unknown, |ends| Extent::between(ends, has_nulls)))
    }

    /// True if a boolean step has the `wanted` value in all rows, and false if in none.
    pub fn all_have(&self, step: StepId, wanted: bool, is_reached: bool) -> OrFallback<Option<bool>> {
        let evaluator = self.evaluator;
        let unless_nulls = |all: Option<bool>, has_nulls: bool| all.filter(|&all| !all || !has_nulls);
        let of_extent = |extent: Extent| match extent {
            Extent::Same(value) => Some(value.flags(wanted)[0]),
            _ => None,
        };
        Ok(match evaluator.action(step) {
            Action::And(parts) => self.connect(parts, wanted, wanted, is_reached)?,
            Action::Or(parts) => self.connect(parts, wanted, !wanted, is_reached)?,
            Action::Not(of) => self.all_have(*of, !wanted, is_reached)?,
            Action::IsNull(of) => match self.of(*of, is_reached)? {
                Extent::Same(value) => Some(value.is_null(0) == wanted),
                Extent::Varying { has_nulls: false, .. } => Some(!wanted),
                _ => None,
            },
            Action::Compare { left, comparison, right, .. } => {
                let comparison = if wanted { *comparison } else { comparison.negated() };
                match (self.of(*left, is_reached)?, self.of(*right, is_reached)?) {
                    (Extent::Same(left), Extent::Same(right)) => {
                        comparison::with_constant(&left, comparison, &right).map(|flags| flags[0])
                    }
                    (Extent::Varying { ends: Some(ends), has_nulls }, Extent::Same(right)) => {
                        unless_nulls(comparison::throughout(&ends, comparison, &right), has_nulls)
                    }
                    _ => None,
                }
            }
            Action::Call(call) if call.is_threshold && (is_reached || evaluator.has_run(step)) => {
                let (ends, has_nulls) = match self.of(call.inputs[0], is_reached)? {
                    Extent::Same(value) => (value.repeat(0, 2), false),
                    Extent::Varying { ends: Some(ends), has_nulls } => (ends, has_nulls),
                    _ => return Ok(None),
                };
                let flags = evaluator.flags(
                    step,
                    &Batch::of_values(2, vec![(call.inputs[0], ends.into())]),
                    wanted,
                )?;
                unless_nulls((flags[0] == flags[1]).then_some(flags[0]), has_nulls)
            }
            _ => of_extent(self.of(step, is_reached)?),
        })
    }

    /// The same for whether all of `parts` have it, or else whether any has.
    fn connect(
        &self,
        parts: &[StepId],
        wanted: bool,
        needs_all: bool,
        is_reached: bool,
    ) -> OrFallback<Option<bool>> {
        let mut is_certain = true;
        for &part in parts {
            match self.all_have(part, wanted, is_reached && is_certain)? {
                Some(all) if all != needs_all => return Ok(Some(all)),
                Some(_) => {}
                None => is_certain = false,
            }
        }
        Ok(is_certain.then_some(needs_all))
    }
}
