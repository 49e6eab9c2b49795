//! Gives values words that last from one vector to the next.
//!
//! A value keeps its own word if it has one, at the scale that came first. Any other is interned, and its word is its
//! number. Each spelling has its own word; equal values share a *class*, which is the word of one of them.

use std::borrow::Cow;
use std::cmp::Ordering;
use std::hash::BuildHasher;
use std::rc::Rc;

use hashbrown::HashTable;
use rustc_hash::FxBuildHasher;

use super::host::ValueOrder;
use super::images::Images;
use super::values::{DAY, Kind, Vector, interval_fields, without_minus_zero};
use crate::index::value::Decimal;
use crate::index::value::ScalarRef;
use crate::selection::bounds;
use crate::{Interrupt, memory, work};

/// Among decimals and intervals, the word of the first that is interned.
const FIRST_INTERNED: i64 = 1 << 62;

pub struct ValuePool {
    kind: Kind,
    /// Absent if values are never compared.
    order: Option<Rc<dyn ValueOrder>>,
    scale: Option<u16>,
    images: Images,
    by_image: HashTable<u32>,
    /// The class of each image, as far as that has been asked.
    classes: Vec<i64>,
    /// The hash and the number of the first image of each class.
    by_value: HashTable<(u64, u32)>,
    /// The place of each image in order, once they are sorted.
    ranks: Vec<u32>,
}

impl ValuePool {
    pub fn new(kind: Kind, order: Option<Rc<dyn ValueOrder>>) -> Self {
        Self {
            kind,
            order,
            scale: None,
            images: Images::default(),
            by_image: HashTable::new(),
            classes: Vec::new(),
            by_value: HashTable::new(),
            ranks: Vec::new(),
        }
    }

    fn first_interned(&self) -> i64 {
        if self.kind == Kind::Bytes { 0 } else { FIRST_INTERNED }
    }

    /// Whether every value so far has kept its own word, so that words sort as values do.
    pub fn is_plain(&self) -> bool {
        self.images.is_empty()
    }

    /// The number of the image that a word stands for, if it is not a value's own.
    #[inline]
    fn image_number(&self, word: i64) -> Option<usize> {
        (!self.is_plain() && word >= self.first_interned()).then(|| (word - self.first_interned()) as usize)
    }

    /// A word for each row. That of a NULL means nothing.
    pub fn words<'a>(&mut self, vector: &'a Vector) -> Cow<'a, [i64]> {
        if let Some(images) = &vector.images {
            return self.translate(vector, images).into();
        }
        if !matches!(self.kind, Kind::Decimal | Kind::Interval)
            || !vector.has_values()
            || (*self.scale.get_or_insert(vector.scale) == vector.scale
                && bounds(&vector.words).1 < FIRST_INTERNED)
        {
            return Cow::Borrowed(&vector.words);
        }
        let mut buffer = Vec::new();
        let word = |row| match vector.scalar(row, &mut buffer) {
            Some(ScalarRef::Bytes(image)) => self.word_of_image(image),
            _ => 0,
        };
        (0..vector.len()).map(word).collect()
    }

    /// Looks up each image once, and only if a row has it.
    fn translate(&mut self, vector: &Vector, images: &Images) -> Vec<i64> {
        const UNKNOWN: i64 = i64::MAX;
        let mut known = vec![UNKNOWN; images.len() + 1];
        let mut words = vec![0; vector.len()];
        for (row, (word, &code)) in words.iter_mut().zip(&vector.words).enumerate() {
            let known = &mut known[code as usize];
            if *known == UNKNOWN {
                if vector.is_null(row) {
                    continue;
                }
                *known = self.word_of_image(images.get(code as usize));
            }
            *word = *known;
        }
        words
    }

    /// The word of an image, if that takes no change to the pool.
    #[inline]
    pub(super) fn known_word(&self, image: &[u8]) -> Option<i64> {
        match self.kind.word_of_image(image) {
            Some((word @ ..FIRST_INTERNED, scale)) if self.scale.is_none_or(|own| own == scale) => {
                self.scale.map(|_| word)
            }
            _ => {
                let is_it = |&number: &u32| self.images.get(number as usize) == image;
                let number = self.by_image.find(FxBuildHasher.hash_one(image), is_it)?;
                Some(self.first_interned() + i64::from(*number))
            }
        }
    }

    fn word_of_image(&mut self, image: &[u8]) -> i64 {
        if let Some((word @ ..FIRST_INTERNED, scale)) = self.kind.word_of_image(image)
            && *self.scale.get_or_insert(scale) == scale
        {
            return word;
        }
        let Self { images, by_image, .. } = self;
        let hash = FxBuildHasher.hash_one(image);
        let number = by_image.find(hash, |&number| images.get(number as usize) == image).copied();
        let number = number.unwrap_or_else(|| {
            let number = images.push(image) as u32;
            let rehash = |&number: &u32| FxBuildHasher.hash_one(images.get(number as usize));
            memory::grow(|| by_image.try_reserve(1, rehash));
            *by_image.insert_unique(hash, number, rehash).get()
        });
        self.first_interned() + i64::from(number)
    }

    fn order(&self) -> &dyn ValueOrder {
        self.order.as_deref().expect("values that are compared have an order")
    }

    /// Whether words and classes are the same thing.
    pub fn has_one_spelling(&self) -> bool {
        self.kind != Kind::Float && (self.is_plain() || self.order().has_one_spelling())
    }

    /// The class of each of `words`.
    pub fn classes<'a>(&mut self, words: &'a [i64]) -> Cow<'a, [i64]> {
        if self.has_one_spelling() {
            return Cow::Borrowed(words);
        }
        self.classify();
        words.iter().map(|&word| self.class(word)).collect()
    }

    /// The pool must have been classified since it last grew.
    #[inline]
    pub(super) fn class(&self, word: i64) -> i64 {
        match self.image_number(word) {
            Some(number) => self.classes.get(number).copied().unwrap_or(word),
            None if self.kind == Kind::Float => without_minus_zero(word),
            None => word,
        }
    }

    pub(super) fn classify(&mut self) {
        while self.classes.len() < self.images.len() && !self.has_one_spelling() {
            let number = self.classes.len();
            let class = self.own_word_of_equal(number).unwrap_or_else(|| self.first_equal(number));
            memory::push(&mut self.classes, class);
        }
    }

    /// The word that another spelling of an image's value would keep.
    fn own_word_of_equal(&mut self, number: usize) -> Option<i64> {
        const DAYS_IN_MONTH: i128 = 30;
        let image = self.images.get(number);
        let word = match self.kind {
            Kind::Decimal => {
                let Decimal { units, scale } = Decimal::parse(image)?;
                let own_scale = *self.scale.get_or_insert(0);
                let factor = 10_i128.checked_pow(scale.abs_diff(own_scale).into());
                match factor {
                    _ if units == 0 => 0,
                    Some(factor) if scale <= own_scale => units.checked_mul(factor)?,
                    Some(factor) if units % factor == 0 => units / factor,
                    _ => return None,
                }
            }
            Kind::Interval => {
                let (microseconds, days, months) = interval_fields(image)?;
                (i128::from(months) * DAYS_IN_MONTH + i128::from(days)) * i128::from(DAY)
                    + i128::from(microseconds)
            }
            _ => return None,
        };
        i64::try_from(word).ok().filter(|&word| word < FIRST_INTERNED)
    }

    fn first_equal(&mut self, number: usize) -> i64 {
        let image = self.images.get(number);
        let hash = super::word_map::hash(self.order().hash(image) as i64);
        let is_equal = |&(own_hash, other): &(u64, u32)| {
            own_hash == hash && self.order().compare(self.images.get(other as usize), image).is_eq()
        };
        let first = self.by_value.find(hash, is_equal).map(|&(_, first)| first);
        let first = first.unwrap_or_else(|| {
            memory::grow(|| self.by_value.try_reserve(1, |&(hash, _)| hash));
            self.by_value.insert_unique(hash, (hash, number as u32), |&(hash, _)| hash).get().1
        });
        self.first_interned() + i64::from(first)
    }

    /// Makes [`Self::compare`] quick for the images so far.
    pub(super) fn sort(&mut self, interrupt: Interrupt) {
        if self.ranks.len() == self.images.len() {
            return;
        }
        let mut sorted = memory::collect(0..self.images.len() as u32);
        let image = |number: &u32| self.images.get(*number as usize);
        work::sort_by(&mut sorted, |left, right| self.order().compare(image(left), image(right)), interrupt);
        // Spellings of one value share a rank, since each is equal to that value's own word.
        let mut ranks = memory::collect(sorted.iter().map(|_| 0));
        for pair in sorted.windows(2) {
            let rises = self.order().compare(image(&pair[0]), image(&pair[1])).is_lt();
            ranks[pair[1] as usize] = ranks[pair[0] as usize] + u32::from(rises);
        }
        self.ranks = ranks;
    }

    /// The order of the values of two words. Two spellings of one value may come in either order.
    pub fn compare(&self, left: i64, right: i64) -> Ordering {
        match (self.image_number(left), self.image_number(right)) {
            (None, None) => left.cmp(&right),
            (Some(left), Some(right)) if left.max(right) < self.ranks.len() => {
                self.ranks[left].cmp(&self.ranks[right])
            }
            _ => self.compare_to(left, self.scalar(right, &mut Vec::new())),
        }
    }

    pub fn compare_to(&self, word: i64, other: ScalarRef) -> Ordering {
        match (self.scalar(word, &mut Vec::new()), other) {
            (ScalarRef::Bytes(own), ScalarRef::Bytes(other)) => self.order().compare(own, other),
            (_, ScalarRef::Word(other)) => self.class(word).cmp(&self.class(self.kind.word_of_scalar(other))),
            (ScalarRef::Word(_), ScalarRef::Bytes(_)) => Ordering::Less,
        }
    }

    /// `buffer` may be needed to spell it.
    pub fn scalar<'a>(&'a self, word: i64, buffer: &'a mut Vec<u8>) -> ScalarRef<'a> {
        match self.image_number(word) {
            Some(number) => ScalarRef::Bytes(self.images.get(number)),
            None => self.kind.scalar(word, self.scale.unwrap_or(0), buffer),
        }
    }

    /// For a pool of bytes, whose words are the numbers of these.
    pub fn into_images(self) -> Images {
        self.images
    }

    pub fn memory(&self) -> usize {
        let tables = self.by_image.allocation_size() + self.by_value.allocation_size();
        self.images.memory() + tables + size_of_val(&self.classes[..]) + size_of_val(&self.ranks[..])
    }
}
