//! Floors: the counts up to which the row tree makes witnesses needless.
//!
//! A range is either short enough to count exactly, or has two whole leaves between its ends. Then
//! each leaf that it touches has a neighbour that it holds whole, and the query learns that
//! neighbour's top for free. So occurrences that touch a leaf need no witness unless they outnumber
//! the top of a neighbour. This is what spares dense data the paper's many short witnesses.
//!
//! A floor is a power of two, so that it seldom moves, and follows from the row tree alone.

use std::collections::BTreeSet;
use std::ops::Range;

use crate::index::tree::{Subtree, Tree};
use crate::index::value::{GROUP, KEY, Scalar, ScalarRef};
use crate::{Result, memory};

/// The whole leaves that a range must hold for floors to apply.
pub const LEAST_WHOLE_LEAVES: usize = 2;

/// The base-two logarithm of a floor.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Floor(u8);

impl Floor {
    /// The floor of keys that only short ranges hold.
    const ENDLESS: Self = Self(63);

    /// Exempts nothing.
    pub const NONE: Self = Self(0);

    pub fn count(self) -> u64 {
        1 << self.0
    }
}

/// The keys of a group that a search finds in one leaf: those above `after` and up to `through`.
struct Zone {
    after: Option<Scalar>,
    through: Option<Scalar>,
    floor: Floor,
}

impl Zone {
    fn of(rows: &Tree<3>, leaf: Option<&Subtree>, group: ScalarRef) -> Result<Self> {
        let Some(leaf) = leaf else { return Ok(Self { after: None, through: None, floor: Floor::ENDLESS }) };
        let in_group = |leaf: &Subtree| rows.orders[GROUP].compare(leaf.first().get(GROUP), group).is_eq();
        let following = |leaf: Option<&Subtree>| match leaf {
            Some(leaf) => Ok(rows.leaf_at(leaf.end())?.filter(in_group)),
            None => Ok(None),
        };
        let starts_here = leaf.start > 0 && in_group(leaf);
        let previous = if starts_here { rows.leaf_at(leaf.start - 1)?.filter(in_group) } else { None };
        let next: Option<Subtree> = following(Some(leaf))?;
        let next_can_be_whole = following(next.as_ref())?.is_some();

        let neighbours = previous.iter().chain(next.iter().filter(|_| next_can_be_whole));
        let top = neighbours.map(|leaf| leaf.parent.child_top_count(leaf.index)).min();
        let first_key = |leaf: &Subtree| leaf.first().get(KEY).to_scalar();
        Ok(Self {
            after: starts_here.then(|| first_key(leaf)),
            through: next.as_ref().map(first_key),
            floor: top.map_or(Floor::ENDLESS, |top| Floor(top.max(1).ilog2() as u8)),
        })
    }
}

/// Looks up the floors of one group, and remembers the zones it has seen.
pub struct Floors<'a> {
    rows: Tree<'a, 3>,
    group: ScalarRef<'a>,
    zones: Vec<Zone>,
    latest: usize,
}

impl<'a> Floors<'a> {
    pub fn new(rows: Tree<'a, 3>, group: ScalarRef<'a>) -> Self {
        Self { rows, group, zones: Vec::new(), latest: 0 }
    }

    pub fn at(&mut self, key: ScalarRef) -> Result<Floor> {
        let order = self.rows.orders[KEY];
        let is_below = |bound: &Scalar| order.compare(bound.view(), key).is_lt();
        let ends_before = |zone: &Zone| zone.through.as_ref().is_some_and(is_below);
        let holds = |zone: &Zone| !ends_before(zone) && zone.after.as_ref().is_none_or(is_below);
        if !self.zones.get(self.latest).is_some_and(holds) {
            self.latest = self.zones.partition_point(ends_before);
            if !self.zones.get(self.latest).is_some_and(holds) {
                let leaf = self.rows.leaf_for(self.rows.before([self.group, key]))?;
                memory::reserve(&mut self.zones, 1);
                self.zones.insert(self.latest, Zone::of(&self.rows, leaf.as_ref(), self.group)?);
                self.join(self.latest + 1);
                self.latest -= usize::from(self.join(self.latest));
            }
        }
        Ok(self.zones[self.latest].floor)
    }

    /// Makes a zone part of the one before, if they touch and have one floor. Few zones are then left to
    /// search.
    fn join(&mut self, index: usize) -> bool {
        let pair = index.checked_sub(1).and_then(|before| self.zones.get(before..=index));
        let are_alike =
            matches!(pair, Some([left, right]) if left.floor == right.floor && left.through == right.after);
        if are_alike {
            self.zones[index - 1].through = self.zones.remove(index).through;
        }
        are_alike
    }
}

/// Rows of the new tree whose floor has dropped.
pub struct FloorDrop {
    pub group: Scalar,
    pub ranks: Range<u64>,
    pub former: Floor,
    pub current: Floor,
}

/// Finds where floors dropped, given a tuple from each leaf that was removed or written.
pub fn floor_drops(old: &Tree<3>, new: &Tree<3>, touched: &[[Scalar; 3]]) -> Result<Vec<FloorDrop>> {
    let mut floor_drops = Vec::new();
    for start in leaves_around(new, touched)? {
        new.context.store.check_for_interrupts();
        let Some(leaf) = new.leaf_at(start)? else { continue };
        // A group that neither starts this leaf nor the next lies inside it, and has no finite floor.
        let next = new.leaf_at(leaf.end())?;
        let mut groups: Vec<_> =
            [&leaf].into_iter().chain(&next).map(|leaf| leaf.first().get(GROUP)).collect();
        groups.dedup_by(|left, right| new.orders[GROUP].compare(*left, *right).is_eq());
        for group in groups {
            let zone = Zone::of(new, Some(&leaf), group)?;
            let former = highest_floor(old, group, &zone)?;
            if former > zone.floor {
                let ranks = ranks_between(new, group, zone.after.as_ref(), zone.through.as_ref())?;
                memory::push(
                    &mut floor_drops,
                    FloorDrop { group: group.to_scalar(), ranks, former, current: zone.floor },
                );
            }
        }
    }
    Ok(floor_drops)
}

/// The starting ranks of the leaves whose zones depend on one that holds a `touched` tuple.
fn leaves_around(rows: &Tree<3>, touched: &[[Scalar; 3]]) -> Result<BTreeSet<u64>> {
    // A zone depends on the leaf before its own and on the two after.
    const TO_EACH_SIDE: usize = 2;
    let mut starts = BTreeSet::new();
    for tuple in touched {
        rows.context.store.check_for_interrupts();
        let mut leaf = rows.leaf_for(rows.through(tuple.each_ref().map(Scalar::view)))?;
        for _ in 0..TO_EACH_SIDE {
            leaf = leaf.map_or(Ok(None), |leaf| rows.leaf_at(leaf.start.saturating_sub(1)))?;
        }
        for _ in 0..2 * TO_EACH_SIDE + 1 {
            let Some(current) = leaf else { break };
            starts.insert(current.start);
            leaf = rows.leaf_at(current.end())?;
        }
    }
    Ok(starts)
}

/// The lowest floor of any key of a group.
pub fn lowest_floor(rows: &Tree<3>, group: ScalarRef) -> Result<Floor> {
    let mut leaf = rows.leaf_for(rows.before([group]))?;
    let mut lowest = Floor::ENDLESS;
    while let Some(current) = leaf.take().filter(|_| lowest > Floor::NONE) {
        rows.context.store.check_for_interrupts();
        let zone = Zone::of(rows, Some(&current), group)?;
        lowest = lowest.min(zone.floor);
        if zone.through.is_some() {
            leaf = rows.leaf_at(current.end())?;
        }
    }
    Ok(lowest)
}

/// The highest floor that `rows` gives to any key of `keys`.
fn highest_floor(rows: &Tree<3>, group: ScalarRef, keys: &Zone) -> Result<Floor> {
    let mut leaf = match &keys.after {
        Some(after) => rows.leaf_for(rows.through([group, after.view()]))?,
        None => rows.leaf_for(rows.before([group]))?,
    };
    let mut highest = Floor(0);
    loop {
        let zone = Zone::of(rows, leaf.as_ref(), group)?;
        highest = highest.max(zone.floor);
        let falls_short = |end: Scalar| {
            keys.through.as_ref().is_none_or(|last| rows.orders[KEY].compare(end.view(), last.view()).is_lt())
        };
        match leaf {
            Some(current) if zone.through.is_some_and(falls_short) => leaf = rows.leaf_at(current.end())?,
            _ => return Ok(highest),
        }
    }
}

/// The ranks of a group's rows with keys above `after` and up to `through`; `None` is no bound.
pub fn ranks_between(
    rows: &Tree<3>,
    group: ScalarRef,
    after: Option<&Scalar>,
    through: Option<&Scalar>,
) -> Result<Range<u64>> {
    let rank_after = |key: &Scalar| rows.rank(rows.through([group, key.view()]));
    let start = after.map_or_else(|| rows.rank(rows.before([group])), rank_after)?;
    Ok(start..through.map_or_else(|| rows.rank(rows.through([group])), rank_after)?)
}
