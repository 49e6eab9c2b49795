//! A frame, and the questions that it answers.

use std::rc::Rc;

use super::backlog::{Backlog, Target};
use super::commonest::commonest;
use super::editor::Editor;
use super::keys::{Key, StringOrder};
use super::node::{Capacity, Node, Statistic};
use super::pager::Pager;
use super::ranks::{key_after, sum_between};
use crate::accuracy::Rank;
use crate::index::{Scalar, ScalarRef, Scratch};
use crate::memory;
use crate::trimmed::Trim;

/// Enough for the few paths from the root that one row uses.
const LEAST_ROOM: usize = 32 << 10;
/// The backlog may take one part in so many of the room.
const BACKLOG_SHARE: usize = 4;
/// A watch reaches one part in so many of the rows to either side.
const WATCH_SHARE: u64 = 128;

/// A multiset of values that are all words or all strings. Its answers are exact.
pub struct Frame {
    root: Node,
    /// The rows of the tree and of the backlog.
    size: u64,
    /// The most memory that it should take, as it was last given.
    room: usize,
    editor: Editor,
    scratch: &'static dyn Scratch,
    backlog: Backlog,
    /// False once a row has left, or too many ranks have been asked for.
    may_have_backlog: bool,
    /// Most changes are to rarer values, and leave it as it is.
    latest_top: Option<Top>,
}

struct Top {
    k: usize,
    values: Vec<(Scalar, u64)>,
}

impl Frame {
    pub fn new(scratch: &'static dyn Scratch, order: Rc<dyn StringOrder>, statistic: Statistic) -> Self {
        Self {
            root: Node::default(),
            size: 0,
            room: LEAST_ROOM,
            editor: Editor { pager: Pager::new(scratch), order, statistic, capacity: Capacity::USUAL },
            scratch,
            backlog: Backlog::default(),
            may_have_backlog: statistic != Statistic::Frequencies,
            latest_top: None,
        }
    }

    #[cfg(test)]
    pub(super) fn set_capacity(&mut self, capacity: Capacity) {
        self.editor.capacity = capacity;
    }

    #[cfg(test)]
    pub(super) fn root(&self) -> &Node {
        &self.root
    }

    #[cfg(test)]
    pub(super) fn backlog(&self) -> &Backlog {
        &self.backlog
    }

    #[inline]
    pub fn size(&self) -> u64 {
        self.size
    }

    /// `room` is the most memory that it should take in all.
    ///
    /// Of equal values it keeps the latest spelling. Rows leave a frame in the order in which they came, so that
    /// is always the spelling of a row that is still there.
    pub fn add(&mut self, value: ScalarRef, rows: u64, room: usize) {
        self.room = room.max(LEAST_ROOM);
        let key = Key::new(value, &*self.editor.order);
        // Several rows go straight to the tree, where their spelling must not give way to an older one.
        if rows > 1 || self.backlog.memory() > self.room / BACKLOG_SHARE {
            self.flush();
        }
        self.size += rows;
        if !self.backlog.offer(key, rows) {
            self.begin();
            let own_rows = self.editor.add_to_tree(&mut self.root, key, rows);
            self.note_change(own_rows);
        }
    }

    /// Takes out one row. Returns whether there was one with this value.
    #[must_use]
    pub fn remove(&mut self, value: ScalarRef) -> bool {
        if self.may_have_backlog {
            self.give_up_backlog();
        }
        self.begin();
        let key = Key::new(value, &*self.editor.order);
        let Some(own_rows) = self.editor.remove_from_tree(&mut self.root, key) else { return false };
        self.note_change(own_rows);
        self.size -= 1;
        true
    }

    /// `own_rows` are those of the changed value, before or after, whichever are more.
    #[inline]
    fn note_change(&mut self, own_rows: u64) {
        self.latest_top.take_if(|top| top.values.get(top.k - 1).is_none_or(|&(_, last)| own_rows >= last));
    }

    /// The value at a rank, if there is such a rank.
    pub fn select(&mut self, rank: Rank) -> Option<ScalarRef<'_>> {
        let before = rank.among(self.size)? - 1;
        let before_in_tree = self.bring_into_tree(Target::Rank(rank), before);
        Some(self.key_after(before_in_tree).value())
    }

    /// The `k` commonest values with their rows: the commonest first, and among equals the least.
    pub fn top(&mut self, k: usize) -> Vec<(Scalar, u64)> {
        assert!(self.editor.statistic == Statistic::Frequencies && k > 0);
        self.begin();
        self.latest_top.take_if(|top| top.k != k);
        let find = || Top { k, values: commonest(&mut self.root, k, &mut self.editor.pager) };
        memory::to_vec(&self.latest_top.get_or_insert_with(find).values)
    }

    /// `None` if there are no rows.
    pub fn trimmed_mean(&mut self, trim: Trim) -> Option<f64> {
        assert!(self.editor.statistic == Statistic::Sums);
        let cuts = trim.cuts(self.size)?;
        let rows = cuts.end - cuts.start;
        self.bring_into_tree(Target::FirstKept, cuts.start);
        self.bring_into_tree(Target::LastKept, cuts.end - 1);
        let (cuts_in_tree, mut sum) = self.backlog.between(cuts);
        self.begin();
        sum += sum_between(&mut self.root, cuts_in_tree, &mut self.editor.pager);
        Some(sum.mean(rows))
    }

    /// Makes sure that the tree has the row with `before` rows before it, and says how many of those the tree has.
    #[inline]
    fn bring_into_tree(&mut self, target: Target, before: u64) -> u64 {
        if !self.may_have_backlog || self.size < self.editor.capacity.rows_without_backlog {
            return before;
        }
        self.backlog.place_in_tree(target, before).unwrap_or_else(|| {
            self.watch_anew(target, before);
            before
        })
    }

    #[cold]
    fn watch_anew(&mut self, target: Target, before: u64) {
        self.flush();
        let reach = self.size / WATCH_SHARE;
        let places = before.saturating_sub(reach)..self.size.min(before + reach + 1);
        let least = if places.start > 0 { self.key_after(places.start).word } else { u64::MIN };
        let greatest = if places.end < self.size { self.key_after(places.end - 1).word } else { u64::MAX };
        if !self.backlog.watch(target, least..=greatest, places) {
            self.give_up_backlog();
        }
    }

    #[cold]
    fn give_up_backlog(&mut self) {
        self.flush();
        self.backlog = Backlog::default();
        self.may_have_backlog = false;
    }

    /// Moves the backlog's rows into the tree.
    #[cold]
    fn flush(&mut self) {
        let room = self.room_for_tree();
        let Self { root, editor, scratch, backlog, .. } = self;
        backlog.drain(&|| scratch.check_for_interrupts(), |key| {
            editor.pager.begin(root, room);
            editor.add_to_tree(root, key, 1);
        });
    }

    #[inline]
    fn key_after(&mut self, before: u64) -> Key<'_> {
        self.begin();
        key_after(&mut self.root, before, &mut self.editor.pager)
    }

    #[inline]
    fn room_for_tree(&self) -> usize {
        if self.backlog.is_watching() { self.room - self.room / BACKLOG_SHARE } else { self.room }
    }

    #[inline]
    fn begin(&mut self) {
        let room = self.room_for_tree();
        self.editor.pager.begin(&mut self.root, room);
    }
}
