//! Sees a join of several relations as the rows of one table, each of which looks up at most one row of each other side.
//!
//! A side is one relation, or all those that a left, semi or anti join has on its right. Where the table itself is on
//! the right of a left join, all the rest are a *series*, whose rows without a partner fill the gaps.

use pg::datum::scalar_type::{ScalarType, TypeOrder};
use pg::datum::types::base_type;
use pg::nodes::expr::{Expr, Shape};
use pg::nodes::strategy::Strategy;
use pg::planner::aggregation::Aggregation;
use pg::planner::joins::{JoinKind, JoinQual, Relations, Side};
use pgrx::pg_sys::{self, Oid};

use crate::index::definition::columns::{INTEGER_TYPES, TIME_TYPES};
use crate::index::plan::column_plan::Matching;
use crate::index::planner::decline::Decline;

#[derive(Default)]
pub struct Joins {
    /// Each looks up by the table and by those before it.
    pub lookups: Vec<Lookup>,
    /// What else the joined rows must meet.
    pub quals: Vec<Expr>,
    /// Those that mention no column, and are tested before any row.
    pub one_time_quals: Vec<Expr>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    Joined(JoinKind),
    Series,
}

pub struct Lookup {
    pub side: Side,
    pub role: Role,
    pub matching: Matching,
    /// What is looked up, and the keys of the side: one for each of those, or two for a span.
    pub probes: Vec<Widened>,
    pub keys: Vec<Widened>,
    pub collations: Vec<Oid>,
    pub allows_duplicates: bool,
}

/// One side of a comparison, and the cast that makes a time of it as wide as the other side's.
#[derive(Clone, Copy, PartialEq)]
pub struct Widened {
    pub expr: Expr,
    pub cast: Option<Expr>,
}

impl Widened {
    pub fn compared(self) -> Expr {
        self.cast.unwrap_or(self.expr)
    }
}

/// A comparison of something that is known with something of a side.
#[derive(Clone, Copy)]
struct Link {
    qual: usize,
    probe: Widened,
    strategy: Strategy,
    key: Widened,
    collation: Oid,
}

impl Joins {
    /// `table` is one of the aggregation's relations.
    pub fn of(aggregation: &Aggregation, table: Relations) -> Result<Self, Decline> {
        let mut sides = sides_of(aggregation, table)?;
        let mut quals = aggregation.join_quals().ok_or(Decline::UnusualJoin)?;
        quals.retain(|qual| !sides.iter().any(|(side, _)| side.tests(qual)));
        if let Some(qual) = quals.iter().find(|qual| qual.expr.is_volatile() || qual.expr.has_subquery()) {
            return Err(Decline::JoinQual(qual.expr));
        }

        let has_series = sides.iter().any(|(_, role)| *role == Role::Series);
        let is_gate = |qual: &mut JoinQual| !qual.is_of_outer_join && !has_series && !qual.expr.has_columns();
        let one_time_quals = quals.extract_if(.., is_gate).map(|qual| qual.expr).collect();

        let mut known = table;
        let mut lookups = Vec::new();
        while !sides.is_empty() {
            let found = (0..sides.len())
                .find_map(|at| Some((at, find_links(aggregation, &quals, known, &sides[at])?)));
            let (at, (matching, links)) = found.ok_or(Decline::NoJoinKey)?;
            let (side, role) = sides.remove(at);
            let mut place = 0..;
            quals.retain(|_| place.next().is_some_and(|place| links.iter().all(|link| link.qual != place)));
            known |= side.relations;
            lookups.push(Lookup::new(aggregation, side, role, matching, &links, &quals)?);
        }
        // The `ON` of any other outer join, and any `WHERE` above that of a series, are tested on other rows.
        match quals.iter().find(|qual| qual.is_of_outer_join != has_series) {
            Some(qual) => Err(Decline::JoinQual(qual.expr)),
            None => {
                Ok(Self { lookups, quals: quals.into_iter().map(|qual| qual.expr).collect(), one_time_quals })
            }
        }
    }

    pub fn fills_gaps(&self) -> bool {
        self.lookups.iter().any(|lookup| lookup.role == Role::Series)
    }
}

fn sides_of(aggregation: &Aggregation, table: Relations) -> Result<Vec<(Side, Role)>, Decline> {
    let special = aggregation.special_joins().ok_or(Decline::UnusualJoin)?;
    let mut rest = aggregation.base_relations() & !table;
    let mut roles = Vec::new();
    for &(kind, right) in &special {
        if (kind, right, special.len()) == (JoinKind::Left, table, 1) {
            roles.push((std::mem::take(&mut rest), Role::Series));
        } else if right & rest == right {
            rest &= !right;
            roles.push((right, Role::Joined(kind)));
        } else {
            return Err(Decline::UnusualJoin);
        }
    }
    let singles = (0..Relations::BITS).map(|place| 1 << place).filter(|single| rest & single != 0);
    let roles = singles.map(|single| (single, Role::Joined(JoinKind::Inner))).chain(roles);
    roles
        .map(|(relations, role)| Ok((aggregation.side(relations).ok_or(Decline::UnusualJoin)?, role)))
        .collect()
}

/// The equalities by which a side can be looked up, or else the two ends of a span.
fn find_links(
    aggregation: &Aggregation,
    quals: &[JoinQual],
    known: Relations,
    (side, role): &(Side, Role),
) -> Option<(Matching, Vec<Link>)> {
    let is_outer = !matches!(role, Role::Joined(JoinKind::Inner | JoinKind::Semi));
    let is_within = |expr: Expr, relations: Relations| {
        aggregation.relations_of(expr).is_some_and(|own| own != 0 && own & !relations == 0)
    };
    // An outer join's condition belongs to the side that is on its right.
    let is_own = |qual: &JoinQual| {
        qual.is_of_outer_join == is_outer && (!is_outer || qual.needs & !(known | side.relations) == 0)
    };
    let link = |(qual, own): (usize, &JoinQual)| {
        let Shape::Comparison { left, strategy, right, collation } = own.expr.shape() else { return None };
        let (probe, strategy, key) = if is_within(right, side.relations) {
            (left, strategy, right)
        } else {
            (right, strategy.commuted(), left)
        };
        (is_own(own) && is_within(probe, known) && is_within(key, side.relations)).then_some(())?;
        let (probe, key) = of_one_type(probe, key)?;
        Some(Link { qual, probe, strategy, key, collation })
    };
    let links: Vec<_> = quals.iter().enumerate().filter_map(link).collect();

    let is_hashable = |link: &Link| {
        TypeOrder::new(link.key.compared().type_oid(), link.collation).is_ok_and(|order| order.is_hashable())
    };
    let equalities: Vec<_> =
        links.iter().copied().filter(|link| link.strategy == Strategy::Equal && is_hashable(link)).collect();
    if !equalities.is_empty() {
        return Some((Matching::Equal, equalities));
    }
    let has_spans = |link: &&Link| {
        [INTEGER_TYPES, TIME_TYPES].as_flattened().contains(&base_type(link.probe.compared().type_oid()))
    };
    let end = |strategies: [Strategy; 2]| {
        links.iter().filter(has_spans).find(|link| strategies.contains(&link.strategy))
    };
    let first = *end([Strategy::Greater, Strategy::GreaterEqual])?;
    let last = *end([Strategy::Less, Strategy::LessEqual]).filter(|last| last.probe == first.probe)?;
    let matching = Matching::Between {
        includes_first: first.strategy == Strategy::GreaterEqual,
        includes_last: last.strategy == Strategy::LessEqual,
    };
    Some((matching, vec![first, last]))
}

/// The two sides of a comparison, with words or images that mean the same.
fn of_one_type(probe: Expr, key: Expr) -> Option<(Widened, Widened)> {
    let plain = |expr| Widened { expr, cast: None };
    let widened = |expr: Expr, to| Some(Widened { expr, cast: Some(expr.cast_to(to)?) });
    let types = [probe, key].map(|side| base_type(side.type_oid()));
    let are_both = |family: &[Oid]| types.iter().all(|own| family.contains(own));
    let width = |own: Oid| TIME_TYPES.iter().position(|&known| known == own);
    if types[0] == types[1] || are_both(&INTEGER_TYPES) || are_both(&[pg_sys::FLOAT4OID, pg_sys::FLOAT8OID]) {
        return ScalarType::new(types[0]).map(|_| (plain(probe), plain(key)));
    }
    // These operators widen the narrower side, just as the cast does for any time that it accepts.
    if width(types[0])? < width(types[1])? {
        Some((widened(probe, types[1])?, plain(key)))
    } else {
        Some((plain(probe), widened(key, types[0])?))
    }
}

impl Lookup {
    /// `other_quals` are those that are left.
    fn new(
        aggregation: &Aggregation,
        side: Side,
        role: Role,
        matching: Matching,
        links: &[Link],
        other_quals: &[JoinQual],
    ) -> Result<Self, Decline> {
        let keys: Vec<_> = links.iter().map(|link| link.key.expr).collect();
        let is_equal = matches!(matching, Matching::Equal);
        let is_tested_further = other_quals.iter().any(|qual| qual.needs & side.relations != 0);
        let allows_duplicates =
            matches!(role, Role::Joined(JoinKind::Semi | JoinKind::Anti)) && !is_tested_further;
        // Whatever has no indexes to tell is checked when it has been read.
        if is_equal && !allows_duplicates && aggregation.is_unique(&side, &keys) == Some(false) {
            return Err(Decline::JoinMayRepeatRows(keys[0]));
        }
        Ok(Self {
            side,
            role,
            matching,
            probes: links
                .iter()
                .take(if is_equal { links.len() } else { 1 })
                .map(|link| link.probe)
                .collect(),
            keys: links.iter().map(|link| link.key).collect(),
            collations: links.iter().map(|link| link.collation).collect(),
            allows_duplicates,
        })
    }
}
