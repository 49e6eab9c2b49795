//! Nets a few changes in memory.

use super::comparison::sort_by;
use crate::index::host::Scratch;
use crate::index::value::{Entry, Order, compare};

/// Sorts changes, adds up those to the same tuple and drops what cancels out.
pub fn net<const N: usize>(entries: &mut Vec<Entry<N>>, orders: &[Order; N], host: &dyn Scratch) {
    sort_by(entries, host, |left, right| compare(orders, &left.scalars, &right.scalars));
    entries.dedup_by(|next, kept| {
        let same = compare(orders, &next.scalars, &kept.scalars).is_eq();
        if same {
            kept.weight += next.weight;
        }
        same
    });
    entries.retain(|entry| entry.weight != 0);
}
