//! The relations under an aggregation of a join, the conditions between them, and their own plans.

use std::ptr::null_mut;

use pgrx::pg_sys::{self, Bitmapset, RelOptInfo, RestrictInfo};

use super::aggregation::Aggregation;
use crate::nodes::expr::{Expr, FROM_SUBQUERY, list_of};
use crate::runtime::list::{oid_list, pointers};
use crate::runtime::text::copy_string;

/// A bit for each place in the range table.
pub type Relations = u128;

#[derive(Clone, Copy, PartialEq)]
pub enum JoinKind {
    Inner,
    Left,
    Semi,
    Anti,
}

pub struct JoinQual {
    pub expr: Expr,
    /// The base relations that must be joined before it is tested.
    pub needs: Relations,
    /// Whether it is in the `ON` of an outer join, where a row that fails it is extended with NULLs.
    pub is_of_outer_join: bool,
    /// The same as `needs`, with the outer joins that newer releases number too.
    needs_with_joins: Relations,
}

/// Some relations that the planner has a plan for, which needs nothing of any other.
#[derive(Clone, Copy)]
pub struct Side {
    pub relations: Relations,
    pub rows: f64,
    pub cost: f64,
    /// The share of its tables' rows that meet its own conditions.
    pub selectivity: f64,
    relation: *mut RelOptInfo,
}

/// A side with what is wanted of each of its rows.
pub struct SideInput {
    pub side: Side,
    pub columns: Vec<Expr>,
}

impl Side {
    /// Whether its own plan sees to a qual.
    pub fn tests(&self, qual: &JoinQual) -> bool {
        qual.needs_with_joins & !self.relations == 0
    }

    pub fn has(&self, column: Expr) -> bool {
        column.relation().is_some_and(|place| self.relations.checked_shr(place as u32).unwrap_or(0) & 1 != 0)
    }
}

/// `None` if it has a place that is too high.
fn mask_of(set: *const Bitmapset) -> Option<Relations> {
    // SAFETY: takes a set, or null.
    let next = |&place: &i32| Some(unsafe { pg_sys::bms_next_member(set, place) }).filter(|&next| next >= 0);
    std::iter::successors(next(&-1), next)
        .try_fold(0, |mask, place| Some(mask | 1_u128.checked_shl(place as u32)?))
}

fn places_of(relations: Relations) -> impl Iterator<Item = usize> {
    (0..Relations::BITS as usize).filter(move |place| relations >> place & 1 != 0)
}

impl Aggregation {
    fn base_relation(&self, place: usize) -> Option<&RelOptInfo> {
        // SAFETY: the place is within the array.
        let relation = (place < self.root().simple_rel_array_size as usize)
            .then(|| unsafe { (*self.root().simple_rel_array.add(place)).as_ref() })??;
        (relation.reloptkind == pg_sys::RelOptKind::RELOPT_BASEREL).then_some(relation)
    }

    /// None at all if the range table is too long.
    pub fn base_relations(&self) -> Relations {
        let all = mask_of(self.input_relation().relids).unwrap_or(0);
        places_of(all).filter(|&place| self.base_relation(place).is_some()).map(|place| 1 << place).sum()
    }

    /// The same aggregation, as if each of its base relations were its input.
    pub fn of_each_relation(&self) -> Vec<(Relations, Self)> {
        if self.input_relation().reloptkind == pg_sys::RelOptKind::RELOPT_BASEREL {
            return vec![(self.base_relations(), Self { ..*self })];
        }
        let of_relation = |place| {
            let input = std::ptr::from_ref(self.base_relation(place)?).cast_mut();
            Some((1 << place, Self { input, ..*self }))
        };
        places_of(self.base_relations()).filter_map(of_relation).collect()
    }

    /// As SQL for a message. In a join, each column has its relation's name.
    pub fn to_sql(&self, expr: Expr) -> String {
        let Some(copy) = expr.for_deparsing(|column| (column.varnosyn, column.varattnosyn) = (0, 0)) else {
            return FROM_SUBQUERY.into();
        };
        // SAFETY: the columns are those of the query's range table, which is all that the statement needs here.
        unsafe {
            let mut statement = pg_sys::PlannedStmt { rtable: self.query().rtable, ..Default::default() };
            let names =
                pg_sys::select_rtable_names_for_explain(statement.rtable, self.input_relation().relids);
            let context = pg_sys::deparse_context_for_plan_tree(&mut statement, names);
            let is_join = self.base_relations().count_ones() > 1;
            copy_string(pg_sys::deparse_expression(copy.0, context, is_join, false)).unwrap_or_default()
        }
    }

    /// All the rows that the planner thinks the input has. `None` for a table with partitions or children.
    pub fn table_rows(&self) -> Option<f64> {
        let input = self.input_relation();
        self.table_at(input.relid as usize).filter(|entry| !entry.inh).map(|_| input.tuples)
    }

    /// The rows of the input that the planner expects to meet its quals.
    pub fn input_rows(&self) -> f64 {
        self.input_relation().rows
    }

    /// `None` if it has anything else than columns of base relations.
    pub fn relations_of(&self, expr: Expr) -> Option<Relations> {
        let bit = |column: Expr| 1_u128.checked_shl(column.relation()? as u32);
        expr.parts_or_columns(|_| false).into_iter().try_fold(0, |mask, column| Some(mask | bit(column)?))
    }

    /// Each join that is not an inner one, with the relations on its right. `None` if there is a full join, or
    /// something that is computed below a join and made NULL by it.
    pub fn special_joins(&self) -> Option<Vec<(JoinKind, Relations)>> {
        let describe = |join: *mut pg_sys::SpecialJoinInfo| {
            // SAFETY: it is a node of the list below.
            let join = unsafe { &*join };
            let kind = match join.jointype {
                pg_sys::JoinType::JOIN_LEFT => JoinKind::Left,
                pg_sys::JoinType::JOIN_SEMI => JoinKind::Semi,
                pg_sys::JoinType::JOIN_ANTI => JoinKind::Anti,
                _ => return None,
            };
            Some((kind, mask_of(join.syn_righthand)? & self.base_relations()))
        };
        let is_lateral = |place| self.base_relation(place).is_some_and(|own| !own.lateral_relids.is_null());
        if !self.root().placeholder_list.is_null() || places_of(self.base_relations()).any(is_lateral) {
            return None;
        }
        // SAFETY: that is the type of the list.
        unsafe { pointers(self.root().join_info_list) }.map(describe).collect()
    }

    /// All that is not a qual of one base relation. The planner keeps equalities apart from the others.
    pub fn join_quals(&self) -> Option<Vec<JoinQual>> {
        let bases = self.base_relations();
        let mut listed = Vec::<*mut RestrictInfo>::new();
        // SAFETY: those are the types of the lists.
        unsafe {
            for relation in places_of(bases).filter_map(|place| self.base_relation(place)) {
                for qual in pointers(relation.joininfo) {
                    listed.extend((!listed.contains(&qual)).then_some(qual));
                }
            }
            for class in pointers::<pg_sys::EquivalenceClass>(self.root().eq_classes) {
                let sources = pointers::<RestrictInfo>((*class).ec_sources);
                listed.extend(sources.filter(|&qual| pg_sys::bms_num_members((*qual).clause_relids) > 1));
            }
        }
        // Those that mention no column are sorted as a scan's are, which matters under a policy. The others keep their order.
        let place_of = |qual: *mut RestrictInfo| {
            // SAFETY: it is a node of those lists.
            let qual = unsafe { &mut *qual };
            if qual.pseudoconstant { self.place_in_order(qual) } else { (0, 0.0) }
        };
        listed.sort_by(|&left, &right| {
            let [left, right] = [left, right].map(place_of);
            left.0.cmp(&right.0).then(left.1.total_cmp(&right.1))
        });
        // SAFETY: each is a node of those lists.
        let quals = listed.into_iter().map(|qual| unsafe { &*qual });
        // A variant of a qual, for another order of the outer joins.
        #[cfg(not(any(feature = "pg14", feature = "pg15")))]
        let quals = quals.filter(|qual| !qual.is_clone);
        let describe = |qual: &RestrictInfo| {
            let needs_with_joins = mask_of(qual.required_relids)? | mask_of(qual.clause_relids)?;
            let expr = Expr(qual.clause.cast()).without_join_marks();
            (self.relations_of(expr)? & !bases == 0).then_some(())?;
            Some(JoinQual {
                expr,
                needs: needs_with_joins & bases,
                is_of_outer_join: !qual.is_pushed_down,
                needs_with_joins,
            })
        };
        let is_true =
            |qual: &&RestrictInfo| Expr(qual.clause.cast()).constant().is_some_and(|truth| truth.as_bool());
        quals.filter(|qual| !is_true(qual)).map(describe).collect()
    }

    /// `None` unless the planner has joined just these, and their plan can be made and run a second time.
    pub fn side(&self, relations: Relations) -> Option<Side> {
        let members: Vec<_> =
            places_of(relations).map(|place| self.base_relation(place)).collect::<Option<_>>()?;
        // SAFETY: these are the planner's own relations and paths.
        unsafe {
            let relation = match members[..] {
                [only] => std::ptr::from_ref(only).cast_mut(),
                _ => {
                    let add = |set, place: usize| pg_sys::bms_add_member(set, place as i32);
                    pg_sys::find_join_rel(self.root, places_of(relations).fold(null_mut(), add))
                }
            };
            let path =
                relation.as_ref()?.cheapest_total_path.as_ref().filter(|path| path.param_info.is_null())?;
            let selectivity = members.iter().map(|own| (own.rows / own.tuples.max(1.0)).min(1.0)).product();
            let side = Side { relations, rows: path.rows, cost: path.total_cost, selectivity, relation };
            members.iter().all(|member| is_repeatable(self.root, member)).then_some(side)
        }
    }

    /// Whether an index shows that no two rows of a side have the same `keys`. `None` if it is no plain table.
    pub fn is_unique(&self, side: &Side, keys: &[Expr]) -> Option<bool> {
        // SAFETY: the relation is the planner's own, and the type cache's entries are permanent.
        unsafe {
            let relation = &*side.relation;
            let entry = (relation.relid != 0).then(|| self.table_at(relation.relid as usize))??;
            let equality = |key: &Expr| {
                (*pg_sys::lookup_type_cache(key.type_oid(), pg_sys::TYPECACHE_EQ_OPR as i32)).eq_opr
            };
            let operators = oid_list(&keys.iter().map(equality).collect::<Vec<_>>());
            let keys = list_of(keys.iter().map(|key| key.bare()));
            (!entry.inh).then(|| {
                pg_sys::relation_has_unique_index_for(self.root, side.relation, null_mut(), keys, operators)
            })
        }
    }

    /// A path that gives just the wanted columns.
    pub(super) fn path_of(&self, SideInput { side, columns }: &SideInput) -> *mut pg_sys::Path {
        // SAFETY: builds a path as the planner does, from its own pieces.
        unsafe {
            let target = pg_sys::create_empty_pathtarget();
            columns.iter().for_each(|column| pg_sys::add_column_to_pathtarget(target, column.0.cast(), 0));
            let target = pg_sys::set_pathtarget_cost_width(self.root, target);
            pg_sys::create_projection_path(
                self.root,
                side.relation,
                (*side.relation).cheapest_total_path,
                target,
            )
            .cast()
        }
    }
}

/// Whether a relation can be in two plans, and gives both the same rows with no side effects. Making the plan of a
/// subquery changes the planner's state for it, unless it is a simple one.
///
/// # Safety
/// `relation` is a base relation of `root`.
unsafe fn is_repeatable(root: *mut pg_sys::PlannerInfo, relation: &RelOptInfo) -> bool {
    // SAFETY: promised by the caller; each node is read as its kind says.
    unsafe {
        let entry = &**(*root).simple_rte_array.add(relation.relid as usize);
        let is_stable = |node: *mut pg_sys::Node| !pg_sys::contain_volatile_functions(node);
        let has_stable_quals =
            pointers::<RestrictInfo>(relation.baserestrictinfo).all(|qual| is_stable((*qual).clause.cast()));
        has_stable_quals
            && match entry.rtekind {
                pg_sys::RTEKind::RTE_RELATION => {
                    entry.tablesample.is_null() && entry.relkind as u8 != pg_sys::RELKIND_FOREIGN_TABLE
                }
                pg_sys::RTEKind::RTE_FUNCTION => is_stable(entry.functions.cast()),
                pg_sys::RTEKind::RTE_VALUES => is_stable(entry.values_lists.cast()),
                pg_sys::RTEKind::RTE_CTE => !entry.self_reference,
                pg_sys::RTEKind::RTE_SUBQUERY => relation.subroot.as_ref().is_some_and(|inner| {
                    let query = &*inner.parse;
                    let relations = (1..inner.simple_rel_array_size as usize)
                        .filter_map(|place| (*inner.simple_rel_array.add(place)).as_ref());
                    let extras = [
                        inner.init_plans,
                        inner.append_rel_list,
                        inner.minmax_aggs,
                        inner.rowMarks,
                        query.groupingSets,
                    ];
                    extras.iter().all(|list| list.is_null())
                        && query.setOperations.is_null()
                        && is_stable(entry.subquery.cast())
                        && relations.into_iter().all(|own| is_repeatable(relation.subroot, own))
                }),
                pg_sys::RTEKind::RTE_RESULT => true,
                _ => false,
            }
    }
}
