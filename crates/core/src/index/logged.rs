//! The data of one row of the log.
//!
//! In the first version it is a [`Batch`]. The second is for the one or two changes of a one-row
//! statement, whose columns would be mostly header: each change is a [`Brief`] and then its strings.

use serde::{Deserialize, Serialize};

use super::atom::{Atom, AtomRef, Change};
use super::format::Format;
use super::node::batch::Batch;
use super::node::envelope::{seal, split_header, unseal};
use crate::limits::MAX_INDEX_ROWS;
use crate::{Error, Result, codec};

const MOST_BRIEF_CHANGES: usize = 2;

/// A weight and three atoms.
type Brief = (i64, [BriefAtom; 3]);

#[derive(Clone, Copy, Serialize, Deserialize)]
enum BriefAtom {
    Word(u64),
    Bytes { len: u32 },
}

/// `newest` is the latest version that all readers know.
pub fn encode_logged(changes: &[Change], newest: Format) -> Vec<u8> {
    if newest == Format::V1 || changes.len() > MOST_BRIEF_CHANGES {
        return Batch::encode(changes);
    }
    let mut contents = Vec::with_capacity(128);
    for Change { atoms, weight } in changes {
        let briefly = |atom: &Atom| match atom {
            Atom::Word(word) => BriefAtom::Word(*word),
            Atom::Bytes(bytes) => BriefAtom::Bytes { len: bytes.len() as u32 },
        };
        codec::encode::<Brief>(&(*weight, atoms.each_ref().map(briefly)), &mut contents);
        for atom in atoms {
            if let Atom::Bytes(bytes) = atom {
                contents.extend_from_slice(bytes);
            }
        }
    }
    seal(Format::V2, &(), &contents)
}

/// Visits each change, as its atoms and its weight.
#[inline]
pub fn decode_logged(bytes: &[u8], mut visit: impl FnMut([AtomRef; 3], i64)) -> Result<()> {
    const MALFORMED: Error = Error::Corrupt("a batch of changes is malformed");
    if Format::claimed_by(bytes) != Some(Format::V2) {
        Batch::decode(bytes.to_vec())?.for_each(visit);
        return Ok(());
    }
    let (_, mut rest) = unseal(bytes)?;
    while !rest.is_empty() {
        let (weight, brief);
        ((weight, brief), rest) = split_header::<Brief>(rest)?;
        let mut atoms = [AtomRef::Word(0); 3];
        for (atom, brief) in atoms.iter_mut().zip(brief) {
            *atom = match brief {
                BriefAtom::Word(word) => AtomRef::Word(word),
                BriefAtom::Bytes { len } => AtomRef::Bytes(rest.split_off(..len as usize).ok_or(MALFORMED)?),
            };
        }
        if weight.unsigned_abs() > MAX_INDEX_ROWS {
            return Err(MALFORMED);
        }
        visit(atoms, weight);
    }
    Ok(())
}
