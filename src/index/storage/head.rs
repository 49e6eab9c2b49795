//! One version of an index, and its bytes in each format.

use approx_range_core::index::{
    self as core, Format, Orders, Runs, ScalarRef, StoredHead, open_envelope, split_header, to_envelope,
};
use serde::{Deserialize, Serialize};

use super::horizon::{ExactHorizon, Horizon, Horizons};
use super::log::LoggedTombstone;
use super::space::Space;
use crate::index::definition::meta::Chunk;
use crate::index::definition::spelling::Spellings;

#[derive(Debug, Clone, Default)]
pub struct Head {
    /// That of the metadata when this was written.
    pub epoch: u64,
    pub horizon: Horizons,
    pub trees: core::Head,
    pub runs: Runs,
    /// For the first few stored columns; see `RowForm::note_spellings`.
    pub spellings: Vec<Spellings>,
    /// For an index that has a file of its own.
    pub space: Space,
    /// For a relation on a chunk, that chunk as it was when the trees were filled.
    pub chunk: Option<Chunk>,
    pub origin: Origin,
    /// Those that the same snapshot sees in the log. `RangeIndex::head` adds them to those of the runs.
    pub logged_tombstones: Vec<LoggedTombstone>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub enum Origin {
    /// There is no stored head, as after a crash has emptied an unlogged index and its table.
    #[default]
    Assumed,
    /// From the second format on, it vouches that the log has its marker.
    Stored(Format),
}

#[derive(Serialize, Deserialize)]
struct HeadV1 {
    epoch: u64,
    horizon: Horizon,
    trees: core::Head,
}

#[derive(Serialize, Deserialize)]
struct HeadV2 {
    first: HeadV1,
    runs: Runs,
    interval_styles: [bool; 2],
}

#[derive(Serialize, Deserialize)]
struct HeadV3 {
    epoch: u64,
    horizon: Horizon,
    shared_horizon: ExactHorizon,
    trees: StoredHead,
    runs: Runs,
    spellings: Vec<Spellings>,
    space: Space,
    chunk: Option<Chunk>,
}

impl From<HeadV1> for Head {
    fn from(HeadV1 { epoch, horizon, trees }: HeadV1) -> Self {
        Self { epoch, horizon: Horizons { own: horizon, ..Horizons::default() }, trees, ..Self::default() }
    }
}

impl Head {
    /// The size of all its nodes.
    pub fn bytes(&self) -> u64 {
        self.trees.bytes + self.runs.bytes
    }

    /// Whether a change beyond the head, made by transaction `xid`, has come under no tombstone since.
    #[inline]
    pub fn keeps(&self, xid: u64, change: [ScalarRef; 3], orders: &Orders) -> bool {
        !self.logged_tombstones.iter().any(|tombstone| tombstone.removes(xid, change, orders))
    }

    pub(super) fn encode(self, format: Format) -> Vec<u8> {
        let Self { epoch, horizon, trees, runs, spellings, space, chunk, .. } = self;
        let Horizons { own: horizon, shared: shared_horizon } = horizon;
        match format {
            Format::V1 => to_envelope(format, &HeadV1 { epoch, horizon, trees }, &[]),
            Format::V2 => {
                let interval_styles = spellings.first().copied().unwrap_or_default().to_flags();
                to_envelope(
                    format,
                    &HeadV2 { first: HeadV1 { epoch, horizon, trees }, runs, interval_styles },
                    &[],
                )
            }
            Format::V3 => to_envelope(
                format,
                &HeadV3 {
                    epoch,
                    horizon,
                    shared_horizon,
                    trees: trees.to_v3(),
                    runs,
                    spellings,
                    space,
                    chunk,
                },
                &[],
            ),
        }
    }

    pub(super) fn decode(bytes: &[u8]) -> approx_range_core::Result<Self> {
        let (format, contents) = open_envelope(bytes)?;
        let head = match format {
            Format::V1 => split_header::<HeadV1>(contents)?.0.into(),
            Format::V2 => {
                let HeadV2 { first, runs, interval_styles } = split_header(contents)?.0;
                Self { runs, spellings: vec![Spellings::from_flags(interval_styles)], ..first.into() }
            }
            Format::V3 => {
                let HeadV3 { epoch, horizon, shared_horizon, trees, runs, spellings, space, chunk } =
                    split_header(contents)?.0;
                Self {
                    epoch,
                    horizon: Horizons { own: horizon, shared: shared_horizon },
                    trees: core::Head::from_v3(trees),
                    runs,
                    spellings,
                    space,
                    chunk,
                    ..Self::default()
                }
            }
        };
        Ok(Self { origin: Origin::Stored(format), ..head })
    }
}
