//! The least or the greatest value of each group.

use std::cmp::Ordering;
use std::rc::Rc;

use super::group_ids::GroupIds;
use super::host::ValueOrder;
use super::values::{Kind, Vector};
use crate::index::value::{Scalar, ScalarRef};
use crate::memory;
use crate::selection::bounds;

/// A group may have a best word and a best image. They are compared only at the end.
pub struct Extremes {
    kind: Kind,
    order: Rc<dyn ValueOrder>,
    /// How a better value compares with a worse.
    wanted: Ordering,
    /// That of the first words. Those of any other scale are taken as images.
    scale: Option<u16>,
    words: Vec<i64>,
    has_word: Vec<bool>,
    /// Empty for a group that has none. It grows only once there are images.
    images: Vec<Vec<u8>>,
    image_bytes: usize,
}

impl Extremes {
    pub fn new(kind: Kind, order: Rc<dyn ValueOrder>, wanted: Ordering) -> Self {
        let (words, has_word, images) = Default::default();
        Self { kind, order, wanted, scale: None, words, has_word, images, image_bytes: 0 }
    }

    pub fn grow_to(&mut self, groups: usize) {
        memory::resize(&mut self.words, groups, if self.wanted.is_lt() { i64::MAX } else { i64::MIN });
        memory::resize(&mut self.has_word, groups, false);
    }

    /// None of `values` is NULL.
    pub fn add(&mut self, values: &Vector, groups: &GroupIds) {
        if values.images.is_some() || *self.scale.get_or_insert(values.scale) != values.scale {
            return self.add_images(values, groups);
        }
        match (groups, self.wanted) {
            (GroupIds::Same(group), _) => {
                let (least, greatest) = bounds(&values.words);
                self.add_words(&[least, greatest], &[*group; 2]);
            }
            (GroupIds::Each(groups), _) => self.add_words(&values.words, groups),
        }
    }

    fn add_words(&mut self, words: &[i64], groups: &[u32]) {
        // Flipping all bits reverses the order.
        let flip = if self.wanted.is_lt() { -1 } else { 0 };
        let (best, has_word) = (&mut self.words[..], &mut self.has_word[..]);
        for (&word, &group) in words.iter().zip(groups) {
            if word ^ flip >= best[group as usize] ^ flip {
                best[group as usize] = word;
                has_word[group as usize] = true;
            }
        }
    }

    fn add_images(&mut self, values: &Vector, groups: &GroupIds) {
        memory::resize(&mut self.images, self.words.len(), Vec::new());
        let mut buffer = Vec::new();
        // For each image, the group that it was last offered to.
        let mut offered_to = vec![usize::MAX; values.images.as_ref().map_or(0, |images| images.len())];
        for row in 0..values.len() {
            let group = groups.of_row(row);
            if let Some(latest) = offered_to.get_mut(values.words[row] as usize)
                && std::mem::replace(latest, group) == group
            {
                continue;
            }
            let Some(ScalarRef::Bytes(image)) = values.scalar(row, &mut buffer) else { continue };
            let best = &mut self.images[group];
            if best.is_empty() || (best != image && self.order.compare(image, best) == self.wanted) {
                self.image_bytes = self.image_bytes - best.len() + image.len();
                *best = memory::to_vec(image);
            }
        }
    }

    pub fn of_group(&self, group: usize) -> Option<Scalar> {
        let mut buffer = Vec::new();
        let of_word = self.has_word[group]
            .then(|| self.kind.scalar(self.words[group], self.scale.unwrap_or(0), &mut buffer));
        let image = self.images.get(group).filter(|image| !image.is_empty());
        let best = match (of_word, image) {
            (Some(ScalarRef::Bytes(own)), Some(image)) if self.order.compare(own, image) == self.wanted => {
                of_word
            }
            (_, Some(image)) => Some(ScalarRef::Bytes(image)),
            (_, None) => of_word,
        };
        best.map(ScalarRef::to_scalar)
    }

    pub fn memory(&self) -> usize {
        size_of_val(&self.words[..]) + self.has_word.len() + size_of_val(&self.images[..]) + self.image_bytes
    }
}
