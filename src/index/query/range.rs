//! Answers a call by name about one range: from the index where that is provably right, or else from the table.

use approx_range_core::accuracy::Rank;
use approx_range_core::index::{self as core, KeyRange, Mode, Query, Scalar, ScalarRef};
use pg::runtime::error::Result;
use pg::runtime::{report, session};

use super::bounds::{Bounds, GroupPlace};
use super::fallback::{FallbackReason, NoAnswer, OrFallback};
use super::plain_sql::PlainSql;
use super::snapshot_choice;
use super::tail::Tail;
use crate::index::catalog::errors::IndexErrors;
use crate::index::catalog::range_index::{Health, RangeIndex};
use crate::index::storage::Storage;
use crate::index::write::activity;

pub struct Range<'a> {
    pub index: &'a RangeIndex,
    pub health: Health,
    pub bounds: Bounds,
}

impl Range<'_> {
    pub fn count(&self) -> Result<u64> {
        self.answer(|queries| queries.iter().map(Query::count).sum(), |sql| sql.count())
    }

    /// One answer for each rank; none at all if the range is empty.
    pub fn select(&self, ranks: &[Rank]) -> Result<Option<Vec<Option<Scalar>>>> {
        let alpha = self.index.meta.options.alpha.into();
        self.answer(|queries| core::select(queries, ranks, alpha, usize::MAX), |sql| sql.select(ranks))
    }

    pub fn mode(&self) -> Result<Option<Mode>> {
        self.answer(|queries| core::mode(queries, self.index.meta.options.epsilon.into()), |sql| sql.mode())
    }

    /// The default is the answer for no rows.
    fn answer<T: Default>(
        &self,
        from_index: impl FnOnce(&[Query]) -> approx_range_core::Result<T>,
        from_table: impl Fn(&PlainSql) -> T,
    ) -> Result<T> {
        let answer = match self.bounds.group_place(self.index) {
            GroupPlace::Nowhere => Ok(T::default()),
            GroupPlace::Unknown => Err(FallbackReason::InexactGroup.into()),
            GroupPlace::At(_) if !self.bounds.is_contiguous(self.index) => {
                Err(FallbackReason::IrregularBound.into())
            }
            GroupPlace::At(group) => self.ask_index(group.view(), from_index),
        };
        let reason = match answer {
            Ok(answer) => return Ok(answer),
            Err(NoAnswer::Error(error)) => return Err(error),
            Err(NoAnswer::Fallback(reason)) => reason.text(),
        };
        let index = self.index;
        report::debug(|| format!("range index \"{}\" reads its table: {reason}", index.meta.name));
        let query = || session::with_portable_settings(|| from_table(&PlainSql::new(index, &self.bounds)));
        snapshot_choice::read_table(index, || index.with_filter_rights(query))
    }

    fn ask_index<T: Default>(
        &self,
        group: ScalarRef,
        ask: impl FnOnce(&[Query]) -> approx_range_core::Result<T>,
    ) -> OrFallback<T> {
        let Self { index, bounds, .. } = self;
        let (meta, storage) = (&index.meta, Storage::open(&index.meta)?);
        index.with_core(&storage, session::work_mem_bytes(), |core| {
            let is_before =
                |key: ScalarRef| bounds.lo.as_ref().is_some_and(|lo| !lo.admits(key, core.orders.key, index));
            let is_through =
                |key: ScalarRef| bounds.hi.as_ref().is_none_or(|hi| hi.admits(key, core.orders.key, index));
            let range = KeyRange { group, is_before: &is_before, is_through: &is_through };
            let snapshot = snapshot_choice::choose(index, &self.health, &storage, range)?;
            if activity::was_emptied_at_commit(index) {
                return Ok(T::default());
            }
            let tail = Tail {
                index,
                health: &self.health,
                storage: &storage,
                snapshot: &snapshot,
                orders: core.orders,
            };
            let (head, pending) = tail.read(range, &bounds.key_words())?;
            let queries = core.queries(&head.trees, &head.runs, range, pending);
            Ok(queries.and_then(|queries| ask(&queries)).map_err(|error| meta.with_index_context(error))?)
        })
    }
}
