//! The data of one row of the log.
//!
//! In the first version it is a [`Batch`]. The second is for the one or two changes of a one-row
//! statement, whose columns would be mostly header: each change is an [`InlineChange`] and then its strings.

use serde::{Deserialize, Serialize};

use super::batch::Batch;
use super::envelope::{open_envelope, split_header, to_envelope};
use super::version::Format;
use crate::index::value::{Change, Scalar, ScalarRef};
use crate::limits::MAX_INDEX_ROWS;
use crate::{Error, Result, codec, memory};

const MOST_INLINE_CHANGES: usize = 2;
const MAX_HEADER_BYTES: usize = 128;

/// A weight and three scalars.
type InlineChange = (i64, [InlineScalar; 3]);

#[derive(Clone, Copy, Serialize, Deserialize)]
enum InlineScalar {
    Word(u64),
    Bytes { len: u32 },
}

/// `newest` is the latest version that all readers know.
pub fn encode_logged(changes: &[Change], newest: Format) -> Vec<u8> {
    if newest == Format::V1 || changes.len() > MOST_INLINE_CHANGES {
        return Batch::encode(changes);
    }
    let mut contents = Vec::with_capacity(MAX_HEADER_BYTES);
    for Change { scalars, weight } in changes {
        let to_inline = |scalar: &Scalar| match scalar {
            Scalar::Word(word) => InlineScalar::Word(*word),
            Scalar::Bytes(bytes) => InlineScalar::Bytes { len: bytes.len() as u32 },
        };
        codec::encode::<InlineChange>(&(*weight, scalars.each_ref().map(to_inline)), &mut contents);
        for scalar in scalars {
            if let Scalar::Bytes(bytes) = scalar {
                // The next change's header must find room too.
                memory::reserve(&mut contents, bytes.len() + MAX_HEADER_BYTES);
                contents.extend_from_slice(bytes);
            }
        }
    }
    to_envelope(Format::V2, &(), &contents)
}

/// Visits each change, as its scalars and its weight.
#[inline]
pub fn decode_logged(bytes: &[u8], mut visit: impl FnMut([ScalarRef; 3], i64)) -> Result<()> {
    const MALFORMED: Error = Error::Corrupt("a batch of changes is malformed");
    if Format::claimed_by(bytes) != Some(Format::V2) {
        Batch::decode(memory::to_vec(bytes))?.for_each(visit);
        return Ok(());
    }
    let (_, mut rest) = open_envelope(bytes)?;
    while !rest.is_empty() {
        let (weight, inline);
        ((weight, inline), rest) = split_header::<InlineChange>(rest)?;
        let mut scalars = [ScalarRef::Word(0); 3];
        for (scalar, inline) in scalars.iter_mut().zip(inline) {
            *scalar = match inline {
                InlineScalar::Word(word) => ScalarRef::Word(word),
                InlineScalar::Bytes { len } => {
                    ScalarRef::Bytes(rest.split_off(..len as usize).ok_or(MALFORMED)?)
                }
            };
        }
        if weight.unsigned_abs() > MAX_INDEX_ROWS {
            return Err(MALFORMED);
        }
        visit(scalars, weight);
    }
    Ok(())
}
