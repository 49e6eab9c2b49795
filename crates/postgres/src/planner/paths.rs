//! The planner's own best path for an aggregation, and offering a path of ours in its place.

use std::ptr::null_mut;

use pgrx::pg_sys::ffi::pg_guard_ffi_boundary;
use pgrx::pg_sys::{self, AggPath, NodeTag, Path};
use pgrx::{PgBox, is_a};

use super::aggregation::Aggregation;
use super::joins::SideInput;
use crate::executor::custom_scan::{self, Contents};
use crate::executor::operands::OperandList;
use crate::nodes::expr::{Expr, Shape};
use crate::runtime::list::pointers;

// pgrx has no binding for this.
unsafe extern "C-unwind" {
    fn get_agg_clause_costs(
        root: *mut pg_sys::PlannerInfo,
        split: pg_sys::AggSplit::Type,
        costs: *mut pg_sys::AggClauseCosts,
    );
}

/// What a path that `enable_seqscan` or the like has ruled out costs before PostgreSQL 18.
const DISABLED_COST: f64 = 1.0e10;

pub fn cpu_operator_cost() -> f64 {
    // SAFETY: a backend has one thread.
    unsafe { pg_sys::cpu_operator_cost }
}

pub fn cpu_tuple_cost() -> f64 {
    // SAFETY: a backend has one thread.
    unsafe { pg_sys::cpu_tuple_cost }
}

/// The planner's estimates for its best path, with the cost taken apart.
#[derive(Default)]
pub struct PathEstimate {
    pub total_cost: f64,
    pub input_rows: f64,
    pub groups: f64,
    pub parallel_setup_cost: f64,
    /// The penalty for nodes that a setting has disabled.
    pub disabled_cost: f64,
    /// The scans that read a whole table or partition, whatever the quals.
    pub sequential_scans: Scans,
    pub other_scans: Scans,
    /// The arguments of the operators with which it searches indexes.
    pub index_operands: Vec<Expr>,
    /// Whether it takes each `min` and `max` from an end of a B-tree.
    pub reads_ends: bool,
}

#[derive(Default)]
pub struct Scans {
    pub count: usize,
    pub cost: f64,
    /// All the rows of their tables.
    pub table_rows: f64,
}

/// A node to be offered, which makes rows of `groups` and then `aggregates`.
pub struct Offer<'a> {
    pub groups: &'a [Expr],
    pub aggregates: &'a [Expr],
    pub private: &'a [u8],
    pub operands: &'a OperandList,
    /// The other sides of its joins, which become its inputs.
    pub sides: &'a [SideInput],
    pub rows: f64,
    pub cost: f64,
}

/// # Safety
/// `path` is a path.
unsafe fn cost_of(path: *mut Path) -> f64 {
    // SAFETY: promised by the caller.
    let path = unsafe { &*path };
    #[cfg(feature = "pg18")]
    return path.total_cost + DISABLED_COST * f64::from(path.disabled_nodes);
    #[cfg(not(feature = "pg18"))]
    path.total_cost
}

/// # Safety
/// `path` is a path.
unsafe fn children_of(path: *mut Path) -> Vec<*mut Path> {
    // SAFETY: each path is read as its tag says.
    unsafe {
        match (*path).type_ {
            NodeTag::T_AggPath => vec![(*path.cast::<AggPath>()).subpath],
            NodeTag::T_SortPath | NodeTag::T_IncrementalSortPath => {
                vec![(*path.cast::<pg_sys::SortPath>()).subpath]
            }
            NodeTag::T_ProjectionPath => vec![(*path.cast::<pg_sys::ProjectionPath>()).subpath],
            NodeTag::T_GatherPath => vec![(*path.cast::<pg_sys::GatherPath>()).subpath],
            NodeTag::T_GatherMergePath => vec![(*path.cast::<pg_sys::GatherMergePath>()).subpath],
            NodeTag::T_AppendPath => pointers((*path.cast::<pg_sys::AppendPath>()).subpaths).collect(),
            NodeTag::T_MergeAppendPath => {
                pointers((*path.cast::<pg_sys::MergeAppendPath>()).subpaths).collect()
            }
            NodeTag::T_CustomPath => pointers((*path.cast::<pg_sys::CustomPath>()).custom_paths).collect(),
            _ => Vec::new(),
        }
    }
}

/// # Safety
/// `path` is a path.
unsafe fn index_operands_of(path: *mut Path) -> Vec<Expr> {
    // SAFETY: each node is read as its tag, or its place, says.
    unsafe {
        let operands_of =
            |clause: *mut pg_sys::IndexClause| match Expr((*(*clause).rinfo).clause.cast()).shape() {
                Shape::Comparison { left, right, .. } => vec![left, right],
                Shape::AnyOf { array, .. } => vec![array],
                _ => Vec::new(),
            };
        match (*path).type_ {
            NodeTag::T_IndexPath => {
                pointers((*path.cast::<pg_sys::IndexPath>()).indexclauses).flat_map(operands_of).collect()
            }
            NodeTag::T_BitmapHeapPath => {
                index_operands_of((*path.cast::<pg_sys::BitmapHeapPath>()).bitmapqual)
            }
            NodeTag::T_BitmapAndPath => {
                let parts = pointers((*path.cast::<pg_sys::BitmapAndPath>()).bitmapquals);
                parts.flat_map(|part| index_operands_of(part)).collect()
            }
            _ => Vec::new(),
        }
    }
}

impl Aggregation {
    fn cheapest_path(&self, is_wanted: impl Fn(*mut Path) -> bool) -> Option<*mut Path> {
        // SAFETY: the planner is at work on the output, whose list holds paths.
        unsafe {
            let paths = pointers::<Path>((*self.output).pathlist).filter(|&path| is_wanted(path));
            paths.min_by(|&left, &right| cost_of(left).total_cmp(&cost_of(right)))
        }
    }

    pub fn estimate_ordinary_path(&self) -> PathEstimate {
        let mut estimate =
            PathEstimate { input_rows: self.input_relation().rows.max(1.0), ..Default::default() };
        let Some(best) = self.cheapest_path(|_| true) else { return estimate };
        // SAFETY: these are the planner's paths, each of which has a relation.
        unsafe {
            let disabled_cost = |cost: f64| (cost / DISABLED_COST).floor() * DISABLED_COST;
            estimate.total_cost = cost_of(best);
            estimate.groups = (*best).rows;
            estimate.reads_ends = is_a(best.cast(), NodeTag::T_MinMaxAggPath);
            estimate.disabled_cost = disabled_cost(estimate.total_cost);
            let mut unvisited = vec![best];
            while let Some(path) = unvisited.pop() {
                let children = children_of(path);
                if matches!((*path).pathtype, NodeTag::T_Gather | NodeTag::T_GatherMerge) {
                    estimate.parallel_setup_cost += pg_sys::parallel_setup_cost;
                } else if children.is_empty() {
                    let is_sequential = (*path).pathtype == NodeTag::T_SeqScan;
                    let scans = if is_sequential {
                        &mut estimate.sequential_scans
                    } else {
                        &mut estimate.other_scans
                    };
                    scans.count += 1;
                    scans.cost += (*path).total_cost - disabled_cost((*path).total_cost);
                    scans.table_rows += (*(*path).parent).tuples;
                    estimate.index_operands.extend(index_operands_of(path));
                }
                unvisited.extend(children);
            }
        }
        estimate
    }

    /// Adds a path for the node, whose child is the planner's own best way to make the same columns.
    pub fn offer(&self, offer: Offer) {
        let relations = self.of_each_relation();
        let of_joins = (relations.len() > 1).then(|| self.join_quals()).flatten().into_iter().flatten();
        let quals = relations.iter().flat_map(|(_, relation)| relation.quals()).map(|qual| qual.expr);
        let quals = quals.chain(of_joins.map(|qual| qual.expr));
        let evaluated = quals.chain(offer.groups.iter().chain(offer.aggregates).copied());
        let having = self.query().havingQual.cast::<pg_sys::List>();
        let contents = Contents {
            private: offer.private,
            operands: offer.operands,
            having,
            functions: evaluated.flat_map(Expr::functions).collect(),
        };
        let sides = offer.sides.iter().map(|side| self.path_of(side));
        let children: Vec<_> = [self.ordinary_path(&offer)].into_iter().chain(sides).collect();
        // SAFETY: fills in a new path as the planner does, from its own pieces.
        unsafe {
            let path = &mut (*custom_scan::new_path(contents, &children)).path;
            let target = (*self.output).reltarget;
            let mut having_cost = pg_sys::QualCost::default();
            pg_sys::cost_qual_eval(&mut having_cost, having, self.root);
            let per_row = having_cost.per_tuple + (*target).cost.per_tuple;
            path.parent = self.output;
            path.pathtarget = target;
            path.rows = pg_sys::clamp_row_est(offer.rows);
            path.startup_cost = offer.cost + having_cost.startup + (*target).cost.startup;
            path.total_cost = path.startup_cost + path.rows * per_row;
            pg_sys::add_path(self.output, path);
        }
    }

    fn ordinary_path(&self, offer: &Offer) -> *mut Path {
        // SAFETY: builds paths as the planner does, from its own pieces.
        unsafe {
            let target = pg_sys::create_empty_pathtarget();
            let references = self.sort_group_clauses().map(|clause| (*clause).tleSortGroupRef);
            let references = references.chain(std::iter::repeat(0));
            for (expr, reference) in offer.groups.iter().chain(offer.aggregates).zip(references) {
                pg_sys::add_column_to_pathtarget(target, expr.0.cast(), reference);
            }
            let target = pg_sys::set_pathtarget_cost_width(self.root, target);
            let Some(best) = self.cheapest_path(|path| is_a(path.cast(), NodeTag::T_AggPath)) else {
                return self.sorted_path(target, offer);
            };
            // The planner frees its own once ours has beaten it.
            let mut copy = PgBox::<AggPath>::alloc_node(NodeTag::T_AggPath);
            *copy = *best.cast::<AggPath>();
            copy.path.pathtarget = target;
            copy.qual = null_mut();
            copy.into_pg().cast()
        }
    }

    /// For when the planner's own paths all aggregate partition by partition.
    ///
    /// # Safety
    /// `target` holds the offer's groups and aggregates.
    unsafe fn sorted_path(&self, target: *mut pg_sys::PathTarget, offer: &Offer) -> *mut Path {
        #[cfg(any(feature = "pg14", feature = "pg15"))]
        let clauses = self.query().groupClause;
        #[cfg(not(any(feature = "pg14", feature = "pg15")))]
        let clauses = self.root().processed_groupClause;
        let strategy = if offer.groups.is_empty() {
            pg_sys::AggStrategy::AGG_PLAIN
        } else {
            pg_sys::AggStrategy::AGG_SORTED
        };
        let (root, split) = (self.root, pg_sys::AggSplit::AGGSPLIT_SIMPLE);
        let mut costs = pg_sys::AggClauseCosts::default();
        let costs = &raw mut costs;
        // SAFETY: builds paths as the planner does, from its own pieces.
        unsafe {
            let mut rows = self.input_relation().cheapest_total_path;
            let order = self.root().group_pathkeys;
            if !pg_sys::pathkeys_contained_in(order, (*rows).pathkeys) {
                rows = pg_sys::create_sort_path(root, self.output, rows, order, -1.0).cast();
            }
            pg_guard_ffi_boundary(|| get_agg_clause_costs(root, split, costs));
            let groups = pg_sys::clamp_row_est(offer.rows);
            pg_sys::create_agg_path(
                root,
                self.output,
                rows,
                target,
                strategy,
                split,
                clauses,
                null_mut(),
                costs,
                groups,
            )
            .cast()
        }
    }
}
