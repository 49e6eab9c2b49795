//! Takes one aggregation through the steps of planning.

use pg::catalog::table::Table;
use pg::planner::aggregation::{Aggregation, Input};
use pg::planner::joins::Relations;
use pg::planner::paths::Offer;
use pg::runtime::error::Result;
use pg::runtime::report;

use super::analyze::{AggregateQuery, analyze};
use super::candidates::candidates;
use super::columns::Joins;
use super::decline::Decline;
use super::shards;
use super::suggestion::suggest;
use super::unindexed::has_range_index;
use super::ways::{self, Ways};
use crate::index::catalog::registry;
use crate::index::definition::settings::{ENABLE_INDEX, EXPLAIN_DECLINED};
use crate::index::layout;
use crate::index::plan::verdicts::{self, Verdict};

/// One of the tables under an aggregation.
struct Subject<'a> {
    whole: &'a Aggregation,
    /// The same aggregation with just this table as its input.
    own: Aggregation,
    relation: Relations,
    table: Table,
}

/// Most aggregations are none of our business, and should not pay for finding that out. What they would pay is
/// mostly misses of the processor's caches, so this test touches little code and no thread-local.
pub fn consider(aggregation: &Aggregation) -> Result<()> {
    let is_of_interest = aggregation.tables().any(has_range_index)
        || verdicts::are_wanted()
        || (layout::may_have_shards() && aggregation.has_added_aggregate());
    if is_of_interest { consider_tables(aggregation) } else { Ok(()) }
}

#[inline(never)]
fn consider_tables(aggregation: &Aggregation) -> Result<()> {
    let must_explain = EXPLAIN_DECLINED.get() || verdicts::are_wanted();
    if ENABLE_INDEX.get()
        && layout::may_have_shards()
        && aggregation.has_added_aggregate()
        && let Input::Table { table, .. } = aggregation.input()
        && shards::ask_for_summaries(aggregation, table, &registry::on_table(table))
    {
        return Ok(());
    }
    if !ENABLE_INDEX.get() && !must_explain {
        return Ok(());
    }

    let subject = |(relation, own): (Relations, Aggregation)| match own.input() {
        Input::Table { table, .. } | Input::Sample(table) => {
            Some(Subject { whole: aggregation, own, relation, table })
        }
        Input::Join | Input::Other => None,
    };
    let mut subjects: Vec<_> = aggregation.of_each_relation().into_iter().filter_map(subject).collect();
    // In a join, the largest table has most to gain.
    subjects.sort_by(|left, right| right.size().total_cmp(&left.size()));
    let mut declines = Vec::new();
    for subject in &subjects {
        match subject.offer() {
            Ok(()) => return Ok(()),
            Err(decline) => declines.push((subject, decline)),
        }
    }
    let indexed = declines.iter().find(|(subject, _)| subject.has_index());
    if let Some((subject, decline)) = must_explain.then(|| indexed.or(declines.first())).flatten() {
        subject.explain(decline);
    }
    Ok(())
}

impl Subject<'_> {
    fn size(&self) -> f64 {
        self.own.table_rows().unwrap_or(self.own.input_rows())
    }

    fn has_index(&self) -> bool {
        has_range_index(self.table) || self.own.scanned_tables().into_iter().any(has_range_index)
    }

    fn describe(&self) -> std::result::Result<(AggregateQuery, Joins), Decline> {
        let is_join = matches!(self.whole.input(), Input::Join);
        match self.own.input() {
            Input::Sample(_) => return Err(Decline::TableSample),
            _ if self.whole.is_input_empty() => return Err(Decline::NoRows),
            _ if !is_join && self.own.has_join_quals() => return Err(Decline::UnusualJoin),
            _ => {}
        }
        let mut query = analyze(&self.own, self.table)?;
        let joins = if is_join { Joins::of(self.whole, self.relation)? } else { Joins::default() };
        query.one_time_quals.splice(..0, joins.one_time_quals.iter().copied());
        Ok((query, joins))
    }

    fn offer(&self) -> std::result::Result<(), Decline> {
        if !ENABLE_INDEX.get() {
            return Err(Decline::IndexDisabled);
        }
        let takes_children = matches!(self.own.input(), Input::Table { takes_children: true, .. });
        let candidates = candidates(&self.own, self.table, takes_children);
        if candidates.is_empty() {
            return Err(if self.own.is_input_empty() { Decline::NoRows } else { Decline::NoIndex });
        }
        let (query, joins) = self.describe()?;
        let ordinary = self.whole.estimate_ordinary_path();
        let Ways { plan, operands, sides, price, index_name } =
            ways::plan(&self.own, &ordinary, &query, &joins, candidates)?;
        let private = plan.to_bytes();
        self.whole.offer(Offer {
            groups: &query.output_groups,
            aggregates: &query.aggregates.iter().map(|aggregate| aggregate.expr).collect::<Vec<_>>(),
            private: &private,
            operands: &operands,
            sides: &sides,
            rows: price.rows,
            cost: price.cost,
        });
        if verdicts::are_wanted() {
            let reason = format!(
                "it costs {:.2}, and the ordinary plan would cost {:.2}",
                price.cost, ordinary.total_cost
            );
            let (index_name, offered) = (Some(index_name), Some(private));
            verdicts::add(Verdict {
                table: self.table,
                index_name,
                offered,
                is_chosen: false,
                reason,
                suggestion: None,
            });
        }
        Ok(())
    }

    fn explain(&self, decline: &Decline) {
        let table = self.table;
        let reason = decline.reason(&|expr| self.whole.to_sql(expr));
        if EXPLAIN_DECLINED.get() && self.has_index() {
            report::notice(&format!("no range index on \"{}\" is used: {reason}", table.name()));
        }
        if !verdicts::are_wanted() {
            return;
        }
        let (index_name, reason, suggestion) = match (decline, self.describe()) {
            (Decline::NoIndex, Err(other)) => {
                (None, format!("{reason}, and {}", other.reason(&|expr| self.whole.to_sql(expr))), None)
            }
            (Decline::NoIndex, Ok((query, joins))) => (None, reason, suggest(&self.own, &query, &joins)),
            (Decline::NoIndexMatches(unfit), Ok((query, joins))) => {
                (unfit.first().map(|(name, _)| name.clone()), reason, suggest(&self.own, &query, &joins))
            }
            (Decline::TooExpensive { name, .. }, _) => (Some(name.clone()), reason, None),
            _ => (None, reason, None),
        };
        verdicts::add(Verdict { table, index_name, offered: None, is_chosen: false, reason, suggestion });
    }
}
