//! Compares a hypertable's chunks with those that its index holds.

use approx_range_core::index::{Order, Span};

use super::family::Family;
use super::range_index::{Health, RangeIndex};
use super::timescale::{compressed_tables, keys_of, read_chunk, truncated_file};
use crate::index::definition::record::Chunk;
use crate::pg::snapshot::Snapshot;
use crate::pg::table::Table;

/// How a hypertable's chunks differ from those in the record of its index.
#[derive(Default)]
pub struct Chunks {
    /// The keys of those that are gone.
    pub dropped: Vec<Span>,
    /// Those that have no row which the triggers will not report.
    pub new: Vec<Table>,
}

impl Chunks {
    pub fn health(self) -> Health {
        if self.new.iter().any(|chunk| chunk.has_queued_triggers()) {
            Health::Behind
        } else if self.new.is_empty() && self.dropped.is_empty() {
            Health::Sound
        } else {
            Health::Trimmed(self.dropped)
        }
    }
}

impl RangeIndex {
    pub fn has_new_chunks(&self) -> bool {
        self.is_hypertable
            && self.record.table.descendants().iter().any(|link| !self.record.has_member(link.child))
    }

    /// Whether no other member may hold any of a chunk's `keys`.
    pub fn are_own_keys(&self, keys: &Span, mut others: impl Iterator<Item = Table>) -> bool {
        let compare = self.columns.key.comparator();
        let overlaps =
            |other| self.record.chunk(other).is_some_and(|other| other.keys.overlaps(keys, Order(&compare)));
        *keys != Span::ALL && !others.any(overlaps)
    }

    /// Fails with the reason if the index cannot follow. `unreported` sees the rows whose triggers have had their turn.
    pub fn survey_chunks(&self, family: &Family, unreported: &Snapshot) -> Result<Chunks, &'static str> {
        let (record, mut chunks) = (&self.record, Chunks::default());
        let compressed = compressed_tables();
        self.watched.replace(compressed.values().copied().collect());
        for Chunk { table: chunk, keys, truncated_file: known } in &record.chunks {
            if family.members.binary_search(chunk).is_err() {
                self.are_own_keys(keys, family.members.iter().copied())
                    .then(|| chunks.dropped.push(keys.clone()))
                    .ok_or("a chunk was dropped that shares its keys with others")?;
            } else if keys_of(*chunk, &self.columns.key) != *keys {
                return Err("chunks were merged or split");
            } else if compressed
                .get(chunk)
                .copied()
                .and_then(truncated_file)
                .is_some_and(|file| Some(file) != *known)
            {
                return Err("a compressed chunk was truncated");
            }
        }
        for &chunk in family.members.iter().filter(|&&member| !record.has_member(member)) {
            let is_reporting = unreported.command() == u32::MAX && chunk.has_queued_triggers();
            if !is_reporting && read_chunk(chunk, &[], unreported, |_| Err(())).is_err() {
                return Err("a chunk got rows that no trigger reported");
            }
            chunks.new.push(chunk);
        }
        Ok(chunks)
    }
}
