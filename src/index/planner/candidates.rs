//! The indexes that hold all the rows of an aggregation's table, with their entries as the query would write them.

use std::rc::Rc;

use approx_range_core::index::Format;
use pg::catalog::table::Table;
use pg::index::definition::EntrySource;
use pg::nodes::expr::Expr;
use pg::nodes::predicate::Predicate;
use pg::planner::aggregation::Aggregation;

use super::decline::Mismatch;
use crate::index::catalog::range_index::{Health, RangeIndex};
use crate::index::catalog::registry;
use crate::index::definition::meta::{Columns, IndexMeta, id_of_relation, relation_of_id};
use crate::index::layout;

#[derive(Clone)]
pub struct Candidate {
    /// The index that has `name`, which may be partitioned.
    pub id: i64,
    pub name: String,
    /// The first of `members`. All have the same columns.
    pub index: Rc<RangeIndex>,
    /// Itself, or one for each partition or chunk that the planner has not pruned.
    pub members: Vec<(Rc<RangeIndex>, Health)>,
    pub columns: Columns<Expr>,
    /// The parts of the condition that its rows meet.
    pub filter: Vec<Expr>,
    /// Whether the table has partitions or chunks, and whether it has the latter.
    pub has_parts: bool,
    pub has_chunks: bool,
}

/// An index that cannot serve the table, by its name.
pub type Unfit = (String, Mismatch);

/// Empty for most tables, and at little cost.
pub fn candidates(
    aggregation: &Aggregation,
    table: Table,
    takes_children: bool,
) -> Vec<Result<Candidate, Unfit>> {
    let own = registry::on_table(table);
    let legacy = own.iter().filter(|meta| meta.relation.is_none());
    let mut found: Vec<_> = legacy
        .map(|meta| {
            of_legacy(aggregation, meta, takes_children).map_err(|mismatch| (meta.name.clone(), mismatch))
        })
        .collect();
    let scanned = aggregation.scanned_tables();
    let first = scanned.iter().map(|&table| relations_on(table)).find(|indexes| !indexes.is_empty());
    for meta in first.unwrap_or_default() {
        let named = named_for(table, &meta, &own);
        let candidate = of_relation(aggregation, table, &meta, &scanned);
        found.push(match candidate {
            Ok(candidate) => Ok(Candidate { id: named.id, name: named.name.clone(), ..candidate }),
            Err(mismatch) => Err((named.name.clone(), mismatch)),
        });
    }
    found
}

fn relations_on(table: Table) -> Vec<Rc<IndexMeta>> {
    let mut indexes = registry::on_table(table);
    indexes.retain(|meta| meta.relation.is_some());
    indexes
}

/// The index of `table` that a partition's or chunk's belongs to, or else that one itself.
fn named_for(table: Table, member: &Rc<IndexMeta>, own: &[Rc<IndexMeta>]) -> Rc<IndexMeta> {
    if member.table == table {
        return member.clone();
    }
    let by_partition = || {
        let parent = relation_of_id(member.id)?.lineage().find(|index| index.indexed() == table)?;
        registry::wait_for(id_of_relation(parent))
    };
    let by_columns = || {
        let member = RangeIndex::open(member).ok()?;
        own.iter().find(|meta| RangeIndex::open(meta).is_ok_and(|index| index.is_like(&member))).cloned()
    };
    by_partition().or_else(by_columns).unwrap_or_else(|| member.clone())
}

fn open(meta: &Rc<IndexMeta>) -> Result<(Rc<RangeIndex>, Health), Mismatch> {
    // It leaves out rows with a NULL, which counts and groups need.
    if meta.format == Format::V1 {
        return Err(Mismatch::FirstFormat);
    }
    let index = RangeIndex::try_open(meta).map_err(|reason| Mismatch::Invalid(reason.into()))?;
    if index.layout.has_shards() {
        return Err(Mismatch::Distributed);
    }
    match index.health() {
        Health::Invalid(reason) => Err(Mismatch::Invalid(reason)),
        health => Ok((index, health)),
    }
}

fn of_legacy(
    aggregation: &Aggregation,
    meta: &Rc<IndexMeta>,
    takes_children: bool,
) -> Result<Candidate, Mismatch> {
    let (index, health) = open(meta)?;
    let has_chunks = index.layout.has_chunks();
    let has_parts = meta.members.len() > 1;
    if !takes_children && (has_chunks || has_parts) {
        return Err(Mismatch::Only);
    }
    Ok(Candidate { has_parts, has_chunks, ..describe(aggregation, meta.table, vec![(index, health)])? })
}

/// `first` is an index of one of the `scanned` tables, each of which needs one like it.
fn of_relation(
    aggregation: &Aggregation,
    table: Table,
    first: &Rc<IndexMeta>,
    scanned: &[Table],
) -> Result<Candidate, Mismatch> {
    let (model, health) = open(first)?;
    let member_on = |&member: &Table| {
        if member == first.table {
            return Ok((model.clone(), health.clone()));
        }
        let is_alike = |meta: &Rc<IndexMeta>| RangeIndex::open(meta).is_ok_and(|index| index.is_like(&model));
        let mut alike = relations_on(member).into_iter().filter(is_alike).map(|meta| open(&meta));
        let found = alike.next().unwrap_or(Err(Mismatch::MissingOn(member)));
        found.or_else(|mismatch| alike.find(Result::is_ok).unwrap_or(Err(mismatch)))
    };
    let members = scanned.iter().map(member_on).collect::<Result<_, _>>()?;
    let has_parts = scanned != [table];
    let has_chunks = has_parts && layout::of_table(table).has_chunks();
    Ok(Candidate { has_parts, has_chunks, ..describe(aggregation, table, members)? })
}

fn describe(
    aggregation: &Aggregation,
    table: Table,
    members: Vec<(Rc<RangeIndex>, Health)>,
) -> Result<Candidate, Mismatch> {
    let index = members[0].0.clone();
    // A child by inheritance may have columns that its parent lacks.
    let on_table =
        |stored: &Predicate| stored.translated(index.meta.table, table).ok_or(Mismatch::MissingOn(table));
    let columns = index.columns.try_map(|column| match &column.source {
        EntrySource::Column(_) => table
            .column_number(&column.name)
            .and_then(|number| aggregation.column(table, number))
            .ok_or(Mismatch::MissingOn(table)),
        EntrySource::Expression(expression) => Ok(aggregation.expression(&on_table(expression)?).bare()),
    })?;
    let filter = index.filter.as_ref().map(on_table).transpose()?;
    Ok(Candidate {
        id: index.meta.id,
        name: index.meta.name.clone(),
        filter: filter.map(|filter| aggregation.quals_of(&filter)).unwrap_or_default(),
        columns,
        index,
        members,
        has_parts: false,
        has_chunks: false,
    })
}
