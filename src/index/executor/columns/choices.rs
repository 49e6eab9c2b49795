//! `CASE` and `COALESCE`.
//!
//! Each branch sees only the rows that reach it. But where no branch can fail, all are evaluated on every row, which
//! costs less than picking rows out and putting them back.

use std::rc::Rc;

use approx_range_core::index::vector::{Kind, Vector};
use approx_range_core::selection::{gather, rows_where};

use super::batch::Batch;
use super::evaluator::Evaluator;
use crate::index::plan::steps::StepId;
use crate::index::query::fallback::OrFallback;

impl Evaluator<'_> {
    pub(super) fn case(
        &self,
        step: StepId,
        arms: &[(StepId, StepId)],
        otherwise: StepId,
        batch: &Rc<Batch>,
    ) -> OrFallback<Vector> {
        if self.may_blend(step) {
            let mut blended = Some(Rc::unwrap_or_clone(self.values(otherwise, batch)?));
            for &(condition, result) in arms.iter().rev() {
                let flags = self.flags(condition, batch, true)?;
                let values = self.values(result, batch)?;
                blended = blended.and_then(|later| later.overwritten(&flags, &values));
            }
            if let Some(blended) = blended {
                return Ok(blended);
            }
        }
        self.case_by_parts(arms, otherwise, self.prepared.kind(step), batch)
    }

    pub(super) fn coalesce(&self, step: StepId, choices: &[StepId], batch: &Rc<Batch>) -> OrFallback<Vector> {
        if self.may_blend(step) {
            let mut blended = Some(Rc::unwrap_or_clone(self.values(choices[0], batch)?));
            for &choice in &choices[1..] {
                let Some(nulls) = blended.as_ref().and_then(|earlier| earlier.nulls.clone()) else { break };
                let values = self.values(choice, batch)?;
                blended = blended.and_then(|earlier| earlier.overwritten(&nulls, &values));
            }
            if let Some(blended) = blended {
                return Ok(blended);
            }
        }
        self.coalesce_by_parts(choices, self.prepared.kind(step), batch)
    }

    fn may_blend(&self, step: StepId) -> bool {
        self.prepared.kind(step) != Kind::Bytes && self.is_harmless(step)
    }

    fn case_by_parts(
        &self,
        arms: &[(StepId, StepId)],
        otherwise: StepId,
        kind: Kind,
        batch: &Rc<Batch>,
    ) -> OrFallback<Vector> {
        let mut rest: Vec<_> = (0..batch.len() as u32).collect();
        let mut parts = Vec::new();
        let mut add_part = |rows: Vec<u32>, result: StepId| -> OrFallback<()> {
            if !rows.is_empty() {
                let values = self.values(result, &batch.part(&rows))?;
                parts.push((rows, Rc::unwrap_or_clone(values)));
            }
            Ok(())
        };
        for &(condition, result) in arms {
            if rest.is_empty() {
                break;
            }
            let flags = self.flags(condition, &batch.part(&rest), true)?;
            add_part(gather(&rest, &rows_where(&flags, true)), result)?;
            rest = gather(&rest, &rows_where(&flags, false));
        }
        add_part(rest, otherwise)?;
        Ok(Vector::scatter(kind, batch.len(), parts))
    }

    fn coalesce_by_parts(&self, choices: &[StepId], kind: Kind, batch: &Rc<Batch>) -> OrFallback<Vector> {
        let mut rest: Vec<_> = (0..batch.len() as u32).collect();
        let mut parts = Vec::new();
        for &choice in choices {
            let values = self.values(choice, &batch.part(&rest))?;
            let nulls = values.nulls.as_deref().map(|nulls| rows_where(nulls, true)).unwrap_or_default();
            let next = gather(&rest, &nulls);
            // A later part overwrites the NULLs of this one.
            parts.push((std::mem::replace(&mut rest, next), Rc::unwrap_or_clone(values)));
            if rest.is_empty() {
                break;
            }
        }
        Ok(if parts.len() == 1 { parts.remove(0).1 } else { Vector::scatter(kind, batch.len(), parts) })
    }
}
