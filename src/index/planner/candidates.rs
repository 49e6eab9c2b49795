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
    parts: Parts,
}

/// What the table's rows are divided into.
#[derive(Clone, Copy, PartialEq)]
enum Parts {
    None,
    /// Or children by inheritance.
    Partitions,
    Chunks,
}

impl Candidate {
    pub fn has_parts(&self) -> bool {
        self.parts != Parts::None
    }

    pub fn has_chunks(&self) -> bool {
        self.parts == Parts::Chunks
    }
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
    let by_columns = || RangeIndex::open(member).ok()?.alike_among(own.iter().cloned()).next();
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
    let parts = match meta.members.len() {
        _ if index.layout.has_chunks() => Parts::Chunks,
        2.. => Parts::Partitions,
        _ => Parts::None,
    };
    if !takes_children && parts != Parts::None {
        return Err(Mismatch::Only);
    }
    describe(aggregation, meta.table, parts, vec![(index, health)])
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
        let mut alike = model.alike_among(relations_on(member)).map(|meta| open(&meta));
        let found = alike.next().unwrap_or(Err(Mismatch::MissingOn(member)));
        found.or_else(|mismatch| alike.find(Result::is_ok).unwrap_or(Err(mismatch)))
    };
    let members = scanned.iter().map(member_on).collect::<Result<_, _>>()?;
    let parts = if scanned == [table] {
        Parts::None
    } else if layout::of_table(table).has_chunks() {
        Parts::Chunks
    } else {
        Parts::Partitions
    };
    describe(aggregation, table, parts, members)
}

fn describe(
    aggregation: &Aggregation,
    table: Table,
    parts: Parts,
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
        parts,
    })
}
