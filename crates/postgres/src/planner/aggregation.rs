//! The planner's hook, and the aggregation of one table as it shows there.

use std::cell::Cell;
use std::ffi::c_void;

use pgrx::pg_guard;
use pgrx::pg_sys::ffi::pg_guard_ffi_boundary;
use pgrx::pg_sys::{self, Node, NodeTag, PlannerInfo, RelOptInfo};

use crate::catalog::table::Table;
use crate::executor::custom_scan::{self, Contents};
use crate::nodes::expr::{Expr, exprs, list_of};
use crate::nodes::predicate::Predicate;
use crate::runtime::error::{self, Result};
use crate::runtime::list::pointers;

// pgrx has no binding for this.
unsafe extern "C-unwind" {
    fn get_agg_clause_costs(
        root: *mut PlannerInfo,
        split: pg_sys::AggSplit::Type,
        costs: *mut pg_sys::AggClauseCosts,
    );
}

type Handler = fn(&Aggregation) -> Result<()>;

thread_local!(static HOOKS: Cell<(pg_sys::create_upper_paths_hook_type, Option<Handler>)> = const { Cell::new((None, None)) });

/// Has `handler` see each query that aggregates one table.
pub fn on_aggregation(handler: Handler) {
    // SAFETY: a backend has one thread.
    unsafe {
        HOOKS.set((pg_sys::create_upper_paths_hook, Some(handler)));
        pg_sys::create_upper_paths_hook = Some(hook);
    }
}

/// Spares the planning of other queries any work: of PostgreSQL's own aggregates, only the ordered ones are of interest.
fn may_be_served(transition: pg_sys::Oid) -> bool {
    transition.to_u32() >= pg_sys::FirstGenbkiObjectId
        || transition.to_u32() == pg_sys::F_ORDERED_SET_TRANSITION
}

unsafe extern "C-unwind" fn hook(
    root: *mut PlannerInfo,
    stage: pg_sys::UpperRelationKind::Type,
    input: *mut RelOptInfo,
    output: *mut RelOptInfo,
    extra: *mut c_void,
) {
    let (earlier, handler) = HOOKS.get();
    // SAFETY: the planner's own arguments are passed on, and this frame has nothing to drop.
    unsafe {
        earlier.inspect(|earlier| earlier(root, stage, input, output, extra));
        if let Some(handler) = handler
            && stage == pg_sys::UpperRelationKind::UPPERREL_GROUP_AGG
            && (*input).reloptkind == pg_sys::RelOptKind::RELOPT_BASEREL
            && pointers::<pg_sys::AggTransInfo>((*root).aggtransinfos)
                .any(|state| may_be_served((*state).transfn_oid))
        {
            error::boundary(|| Aggregation::new(root, input, output).map_or(Ok(()), |found| handler(&found)))
        }
    }
}

pub struct Aggregation {
    root: *mut PlannerInfo,
    input: *mut RelOptInfo,
    output: *mut RelOptInfo,
    pub table: Table,
    /// Whether it reads partitions, or tables that inherit from this one.
    pub takes_children: bool,
}

/// What the rest of the query takes from the aggregation.
pub struct Products {
    pub groups: Vec<Expr>,
    pub aggregates: Vec<Expr>,
}

pub struct Price {
    pub rows: f64,
    pub operators: f64,
    /// It is for this many times the rows that the other paths expect to read.
    pub scale: f64,
}

/// Collects aggregates, and stops at a column that is used outside them and the groups.
#[pg_guard]
unsafe extern "C-unwind" fn collect(node: *mut Node, context: *mut c_void) -> bool {
    // SAFETY: the context is the one that `products` passes, and the node is null or an expression.
    unsafe {
        let found = &mut *context.cast::<Products>();
        if node.is_null() || found.groups.contains(&Expr(node)) || found.aggregates.contains(&Expr(node)) {
            return false;
        }
        match (*node).type_ {
            NodeTag::T_Aggref => found.aggregates.push(Expr(node)),
            NodeTag::T_Var | NodeTag::T_PlaceHolderVar | NodeTag::T_GroupingFunc => return true,
            _ => return pg_sys::expression_tree_walker(node, Some(collect), context),
        }
        false
    }
}

impl Aggregation {
    /// # Safety
    /// The arguments are the hook's, and `input` is a base relation.
    unsafe fn new(root: *mut PlannerInfo, input: *mut RelOptInfo, output: *mut RelOptInfo) -> Option<Self> {
        // SAFETY: promised by the caller.
        let (query, source) =
            unsafe { (&*(*root).parse, &**(*root).simple_rte_array.add((*input).relid as usize)) };
        let is_whole_table = source.rtekind == pg_sys::RTEKind::RTE_RELATION
            && source.tablesample.is_null()
            && (source.inh || source.relkind as u8 != pg_sys::RELKIND_PARTITIONED_TABLE);
        // SAFETY: as above.
        let is_scanned = unsafe { (*input).joininfo.is_null() && !pg_sys::is_dummy_rel(input) };
        (query.hasAggs && query.groupingSets.is_null() && is_whole_table && is_scanned).then(|| Self {
            root,
            input,
            output,
            table: source.relid.into(),
            takes_children: source.inh,
        })
    }

    pub(crate) fn root(&self) -> &PlannerInfo {
        // SAFETY: valid during the hook.
        unsafe { &*self.root }
    }

    pub(crate) fn query(&self) -> &pg_sys::Query {
        // SAFETY: valid during the hook.
        unsafe { &*self.root().parse }
    }

    fn input(&self) -> &RelOptInfo {
        // SAFETY: valid during the hook.
        unsafe { &*self.input }
    }

    /// All that a row must meet, policies included.
    pub fn conditions(&self) -> Vec<Expr> {
        // SAFETY: that is the type of the list.
        unsafe {
            pointers::<pg_sys::RestrictInfo>(self.input().baserestrictinfo)
                .map(|condition| Expr((*condition).clause.cast()))
                .collect()
        }
    }

    fn group_clauses(&self) -> impl Iterator<Item = *mut pg_sys::SortGroupClause> {
        // SAFETY: that is the type of the list.
        unsafe { pointers(self.query().groupClause) }
    }

    /// `None` if it uses a column that is not grouped, or groups by an unusual equality.
    pub fn products(&self) -> Option<Products> {
        // SAFETY: each clause refers to the target list, and the walker gets the context that it expects.
        unsafe {
            let group = |clause: *mut pg_sys::SortGroupClause| {
                let expr = Expr(pg_sys::get_sortgroupclause_expr(clause, self.root().processed_tlist));
                let usual = &*pg_sys::lookup_type_cache(expr.type_oid(), pg_sys::TYPECACHE_EQ_OPR as i32);
                ((*clause).eqop == usual.eq_opr && (*clause).sortop != pg_sys::Oid::INVALID).then_some(expr)
            };
            let mut found = Products {
                groups: self.group_clauses().map(group).collect::<Option<_>>()?,
                aggregates: Vec::new(),
            };
            let uses = [(*(*self.output).reltarget).exprs.cast(), self.query().havingQual];
            (!uses.into_iter().any(|node| collect(node, (&raw mut found).cast()))).then_some(found)
        }
    }

    /// The rows of the table, and those that are expected to meet the conditions.
    pub fn rows(&self) -> (f64, f64) {
        let (rows, share) = (self.input().rows, self.selectivity(&self.conditions()));
        (if self.takes_children && share > 0.0 { rows / share } else { self.input().tuples }.max(rows), rows)
    }

    /// Whether one of the planner's own paths costs less than so many operators.
    pub fn has_path_under(&self, operators: f64) -> bool {
        // SAFETY: the planner is at work on the output, whose list holds paths.
        unsafe {
            pointers::<pg_sys::Path>((*self.output).pathlist).any(|path| {
                #[cfg(feature = "pg18")]
                if (*path).disabled_nodes > 0 {
                    return false;
                }
                (*path).total_cost < operators * pg_sys::cpu_operator_cost
            })
        }
    }

    pub fn selectivity(&self, conditions: &[Expr]) -> f64 {
        let (conditions, relation) = (list_of(conditions.iter().copied()), self.input().relid as i32);
        // SAFETY: the conditions are on that relation.
        unsafe {
            pg_sys::clauselist_selectivity(
                self.root,
                conditions,
                relation,
                pg_sys::JoinType::JOIN_INNER,
                std::ptr::null_mut(),
            )
        }
    }

    /// The parts of a predicate, in the form that the conditions have.
    pub fn conditions_of(&self, predicate: &Predicate) -> Vec<Expr> {
        // SAFETY: the steps that the predicate of a partial index goes through.
        unsafe {
            let simplified = pg_sys::eval_const_expressions(std::ptr::null_mut(), predicate.node());
            let parts = pg_sys::make_ands_implicit(pg_sys::canonicalize_qual(simplified.cast(), false));
            pg_sys::fix_opfuncids(parts.cast());
            pg_sys::ChangeVarNodes(parts.cast(), 1, self.input().relid as i32, 0);
            exprs(parts)
        }
    }

    /// Whether all of `conclusions` hold wherever all of `premises` do.
    pub fn implies(&self, premises: &[Expr], conclusions: &[Expr]) -> bool {
        let [premises, conclusions] = [premises, conclusions].map(|exprs| list_of(exprs.iter().copied()));
        // SAFETY: both are lists of conditions.
        unsafe { pg_sys::predicate_implied_by(conclusions, premises, false) }
    }

    /// Its value as far as that is known while planning.
    pub fn estimate(&self, expr: Expr) -> Expr {
        // SAFETY: takes any expression.
        Expr(unsafe { pg_sys::estimate_expression_value(self.root, expr.0) })
    }

    /// Offers a node that makes `products` as `recipe` says.
    pub fn offer(
        &self,
        products: &Products,
        recipe: &[u8],
        operands: &[Expr],
        Price { rows, operators, scale }: Price,
    ) {
        // SAFETY: builds paths as the planner does, from its own pieces.
        unsafe {
            let having = self.query().havingQual.cast::<pg_sys::List>();
            let contents = Contents { recipe, operands: list_of(operands.iter().copied()), having };
            let path = &mut (*custom_scan::new_path(contents, self.ordinary_path(products, rows))).path;
            let (target, mut test) = ((*self.output).reltarget, pg_sys::QualCost::default());
            pg_sys::cost_qual_eval(&mut test, having, self.root);
            (path.parent, path.pathtarget, path.rows) = (self.output, target, pg_sys::clamp_row_est(rows));
            path.startup_cost = operators * pg_sys::cpu_operator_cost + test.startup + (*target).cost.startup;
            path.total_cost = path.startup_cost
                + rows * (pg_sys::cpu_tuple_cost + test.per_tuple + (*target).cost.per_tuple);
            let mut others = pointers::<pg_sys::Path>((*self.output).pathlist);
            if scale > 1.0 && others.all(|other| path.total_cost < (*other).total_cost * scale) {
                (*self.output).pathlist = std::ptr::null_mut();
            }
            pg_sys::add_path(self.output, path);
        }
    }

    /// A path that makes the same columns from the table. It sorts, which keeps to `work_mem` for any groups.
    fn ordinary_path(&self, products: &Products, rows: f64) -> *mut pg_sys::Path {
        let (root, mut costs, split) =
            (self.root, pg_sys::AggClauseCosts::default(), pg_sys::AggSplit::AGGSPLIT_SIMPLE);
        #[cfg(any(feature = "pg14", feature = "pg15"))]
        let clauses = self.query().groupClause;
        #[cfg(not(any(feature = "pg14", feature = "pg15")))]
        let clauses = self.root().processed_groupClause;
        let strategy = if products.groups.is_empty() {
            pg_sys::AggStrategy::AGG_PLAIN
        } else {
            pg_sys::AggStrategy::AGG_SORTED
        };
        // SAFETY: builds paths as the planner does, from its own pieces.
        unsafe {
            let target = pg_sys::create_empty_pathtarget();
            let references =
                self.group_clauses().map(|clause| (*clause).tleSortGroupRef).chain(std::iter::repeat(0));
            for (expr, reference) in products.groups.iter().chain(&products.aggregates).zip(references) {
                pg_sys::add_column_to_pathtarget(target, expr.0.cast(), reference);
            }
            let (mut rows_in, order) = (self.input().cheapest_total_path, self.root().group_pathkeys);
            if !pg_sys::pathkeys_contained_in(order, (*rows_in).pathkeys) {
                rows_in = pg_sys::create_sort_path(root, self.output, rows_in, order, -1.0).cast();
            }
            let costs = &raw mut costs;
            pg_guard_ffi_boundary(|| get_agg_clause_costs(root, split, costs));
            let target = pg_sys::set_pathtarget_cost_width(root, target);
            pg_sys::create_agg_path(
                root,
                self.output,
                rows_in,
                target,
                strategy,
                split,
                clauses,
                std::ptr::null_mut(),
                costs,
                pg_sys::clamp_row_est(rows),
            )
            .cast()
        }
    }
}
