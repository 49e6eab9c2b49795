//! Divides changes into those that go to the main trees now and those that wait in a run.

use std::ops::Range;

use crate::index::runs::Plan;
use crate::index::sort::{Reader, Sorter, sort_by_key};
use crate::index::tree::{Subtree, Tree};
use crate::index::value::{Change, Entry, GROUP, Scalar, compare};
use crate::{Result, memory};

pub struct RoutedChanges<'a> {
    pub for_main: Sorter<'a, 3>,
    pub has_any_for_main: bool,
    /// Both with positive weights.
    pub added: Sorter<'a, 3>,
    pub removed: Sorter<'a, 3>,
    /// That of the heaviest group that waits.
    pub query_cost: u64,
    /// Whether one group has a leaf's worth of the waiting changes, and a good share of them all.
    pub is_dense: bool,
}

/// Judges `changes` a chunk at a time. A heavy group takes along what the chunk's end has cut off.
pub fn route<'a>(main: &Tree<'a, 3>, plan: &Plan, mut changes: Reader<3>) -> Result<RoutedChanges<'a>> {
    let mut routed = RoutedChanges {
        for_main: main.context.row_sorter(),
        has_any_for_main: false,
        added: main.context.row_sorter(),
        removed: main.context.row_sorter(),
        query_cost: 0,
        is_dense: false,
    };
    let mut chunk = Vec::new();
    let mut is_bulk = false;
    let mut last_moved = None;
    while changes.peek().is_some() {
        main.context.store.check_for_interrupts();
        read_chunk(&mut changes, plan.step_rows, &mut chunk)?;
        is_bulk |= changes.peek().is_some();

        let mut moves = vec![false; chunk.len()];
        if plan.may_move_full_leaves(is_bulk) {
            mark_full_leaves(main, plan, &chunk, &mut moves)?;
        }
        let query_cost = mark_heavy_groups(main, plan, &chunk, is_bulk, &mut last_moved, &mut moves)?;
        routed.query_cost = routed.query_cost.max(query_cost);
        routed.is_dense |= query_cost as usize >= main.fill.leaf.max(chunk.len() / 4);
        for (change, moves) in chunk.drain(..).zip(moves) {
            routed.push(main, change, moves)?;
        }
    }
    Ok(routed)
}

fn read_chunk(changes: &mut Reader<3>, max_len: u64, chunk: &mut Vec<Change>) -> Result<()> {
    const MAX_BYTES: usize = 16 << 20;
    let mut bytes = 0;
    while (chunk.len() as u64) < max_len
        && bytes < MAX_BYTES
        && let Some(change) = changes.pop()?
    {
        bytes += change.heap_bytes();
        memory::push(chunk, change);
    }
    Ok(())
}

impl RoutedChanges<'_> {
    fn push(&mut self, main: &Tree<3>, change: Change, moves: bool) -> Result<()> {
        let moved = match change.weight {
            _ if !moves => 0,
            weight @ 0.. => weight,
            // The other copies are in some run, or still in the log.
            weight => {
                let copies = main.ranks(change.scalars.each_ref().map(Scalar::view))?;
                weight.max(copies.start as i64 - copies.end as i64)
            }
        };
        self.has_any_for_main |= moved != 0;
        match change.weight - moved {
            0 => self.for_main.push(change),
            waiting => {
                if moved != 0 {
                    self.for_main.push(Entry { weight: moved, ..change.clone() });
                }
                let sorter = if waiting > 0 { &mut self.added } else { &mut self.removed };
                sorter.push(Entry { weight: waiting.abs(), ..change });
            }
        }
        Ok(())
    }
}

/// Marks the changes to each leaf that gets enough of them.
fn mark_full_leaves(main: &Tree<3>, plan: &Plan, changes: &[Change], moves: &mut [bool]) -> Result<()> {
    let per_leaf = plan.per_leaf.max(1) as usize;
    // A leaf that gets enough has one of the probes, so scattered changes cost few searches.
    let mut probe = per_leaf - 1;
    while probe < changes.len() {
        let Range { start, end } = changes_to_leaf_of(main, changes, probe)?;
        moves[start..end].fill(end - start >= per_leaf);
        probe = end + per_leaf - 1;
    }
    Ok(())
}

/// The places of the changes that go to the same leaf as the one at `place`.
fn changes_to_leaf_of(main: &Tree<3>, changes: &[Change], place: usize) -> Result<Range<usize>> {
    let count_before = |leaf: &Subtree| {
        changes.partition_point(|change| compare(&main.orders, &change.scalars, &leaf.first()).is_lt())
    };
    let leaf = main.leaf_for(main.through(changes[place].scalars.each_ref().map(Scalar::view)))?;
    let next = leaf.as_ref().map_or(Ok(None), |leaf| main.leaf_at(leaf.end()))?;
    let start = leaf.as_ref().filter(|leaf| leaf.start > 0).map_or(0, count_before).min(place);
    Ok(start..next.as_ref().map_or(changes.len(), count_before).max(place + 1))
}

/// Marks the changes of each group that has too many, and returns the greatest query cost that is left.
fn mark_heavy_groups(
    main: &Tree<3>,
    plan: &Plan,
    changes: &[Change],
    is_bulk: bool,
    last_moved: &mut Option<Change>,
    moves: &mut [bool],
) -> Result<u64> {
    let same_group = |left: &Change, right: &Change| {
        main.orders[GROUP].compare(left.scalars[GROUP].view(), right.scalars[GROUP].view()).is_eq()
    };
    let mut start = 0;
    let mut heaviest = 0;
    let may_move = plan.may_move_heavy_groups(is_bulk);
    for group in changes.chunk_by(same_group) {
        let moves = &mut moves[start..start + group.len()];
        start += group.len();
        let query_cost = cost_of_waiting(plan, group, moves);
        let is_moving = last_moved.as_ref().is_some_and(|moved| same_group(moved, &group[0]));
        let is_heavy = may_move && query_cost >= plan.per_group;
        match plan.left_of_group.filter(|_| !is_bulk && query_cost < 2 * plan.per_group) {
            Some(left) if is_heavy => {
                let moved = mark_busiest_leaves(main, plan, group, query_cost - left, moves)?;
                heaviest = heaviest.max(query_cost - moved);
            }
            _ if is_moving || is_heavy => {
                moves.fill(true);
                *last_moved = Some(group[0].clone());
            }
            _ => heaviest = heaviest.max(query_cost),
        }
    }
    Ok(heaviest)
}

fn cost_of_waiting(plan: &Plan, changes: &[Change], moves: &[bool]) -> u64 {
    let waiting = changes.iter().zip(moves).filter(|(_, moves)| !**moves);
    waiting.map(|(change, _)| if change.weight < 0 { plan.removal_cost } else { 1 }).sum()
}

/// Marks the changes to the leaves that get the most, until they make up a query cost of `wanted`, and returns
/// their cost. The other leaves will have more to be rewritten for when their turn comes.
fn mark_busiest_leaves(
    main: &Tree<3>,
    plan: &Plan,
    changes: &[Change],
    wanted: u64,
    moves: &mut [bool],
) -> Result<u64> {
    let mut leaves = Vec::new();
    let mut start = 0;
    while start < changes.len() {
        main.context.store.check_for_interrupts();
        let end = changes_to_leaf_of(main, changes, start)?.end;
        memory::push(
            &mut leaves,
            (cost_of_waiting(plan, &changes[start..end], &moves[start..end]), start..end),
        );
        start = end;
    }
    sort_by_key(&mut leaves, main.context.store, |&(cost, _)| cost);
    let mut moved = 0;
    while moved < wanted
        && let Some((cost, places)) = leaves.pop()
    {
        moves[places].fill(true);
        moved += cost;
    }
    Ok(moved)
}
