//! Brings the witnesses up to date with a fold's changes.
//!
//! Around each change, and for each tier whose drift is used up, the changed value's witnesses that
//! fall short are removed and its occurrences are covered again. Then the same is done for the values that
//! relied on another's witness.

use std::ops::Range;
use std::rc::Rc;

use super::batch::WindowBatch;
use super::cover::Cover;
use super::drift::Blocks;
use super::large::LargeValue;
use super::uncovered::{Uncovered, UncoveredEntry, find_uncovered};
use super::unsound::UnsoundWitnesses;
use super::window::OccurrenceWindow;
use crate::index::head::ModeRoots;
use crate::index::mode::structure::{
    FloorDrop, GroupValue, KeyInterval, ListRanks, ModeTrees, OCCURRENCE_KEY, Occurrences, lowest_floor,
};
use crate::index::settings::Levels;
use crate::index::sort::{Reader, Sorter};
use crate::index::store::Writer;
use crate::index::tree::Tree;
use crate::index::value::{Entry, GROUP, KEY, Order, Orders, Scalar, UNKNOWN_ROW, compare};
use crate::{Result, memory};

/// A repair adds few witnesses, so it gains more from the processor's cache than from seeing all values at
/// once.
const MAX_REPAIR_BATCH_BYTES: usize = 4 << 20;

/// A build holds at most this many bytes of one value's keys in a window, unless they are this few.
const MAX_WINDOW_BYTES: usize = 2 << 20;
const LEAST_WINDOW_LEN: usize = 16;

pub struct Repair<'a> {
    writer: &'a Writer<'a>,
    levels: &'a Levels,
    rows: Tree<'a, 3>,
    trees: ModeTrees<'a>,
    /// Whether the changes are all the rows there are.
    was_empty: bool,
    /// The group in hand, and the first of its levels that floors do not exempt everywhere.
    lowest_level: Option<(Scalar, usize)>,
    witness_limit: u64,
    /// Windows to cover, and the witnesses to remove first.
    batch: WindowBatch,
    unsound: UnsoundWitnesses<'a>,
    block_edits: Sorter<'a, 4>,
    /// The highest tiers of a frequent value all need most of its occurrences.
    last_read: Option<(ListRanks, Rc<Occurrences>)>,
}

impl<'a> Repair<'a> {
    pub fn new(
        writer: &'a Writer<'a>,
        levels: &'a Levels,
        rows: Tree<'a, 3>,
        trees: ModeTrees<'a>,
        was_empty: bool,
        witness_limit: u64,
    ) -> Self {
        let context = writer.context;
        Self {
            writer,
            levels,
            rows,
            trees,
            was_empty,
            lowest_level: None,
            witness_limit,
            batch: WindowBatch::default(),
            unsound: UnsoundWitnesses::new(rows, levels, &trees),
            block_edits: Sorter::new(context.store, trees.blocks.orders, context.memory / 16),
            last_read: None,
        }
    }

    pub fn roots(&self) -> ModeRoots {
        self.trees.roots()
    }

    /// Writes what [`Self::changed_values`] has put off.
    pub fn store_blocks(&mut self) -> Result<()> {
        self.trees.mirror(self.writer)?;
        let empty = self.writer.context.sorter(self.trees.blocks.orders);
        let edits = std::mem::replace(&mut self.block_edits, empty);
        self.trees.blocks.apply(self.writer, edits.finish().read()?)
    }

    /// `changes` come by group, value and key.
    pub fn changed_values(&mut self, mut changes: Reader<3>) -> Result<()> {
        let mut keys = Occurrences::default();
        let orders = self.trees.lists.trees[0].orders;
        let room =
            if self.was_empty { (self.writer.context.memory / 64).min(MAX_WINDOW_BYTES) } else { usize::MAX };
        while let Some(first) = changes.peek().cloned() {
            let mut next =
                || changes.pop_if(|change| compare(&orders[..2], &change.scalars, &first.scalars).is_eq());
            keys.clear();
            let mut deleted = 0;
            while (keys.len() < LEAST_WINDOW_LEN || keys.memory() <= room)
                && let Some(change) = next()?
            {
                keys.push(change.scalars[OCCURRENCE_KEY].view(), change.weight.unsigned_abs());
                deleted += change.weight.min(0).unsigned_abs();
            }
            let [group, value, _] = first.scalars.clone();
            if !self.was_empty {
                self.changed_value(&self.trees.lists.find(group, value)?, &keys, deleted)?;
            } else if keys.len() >= LEAST_WINDOW_LEN && keys.memory() > room {
                self.large_value(&self.trees.lists.find(group, value)?, std::mem::take(&mut keys), next)?;
            } else if keys.total() > 1 {
                self.new_value(&GroupValue::counted(group, value, keys.total()), &mut keys)?;
            }
            self.cover_if_full()?;
        }
        self.cover()
    }

    /// Covers a value of a build, and gives it blocks.
    fn new_value(&mut self, subject: &GroupValue, keys: &mut Occurrences) -> Result<()> {
        let levels = self.lowest_level(&subject.group)?..self.levels.needing_at_most(subject.count());
        if !levels.is_empty() || !self.tiers_for(subject.count()).is_empty() {
            let keys = std::mem::take(keys).into();
            let window =
                OccurrenceWindow::new(subject, keys, &KeyInterval::default(), levels, self.rows.orders[KEY]);
            self.make_blocks(subject, &window);
            if !window.levels.is_empty() {
                self.batch.push(window);
            }
        }
        Ok(())
    }

    /// The same for a value of which only the `first` keys fit in memory.
    fn large_value(
        &mut self,
        subject: &GroupValue,
        first: Occurrences,
        mut next: impl FnMut() -> Result<Option<Entry<3>>>,
    ) -> Result<()> {
        let lowest = self.lowest_level(&subject.group)?;
        let mut large = LargeValue::new(subject, self.levels, self.rows.orders[KEY], first.len());
        let mut add = |mut window: OccurrenceWindow| {
            window.levels.start = lowest;
            if !window.levels.is_empty() {
                self.batch.push(window);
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
        self.make_blocks(subject, &sample);
        sample.levels.start = sample.levels.start.max(lowest);
        self.batch.push(sample);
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

    /// Makes the blocks of every tier from a window of all the value's occurrences.
    fn make_blocks(&mut self, subject: &GroupValue, window: &OccurrenceWindow) {
        for tier in self.tiers_for(subject.count()) {
            let blocks = Blocks::new(self.trees.blocks, subject, self.levels, tier);
            blocks.make(window, &KeyInterval::default(), &mut self.block_edits);
        }
    }

    /// The tiers with slack at which a value that occurs `count` times can have witnesses or need them.
    fn tiers_for(&self, count: u64) -> Range<usize> {
        let Levels { levels, tiers, .. } = self.levels;
        1..tiers.partition_point(|tier| levels[tier.levels.start].least <= count)
    }

    fn changed_value(&mut self, subject: &GroupValue, changed: &Occurrences, deleted: u64) -> Result<()> {
        self.writer.context.store.check_for_interrupts();
        let inserted = changed.total() - deleted;
        let former_count = (subject.count() + deleted).checked_sub(inserted).ok_or(UNKNOWN_ROW)?;
        if subject.count().max(former_count) < 2 {
            return Ok(());
        }
        let lists = self.trees.lists;
        let exact = self.levels.tiers[0].levels.clone();
        let mut spans = Vec::new();
        let place = |index| (changed.key(index), changed.key(index));
        let spanned =
            lists.cluster(subject, 0..changed.len(), &place, self.levels.reach(exact.end), &mut spans)?;

        // One pass serves all tiers if most of the value is to be read anyway.
        let tiers = self.tiers_for(subject.count());
        let most_tiers = self.tiers_for(subject.count().max(former_count));
        let is_mostly_changed = spanned > subject.count() / 2;
        if !most_tiers.is_empty() && (is_mostly_changed || tiers.is_empty()) {
            return self.whole_value(subject, lists.read(&subject.ranks)?, former_count);
        }

        for span in spans {
            let window = self.read_window(subject, &span, exact.clone())?;
            if deleted > 0 {
                self.unsound.find(&self.trees, &window, &span)?;
            }
            self.batch.push(window);
        }
        most_tiers.rev().try_for_each(|tier| self.changed_tier(subject, changed, tier, tiers.contains(&tier)))
    }

    /// Checks the blocks whose drift is used up, or the whole value if it no longer `reaches_tier`.
    fn changed_tier(
        &mut self,
        subject: &GroupValue,
        changed: &Occurrences,
        tier: usize,
        reaches_tier: bool,
    ) -> Result<()> {
        let blocks = Blocks::new(self.trees.blocks, subject, self.levels, tier);
        let due = if reaches_tier {
            blocks.absorb(changed, &mut self.block_edits)?
        } else {
            blocks.remove_all(&mut self.block_edits)?;
            vec![KeyInterval::default()]
        };
        for span in due {
            let window = self.read_window(subject, &span, self.levels.tiers[tier].levels.clone())?;
            self.unsound.find(&self.trees, &window, &span)?;
            if reaches_tier {
                blocks.make(&window, &span, &mut self.block_edits);
            }
            self.batch.push(window);
        }
        Ok(())
    }

    /// Checks all of a value's occurrences at every level, and gives it new blocks.
    fn whole_value(&mut self, subject: &GroupValue, keys: Occurrences, former_count: u64) -> Result<()> {
        let everywhere = KeyInterval::default();
        let window = OccurrenceWindow::new(
            subject,
            keys.into(),
            &everywhere,
            0..self.levels.levels.len(),
            self.rows.orders[KEY],
        );
        if former_count > 0 {
            self.unsound.find(&self.trees, &window, &everywhere)?;
        }
        for tier in self.tiers_for(former_count) {
            Blocks::new(self.trees.blocks, subject, self.levels, tier).remove_all(&mut self.block_edits)?;
        }
        self.make_blocks(subject, &window);
        self.batch.push(window);
        Ok(())
    }

    fn read_window(
        &mut self,
        subject: &GroupValue,
        span: &KeyInterval,
        levels: Range<usize>,
    ) -> Result<OccurrenceWindow> {
        let wanted = self.trees.lists.around(subject, span, self.levels.reach(levels.end))?;
        let serves =
            |(read, _): &(ListRanks, _)| read.contains(&wanted) && read.count() <= 16 * wanted.count();
        let (read, keys) = match self.last_read.take().filter(serves) {
            Some(last) => last,
            None => (wanted.clone(), Rc::new(self.trees.lists.read(&wanted)?)),
        };
        self.last_read = Some((read, keys.clone()));
        Ok(OccurrenceWindow::new(subject, keys, span, levels, self.rows.orders[KEY]))
    }

    /// Covers again the values that relied on a removed witness, or on one of the floors that have dropped.
    pub fn unchanged_values(&mut self, floor_drops: Vec<FloorDrop>) -> Result<()> {
        let sorted = find_uncovered(&self.rows, &self.trees, self.levels, &self.unsound.holes, floor_drops)?;
        let mut all_uncovered = sorted.read()?;
        let Orders { group: group_order, key: order, value: value_order } = self.rows.context.orders;
        while let Some(first) = all_uncovered.peek().cloned() {
            self.writer.context.store.check_for_interrupts();
            let is_alike = |other: &UncoveredEntry| {
                compare(&[group_order, value_order, Order::PLAIN], &other.scalars, &first.scalars).is_eq()
            };
            let mut places = Vec::<(Scalar, Scalar)>::new();
            let mut levels = Uncovered::from(first.clone()).levels;
            while let Some(uncovered) = all_uncovered.pop_if(is_alike)?.map(Uncovered::from) {
                levels = levels.start.min(uncovered.levels.start)..levels.end.max(uncovered.levels.end);
                if places.last().is_none_or(|(_, to)| order.compare(to.view(), uncovered.to.view()).is_lt()) {
                    memory::push(&mut places, (uncovered.from, uncovered.to));
                }
            }
            let [group, value, ..] = first.scalars;
            self.unchanged_value(&self.trees.lists.find(group, value)?, &places, levels)?;
            self.cover_if_full()?;
        }
        self.cover()
    }

    /// `places` are the intervals of keys, in order, around which it may lack witnesses at `levels`.
    fn unchanged_value(
        &mut self,
        subject: &GroupValue,
        places: &[(Scalar, Scalar)],
        mut levels: Range<usize>,
    ) -> Result<()> {
        levels.end = levels.end.min(self.levels.needing_at_most(subject.count()));
        if levels.is_empty() {
            return Ok(());
        }
        let mut spans = Vec::new();
        let place = |index: usize| (places[index].0.view(), places[index].1.view());
        self.trees.lists.cluster(
            subject,
            0..places.len(),
            &place,
            self.levels.reach(levels.end),
            &mut spans,
        )?;
        for span in spans {
            let window = self.read_window(subject, &span, levels.clone())?;
            self.batch.push(window);
        }
        Ok(())
    }

    fn cover_if_full(&mut self) -> Result<()> {
        let room = self.writer.context.memory / 4;
        let room = if self.was_empty { room } else { room.min(MAX_REPAIR_BATCH_BYTES) };
        if self.batch.memory() > room { self.cover() } else { Ok(()) }
    }

    fn cover(&mut self) -> Result<()> {
        let removals = self.unsound.take_removals(&self.trees)?;
        self.trees.change_witnesses(self.writer, removals)?;
        let batch = std::mem::take(&mut self.batch);
        Cover::new(self.writer, &mut self.trees, self.witness_limit).run(batch, self.rows, self.levels)
    }
}
