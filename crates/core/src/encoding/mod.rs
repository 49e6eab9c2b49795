//! Encodings: values built from an ordered column that answer a range query with a position.
//!
//! An encoding is a header, a presence vector if some rows have no value, and the body of its kind.
//! A body numbers only the rows that have a value, from 0; this module translates to and from the
//! positions that users see. Values are reduced to their ranks, so no algorithm sees a PostgreSQL type.
//!
//! ```
//! use approx_range_core::encoding::{Column, Encoding, Kind, Presence, Symbols, build};
//!
//! let values = [7_u64, 3, 9, 3, 3, 7];
//! let mut presence = Presence::default();
//! values.iter().try_for_each(|_| presence.push(true))?;
//! let column = Column { presence: &presence, symbols: Symbols::rank(&values, &|| {})?, ys: &[] };
//! let bytes = build(Kind::Mode(0.1.try_into()?), column, &|| {})?.to_vec();
//!
//! let mode = Encoding::open(&bytes[..])?.mode(1..=5)?.expect("the range has values");
//! assert_eq!(values[mode.position as usize - 1], 3);
//! # Ok::<(), approx_range_core::Error>(())
//! ```
//!
//! # Stored format
//!
//! This is format version 1. `crates/core/tests/encodings/golden/v1` holds a file for each part of it.
//!
//! An encoding is an array of little-endian 64-bit words, the same on every platform. Its binary form
//! (`COPY ... (FORMAT binary)`) is these bytes, and its text form is their base64. In layouts, `(a, b)` is
//! one word with `a` in its low 32 bits, and an offset counts words from the start of the encoding.
//!
//! Input checks the version, the length, the checksum, and that the directories point inside the value. A
//! query does not read enough to verify the checksum. It checks every offset that it follows and that its
//! answer lies in the range, so damaged storage gives SQLSTATE XX001 or a wrong position, and never a crash.
//!
//! The `header` comes first. If some rows have no value, a bit vector of those that do follows, with samples
//! of its ones. Then comes the body, which the module of its kind describes, in parts that `crate::succinct`
//! describes.

mod build;
mod column;
pub mod exercise;
mod forecast;
mod header;
mod mode;
mod mode_2d;
mod select;

use std::ops::{Range, RangeInclusive};

pub use build::{Built, build};
pub use column::{Column, Presence, Symbols};
pub use header::{FORMAT_VERSION, HEADER_BYTES, Header, Kind};

use self::mode::ModeBody;
use self::mode_2d::Mode2dBody;
use self::select::SelectBody;
use crate::accuracy::Rank;
pub use crate::succinct::Words;
use crate::succinct::{BitVector, Selector};
use crate::{Error, Interrupt, Result};

/// Positions from 1, both included. They are clamped to the sequence.
pub type Positions = RangeInclusive<i64>;

/// An approximate mode.
#[derive(Debug, Clone, PartialEq)]
pub struct Mode {
    pub position: u64,
    /// Holds both the count of the value at `position` and that of the true mode.
    pub frequency: RangeInclusive<u64>,
}

/// An encoding that is read where it lies. Opening one reads only its header.
pub struct Encoding<W> {
    words: W,
    header: Header,
    presence: Option<Selector>,
    body: u64,
}

const WRONG_KIND: Error = Error::Corrupt("it is another kind of encoding");

fn presence_vector(header: &Header) -> Option<Selector> {
    let bits = BitVector { at: HEADER_BYTES as u64 / 8, len: header.rows };
    (header.values < header.rows).then(|| Selector::new(bits, true, header.values))
}

/// Checks bytes from outside: the version, the checksum, and that every part lies within them.
pub fn verify(bytes: &[u8], interrupt: Interrupt) -> Result<Header> {
    let Encoding { words, header, body, .. } = Encoding::open(bytes)?;
    if !header::has_valid_checksum(bytes, interrupt) {
        return Err(Error::Corrupt("its checksum does not match"));
    }
    match header.kind {
        Kind::Mode(_) => ModeBody::open(&words, body, header.values)?.verify(interrupt)?,
        Kind::Select(..) => SelectBody::open(&words, body, header.values)?.verify()?,
        Kind::Mode2d(_) => Mode2dBody::open(&words, body)?.verify(interrupt)?,
    }
    Ok(header)
}

impl<W: Words> Encoding<W> {
    pub fn open(words: W) -> Result<Self> {
        let header = Header::read(&words)?;
        let presence = presence_vector(&header);
        Ok(Self { words, header, presence, body: presence.map_or(HEADER_BYTES as u64 / 8, Selector::end) })
    }

    pub fn header(&self) -> Header {
        self.header
    }

    pub fn mode(&self, positions: Positions) -> Result<Option<Mode>> {
        let Kind::Mode(epsilon) = self.header.kind else { return Err(WRONG_KIND) };
        let Some(range) = self.range(positions)? else { return Ok(None) };
        let (row, count) = ModeBody::open(&self.words, self.body, self.header.values)?.find(range.clone())?;
        let frequency = count..=(count + epsilon.slack(count)).min(range.end - range.start);
        if frequency.is_empty() {
            return Err(Error::Corrupt("a level counts more rows than a range has"));
        }
        Ok(Some(Mode { position: self.position(row, range)?, frequency }))
    }

    pub fn select(&self, positions: Positions, rank: Rank) -> Result<Option<u64>> {
        let Kind::Select(alpha, fixed) = self.header.kind else { return Err(WRONG_KIND) };
        if let Some(built) = fixed.filter(|&built| built != rank) {
            return Err(Error::FixedRank { built: built.to_string(), asked: rank.to_string() });
        }
        let Some(range) = self.range(positions)? else { return Ok(None) };
        let size = range.end - range.start;
        let Some(k) = rank.among(size) else { return Ok(None) };
        let body = SelectBody::open(&self.words, self.body, self.header.values)?;
        self.position(body.find(range.clone(), k, alpha.slack(size))?, range).map(Some)
    }

    /// An approximate mode of the rows whose second coordinate is at most `y_max`.
    pub fn mode_2d(&self, positions: Positions, y_max: u64) -> Result<Option<u64>> {
        let Kind::Mode2d(_) = self.header.kind else { return Err(WRONG_KIND) };
        let Some(range) = self.range(positions)? else { return Ok(None) };
        let row = Mode2dBody::open(&self.words, self.body)?.find(range.clone(), y_max)?;
        row.map(|row| self.position(row, range)).transpose()
    }

    /// The body's rows at `positions`, if there are any.
    fn range(&self, positions: Positions) -> Result<Option<Range<u64>>> {
        let clamp = |position: i64| position.clamp(0, self.header.rows as i64) as u64;
        let mut range = clamp(positions.start().saturating_sub(1))..clamp(*positions.end());
        if let Some(Selector { bits, .. }) = self.presence {
            range = bits.rank(&self.words, range.start)?..bits.rank(&self.words, range.end)?;
        }
        if range.end > self.header.values {
            return Err(Error::Corrupt("it marks more values than its header counts"));
        }
        Ok((!range.is_empty()).then_some(range))
    }

    fn position(&self, row: u64, range: Range<u64>) -> Result<u64> {
        if !range.contains(&row) {
            return Err(Error::Corrupt("an answer lies outside its range"));
        }
        Ok(self.presence.map_or(Ok(row), |presence| presence.select(&self.words, row))? + 1)
    }
}
