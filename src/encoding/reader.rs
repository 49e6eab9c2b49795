//! Opening an encoding argument in place, whichever way PostgreSQL holds it.
//!
//! The types have `external` storage, so a large encoding lies uncompressed in a TOAST table, and a query
//! fetches the blocks that it touches. One that PostgreSQL has compressed must be decompressed whole by each
//! statement.

use std::cell::RefCell;

use approx_range_core::encoding::{Encoding, Words};
use approx_range_core::work::reserve;
use approx_range_core::{Error as CoreError, Result as CoreResult};
use pg::fmgr::varlena::{Detoaster, Statement, Varlena};
use pg::runtime::error::{Error, Result};
use pgrx::PgSqlErrorCode;

use super::cache::{Blocks, with_blocks};

pub enum Source<'a> {
    Memory(&'a [u8]),
    Toast(&'a Blocks<'a>),
}

impl Words for Source<'_> {
    fn byte_len(&self) -> u64 {
        match self {
            Self::Memory(bytes) => bytes.byte_len(),
            Self::Toast(blocks) => blocks.byte_len(),
        }
    }

    #[inline(always)]
    fn get_word(&self, index: u64) -> Option<u64> {
        match self {
            Self::Memory(bytes) => bytes.get_word(index),
            Self::Toast(blocks) => blocks.get_word(index),
        }
    }
}

/// The compressed value that a call site met last. Only a column whose storage has been changed from
/// `external` has such values, and they cannot be read in place.
#[derive(Default)]
struct Decompressed {
    statement: Option<Statement>,
    datum: Vec<u8>,
    bytes: Vec<u8>,
}

impl Decompressed {
    fn of(&mut self, datum: &[u8], detoaster: &Detoaster) -> CoreResult<&[u8]> {
        let statement = Some(Statement::current());
        if self.statement != statement || self.datum != datum {
            let copy = |bytes: &[u8]| {
                let mut copy = Vec::new();
                reserve(&mut copy, bytes.len()).map(|()| copy.extend_from_slice(bytes)).and(Ok(copy))
            };
            *self = Self { statement, datum: copy(datum)?, bytes: detoaster.whole(copy)? };
        }
        Ok(&self.bytes)
    }
}

/// Reads the encodings that one call site is given.
#[derive(Default)]
pub struct Reader(RefCell<Decompressed>);

impl Reader {
    pub fn ask<R>(
        &self,
        value: Varlena,
        query: impl FnOnce(&Encoding<Source>) -> CoreResult<R>,
    ) -> Result<R> {
        let ask = |source: Source| query(&Encoding::open(source)?);
        let answer = match value {
            Varlena::InMemory(bytes) => ask(Source::Memory(bytes)),
            Varlena::Toasted(id, detoaster) => {
                with_blocks(id, &detoaster, |blocks| ask(Source::Toast(blocks)))
            }
            Varlena::Compressed(datum, detoaster) => {
                ask(Source::Memory(self.0.borrow_mut().of(datum, &detoaster)?))
            }
        };
        answer.map_err(|error| match error {
            CoreError::Corrupt(what) => {
                Error::new(PgSqlErrorCode::ERRCODE_DATA_CORRUPTED, format!("encoding is damaged: {what}"))
                    .hint("Build it again from its rows.")
            }
            other => other.into(),
        })
    }
}
