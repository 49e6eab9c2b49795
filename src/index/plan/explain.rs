//! The lines that `EXPLAIN` shows for a plan.

use std::cell::Cell;

use pg::executor::custom_scan::{Description, Explained, Property};
use pg::executor::operands::Operand;
use pg::runtime::error::Result;
use pg::runtime::text::quote_identifier;

use super::column_plan::ColumnPlan;
use super::node_plan::NodePlan;
use super::scan_plan::{IndexQual, ScanPlan, Target, Test};
use super::verdicts;
use crate::index::catalog::range_index::RangeIndex;
use crate::index::catalog::registry;

type ToSql<'a> = &'a dyn Fn(Operand) -> String;

/// What the scans of one node have done.
#[derive(Default)]
pub struct Counters {
    /// The rows of whole subtrees that were answered for by their totals, summaries or witnesses.
    pub from_summaries: Cell<u64>,
    pub from_leaves: Cell<u64>,
    /// The scans that moved values to temporary files.
    pub spills: Cell<u64>,
}

impl Counters {
    /// Adds the counts of one scan. Where several ways have answered for its rows, a row is from a leaf if it was so
    /// for any of them.
    pub fn add_scan(&self, ways: &[Self]) {
        let each = |counter: fn(&Self) -> &Cell<u64>| ways.iter().map(move |way| counter(way).get());
        self.from_summaries.update(|rows| rows + each(|way| &way.from_summaries).min().unwrap_or(0));
        self.from_leaves.update(|rows| rows + each(|way| &way.from_leaves).max().unwrap_or(0));
        self.spills.update(|spills| spills + each(|way| &way.spills).sum::<u64>());
    }
}

/// `counters` are there once the node has run.
pub fn describe(bytes: &[u8], explained: &Explained, counters: Option<&Counters>) -> Result<Description> {
    verdicts::note_chosen(bytes);
    let plan = NodePlan::from_bytes(bytes)?;
    let mut names = Vec::new();
    let mut bounds = Vec::new();
    let mut filters = Vec::new();
    if let Some(summaries) = &plan.summaries {
        (names, bounds) = describe_summaries(summaries, explained.to_sql);
    }
    if let Some(columns) = plan.columns.as_ref().filter(|_| !plan.is_all_summarized()) {
        names.extend(registry::by_id(columns.id).map(|meta| quote_identifier(&meta.name)));
        filters = describe_quals(columns, false, explained);
        if plan.summaries.is_none() {
            bounds = describe_quals(columns, true, explained);
        }
    }
    let texts = [
        (c"Range Index", names, ", "),
        (c"Index Cond", bounds, " AND "),
        (c"Index Filter", filters, " AND "),
    ];
    let mut lines = Vec::new();
    for (label, items, separator) in texts.into_iter().filter(|(_, items, _)| !items.is_empty()) {
        let is_first = |&at: &usize| !items[..at].contains(&items[at]);
        let distinct: Vec<_> = (0..items.len()).filter(is_first).map(|at| items[at].as_str()).collect();
        lines.push((label, Property::Text(distinct.join(separator))));
    }
    if let Some(Counters { from_summaries, from_leaves, spills }) = counters {
        lines.push((c"Rows From Summaries", Property::Count(from_summaries.get())));
        lines.push((c"Rows From Leaves", Property::Count(from_leaves.get())));
        lines.extend((spills.get() > 0).then(|| (c"Spills", Property::Count(spills.get()))));
    }
    Ok(lines)
}

/// Those that are bounds, or else the others.
fn describe_quals(plan: &ColumnPlan, wants_bounds: bool, explained: &Explained) -> Vec<String> {
    let Some(meta) = registry::by_id(plan.id) else { return Vec::new() };
    let wanted = plan.quals.iter().filter(|qual| qual.bound.is_some() == wants_bounds);
    wanted.filter_map(|qual| Some((explained.shown)(qual.shown?).to_sql(meta.table))).collect()
}

/// The names of its indexes, and their quals.
fn describe_summaries(plan: &ScanPlan, to_sql: ToSql) -> (Vec<String>, Vec<String>) {
    let mut names = Vec::new();
    let mut quals = Vec::new();
    for scan in &plan.indexes {
        names.extend(registry::by_id(scan.id).map(|meta| quote_identifier(&meta.name)));
        let first = registry::by_id(scan.members[0]).and_then(|meta| RangeIndex::open(&meta).ok());
        quals.extend(
            first.iter().flat_map(|index| scan.quals.iter().map(|qual| describe_qual(qual, index, to_sql))),
        );
    }
    (names, quals)
}

fn describe_qual(qual: &IndexQual, index: &RangeIndex, to_sql: ToSql) -> String {
    let column = match qual.target {
        Target::Key => index.columns.key.sql(),
        Target::NoColumn => String::new(),
        Target::Value => index.columns.values[0].sql(),
        Target::Group(place) => index.columns.groups[place].sql(),
    };
    match qual.test.map(to_sql) {
        Test::Compare(strategy, operand) => format!("({column} {} {operand})", strategy.symbol()),
        Test::AnyOf(array) => format!("({column} = ANY ({array}))"),
        Test::Holds(qual) => qual,
        Test::Is(true) => column,
        Test::Is(false) => format!("(NOT {column})"),
        Test::IsNull => format!("({column} IS NULL)"),
        Test::IsNotNull => format!("({column} IS NOT NULL)"),
    }
}
