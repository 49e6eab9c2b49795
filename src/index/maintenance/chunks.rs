//! Brings an index in line with the chunks that its hypertable has gained and lost.
//!
//! TimescaleDB tells nobody, so the writer of a new chunk's first row enrols it, under no lock that a build or a
//! compaction holds. Until a dropped one is cut here, each query cuts it for itself.

use std::rc::Rc;

use pgrx::pg_sys::{self, CommandId};

use super::build;
use crate::index::catalog::chunks::Chunks;
use crate::index::catalog::family::Family;
use crate::index::catalog::range_index::{Health, RangeIndex};
use crate::index::catalog::scan::blocks_of;
use crate::index::catalog::{registry, timescale, triggers};
use crate::index::definition::record::{Chunk, Record, State};
use crate::index::definition::span::KeySpan;
use crate::index::storage::installed;
use crate::index::write::unwritten;
use crate::pg::error::{Error, Result};
use crate::pg::lock::Lock;
use crate::pg::snapshot::Snapshot;
use crate::pg::table::Table;
use crate::pg::{invalidation, session};

pub const CONVERTED: &str = "its table became a hypertable when it had rows";

pub fn have_changed(record: &Rc<Record>) -> bool {
    let has_changed = |index: Rc<RangeIndex>| {
        index.is_hypertable && matches!(index.health(), Health::Trimmed(_) | Health::Invalid(_))
    };
    record.state == State::Ready && RangeIndex::open(record).is_ok_and(has_changed)
}

/// Whether `table` is a chunk that TimescaleDB has not finished. It adds keys to one by DDL, in the middle of a write.
pub fn is_being_made(record: &Record, table: Table) -> bool {
    table.parent() == Some(record.table)
        && !record.has_member(table)
        && timescale::has_hypertable(record)
        && !triggers::are_copied_to(record, table)
}

fn give_up(record: &Record, reason: &str) {
    triggers::disarm(record.table, |name| name == record.name, reason);
}

/// The index as it is now, and how its chunks differ. `None` if it cannot follow them now, or is invalid.
fn survey(id: i64, unreported: CommandId) -> Result<Option<(Rc<RangeIndex>, Chunks)>> {
    let look = || {
        let Some(record) = registry::by_id(id).filter(|record| record.is_recording()) else {
            return Ok(None);
        };
        let (index, family) = (RangeIndex::open(&record)?, Family::of(record.table));
        let is_possible =
            blocks_of(&[record.table]) == 0 && build::check_family(record.table, &family, true).is_ok();
        let chunks = if is_possible {
            index.survey_chunks(&family, &Snapshot::current_at(unreported))
        } else {
            Err(Health::Invalid(CONVERTED.into()))
        };
        let chunks =
            chunks.map_err(|health| if index.has_news_of_chunks() { health } else { Health::Behind });
        invalidation::refresh();
        Ok::<_, Error>(Some((index, chunks)))
    };
    loop {
        // Half of another session's work would look like rows that were not reported.
        if let (found, true) = invalidation::load_steadily(look) {
            let Some((index, chunks)) = found? else { return Ok(None) };
            if let Err(Health::Invalid(reason)) = &chunks {
                give_up(&index.record, reason);
            }
            return Ok(chunks.ok().map(|chunks| (index, chunks)));
        }
        crate::pg::check_for_interrupts();
    }
}

/// Gives a chunk that the caller has locked all its triggers.
pub fn equip(record: &Record, chunk: Table) -> Result<()> {
    let owner = chunk.class().map(|class| class.owner).unwrap_or_default();
    session::as_role(owner, || triggers::create(record, chunk)).map(|()| triggers::arm(record, chunk))
}

/// Unless it only adds chunks, the caller holds the index's `Lock::Chunks`.
fn apply(index: &RangeIndex, Chunks { dropped, moved, mut new }: Chunks) -> Result<()> {
    let (record, mut followed) = (&index.record, Record::clone(&index.record));
    for Chunk { keys, .. } in &dropped {
        unwritten::note_upheaval(record, &KeySpan::around(keys))?;
        unwritten::cut(index, keys.clone())?;
    }
    // Whoever makes a chunk has it locked. Two who wait for each other's writes would be a deadlock.
    new.retain(|chunk| {
        chunk.table.try_lock(pg_sys::ShareRowExclusiveLock) && triggers::are_copied_to(record, chunk.table)
    });
    followed.chunks.retain(|chunk| dropped.iter().chain(&moved).all(|other| other.table != chunk.table));
    followed.add_chunks([&moved[..], &new].concat());
    new.iter().try_for_each(|chunk| equip(&followed, chunk.table))?;
    installed()?.set_chunks(&record.chunks, &followed);
    Ok(())
}

pub fn follow(index: &RangeIndex) -> Result<()> {
    let id = index.record.id;
    // A chunk's new files are recorded only if its rows were counted after they were seen.
    let counted = survey(id, u32::MAX)?.map(|(_, chunks)| chunks.moved).unwrap_or_default();
    let is_sound = registry::by_id(id).is_some_and(|record| {
        RangeIndex::open(&record).is_ok_and(|index| matches!(index.health(), Health::Trimmed(_)))
    });
    Lock::Chunks { index: id }.acquire();
    let Some((index, mut chunks)) = survey(id, u32::MAX)? else { return Ok(()) };
    chunks.moved.retain(|chunk| is_sound && counted.contains(chunk));
    apply(&index, chunks)
}

/// Enrols the new chunks. Only if they take the keys of dropped ones, or if `must_cut`, does that wait for anyone.
fn enrol(id: i64, unreported: CommandId, must_cut: bool) -> Result<()> {
    let Some((index, Chunks { dropped, new, .. })) = survey(id, unreported)? else { return Ok(()) };
    if !must_cut && !new.iter().any(|new| dropped.iter().any(|gone| index.overlap(&gone.keys, &new.keys))) {
        return apply(&index, Chunks { new, ..Chunks::default() });
    }
    Lock::Chunks { index: id }.acquire();
    survey(id, unreported)?
        .map_or(Ok(()), |(index, chunks)| apply(&index, Chunks { moved: Vec::new(), ..chunks }))
}

/// For the first row that `command` reports of a new chunk, or of one that has been detached.
pub fn follow_writer(record: &Record, chunk: Table, command: CommandId) -> Result<()> {
    enrol(record.id, command, record.has_member(chunk))?;
    let is_left_out = |record: &Rc<Record>| chunk.parent() == Some(record.table) && !record.has_member(chunk);
    if let Some(record) = registry::by_id(record.id).filter(is_left_out) {
        give_up(&record, "two sessions were the first to write an empty chunk at once");
    }
    Ok(())
}

/// Enrols the chunks that are still empty, and notices those whose rows fired no trigger.
pub fn follow_statement(index: &RangeIndex) -> Result<()> {
    if index.has_new_chunks() { enrol(index.record.id, u32::MAX, false) } else { Ok(()) }
}
