//! Answers a call by name about one range: from the index where that is provably right, or else from the table.

use std::rc::Rc;

use approx_range_core::accuracy::Rank;
use approx_range_core::index::{self as core, KeyRange, Mode, Query, Scalar, ScalarRef};
use pg::runtime::error::Result;
use pg::runtime::{report, session};

use super::bounds::{Bounds, GroupPlace};
use super::fallback::{FallbackReason, NoAnswer, OrFallback};
use super::part::{Part, meeting};
use super::plain_sql::PlainSql;
use super::snapshot_choice;
use crate::index::catalog::errors::IndexErrors;
use crate::index::catalog::range_index::{Health, RangeIndex};

pub struct Range<'a> {
    /// The one that was named, which may be partitioned.
    pub index: &'a RangeIndex,
    /// The place of its value.
    pub column: usize,
    pub parts: &'a [(Rc<RangeIndex>, Health)],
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
        let value = &self.index.columns.values[self.column];
        let answer = match self.bounds.group_place(self.index) {
            _ if !value.is_ranked() => Err(FallbackReason::UnrankedColumn.into()),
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
        let query =
            || session::with_portable_settings(|| from_table(&PlainSql::new(index, value, &self.bounds)));
        snapshot_choice::read_table(index, || index.with_filter_rights(query))
    }

    fn ask_index<T>(
        &self,
        group: ScalarRef,
        ask: impl FnOnce(&[Query]) -> approx_range_core::Result<T>,
    ) -> OrFallback<T> {
        let Self { index, bounds, .. } = self;
        index.form.with_orders(&index.columns, |orders| {
            let is_before =
                |key: ScalarRef| bounds.lo.as_ref().is_some_and(|lo| !lo.admits(key, orders.key, index));
            let is_through =
                |key: ScalarRef| bounds.hi.as_ref().is_none_or(|hi| hi.admits(key, orders.key, index));
            let range = KeyRange { group, is_before: &is_before, is_through: &is_through };
            let mut parts = Vec::new();
            for opened in meeting(self.parts, range) {
                parts
                    .extend(Part::open(opened, range, orders, |tail| tail.read(range, &bounds.key_words()))?);
            }
            parts.iter().for_each(Part::count_scan);
            let pending: Vec<_> = parts.iter_mut().map(|part| std::mem::take(&mut part.pending)).collect();
            let stores = parts.iter().map(|part| (&*part.index, &part.storage));
            let answer = index.with_cores(stores, Some(self.column), session::work_mem_bytes(), |cores| {
                let mut queries = Vec::new();
                for ((core, part), pending) in cores.iter().zip(&parts).zip(pending) {
                    queries.append(&mut core.queries(&part.head.trees, &part.head.runs, range, pending)?);
                }
                ask(&queries)
            });
            Ok(answer.map_err(|error| index.meta.with_index_context(error))?)
        })
    }
}
