//! Abbreviated keys: words that decide most comparisons of images, as in PostgreSQL's own sorts.

use std::cmp::Ordering;

use approx_range_core::index::Decimal;
use approx_range_core::window::StringOrder;
use pgrx::pg_sys;

use super::value_type::ValueType;

impl StringOrder for ValueType {
    fn compare(&self, left: &[u8], right: &[u8]) -> Ordering {
        self.compare_images(left, right)
    }

    fn abbreviate(&self, image: &[u8]) -> u64 {
        match self.bytewise_from {
            Some(offset) => first_bytes(image.get(offset..).unwrap_or_default()),
            None if self.base == pg_sys::NUMERICOID => Decimal::abbreviate(image),
            None => 0,
        }
    }
}

fn first_bytes(bytes: &[u8]) -> u64 {
    let mut first = [0; 8];
    first.iter_mut().zip(bytes).for_each(|(place, &byte)| *place = byte);
    u64::from_be_bytes(first)
}
