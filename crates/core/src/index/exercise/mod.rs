//! Drives every decoder of an index with hostile bytes. Nothing here may panic, hang or allocate much.

mod columns;

use std::ops::Bound::{Excluded, Unbounded};

use self::columns::scan_fields;
use super::facade::Index;
use super::format::{
    Batch, Format, decode_logged, decode_shared, encode_logged, open_envelope, split_header, stamp_checksum,
    to_envelope,
};
use super::head::Head;
use super::host::MemoryStore;
use super::mode::{mode, top};
use super::range::KeyRange;
use super::runs::{Effort, RangeTombstone, Runs};
use super::select::select;
use super::settings::{ColumnSettings, Fill, Settings};
use super::store::NodeCache;
use super::value::{
    Change, ColumnKind, Decimal, Entry, Order, Orders, RowWriter, SIGN, Scalar, ScalarRef, Span,
    float_to_word,
};
use crate::Result;
use crate::accuracy::{Alpha, Epsilon, ErrorBound, Fraction, Rank};

/// Between them they have every kind of node, and every form of values.
const COLUMNS: [ColumnSettings; 7] = [
    ColumnSettings { kind: ColumnKind::Bytes, select: true, mode: true },
    ColumnSettings { kind: ColumnKind::Float, select: true, mode: false },
    ColumnSettings { kind: ColumnKind::Decimal, select: false, mode: true },
    ColumnSettings { kind: ColumnKind::Integer, select: false, mode: false },
    ColumnSettings { kind: ColumnKind::Float, select: false, mode: false },
    ColumnSettings { kind: ColumnKind::Decimal, select: false, mode: false },
    ColumnSettings { kind: ColumnKind::Interval, select: false, mode: false },
];

fn row(format: Format, number: u64, weight: i64) -> Change {
    let small = number * number % 7 % 5;
    let value = if format == Format::V3 { image(number, small) } else { Scalar::Bytes([small as u8].into()) };
    Entry { scalars: [Scalar::Word(number % 9 / 8), Scalar::Word(number / 2), value], weight }
}

fn image(number: u64, small: u64) -> Scalar {
    let decimal = |scale| {
        let mut image = Vec::new();
        Decimal { units: small.into(), scale }.write_image(&mut image);
        Scalar::Bytes(image.into())
    };
    let fields = [
        Scalar::Bytes([small as u8].into()),
        Scalar::Word(float_to_word(if number == 50 { -0.0 } else { number as f64 / 10.0 })),
        decimal(2),
        Scalar::Word(small << 40 ^ SIGN),
        Scalar::Word(float_to_word((number as f32 / 3.0).into())),
        decimal(number as u16 % 2),
        Scalar::Bytes([small as u8; 16].into()),
    ];
    let mut writer = RowWriter::default();
    for (column, field) in (0_u64..).zip(&fields) {
        let is_null = (number + column).is_multiple_of(11) || number / 20 == column;
        writer.push((!is_null).then(|| field.view()));
    }
    writer.finish()
}

/// Builds a small index, damages it as `input` says, mends the checksums, and uses it in every way.
///
/// Each five bytes of `input` pick a node (two), an offset in it (two) and a mask to flip there.
/// Returns whether the index still verified.
pub fn exercise(format: Format, input: &[u8]) -> bool {
    let mut bytes = input.to_vec();
    stamp_checksum(&mut bytes);
    let _ = decode_logged(&bytes, |_, _| {});
    let _ = decode_shared(&bytes, 0, |_, _| {});
    damage_and_use(format, input).unwrap_or(false)
}

fn encode_head(format: Format, head: &Head, runs: &Runs) -> Vec<u8> {
    match format {
        Format::V3 => to_envelope(format, &(head.to_v3(), runs), &[]),
        _ => to_envelope(format, &(head, runs), &[]),
    }
}

fn decode_head(bytes: &[u8]) -> Result<(Head, Runs)> {
    match open_envelope(bytes)? {
        (Format::V3, contents) => split_header(contents).map(|((head, runs), _)| (Head::from_v3(head), runs)),
        (_, contents) => split_header(contents).map(|(both, _)| both),
    }
}

fn damage_and_use(format: Format, input: &[u8]) -> Result<bool> {
    const ROWS: u64 = 200;
    /// The later ones are in a tombstone.
    const LAST_KEY: u64 = 94;
    let row = |number, weight| row(format, number, weight);
    let fill = Fill { leaf: 8, fanout: 4 };
    let alpha = Alpha::try_from(0.2)?;
    let epsilon = Epsilon::try_from(1.0)?;
    let settings = match format {
        Format::V3 => Settings::with_columns(COLUMNS.to_vec(), alpha, epsilon),
        _ => Settings::new(Some(alpha), Some(epsilon), format),
    };
    let settings = Settings { row_fill: fill, mode_fill: fill, ..settings };
    let store = MemoryStore::default();
    let cache = NodeCache::default();
    let units = |image: &[u8]| Decimal::parse(image).map(|decimal| decimal.units);
    let by_units = Order(&|left, right| units(left).cmp(&units(right)));
    let order_of =
        |column: &ColumnSettings| if column.kind == ColumnKind::Decimal { by_units } else { Order::PLAIN };
    let column_orders: Vec<_> = settings.columns.iter().map(order_of).map(Some).collect();
    let index = Index {
        settings: &settings,
        orders: Orders { group: Order::PLAIN, key: Order::PLAIN, value: Order::PLAIN },
        column_orders: &column_orders,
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
    let mut head = encode_head(format, &head, &runs);
    let mut short_log_row = encode_logged(&[row(1, -1), row(2, 1)], format);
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
    let (head, runs) = decode_head(&head)?;
    let mut logged = Vec::new();
    decode_logged(&log, |scalars, weight| logged.push(Entry::new(scalars, weight)))?;
    for column in [None].into_iter().chain(settings.ranked_columns().map(Some)) {
        ask(&Index { column, ..index }, &head, &runs, &logged, alpha.into(), epsilon.into());
    }
    let is_scanned = scan_fields(&index, &head, &runs, &logged);
    assert!(is_scanned || !input.is_empty(), "only damage makes a scan fail");
    let mut rows = first_rows(2 * (LAST_KEY + 1));
    let verdict = index.verify_runs(&head, &runs, &mut rows).and_then(|()| index.verify(&head, rows));
    let mut changes = index.changes();
    logged.into_iter().for_each(|change| changes.push(change));
    let effort = if input.len().is_multiple_of(2) { Effort::Final } else { Effort::Full };
    let _ = index.for_each_node(&head, &runs, |_| {});
    let (mut head, mut runs) = (head, runs);
    // Either deletes nodes that the other would need.
    let _ = match input.first() {
        Some(first) if first % 4 == 0 => index.relocate(&mut head, &mut runs, |id| id.get() % 3 == 0),
        _ => index.stage(&mut head, &mut runs, changes, effort).map(drop),
    };
    Ok(verdict?.is_none())
}

/// Queries some ranges, with the `logged` changes and without.
fn ask(index: &Index, head: &Head, runs: &Runs, logged: &[Change], alpha: ErrorBound, epsilon: ErrorBound) {
    let below = |end| move |key: ScalarRef| Order::PLAIN.compare(key, ScalarRef::Word(end)).is_lt();
    for (start, end) in [(0, u64::MAX), (7, 60), (30, 33)] {
        let range = KeyRange { group: ScalarRef::Word(0), is_before: &below(start), is_through: &below(end) };
        let inside = logged
            .iter()
            .filter(|change| range.contains(&index.orders, change.scalars.each_ref().map(Scalar::view)));
        for pending in [Vec::new(), inside.cloned().collect()] {
            let Ok(queries) = index.queries(head, runs, range, pending) else { continue };
            let ranks = [Rank::Nth(1), Rank::Fraction(Fraction::MEDIAN)];
            let _ = (
                mode(&queries, epsilon),
                top(&queries, 2, epsilon),
                select(&queries, &ranks, alpha, usize::MAX),
            );
        }
    }
}
