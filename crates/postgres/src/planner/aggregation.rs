//! An aggregation as the planner has it when it has made its own paths: its input, quals, groups and aggregates.

use pgrx::pg_sys::{self, NodeTag, PlannerInfo, RelOptInfo};

use crate::catalog::table::Table;
use crate::datum::types::is_builtin;
use crate::nodes::expr::{Expr, Walk, exprs, list_of, walk};
use crate::nodes::predicate::Predicate;
use crate::runtime::list::pointers;

pub struct Aggregation {
    pub(super) root: *mut PlannerInfo,
    pub(super) input: *mut RelOptInfo,
    pub(super) output: *mut RelOptInfo,
}

/// Where the aggregated rows come from.
pub enum Input {
    Table {
        table: Table,
        /// False after `ONLY`, and for a table that has never had partitions or children.
        takes_children: bool,
    },
    Sample(Table),
    Join,
    /// A subquery that was not flattened, a function, or nothing at all.
    Other,
}

pub struct Qual {
    pub expr: Expr,
    /// The share of the rows that the planner expects to meet it.
    pub selectivity: f64,
}

pub struct GroupClause {
    pub expr: Expr,
    /// Whether it groups by the equality of its type's default B-tree operator class.
    pub is_usual: bool,
}

impl Aggregation {
    /// # Safety
    /// The arguments are those of `create_upper_paths_hook` for a grouping, during which this is used.
    pub(super) unsafe fn new(
        root: *mut PlannerInfo,
        input: *mut RelOptInfo,
        output: *mut RelOptInfo,
    ) -> Self {
        Self { root, input, output }
    }

    #[inline]
    pub(super) fn root(&self) -> &PlannerInfo {
        // SAFETY: valid during the hook.
        unsafe { &*self.root }
    }

    pub(super) fn query(&self) -> &pg_sys::Query {
        // SAFETY: valid during the hook.
        unsafe { &*self.root().parse }
    }

    pub(super) fn input_relation(&self) -> &RelOptInfo {
        // SAFETY: valid during the hook.
        unsafe { &*self.input }
    }

    /// Whether it has an aggregate that is not PostgreSQL's own. This reads no catalog.
    #[inline]
    pub fn has_added_aggregate(&self) -> bool {
        // SAFETY: that is the type of the list.
        unsafe {
            pointers::<pg_sys::AggTransInfo>(self.root().aggtransinfos)
                .any(|state| !is_builtin((*state).transfn_oid))
        }
    }

    /// All the tables and partitions at this level of the query, which the planner has locked.
    #[inline]
    pub fn tables(&self) -> impl Iterator<Item = Table> {
        let places = 1..self.root().simple_rel_array_size as usize;
        places.filter_map(|place| self.table_at(place)).map(|entry| entry.relid.into())
    }

    /// The range table's entry at a place, if it is a table.
    #[inline]
    pub(super) fn table_at(&self, place: usize) -> Option<&pg_sys::RangeTblEntry> {
        // SAFETY: the places of a relation are within the array.
        let entry = unsafe { (*self.root().simple_rte_array.add(place)).as_ref() }?;
        (entry.rtekind == pg_sys::RTEKind::RTE_RELATION).then_some(entry)
    }

    pub fn input(&self) -> Input {
        let input = self.input_relation();
        if input.reloptkind != pg_sys::RelOptKind::RELOPT_BASEREL {
            return Input::Join;
        }
        match self.table_at(input.relid as usize) {
            Some(entry) if !entry.tablesample.is_null() => Input::Sample(entry.relid.into()),
            Some(entry) => Input::Table { table: entry.relid.into(), takes_children: entry.inh },
            None => Input::Other,
        }
    }

    /// The tables that the ordinary plan may scan: the input itself, or its partitions, chunks or children that have not
    /// been pruned.
    pub fn scanned_tables(&self) -> Vec<Table> {
        let top = self.input_relation().relid;
        if let Some(entry) = self.table_at(top as usize).filter(|entry| !entry.inh) {
            return vec![entry.relid.into()];
        }
        let mut parents = vec![top];
        let mut tables = Vec::new();
        // SAFETY: that is the type of the list, in which parents come first. The places are within the array.
        unsafe {
            for link in pointers::<pg_sys::AppendRelInfo>(self.root().append_rel_list).map(|link| &*link) {
                let place = link.child_relid as usize;
                let child = *self.root().simple_rel_array.add(place);
                if !parents.contains(&link.parent_relid) || (!child.is_null() && pg_sys::is_dummy_rel(child))
                {
                    continue;
                }
                match self.table_at(place) {
                    Some(entry) if entry.inh => parents.push(link.child_relid),
                    Some(entry) => tables.push(entry.relid.into()),
                    None => {}
                }
            }
        }
        tables
    }

    /// A column of the input table, as the query would name it.
    pub fn column(&self, table: Table, number: i16) -> Option<Expr> {
        let column = table.column(number)?;
        let place = self.input_relation().relid;
        // SAFETY: makes a node.
        let variable = unsafe {
            pg_sys::makeVar(place as _, number, column.type_oid, column.modifier, column.collation, 0)
        };
        Some(Expr(variable.cast()))
    }

    /// An expression on the input table's columns, in the form that the query's own have.
    pub fn expression(&self, stored: &Predicate) -> Expr {
        self.on_input(stored.simplified_expr())
    }

    /// Makes a fresh copy of an index's expression refer to the input table.
    fn on_input(&self, copy: Expr) -> Expr {
        // SAFETY: both take any expression, and no one else has this one.
        unsafe {
            pg_sys::fix_opfuncids(copy.0);
            pg_sys::ChangeVarNodes(copy.0, 1, self.input_relation().relid as i32, 0);
        }
        copy
    }

    /// Whether each subquery in an expression is run once, into a hash table, as that of `NOT IN` mostly is. Two plan
    /// nodes can share such a one, unless this level of the query is rescanned with other parameters.
    pub fn has_only_hashed_subqueries(&self, expr: Expr) -> bool {
        // SAFETY: each level has the one above it or null, and the nodes are read as their tags say.
        unsafe {
            let mut outer =
                std::iter::successors(self.root().parent_root.as_ref(), |root| root.parent_root.as_ref());
            let is_rescanned = outer.any(|root| !root.plan_params.is_null() || root.hasRecursion);
            !walk(expr.0, &mut |node| match node.get::<pg_sys::SubPlan>(NodeTag::T_SubPlan) {
                Some(subquery) if is_rescanned || !subquery.useHashTable => Walk::Stop,
                _ if node.tag() == NodeTag::T_AlternativeSubPlan => Walk::Stop,
                _ => Walk::Descend,
            })
        }
    }

    /// Whether a qual is tested above the scan of a lone relation, as can be after a join has been removed.
    pub fn has_join_quals(&self) -> bool {
        !self.input_relation().joininfo.is_null()
    }

    /// The aggregate by which the groups are sorted first, the greatest first, and how many rows the query then takes.
    /// `None` unless nothing between the aggregation and that limit looks at the other groups.
    pub fn top_by(&self) -> Option<(Expr, u64)> {
        let query = self.query();
        let others = [query.havingQual.cast(), query.distinctClause, query.rowMarks];
        (others.iter().all(|other| other.is_null()) && !query.hasWindowFuncs && !query.hasTargetSRFs)
            .then_some(())?;
        let count = |node: *mut pg_sys::Node| u64::try_from(Expr(node).constant()?.as_i64()).ok();
        let limit = count(Some(query.limitCount).filter(|limit| !limit.is_null())?)?;
        let offset = if query.limitOffset.is_null() { 0 } else { count(query.limitOffset)? };
        // SAFETY: each clause refers to the target list, and the type cache's entries are permanent.
        unsafe {
            let first = pointers::<pg_sys::SortGroupClause>(query.sortClause).next()?;
            let expr = Expr(pg_sys::get_sortgroupclause_expr(first, self.root().processed_tlist));
            let usual = &*pg_sys::lookup_type_cache(expr.type_oid(), pg_sys::TYPECACHE_GT_OPR as i32);
            ((*first).sortop == usual.gt_opr).then_some((expr, limit.checked_add(offset)?))
        }
    }

    /// Whether the planner has proved that no row meets the quals.
    pub fn is_input_empty(&self) -> bool {
        // SAFETY: valid during the hook.
        unsafe { pg_sys::is_dummy_rel(self.input) }
    }

    pub fn has_grouping_sets(&self) -> bool {
        !self.query().groupingSets.is_null()
    }

    /// All that a row of a table must meet, policies included, in the order in which a scan tests them.
    pub fn quals(&self) -> Vec<Qual> {
        // SAFETY: that is the type of the list.
        let mut quals: Vec<_> = unsafe {
            let listed = pointers::<pg_sys::RestrictInfo>(self.input_relation().baserestrictinfo);
            listed.map(|qual| (self.place_in_order(&mut *qual), &*qual)).collect()
        };
        quals.sort_by(|(left, _), (right, _)| left.0.cmp(&right.0).then(left.1.total_cmp(&right.1)));
        let describe = |(_, qual): (_, &pg_sys::RestrictInfo)| Qual {
            expr: Expr(qual.clause.cast()),
            // It is negative where the planner had no need of it.
            selectivity: if (0.0..=1.0).contains(&qual.norm_selec) { qual.norm_selec } else { 1.0 },
        };
        quals.into_iter().map(describe).collect()
    }

    /// A qual's security level and cost, as `order_qual_clauses` sorts by them.
    pub(super) fn place_in_order(&self, qual: &mut pg_sys::RestrictInfo) -> (pg_sys::Index, f64) {
        let mut cost = pg_sys::QualCost::default();
        // SAFETY: takes a qual; a backend has one thread.
        let is_cheap = unsafe {
            pg_sys::cost_qual_eval_node(&mut cost, std::ptr::from_mut(qual).cast(), self.root);
            cost.per_tuple < 10.0 * pg_sys::cpu_operator_cost
        };
        (if qual.leakproof && is_cheap { 0 } else { qual.security_level }, cost.per_tuple)
    }

    pub(super) fn sort_group_clauses(&self) -> impl Iterator<Item = *mut pg_sys::SortGroupClause> {
        // SAFETY: that is the type of the list.
        unsafe { pointers(self.query().groupClause) }
    }

    pub fn group_clauses(&self) -> Vec<GroupClause> {
        // SAFETY: each clause refers to the target list, and the type cache's entries are permanent.
        let describe = |clause: *mut pg_sys::SortGroupClause| unsafe {
            let expr = Expr(pg_sys::get_sortgroupclause_expr(clause, self.root().processed_tlist));
            let usual = &*pg_sys::lookup_type_cache(expr.type_oid(), pg_sys::TYPECACHE_EQ_OPR as i32);
            GroupClause {
                expr,
                is_usual: (*clause).eqop == usual.eq_opr && (*clause).sortop != pg_sys::Oid::INVALID,
            }
        };
        self.sort_group_clauses().map(describe).collect()
    }

    /// The distinct aggregates of the select list and `HAVING`. Fails with anything else that those take from
    /// the rows but the `groups`, such as a column that depends on a grouped primary key.
    pub fn aggregates(&self, groups: &[Expr]) -> Result<Vec<Expr>, Expr> {
        let (mut aggregates, mut ungrouped) = (Vec::new(), None);
        let mut visit = |node: Expr| match node.tag() {
            _ if groups.contains(&node) || aggregates.contains(&node) => Walk::Skip,
            NodeTag::T_Aggref => {
                aggregates.push(node);
                Walk::Skip
            }
            NodeTag::T_Var | NodeTag::T_PlaceHolderVar | NodeTag::T_GroupingFunc => {
                ungrouped = Some(node);
                Walk::Stop
            }
            _ => Walk::Descend,
        };
        // SAFETY: both are lists of expressions, or null.
        unsafe {
            walk((*(*self.output).reltarget).exprs.cast(), &mut visit);
            walk(self.query().havingQual, &mut visit);
        }
        ungrouped.map_or(Ok(aggregates), Err)
    }

    /// The parts of a predicate, in the form that the quals have.
    pub fn quals_of(&self, predicate: &Predicate) -> Vec<Expr> {
        let condition = self.on_input(predicate.simplified_condition_expr());
        // SAFETY: takes a condition, and returns a list of them.
        unsafe { exprs(pg_sys::make_ands_implicit(condition.0.cast())) }
    }

    /// Whether all of `conclusions` hold wherever all of `premises` do.
    pub fn implies(&self, premises: &[Expr], conclusions: &[Expr]) -> bool {
        let [premises, conclusions] = [premises, conclusions].map(|exprs| list_of(exprs.iter().copied()));
        // SAFETY: both are lists of conditions.
        unsafe { pg_sys::predicate_implied_by(conclusions, premises, false) }
    }

    /// The other side of a qual on a column, with its stable functions evaluated. The planner has done the same
    /// to estimate that qual's selectivity; on any other expression this could raise an error that it would not.
    pub fn estimate_operand(&self, operand: Expr) -> Expr {
        // SAFETY: takes any expression.
        Expr(unsafe { pg_sys::estimate_expression_value(self.root, operand.0) })
    }

    /// The expressions by which the table is partitioned.
    pub fn partition_keys(&self) -> Vec<Expr> {
        let input = self.input_relation();
        // SAFETY: a partitioned relation has a list of expressions for each of its keys.
        unsafe {
            let count = input
                .part_scheme
                .as_ref()
                .filter(|_| !input.partexprs.is_null())
                .map_or(0, |scheme| scheme.partnatts);
            (0..count as usize).flat_map(|key| exprs(*input.partexprs.add(key))).map(Expr::bare).collect()
        }
    }

    /// Whether the table is partitioned by this column first, and the executor may prune by it.
    pub fn is_pruned_by(&self, column: Expr) -> bool {
        let input = self.input_relation();
        // SAFETY: a partitioned relation has a list of expressions for each of its keys.
        unsafe {
            pg_sys::enable_partition_pruning
                && !input.partexprs.is_null()
                && exprs(*input.partexprs).iter().any(|key| key.bare() == column)
        }
    }
}
