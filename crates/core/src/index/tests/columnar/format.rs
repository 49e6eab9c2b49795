//! The stored bytes of format 3: pinned, small, and safe to read when damaged.

use fastrand::Rng;

use super::columns::{decimal, float, integer, interval, text};
use super::table::{Row, Table};
use crate::Error;
use crate::index::format::{ChildStats, InnerNode, SubtreeStats, Totals, stamp_checksum};
use crate::index::tests::format::hex;
use crate::index::*;

const fn column(kind: ColumnKind, select: bool, mode: bool) -> ColumnSettings {
    ColumnSettings { kind, select, mode }
}

/// It has every kind of node and every form of values, and runs that add and remove rows.
fn small_table(has_string_keys: bool) -> Table {
    let columns = vec![
        column(ColumnKind::Float, true, false),
        column(ColumnKind::Bytes, true, true),
        column(ColumnKind::Integer, false, true),
        column(ColumnKind::Decimal, true, false),
        column(ColumnKind::Decimal, false, false),
        column(ColumnKind::Float, false, false),
        column(ColumnKind::Interval, false, false),
        column(ColumnKind::Word, false, false),
    ];
    let mut table = Table::new(columns, 0.2, 1.0, Fill { leaf: 12, fanout: 4 });
    table.has_string_keys = has_string_keys;
    for number in 0..120_u64 {
        let small = number * 7 % 11 % 4;
        let fields = [
            float(if number == 30 { -0.0 } else { number as f64 / 100.0 }),
            text(&format!("{}{small}", if number == 40 { 'V' } else { 'v' })),
            integer(-(small as i64)),
            decimal(i128::from(small) * 100, if number < 100 { 2 } else { number as u16 % 3 }),
            decimal(number.into(), 3),
            float(if number < 60 { (number as f32 / 3.0).into() } else { number as f64 / 3.0 }),
            interval(small as i64, 1, -1),
            Scalar::Word(small << 50),
        ];
        let is_null = |column: u64| (number + column).is_multiple_of(17) || number / 24 == column + 1;
        let fields = (0..).zip(fields).map(|(column, field)| (!is_null(column)).then_some(field)).collect();
        table.insert(Row { group: number / 110, key: number * number, fields });
        if number == 114 {
            table.build();
        }
    }
    table.insert(table.rows[119].clone());
    table.delete(3);
    table.stage(Effort::Least, || true);
    table.check_structure();
    table
}

/// Decimals and intervals are stored in the machine's byte order, as PostgreSQL has them.
#[cfg(target_endian = "little")]
#[test]
fn the_nodes_and_the_head_are_pinned() {
    let pinned = [false, true].map(|has_string_keys| {
        let table = small_table(has_string_keys);
        let nodes: Vec<u8> = table.store.nodes.borrow().values().flatten().copied().collect();
        let head = to_envelope(Format::V3, &(table.head.to_v3(), &table.runs), &[]);
        format!("{} {:08x}", hex(&head), crc32fast::hash(&nodes))
    });
    assert_eq!(
        pinned,
        [
            "dfab7b0d0301820273030000000000019e02570001b2023c01c6023c0001e102560001f5023c01fb0901023c00fb\
             c54c0101fb1301000601fb1d0100010500fb8902000000 43c11b3e",
            "c35fe2610301820273030000000000019e02570001c6033c01ee033c0001fb090102560001fb1d01023c01fb3101\
             023c00fb7a800101fb3b01000601fb450100010500fbd702000000 8d333184"
        ]
    );
}

fn image(fields: &[Option<Scalar>]) -> Scalar {
    let mut writer = RowWriter::default();
    fields.iter().for_each(|field| writer.push(field.as_ref().map(Scalar::view)));
    writer.finish()
}

#[test]
fn row_images_and_log_rows_are_pinned() {
    let fields = [None, Some(integer(0)), Some(integer(-300)), Some(Scalar::Word(1)), Some(text("ab"))];
    let images = [image(&fields), image(&[Some(integer(5))]), image(&[None]), image(&[])];
    let change = |image| Entry { scalars: [Scalar::NO_GROUP, Scalar::Word(7), image], weight: -1 };
    let changes = images.map(change);
    let logged = [&changes[..2], &changes].map(|changes| {
        let bytes = encode_logged(changes, Format::V3);
        let mut decoded = Vec::new();
        decode_logged(&bytes, |scalars, weight| decoded.push(Entry::new(scalars, weight))).unwrap();
        assert_eq!(decoded, changes);
        hex(&bytes)
    });
    assert_eq!(
        logged,
        [
            "72611e86020100000007010900010357020b0e6162010000000700fd0500000000000080",
            "862a7277010004000400000000000407000000020400010000050007031d00040300001f0100010357020b0e6162\
             00050000000000008000feffffffffffffff01581f"
        ]
    );
}

#[test]
fn columns_take_few_more_bits_than_they_need() {
    const ROWS: u64 = 4096;
    type Field = fn(u64, &mut Rng) -> Option<Scalar>;
    let examples: [(ColumnKind, Field, f64); 10] = [
        (ColumnKind::Bytes, |_, _| None, 0.0),
        (ColumnKind::Bytes, |_, _| Some(text("constant")), 0.0),
        (ColumnKind::Bytes, |_, random| random.bool().then(|| text(["a", "b", "c"][random.usize(..3)])), 2.0),
        (ColumnKind::Integer, |row, _| Some(integer(-1000 * row as i64)), 0.0),
        (ColumnKind::Integer, |_, random| Some(integer(random.i64(..4).rem_euclid(4) << 60)), 2.0),
        (ColumnKind::Integer, |_, random| (random.u8(..) > 0).then(|| integer(random.i64(-512..512))), 11.0),
        (ColumnKind::Word, |row, random| Some(Scalar::Word((row << 20) + random.u64(..1 << 20))), 21.0),
        (ColumnKind::Float, |_, random| Some(float(f64::from(random.u16(..)) / 100.0)), 16.0),
        (ColumnKind::Float, |_, random| Some(float((1.0 + random.f32()).into())), 23.0),
        (ColumnKind::Decimal, |_, random| Some(decimal(random.i16(..).into(), 2)), 16.0),
    ];
    let random = &mut Rng::with_seed(1);
    for (number, (kind, field, bits)) in examples.into_iter().enumerate() {
        let mut table =
            Table::new(vec![column(kind, false, false)], 0.1, 1.0, Fill { leaf: 4096, fanout: 8 });
        (0..ROWS).for_each(|key| table.insert(Row { group: 0, key, fields: vec![field(key, random)] }));
        table.build();
        let used = 8.0 * table.head.bytes as f64 / ROWS as f64;
        assert!(used < bits + 0.3, "example {number} takes {used} bits");
    }
}

#[test]
fn a_row_that_does_not_fit_the_columns_is_refused() {
    let table =
        Table::new(vec![column(ColumnKind::Integer, true, false); 2], 0.1, 1.0, Fill { leaf: 4, fanout: 4 });
    let one = Some(integer(1));
    for fields in [vec![one.clone()], vec![one.clone(); 3], vec![one, Some(text("1"))]] {
        let index = table.index(None);
        let mut rows = index.changes();
        rows.push(table.change(&Row { group: 0, key: 0, fields }, 1));
        assert!(matches!(index.build(rows), Err(Error::Corrupt(_))));
    }
}

#[test]
fn damage_to_any_node_fails_verification() {
    let table = small_table(false);
    let nodes = table.store.nodes.borrow().clone();
    for (id, bytes) in nodes {
        let mut flipped = bytes.clone();
        flipped[bytes.len() - 1] ^= 1;
        let mut mended = flipped.clone();
        stamp_checksum(&mut mended);
        // The cache still has what was there before.
        for damaged in [flipped, mended] {
            table.store.nodes.borrow_mut().insert(id, damaged);
            assert!(matches!(table.verify(), Err(Error::Corrupt(_))));
        }
        table.store.nodes.borrow_mut().insert(id, bytes);
    }
    table.check_structure();
}

#[test]
fn wrong_statistics_fail_verification() {
    let falsehoods: [fn(&mut SubtreeStats); 8] = [
        |stats| stats.columns[4].count -= 1,
        |stats| stats.columns[7].least = Some(Scalar::Word(1)),
        |stats| stats.columns[1].greatest = Some(text("v2")),
        |stats| stats.columns[2].totals = Some(Totals::Integer { sum: 0, squares: Some(0) }),
        |stats| stats.columns[0].totals = None,
        |stats| stats.greatest_key = stats.least_key.clone(),
        |stats| stats.has_one_group ^= true,
        |stats| stats.ranks[2].as_mut().unwrap().top.count += 1,
    ];
    let table = small_table(false);
    let id = table.head.rows.unwrap().id();
    let root = table.context().read_inner(id).unwrap();
    let verify_with = |falsify: fn(&mut SubtreeStats)| {
        let children = root.children::<3>().unwrap();
        let stats = children.iter().map(|child| match &child.stats {
            ChildStats::Columnar(stats) => stats.clone(),
            _ => unreachable!(),
        });
        let mut stats: Vec<_> = stats.collect();
        falsify(&mut stats[0]);
        let node = InnerNode::new(root.height(), &children, &stats.iter().collect::<Vec<_>>());
        table.store.nodes.borrow_mut().insert(id, node.encode());
        table.empty_cache();
        table.verify()
    };
    for falsify in falsehoods {
        assert_eq!(
            verify_with(falsify),
            Err(Error::Corrupt("a parent's statistics of its children are wrong"))
        );
    }
    assert_eq!(verify_with(|_| {}), Ok(None));
}

#[test]
fn false_structures_with_valid_checksums_never_panic() {
    assert!(exercise(Format::V3, &[]));
    let mut random = Rng::with_seed(1);
    let tries = std::env::var("APPROX_RANGE_SEEDS").map_or(400, |seeds| seeds.parse().unwrap());
    let mut caught = 0;
    for _ in 0..tries {
        let mut input = vec![0; 5 * random.usize(1..4)];
        random.fill(&mut input);
        caught += usize::from(!exercise(Format::V3, &input));
    }
    assert!(caught > tries * 9 / 10, "only {caught} were noticed");
}
