//! What the fuzzer and the mutation tests do with arbitrary bytes.

use super::{Encoding, Kind, header, verify};
use crate::accuracy::Rank;

/// Verifies and queries `bytes` as they are, and again with a checksum that matches. Nothing may panic
/// or hang, whatever the bytes. Returns whether they passed verification as they were.
pub fn exercise(bytes: &[u8]) -> bool {
    let mut restamped = bytes.to_vec();
    header::stamp_checksum(&mut restamped, &|| {});
    let _ = verify(&restamped, &|| {});
    // Stored bytes are queried without being verified, so these are too.
    if let Ok(encoding) = Encoding::open(bytes) {
        query(&encoding);
    }
    verify(bytes, &|| {}).is_ok()
}

fn query(encoding: &Encoding<&[u8]>) {
    let header = encoding.header();
    let rows = header.rows as i64;
    let ends = [i64::MIN, 2, rows / 7, rows / 3, rows / 3 + 3, rows / 2, rows - 40, rows - 1, i64::MAX];
    for (lo, hi) in ends.into_iter().flat_map(|lo| ends.map(|hi| (lo, hi))) {
        let variety = (lo ^ hi).unsigned_abs();
        let answer = match header.kind {
            Kind::Mode(_) => encoding.mode(lo..=hi).map(|mode| mode.map(|mode| mode.position)),
            Kind::Select(_, rank) => encoding.select(lo..=hi, rank.unwrap_or(Rank::Nth(1 + variety % 50))),
            Kind::Mode2d(_) => encoding.mode_2d(lo..=hi, u64::MAX >> (variety % 64)),
        };
        if let Ok(Some(position)) = answer {
            assert!((1..=header.rows).contains(&position), "position {position} is no row");
        }
    }
}
