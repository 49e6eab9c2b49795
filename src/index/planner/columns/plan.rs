//! The plan of a scan of one index's columns.

use approx_range_core::index::scan::Field;
use approx_range_core::index::vector::Needs;
use pg::datum::scalar_type::{ScalarType, TypeOrder};
use pg::datum::types::is_deterministic;
use pg::executor::programs::ProgramList;
use pg::nodes::expr::Expr;
use pg::planner::aggregation::Aggregation;
use pg::planner::joins::{JoinKind, SideInput};
use pg::planner::paths::PathEstimate;
use pgrx::pg_sys;

use super::compiler::Compiler;
use super::entries::Entry;
use super::joins::{Joins, Lookup, Role, Widened};
use crate::index::aggregates::{ColumnAggregate, OfValues, for_columns};
use crate::index::plan::column_plan::{
    ColumnAggregateCall, ColumnPlan, ColumnQual, Input, Join, JoinKey, TopValues,
};
use crate::index::plan::steps::{Action, StepId};
use crate::index::planner::analyze::{Aggregate, AggregateQuery, Qual};
use crate::index::planner::candidates::Candidate;
use crate::index::planner::decline::Mismatch;
use crate::index::planner::evaluation::{Stage, stage_of};
use crate::index::planner::matching::{MatchedQual, follows_from_filter, match_qual, require_filter};

/// A plan whose costs are yet to be filled in.
pub struct ColumnChoice {
    pub plan: ColumnPlan,
    pub programs: ProgramList,
    /// What each join's other side is to give.
    pub sides: Vec<SideInput>,
    /// The quals that are bounds on the index's keys or groups.
    pub bounds: Vec<MatchedQual>,
    /// For each of the plan's quals, the share of the rows that meet it.
    pub selectivities: Vec<f64>,
}

/// When a qual is tested. None sees a row that the ordinary plan would have left out before it.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Turn {
    /// It cannot fail, and tells nothing of a row. The most selective goes first.
    Harmless {
        selectivity: f64,
    },
    InStage(Stage),
    /// A condition of a join.
    Joined,
}

/// `aggregation` has the query's table as its input.
pub fn plan(
    aggregation: &Aggregation,
    ordinary: &PathEstimate,
    query: &AggregateQuery,
    joins: &Joins,
    candidate: &Candidate,
) -> Result<ColumnChoice, Mismatch> {
    require_filter(aggregation, query, candidate)?;
    let mut entries = Entry::all_of(candidate);
    // A row that fills a gap has NULL for every entry.
    entries.retain(|entry| !joins.fills_gaps() || entry.expr.has_only_strict_functions());
    let kept_quals: Vec<_> =
        query.quals.iter().filter(|qual| !follows_from_filter(aggregation, qual.expr, candidate)).collect();
    let mut programs = ProgramList::default();
    let mut builder = Builder::new(&entries, &mut programs, query, joins, &kept_quals)?;

    for &expr in &query.one_time_quals {
        let matched = MatchedQual::one_time(expr);
        let stage = stage_of(aggregation, ordinary, &matched, candidate);
        builder.add_qual(expr, 1.0, Turn::InStage(stage), Some((matched, stage == Stage::BeforeAnyRow)))?;
    }
    let has_late_gate = candidate.has_parts() && !query.one_time_quals.is_empty();
    for qual in kept_quals {
        let matched = match_qual(qual, candidate);
        let stage = match &matched {
            Some(matched) => stage_of(aggregation, ordinary, matched, candidate),
            None => builder.stage_of_filter(qual, ordinary, &aggregation.partition_keys()),
        };
        // The planner has evaluated such an operand already, as it does `now() - interval '1 day'`.
        let is_estimated = |operand: Expr| aggregation.estimate_operand(operand).is_constant();
        let is_eager = |matched: &MatchedQual| {
            !has_late_gate
                && (stage == Stage::BeforeAnyRow || matched.test.operand().is_some_and(is_estimated))
        };
        let turn = match builder.compiler.cannot_fail(qual.expr) {
            true => Turn::Harmless { selectivity: qual.selectivity },
            false => Turn::InStage(stage),
        };
        let bound = matched.map(|matched| (matched, is_eager(&matched)));
        builder.add_qual(qual.expr, qual.selectivity, turn, bound)?;
    }
    let mut choice = builder.finish(query, joins)?;
    choice.plan.id = candidate.id;
    choice.plan.members = candidate.members.iter().map(|(member, _)| member.meta.id).collect();
    choice.plan.top = top_values(aggregation, query, &choice.plan, candidate);
    Ok(ColumnChoice { programs, ..choice })
}

/// For `mode()` by itself, and for the first groups by their counts alone.
fn top_values(
    aggregation: &Aggregation,
    query: &AggregateQuery,
    plan: &ColumnPlan,
    candidate: &Candidate,
) -> Option<TopValues> {
    const MOST_VALUES: u64 = 1000;
    let ([input], [call], []) = (&plan.inputs[..], &plan.aggregates[..], &plan.joins[..]) else {
        return None;
    };
    let (step, count) = match (&plan.groups[..], input.argument, for_columns(&call.call)?) {
        ([], Some(step), ColumnAggregate::OfValues(OfValues::Mode { .. })) => (step, 1),
        (&[step], None, _) => {
            let (first, count) = aggregation.top_by()?;
            (
                step,
                Some(count)
                    .filter(|count| first == query.aggregates[0].expr && (1..=MOST_VALUES).contains(count))?,
            )
        }
        _ => return None,
    };
    let Action::Field { field: Field::Column(column), .. } = plan.steps[step].action else { return None };
    let own = &candidate.index.columns.values[column];
    let is_alike = !own.has_spellings() && is_deterministic(plan.steps[step].collation.into());
    (own.mode && is_alike && input.filter.is_none() && plan.carried.is_empty()).then_some(TopValues {
        column,
        step,
        count: count as usize,
    })
}

/// Whether an index with these entries could serve the query.
pub fn can_compile(query: &AggregateQuery, joins: &Joins, entries: &[Entry]) -> Result<(), Mismatch> {
    let programs = &mut ProgramList::default();
    Builder::new(entries, programs, query, joins, &query.quals.iter().collect::<Vec<_>>())?
        .finish(query, joins)
        .map(drop)
}

struct PendingQual {
    turn: Turn,
    qual: ColumnQual,
    selectivity: f64,
}

struct Builder<'a> {
    compiler: Compiler<'a>,
    quals: Vec<PendingQual>,
    bounds: Vec<MatchedQual>,
    joins: Vec<Join>,
    sides: Vec<SideInput>,
    /// Whether nothing that the lookups so far evaluate can fail. One may build on those before it.
    are_probes_harmless: bool,
}

impl<'a> Builder<'a> {
    /// Sets up the lookups. Fails with all the columns that the entries lack.
    fn new(
        entries: &'a [Entry],
        programs: &'a mut ProgramList,
        query: &AggregateQuery,
        joins: &Joins,
        quals: &[&Qual],
    ) -> Result<Self, Mismatch> {
        let compiler = Compiler::new(entries, programs);
        let probes = joins.lookups.iter().flat_map(|lookup| &lookup.probes).map(|probe| &probe.expr);
        let evaluated = quals
            .iter()
            .map(|qual| qual.expr)
            .chain(probes.chain(&joins.quals).copied())
            .chain(query.row_exprs());
        let mut columns = Vec::new();
        for column in evaluated.flat_map(|expr| expr.parts_or_columns(|part| compiler.is_input(part))) {
            columns.extend((!compiler.is_input(column) && !columns.contains(&column)).then_some(column));
        }
        let is_joined = |column: &Expr| joins.lookups.iter().any(|lookup| lookup.side.has(*column));
        let missing: Vec<_> = columns.iter().copied().filter(|column| !is_joined(column)).collect();
        if !missing.is_empty() {
            return Err(Mismatch::MissingEntries(missing));
        }
        let mut builder = Self {
            compiler,
            quals: Vec::new(),
            bounds: Vec::new(),
            joins: Vec::new(),
            sides: Vec::new(),
            are_probes_harmless: true,
        };
        for lookup in &joins.lookups {
            builder.add_lookup(
                lookup,
                columns.iter().copied().filter(|&column| lookup.side.has(column)).collect(),
            )?;
        }
        Ok(builder)
    }

    fn add_lookup(&mut self, lookup: &Lookup, columns: Vec<Expr>) -> Result<(), Mismatch> {
        let compiler = &mut self.compiler;
        let join = self.joins.len();
        let keys =
            compiler.compile_all(&lookup.probes.iter().map(|probe| probe.compared()).collect::<Vec<_>>())?;
        let narrow = lookup.probes.iter().filter(|probe| probe.cast.is_some()).map(|probe| probe.expr);
        let widened = compiler.compile_all(&narrow.collect::<Vec<_>>())?;
        // A nested loop would search by the join's keys before it tested any filter.
        self.are_probes_harmless &= lookup.probes.iter().all(|probe| compiler.cannot_fail(probe.expr));
        let turn = if self.are_probes_harmless { Turn::InStage(Stage::IndexCondition) } else { Turn::Joined };
        let row =
            compiler.push(Action::Lookup { join, keys, widened }, Expr::constant_of(pg_sys::INT8OID, None));
        for (column, &expr) in columns.iter().enumerate() {
            compiler.add_joined(expr, Action::Joined { join, column, row })?;
        }
        let boolean = Expr::constant_of(pg_sys::BOOLOID, None);
        let is_unmatched = compiler.push(Action::IsNull(row), boolean);
        let test = match lookup.role {
            Role::Joined(JoinKind::Left) => None,
            Role::Joined(JoinKind::Anti) => Some(is_unmatched),
            _ => Some(compiler.push(Action::Not(is_unmatched), boolean)),
        };
        let selectivity = lookup.side.selectivity;
        self.quals.extend(test.map(|step| PendingQual {
            turn,
            qual: ColumnQual { step, bound: None, is_eager: false, shown: None },
            selectivity: if test == Some(is_unmatched) { 1.0 } else { selectivity },
        }));
        let key = |(key, collation): (&Widened, &pg_sys::Oid)| JoinKey {
            type_oid: key.expr.type_oid().to_u32(),
            collation: collation.to_u32(),
            cast: key.cast.map(|cast| (compiler.programs.add(cast, &[key.expr]), cast.type_oid().to_u32())),
        };
        self.joins.push(Join {
            matching: lookup.matching,
            keys: lookup.keys.iter().zip(&lookup.collations).map(key).collect(),
            column_types: columns.iter().map(|column| column.type_oid().to_u32()).collect(),
            allows_duplicates: lookup.allows_duplicates,
            fills_gaps: (lookup.role == Role::Series).then_some(row),
        });
        self.sides.push(SideInput {
            side: lookup.side,
            columns: lookup.keys.iter().map(|key| key.expr).chain(columns).collect(),
        });
        Ok(())
    }

    /// A comparison of an entry that the ordinary plan searches a B-tree or prunes by comes before its filters.
    fn stage_of_filter(&self, qual: &Qual, ordinary: &PathEstimate, partition_keys: &[Expr]) -> Stage {
        let is_searched = |operand: Expr| ordinary.index_operands.contains(&operand);
        let prunes = |subject: Expr| partition_keys.contains(&subject);
        let comes_early = qual.column_tests.iter().any(|tested| {
            self.compiler.is_input(tested.subject)
                && tested.test.operand().is_some_and(|operand| is_searched(operand) || prunes(tested.subject))
        });
        if comes_early { Stage::IndexCondition } else { Stage::Filter }
    }

    /// A bound comes with whether it is eager.
    fn add_qual(
        &mut self,
        expr: Expr,
        selectivity: f64,
        turn: Turn,
        bound: Option<(MatchedQual, bool)>,
    ) -> Result<(), Mismatch> {
        let step = self.compiler.compile(expr)?;
        let mut qual = ColumnQual {
            step,
            bound: None,
            is_eager: false,
            shown: Some(self.compiler.programs.add_to_show(expr)),
        };
        if let Some((matched, is_eager)) = bound {
            let operand = matched.test.operand().map(|operand| self.compiler.compile(operand)).transpose()?;
            qual.bound = Some((matched.target, matched.test.map(|_| operand.unwrap_or_default())));
            qual.is_eager = is_eager;
            self.bounds.push(matched);
        }
        self.quals.push(PendingQual { turn, qual, selectivity });
        Ok(())
    }

    fn add_aggregate(
        &mut self,
        aggregate: &Aggregate,
        inputs: &mut Vec<Input>,
    ) -> Result<ColumnAggregateCall, Mismatch> {
        ScalarType::new(aggregate.expr.type_oid()).ok_or(Mismatch::Expression(aggregate.expr))?;
        let needs = for_columns(&aggregate.call).map_or(Needs::COUNT, |own| own.needs());
        if let Some(argument) = aggregate.argument.filter(|_| needs.has_values()) {
            require_hashable(argument)?;
        }
        let mut compile = |expr: Option<Expr>| expr.map(|expr| self.compiler.compile(expr)).transpose();
        let input = Input { filter: compile(aggregate.filter)?, argument: compile(aggregate.argument)? };
        inputs.extend((!inputs.contains(&input)).then_some(input));
        Ok(ColumnAggregateCall {
            call: aggregate.call.clone(),
            input: inputs.iter().position(|&known| known == input).unwrap_or_default(),
            parameters: self.compiler.compile_all(&aggregate.parameters)?,
            result_type: aggregate.expr.type_oid().to_u32(),
        })
    }

    fn finish(mut self, query: &AggregateQuery, joins: &Joins) -> Result<ColumnChoice, Mismatch> {
        for &expr in &joins.quals {
            let qual =
                ColumnQual { step: self.compiler.compile(expr)?, bound: None, is_eager: false, shown: None };
            self.quals.push(PendingQual { turn: Turn::Joined, qual, selectivity: 1.0 });
        }
        self.quals
            .sort_by(|left, right| left.turn.partial_cmp(&right.turn).unwrap_or(std::cmp::Ordering::Equal));
        query.groups.iter().try_for_each(|&group| require_hashable(group))?;
        let groups: Vec<StepId> = self.compiler.compile_all(&query.groups)?;
        let carried = self.compiler.compile_all(&query.carried)?;
        let mut inputs = Vec::new();
        let aggregates = query
            .aggregates
            .iter()
            .map(|aggregate| self.add_aggregate(aggregate, &mut inputs))
            .collect::<Result<_, _>>()?;
        let (quals, selectivities) =
            self.quals.into_iter().map(|pending| (pending.qual, pending.selectivity)).unzip();
        let plan = ColumnPlan {
            steps: self.compiler.steps,
            quals,
            groups,
            carried,
            inputs,
            aggregates,
            joins: self.joins,
            ..ColumnPlan::default()
        };
        Ok(ColumnChoice {
            plan,
            programs: ProgramList::default(),
            sides: self.sides,
            bounds: self.bounds,
            selectivities,
        })
    }
}

fn require_hashable(expr: Expr) -> Result<(), Mismatch> {
    let is_hashable =
        TypeOrder::new(expr.type_oid(), expr.collation()).is_ok_and(|order| order.is_hashable());
    is_hashable.then_some(()).ok_or(Mismatch::Unhashable(expr))
}
