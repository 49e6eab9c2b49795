//! The group of each of some rows.

use std::cell::OnceCell;
use std::ops::Deref;

use crate::cpu::vectorized;
use crate::selection::{are_same, gather, without};

#[derive(Clone, Debug)]
pub enum GroupIds {
    Same(u32),
    Each(RowGroups),
}

/// A group for each row.
#[derive(Clone, Debug)]
pub struct RowGroups {
    groups: Vec<u32>,
    /// Every aggregate counts its rows, so that is done once for all.
    sizes: OnceCell<Option<Sizes>>,
}

/// How many rows each group from `first` on has.
#[derive(Clone, Debug)]
pub(super) struct Sizes {
    pub first: usize,
    pub rows: Vec<u32>,
}

impl GroupIds {
    pub fn new(groups: Vec<u32>) -> Self {
        if are_same(&groups) {
            Self::Same(groups.first().copied().unwrap_or(0))
        } else {
            Self::Each(RowGroups { groups, sizes: OnceCell::new() })
        }
    }

    pub fn gather(&self, rows: &[u32]) -> Self {
        match self {
            Self::Same(group) => Self::Same(*group),
            Self::Each(groups) => Self::new(gather(groups, rows)),
        }
    }

    /// All but those of a few `rows`, which are in order.
    pub fn without(&self, rows: &[u32]) -> Self {
        let Self::Each(all) = self else { return self.clone() };
        let mut sizes = all.sizes().cloned();
        if let Some(sizes) = &mut sizes {
            rows.iter().for_each(|&row| sizes.rows[all[row as usize] as usize - sizes.first] -= 1);
        }
        Self::Each(RowGroups { groups: without(all, rows), sizes: sizes.into() })
    }

    #[inline]
    pub fn of_row(&self, row: usize) -> usize {
        match self {
            Self::Same(group) => *group as usize,
            Self::Each(groups) => groups[row] as usize,
        }
    }
}

impl Deref for RowGroups {
    type Target = [u32];

    fn deref(&self) -> &[u32] {
        &self.groups
    }
}

impl RowGroups {
    /// `None` if the groups lie too far apart for it to pay.
    pub(super) fn sizes(&self) -> Option<&Sizes> {
        self.sizes.get_or_init(|| Sizes::of(&self.groups, self.groups.len())).as_ref()
    }
}

impl Sizes {
    /// `None` unless there are some groups, within a span of `widest`.
    pub fn of(groups: &[u32], widest: usize) -> Option<Self> {
        /// Adding to one count must wait for the addition before, so neighbours add to different copies of it.
        const COPIES: usize = 4;
        let (first, last) = vectorized(
            #[inline(always)]
            || groups.iter().fold((u32::MAX, 0), |(first, last), &group| (first.min(group), last.max(group))),
        );
        let span = Some(last.checked_sub(first)? as usize + 1).filter(|&span| span <= widest)?;
        let mut rows = crate::memory::filled(span, 0);
        let mut rest = groups;
        if 4 * COPIES * span < groups.len() {
            let mut copies = vec![[0; COPIES]; span];
            let neighbours;
            (neighbours, rest) = groups.as_chunks::<COPIES>();
            for some in neighbours {
                (0..COPIES).for_each(|copy| copies[(some[copy] - first) as usize][copy] += 1);
            }
            rows.iter_mut().zip(copies).for_each(|(rows, copies)| *rows = copies.iter().sum());
        }
        rest.iter().for_each(|&group| rows[(group - first) as usize] += 1);
        Some(Self { first: first as usize, rows })
    }
}
