//! Brings the witnesses up to date with a fold's changes.
//!
//! Around each change, and for each tier whose drift is used up, the changed value's witnesses that
//! fall short are removed and its occurrences are covered again. Then the orphans are.

use std::ops::Range;
use std::rc::Rc;

use super::cover::Cover;
use super::drift::Blocks;
use super::floors::{falls, lowest_floor};
use super::grid::is_near;
use super::large::LargeValue;
use super::levels::Levels;
use super::lists::{OCCURRENCE_KEY, Owner, Stretch, as_occurrence};
use super::occurrences::{Occurrences, Span};
use super::orphans::{self, Hole, Orphan, Sortable};
use super::slab::Slab;
use super::track::Track;
use super::trees::{Roots, Trees};
use crate::Result;
use crate::index::memo::Memo;
use crate::index::node::Row;
use crate::index::scalar::{Entry, GROUP, KEY, Order, Scalar, ScalarRef, UNKNOWN_ROW, compare};
use crate::index::sort::{Reader, Sorter};
use crate::index::tree::Tree;
use crate::index::writer::Writer;
use crate::index::{Index, Orders};
use crate::memory;

/// A build is refused once it has made more witnesses than both of these allow.
const MAX_WITNESSES_PER_ROW: u64 = 32;
const MAX_WITNESSES_ANYWAY: u64 = 32 << 20;

/// A repair adds few witnesses, so it gains more from the processor's cache than from seeing all values at once.
const MAX_REPAIR_SLAB: usize = 4 << 20;

/// A build holds at most this many bytes of one value's keys in a track, unless they are this few.
const MAX_TRACK: usize = 2 << 20;
const LEAST_TRACK_LEN: usize = 16;

/// Applies `changes` to the row tree and to the mode's trees.
pub fn fold<'a>(
    writer: &'a Writer<'a>,
    levels: &'a Levels,
    rows: &mut Tree<'a, 3>,
    roots: Roots,
    changes: Sorter<3>,
    may_refuse: bool,
) -> Result<Roots> {
    let index = writer.index;
    let old_rows = *rows;
    let mut trees = Trees::open(index, roots);
    let mut by_value = index.sorter(trees.lists.trees[0].orders);
    let mut inserted = 0;
    let mut note = |change: &Entry<3>| {
        inserted += change.weight.max(0) as u64;
        by_value.push(as_occurrence(change.clone()));
    };
    let touched = rows.apply_observed(writer, changes.finish().read()?, &mut note)?;
    let by_value = by_value.finish();
    trees.lists.apply(writer, &by_value, inserted)?;

    // From here on, most searches are for the same value as the last.
    let memo = Memo::new(index.orders.value);
    let value = Order(&|left, right| memo.compare(left, right));
    let searching = Index { orders: Orders { value, ..index.orders }, ..*index };
    let was_empty = old_rows.root.is_none();
    let trees = Trees { is_mirrored: !was_empty, ..Trees::open(&searching, trees.roots()) };

    let witness_limit = (rows.weight() * MAX_WITNESSES_PER_ROW).max(MAX_WITNESSES_ANYWAY);
    let mut repair = Repair {
        writer,
        levels,
        rows: *rows,
        trees,
        lowest_level: None,
        was_empty,
        witness_limit: if may_refuse { witness_limit } else { u64::MAX },
        slab: Slab::default(),
        removals: Trees::witness_sorter(index, trees.witnesses.orders),
        block_edits: Sorter::new(index.store, trees.blocks.orders, index.memory / 16),
        holes: Vec::new(),
        last_read: None,
    };
    repair.changed_values(by_value.read()?)?;
    drop(by_value);
    repair.trees.mirror(writer)?;
    let block_edits = std::mem::replace(&mut repair.block_edits, index.sorter(trees.blocks.orders));
    repair.trees.blocks.apply(writer, block_edits.finish().read()?)?;
    let falls = falls(&old_rows, rows, &touched)?;
    repair.orphans(orphans::find(rows, &repair.trees, levels, &repair.holes, falls)?.read()?)?;
    Ok(repair.trees.roots())
}

struct Repair<'a> {
    writer: &'a Writer<'a>,
    levels: &'a Levels,
    rows: Tree<'a, 3>,
    trees: Trees<'a>,
    /// Whether the changes are all the rows there are.
    was_empty: bool,
    /// The group in hand, and the first of its levels that floors do not excuse everywhere.
    lowest_level: Option<(Scalar, usize)>,
    witness_limit: u64,
    /// Tracks to cover, and the witnesses to remove first.
    slab: Slab,
    removals: Sorter<'a, 5>,
    block_edits: Sorter<'a, 4>,
    holes: Vec<Hole>,
    /// The highest tiers of a frequent value all need most of its occurrences.
    last_read: Option<(Stretch, Rc<Occurrences>)>,
}

impl Repair<'_> {
    fn changed_values(&mut self, mut changes: Reader<3>) -> Result<()> {
        let (mut keys, orders) = (Occurrences::default(), self.trees.lists.trees[0].orders);
        let room = if self.was_empty { (self.writer.index.memory / 64).min(MAX_TRACK) } else { usize::MAX };
        while let Some(first) = changes.peek().cloned() {
            let mut next =
                || changes.pop_if(|change| compare(&orders[..2], &change.scalars, &first.scalars).is_eq());
            keys.clear();
            let mut deleted = 0;
            while (keys.len() < LEAST_TRACK_LEN || keys.memory() <= room)
                && let Some(change) = next()?
            {
                keys.push(change.scalars[OCCURRENCE_KEY].view(), change.weight.unsigned_abs());
                deleted += change.weight.min(0).unsigned_abs();
            }
            let [group, value, _] = first.scalars.clone();
            if !self.was_empty {
                self.changed_value(&self.trees.lists.find(group, value)?, &keys, deleted)?;
            } else if keys.len() >= LEAST_TRACK_LEN && keys.memory() > room {
                self.large_value(&self.trees.lists.find(group, value)?, std::mem::take(&mut keys), next)?;
            } else if keys.total() > 1 {
                self.new_value(&Owner::counted(group, value, keys.total()), &mut keys)?;
            }
            self.cover_if_full()?;
        }
        self.cover()
    }

    /// Covers a value of a build, and gives it blocks.
    fn new_value(&mut self, owner: &Owner, keys: &mut Occurrences) -> Result<()> {
        let levels = self.lowest_level(&owner.group)?..self.levels.needing_at_most(owner.count());
        if !levels.is_empty() || !self.tiers_for(owner.count()).is_empty() {
            let keys = std::mem::take(keys).into();
            let track = Track::new(owner, keys, &Span::default(), levels, self.rows.orders[KEY]);
            self.cut_blocks(owner, &track);
            if !track.levels.is_empty() {
                self.slab.push(track);
            }
        }
        Ok(())
    }

    /// The same for a value of which only the `first` keys fit in memory.
    fn large_value(
        &mut self,
        owner: &Owner,
        first: Occurrences,
        mut next: impl FnMut() -> Result<Option<Entry<3>>>,
    ) -> Result<()> {
        let lowest = self.lowest_level(&owner.group)?;
        let mut large = LargeValue::new(owner, self.levels, self.rows.orders[KEY], first.len());
        let mut add = |mut window: Track| {
            window.levels.start = lowest;
            if !window.levels.is_empty() {
                self.slab.push(window);
            }
            self.cover_if_full()
        };
        (0..first.len())
            .filter_map(|index| large.push(first.key(index), first.copies(index)))
            .try_for_each(&mut add)?;
        drop(first);
        while let Some(change) = next()? {
            large
                .push(change.scalars[OCCURRENCE_KEY].view(), change.weight as u64)
                .map_or(Ok(()), &mut add)?;
        }
        let (window, mut sample) = large.finish();
        add(window)?;
        self.cut_blocks(owner, &sample);
        sample.levels.start = sample.levels.start.max(lowest);
        self.slab.push(sample);
        Ok(())
    }

    fn lowest_level(&mut self, group: &Scalar) -> Result<usize> {
        let is_same =
            |(known, _): &&(Scalar, _)| self.rows.orders[GROUP].compare(known.view(), group.view()).is_eq();
        if let Some((_, level)) = self.lowest_level.as_ref().filter(is_same) {
            return Ok(*level);
        }
        let level = self.levels.needing_at_most(lowest_floor(&self.rows, group.view())?.count());
        self.lowest_level = Some((group.clone(), level));
        Ok(level)
    }

    /// Makes the blocks of every tier from a track of all the value's occurrences.
    fn cut_blocks(&mut self, owner: &Owner, track: &Track) {
        for tier in self.tiers_for(owner.count()) {
            let blocks = Blocks::new(self.trees.blocks, owner, self.levels, tier);
            blocks.cut(track, &Span::default(), &mut self.block_edits);
        }
    }

    /// The tiers with slack at which a value that occurs `count` times can have witnesses or need them.
    fn tiers_for(&self, count: u64) -> Range<usize> {
        let Levels { levels, tiers, .. } = self.levels;
        1..tiers.partition_point(|tier| levels[tier.levels.start].least <= count)
    }

    fn changed_value(&mut self, owner: &Owner, changed: &Occurrences, deleted: u64) -> Result<()> {
        self.writer.index.store.check_for_interrupts();
        let inserted = changed.total() - deleted;
        let former_count = (owner.count() + deleted).checked_sub(inserted).ok_or(UNKNOWN_ROW)?;
        if owner.count().max(former_count) < 2 {
            return Ok(());
        }
        let lists = self.trees.lists;
        let exact = self.levels.tiers[0].levels.clone();
        let mut spans = Vec::new();
        let place = |index| (changed.key(index), changed.key(index));
        let spanned =
            lists.cluster(owner, 0..changed.len(), &place, self.levels.reach(exact.end), &mut spans)?;

        // One pass serves all tiers if most of the value is to be read anyway.
        let tiers = self.tiers_for(owner.count());
        let most_tiers = self.tiers_for(owner.count().max(former_count));
        let is_mostly_changed = spanned > owner.count() / 2;
        if !most_tiers.is_empty() && (is_mostly_changed || tiers.is_empty()) {
            return self.whole_value(owner, lists.read(&owner.ranks)?, former_count);
        }

        for span in spans {
            let track = self.track(owner, &span, exact.clone())?;
            if deleted > 0 {
                self.remove_unsound(&track, &span)?;
            }
            self.slab.push(track);
        }
        for tier in most_tiers.rev() {
            let blocks = Blocks::new(self.trees.blocks, owner, self.levels, tier);
            let due = if tiers.contains(&tier) {
                blocks.absorb(changed, &mut self.block_edits)?
            } else {
                blocks.remove_all(&mut self.block_edits)?;
                vec![Span::default()]
            };
            for span in due {
                let track = self.track(owner, &span, self.levels.tiers[tier].levels.clone())?;
                self.remove_unsound(&track, &span)?;
                if tiers.contains(&tier) {
                    blocks.cut(&track, &span, &mut self.block_edits);
                }
                self.slab.push(track);
            }
        }
        Ok(())
    }

    /// Checks all of a value's occurrences at every level, and gives it new blocks.
    fn whole_value(&mut self, owner: &Owner, keys: Occurrences, former_count: u64) -> Result<()> {
        let everywhere = Span::default();
        let track =
            Track::new(owner, keys.into(), &everywhere, 0..self.levels.levels.len(), self.rows.orders[KEY]);
        if former_count > 0 {
            self.remove_unsound(&track, &everywhere)?;
        }
        for tier in self.tiers_for(former_count) {
            Blocks::new(self.trees.blocks, owner, self.levels, tier).remove_all(&mut self.block_edits)?;
        }
        self.cut_blocks(owner, &track);
        self.slab.push(track);
        Ok(())
    }

    fn track(&mut self, owner: &Owner, span: &Span, levels: Range<usize>) -> Result<Track> {
        let wanted = self.trees.lists.around(owner, span, self.levels.reach(levels.end))?;
        let serves = |(read, _): &(Stretch, _)| read.contains(&wanted) && read.count() <= 16 * wanted.count();
        let (read, keys) = match self.last_read.take().filter(serves) {
            Some(last) => last,
            None => (wanted.clone(), Rc::new(self.trees.lists.read(&wanted)?)),
        };
        self.last_read = Some((read, keys.clone()));
        Ok(Track::new(owner, keys, span, levels, self.rows.orders[KEY]))
    }

    /// Removes the value's witnesses that meet `span` and hold fewer occurrences than a new one would.
    fn remove_unsound(&mut self, track: &Track, span: &Span) -> Result<()> {
        const LEVEL: usize = 2;
        const RIGHT: usize = 3;
        const LEFT: usize = 4;
        let (owned, order) = (self.trees.owned, self.rows.orders[KEY]);
        let (group, value) = (track.group.view(), track.value.view());
        // A loose witness ends between the occurrence that it lacks and the one before.
        let previous = track.span.start.checked_sub(1).map(|index| track.keys.key(index));
        let from = |is_loose| if is_loose { previous } else { span.from.as_ref().map(Scalar::view) };
        let starts_by =
            |row: Row| span.to.as_ref().is_none_or(|to| order.compare(row.get(LEFT), to.view()).is_le());

        let mut unvisited = track.levels.clone();
        while let Some(witness) =
            owned.first([group, value], |row| row.number(LEVEL) < unvisited.start as u64)?
            && let Scalar::Word(level) = witness.scalars[LEVEL]
            && unvisited.contains(&(level as usize))
        {
            let (prefix, level) = ([group, value, ScalarRef::Word(level)], level as usize);
            unvisited.start = level + 1;
            let (made, is_loose) = (self.levels.levels[level].made, level < self.levels.loose);
            let ends_before =
                |row: Row| from(is_loose).is_some_and(|from| order.compare(row.get(RIGHT), from).is_lt());
            let ranks = owned.rank(owned.within(prefix, ends_before))?
                ..owned.rank(owned.within(prefix, starts_by))?;
            let mut hole: Option<Hole> = None;
            owned.for_each(ranks, |row| {
                let (left, right) = (row.get(LEFT), row.get(RIGHT));
                let count = track.keys.count(left, right, order);
                let is_nearly_made = || {
                    let next = track.keys.first_after(0..track.keys.len(), right, order);
                    Ok(next < track.keys.len() && is_near(&self.rows, group, right, track.keys.key(next))?)
                };
                if count < made && !(is_loose && count + 1 == made && is_nearly_made()?) {
                    memory::extend(
                        &mut self.holes,
                        hole.take_if(|hole| order.compare(hole.last_right.view(), left).is_lt()),
                    );
                    let first_right = hole.take().map_or_else(|| right.to_scalar(), |hole| hole.first_right);
                    let (last_left, last_right) = (left.to_scalar(), right.to_scalar());
                    hole = Some(Hole { group: group.to_scalar(), level, first_right, last_left, last_right });
                    self.removals.push(Entry::new([group, prefix[LEVEL], right, left, value], 1));
                }
                Ok(())
            })?;
            memory::extend(&mut self.holes, hole);
        }
        Ok(())
    }

    fn orphans(&mut self, mut orphans: Reader<7>) -> Result<()> {
        let (lists, [group_order, order, value_order]) = (self.trees.lists, self.rows.orders);
        while let Some(first) = orphans.peek().cloned() {
            self.writer.index.store.check_for_interrupts();
            let is_alike = |other: &Sortable| {
                compare(&[group_order, value_order, Order::PLAIN], &other.scalars, &first.scalars).is_eq()
            };
            let (mut places, mut levels) =
                (Vec::<(Scalar, Scalar)>::new(), Orphan::from(first.clone()).levels);
            while let Some(orphan) = orphans.pop_if(is_alike)?.map(Orphan::from) {
                levels = levels.start.min(orphan.levels.start)..levels.end.max(orphan.levels.end);
                if places.last().is_none_or(|(_, to)| order.compare(to.view(), orphan.to.view()).is_lt()) {
                    memory::push(&mut places, (orphan.from, orphan.to));
                }
            }
            let [group, value, ..] = first.scalars;
            let owner = lists.find(group, value)?;
            levels.end = levels.end.min(self.levels.needing_at_most(owner.count()));
            if !levels.is_empty() {
                let mut spans = Vec::new();
                let place = |index: usize| (places[index].0.view(), places[index].1.view());
                lists.cluster(&owner, 0..places.len(), &place, self.levels.reach(levels.end), &mut spans)?;
                for span in spans {
                    let track = self.track(&owner, &span, levels.clone())?;
                    self.slab.push(track);
                }
            }
            self.cover_if_full()?;
        }
        self.cover()
    }

    fn cover_if_full(&mut self) -> Result<()> {
        let room = self.writer.index.memory / 4;
        if self.slab.memory() > if self.was_empty { room } else { room.min(MAX_REPAIR_SLAB) } {
            self.cover()
        } else {
            Ok(())
        }
    }

    fn cover(&mut self) -> Result<()> {
        let new_sorter = || Trees::witness_sorter(self.writer.index, self.trees.witnesses.orders);
        let mut edits = new_sorter();
        // Spans may overlap, and name a witness twice.
        let removals = std::mem::replace(&mut self.removals, new_sorter()).finish();
        let mut removals = removals.read()?;
        while let Some(witness) = removals.pop()? {
            edits.push(Entry { weight: -1, ..witness });
        }
        self.trees.change_witnesses(self.writer, edits)?;

        let slab = std::mem::take(&mut self.slab);
        Cover::new(self.writer, &mut self.trees, self.witness_limit).run(slab, self.rows, self.levels)
    }
}
