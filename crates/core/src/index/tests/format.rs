//! The stored bytes: pinned, and safe to read when damaged.

use super::TINY;
use super::model::Model;
use crate::Error;
use crate::index::format::stamp_checksum;
use crate::index::{
    Batch, Effort, Entry, Fill, Format, Scalar, decode_logged, decode_shared, encode_logged, encode_shared,
    exercise, to_envelope,
};

pub fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

fn small_model(as_bytes: bool) -> Model {
    let mut model = Model::in_format(Format::V1, 0.2, 1.0, TINY, as_bytes);
    (0..120).for_each(|key| model.insert([key / 100, key * key, key * 7 % 11 % 4]));
    model.fold();
    model
}

#[test]
fn version_1_of_a_batch_is_pinned() {
    let change = |key, value: &[u8], weight| Entry {
        scalars: [Scalar::NO_GROUP, Scalar::Word(key), Scalar::Bytes(value.into())],
        weight,
    };
    let changes = [change(1000, b"ab", 1), change(900, b"ab", -1), change(u64::MAX, b"", 3)];
    let bytes = Batch::encode(&changes);
    assert_eq!(
        hex(&bytes),
        "f2f860010100040003000000000003fb840300400001030000011a031800021b00030201021c640000000000000000000000000000007bfcffffffffffff6162042820"
    );
    let mut decoded = Vec::new();
    Batch::decode(bytes).unwrap().for_each(|scalars, weight| decoded.push(Entry::new(scalars, weight)));
    assert_eq!(decoded, changes);
}

#[test]
fn version_1_of_the_nodes_is_pinned() {
    let pinned = [false, true].map(|as_bytes| {
        let model = small_model(as_bytes);
        let nodes: Vec<u8> = model.store.nodes.borrow().values().flatten().copied().collect();
        format!("{} {:08x}", hex(&to_envelope(Format::V1, &model.head, &[])), crc32fast::hash(&nodes))
    });
    assert_eq!(
        pinned,
        [
            "0b973c4901014d03780175037800019f037b01c9037b01ca0003fb5729 24cc8990",
            "0bb7df9c01014d0378017503780001c6037b01fb1701037b01fb18010003fb2f80 4042a654"
        ]
    );
}

#[test]
fn version_2_of_the_nodes_and_runs_is_pinned() {
    let pinned = [false, true].map(|as_bytes| {
        let mut model = Model::new(0.2, 0.1, Fill { leaf: 16, fanout: 4 }, as_bytes);
        // Values that come round in turn have loose witnesses.
        (0..600).for_each(|key| model.insert([0, key, key % 23]));
        (1..4000).for_each(|group| model.insert([group, 0, 0]));
        model.fold();
        for run in 0..6 {
            (0..150).for_each(|group| model.insert([1 + group * 25 + run, 1, 1]));
            model.delete(700 + run as usize);
            model.stage(Effort::Light);
        }
        model.stage(Effort::Full);
        model.add_tombstone(5..9);
        model.check_structure();
        assert!(model.runs.has_removals() && format!("{:?}", model.runs).contains("Merge {"));
        let nodes: Vec<u8> = model.store.nodes.borrow().values().flatten().copied().collect();
        format!(
            "{} {:08x}",
            hex(&to_envelope(Format::V2, &(&model.head, &model.runs), &[])),
            crc32fast::hash(&nodes)
        )
    });
    assert_eq!(
        pinned,
        [
            "7f239f470201fba80204fbf71101fb260404fbf7110001fba10403fbd20501fb1c0503fbd20500fba9f600010206\
             01fb6c050140002101fb6e050141002101fb70050141002101fb72050141002101fb74050141002101fb76050141\
             002101fba10503fbff0101fba205000621fbfb05fb00100101000502000901000200 a05074e5",
            "b7e8d84c0201fba80204fbf71101fb260404fbf7110001fb1d0504fbd20501fb140604fbd20500fcf82704000001\
             020601fb64060140002101fb66060141002101fb68060141002101fb6a060141002101fb6c060141002101fb6e06\
             0141002101fb990603fbff0101fb9a06000621fbfb05fbe835010101080500000000000000020108090000000000\
             0000010108020000000000000000 274ffe67"
        ]
    );
}

#[test]
fn version_2_of_a_log_row_is_pinned() {
    let change = |key, weight| Entry {
        scalars: [Scalar::NO_GROUP, Scalar::Word(key), Scalar::Bytes(b"ab"[..].into())],
        weight,
    };
    let changes = [change(u64::MAX, -1), change(300, 1)];
    let bytes = encode_logged(&changes, Format::V2);
    assert_eq!(hex(&bytes), "891250ec0201000000fdffffffffffffffff0102616202000000fb2c0101026162");
    let mut decoded = Vec::new();
    decode_logged(&bytes, |scalars, weight| decoded.push(Entry::new(scalars, weight))).unwrap();
    assert_eq!(decoded, changes);
    assert_eq!(encode_logged(&changes, Format::V1), Batch::encode(&changes));
}

#[test]
fn a_shared_row_gives_each_index_its_own_changes() {
    let change = |group, value: &[u8], weight| Entry {
        scalars: [Scalar::Word(group), Scalar::Word(300), Scalar::Bytes(value.into())],
        weight,
    };
    let changes = [
        (u32::MAX, change(0, b"ab", -1)),
        (u32::MAX, change(0, b"c", 1)),
        (7, change(2, b"c", 1)),
        (5, change(0, b"", 1)),
    ];
    let bytes = encode_shared(changes.iter().map(|(index, change)| (*index, change)));
    assert_eq!(hex(&bytes[4..]), "03feffffff1f0300032c010c6162000200000b63f1ffffff1f0202020000050201000a");
    for wanted in [u32::MAX, 7, 5, 6] {
        let mut decoded = Vec::new();
        decode_shared(&bytes, wanted, |scalars, weight| decoded.push(Entry::new(scalars, weight))).unwrap();
        let own = changes.iter().filter(|(index, _)| *index == wanted).map(|(_, change)| change.clone());
        assert_eq!(decoded, own.collect::<Vec<_>>());
    }
    let mut cut = bytes[..bytes.len() - 1].to_vec();
    stamp_checksum(&mut cut);
    assert!(decode_shared(&cut, 5, |_, _| {}).is_err());
}

#[test]
fn an_unknown_version_is_refused() {
    let mut bytes = Batch::encode(&[Entry { scalars: [1, 2, 3].map(Scalar::Word), weight: 1 }]);
    bytes[4] = 4;
    stamp_checksum(&mut bytes);
    assert_eq!(Batch::decode(bytes).err(), Some(Error::UnknownVersion(4)));
}

#[test]
fn damage_to_any_node_fails_verification() {
    let model = small_model(false);
    let nodes = model.store.nodes.borrow().clone();
    for (id, bytes) in nodes {
        let mut flipped = bytes.clone();
        flipped[bytes.len() / 2] ^= 1;
        for damaged in [flipped, bytes[..bytes.len() - 1].to_vec()] {
            model.store.nodes.borrow_mut().insert(id, damaged);
            assert!(matches!(model.verify(), Err(Error::Corrupt(_))));
        }
        model.store.nodes.borrow_mut().insert(id, bytes);
    }
    model.check_structure();
}

#[test]
fn verification_names_a_row_that_differs() {
    let mut model = small_model(false);
    model.rows.push([0, 5, 5]);
    assert_eq!(model.verify(), Ok(Some(model.change([0, 5, 5], 1))));
}

#[test]
fn false_structures_with_valid_checksums_never_panic() {
    assert!(exercise(Format::V2, &[]));
    let mut random = fastrand::Rng::with_seed(1);
    let mut caught = 0;
    for _ in 0..3000 {
        let mut input = vec![0; 5 * random.usize(1..4)];
        random.fill(&mut input);
        caught += usize::from(!exercise(Format::V2, &input));
    }
    assert!(caught > 2500, "only {caught} were noticed");
}
