//! Drives every decoder of an index with hostile bytes. Nothing here may panic, hang or allocate much.

use std::ops::Bound::{Excluded, Unbounded};

use super::facade::Index;
use super::format::{
    Batch, Format, decode_logged, encode_logged, open_envelope, split_header, stamp_checksum, to_envelope,
};
use super::head::Head;
use super::host::MemoryStore;
use super::mode::mode;
use super::range::KeyRange;
use super::runs::{Effort, RangeTombstone, Runs};
use super::select::select;
use super::settings::{Fill, Settings};
use super::store::NodeCache;
use super::value::{Change, Entry, Order, Orders, Scalar, ScalarRef, Span};
use crate::Result;
use crate::accuracy::{Alpha, Epsilon, Fraction, Rank};

fn row(number: u64, weight: i64) -> Change {
    let value = Scalar::Bytes([(number * number % 7 % 5) as u8].into());
    Entry { scalars: [Scalar::Word(number % 9 / 8), Scalar::Word(number / 2), value], weight }
}

/// Builds a small index, damages it as `input` says, mends the checksums, and uses it in every way.
///
/// Each five bytes of `input` pick a node (two), an offset in it (two) and a mask to flip there.
/// Returns whether the index still verified.
pub fn exercise(input: &[u8]) -> bool {
    let mut bytes = input.to_vec();
    stamp_checksum(&mut bytes);
    let _ = decode_logged(&bytes, |_, _| {});
    damage_and_use(input).unwrap_or(false)
}

fn damage_and_use(input: &[u8]) -> Result<bool> {
    const ROWS: u64 = 200;
    /// The later ones are in a tombstone.
    const LAST_KEY: u64 = 94;
    let fill = Fill { leaf: 8, fanout: 4 };
    let alpha = Alpha::try_from(0.2)?;
    let epsilon = Epsilon::try_from(1.0)?;
    let settings = Settings::new(Some(alpha), Some(epsilon), Format::V2);
    let settings = Settings { row_fill: fill, mode_fill: fill, ..settings };
    let store = MemoryStore::default();
    let cache = NodeCache::default();
    let orders = Orders { group: Order::PLAIN, key: Order::PLAIN, value: Order::PLAIN };
    let index = Index {
        settings: &settings,
        orders,
        column_orders: &[],
        column: None,
        store: &store,
        cache: &cache,
        memory: 1 << 20,
    };
    let first_rows = |count| {
        let mut rows = index.changes();
        (0..count).for_each(|number| rows.push(row(number, 1)));
        rows
    };
    let mut head = index.build(first_rows(ROWS))?;
    let mut runs = Runs::default();
    // Each row that a run adds, the next removes.
    for weight in [1, -1] {
        let mut changes = index.changes();
        (ROWS - 20..ROWS + 20).step_by(3).for_each(|number| changes.push(row(number, weight)));
        index.stage(&mut head, &mut runs, changes, Effort::Light)?;
    }
    let keys = Span { start: Excluded(Scalar::Word(LAST_KEY)), end: Unbounded };
    runs.tombstones.add(RangeTombstone { keys, first_spared: None }, Order::PLAIN);
    let mut head = to_envelope(Format::V2, &(head, runs), &[]);
    let mut short_log_row = encode_logged(&[row(1, -1), row(2, 1)], Format::V2);
    let changes: Vec<_> = (0..12).map(|step| row(step * 17, if step % 3 == 0 { 2 } else { -1 })).collect();
    let mut log = Batch::encode(&changes);

    for &[node_low, node_high, offset_low, offset_high, mask] in input.as_chunks().0.iter().take(8) {
        let mut nodes = store.nodes.borrow_mut();
        let choice = usize::from(u16::from_le_bytes([node_low, node_high])) % (nodes.len() + 3);
        if let Some(bytes) =
            [&mut head, &mut log, &mut short_log_row].into_iter().chain(nodes.values_mut()).nth(choice)
        {
            let offset = usize::from(u16::from_le_bytes([offset_low, offset_high])) % bytes.len();
            bytes[offset] ^= mask;
            stamp_checksum(bytes);
        }
    }

    cache.set_capacity(1 << 20);
    decode_logged(&short_log_row, |_, _| {})?;
    let ((head, runs), _): ((Head, Runs), _) = split_header(open_envelope(&head)?.1)?;
    let mut logged = Vec::new();
    decode_logged(&log, |scalars, weight| logged.push(Entry::new(scalars, weight)))?;
    let below = |end| move |key: ScalarRef| Order::PLAIN.compare(key, ScalarRef::Word(end)).is_lt();
    for (start, end) in [(0, ROWS), (7, 60), (30, 33)] {
        let range = KeyRange { group: ScalarRef::Word(0), is_before: &below(start), is_through: &below(end) };
        let inside = logged
            .iter()
            .filter(|change| range.contains(&orders, change.scalars.each_ref().map(Scalar::view)));
        for pending in [Vec::new(), inside.cloned().collect()] {
            let Ok(queries) = index.queries(&head, &runs, range, pending) else { continue };
            let ranks = [Rank::Nth(1), Rank::Fraction(Fraction::MEDIAN)];
            let _ = (mode(&queries, epsilon.into()), select(&queries, &ranks, alpha.into(), usize::MAX));
        }
    }
    let mut rows = first_rows(2 * (LAST_KEY + 1));
    let verdict = index.verify_runs(&head, &runs, &mut rows).and_then(|()| index.verify(&head, rows));
    let mut changes = index.changes();
    logged.into_iter().for_each(|change| changes.push(change));
    let effort = if input.len().is_multiple_of(2) { Effort::Final } else { Effort::Full };
    let _ = index.stage(&mut head.clone(), &mut runs.clone(), changes, effort);
    Ok(verdict?.is_none())
}
