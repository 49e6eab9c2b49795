//! What only the host knows of values that are images.

use std::cmp::Ordering;

/// The order of one type, under one collation. Any method may unwind.
pub trait ValueOrder {
    fn compare(&self, left: &[u8], right: &[u8]) -> Ordering;

    /// Whether equal values always have the same image.
    fn has_one_spelling(&self) -> bool;

    /// The same for equal values. It is asked only of a type with several spellings.
    fn hash(&self, image: &[u8]) -> u64;
}

/// Arithmetic on the images of decimals, for those that are too large for ours or are not finite.
pub trait Numerics {
    fn add(&self, left: &[u8], right: &[u8]) -> Vec<u8>;

    fn multiply(&self, left: &[u8], right: &[u8]) -> Vec<u8>;
}
