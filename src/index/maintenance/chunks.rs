//! Brings an index in line with the chunks that its hypertable has gained and lost.
//!
//! TimescaleDB tells nobody, so the first row of a new chunk has it enrolled. Until a dropped one is cut here,
//! each query cuts it for itself.

use std::rc::Rc;

use pgrx::pg_sys::{self, CommandId};

use super::build;
use crate::index::catalog::chunks::Chunks;
use crate::index::catalog::family::Family;
use crate::index::catalog::health::mark_invalid;
use crate::index::catalog::range_index::{Health, RangeIndex};
use crate::index::catalog::scan::blocks_of;
use crate::index::catalog::{registry, timescale, triggers};
use crate::index::definition::record::{Record, State};
use crate::index::definition::span::KeySpan;
use crate::index::storage::installed;
use crate::index::write::unwritten;
use crate::pg::error::Result;
use crate::pg::lock::Lock;
use crate::pg::session;
use crate::pg::snapshot::Snapshot;
use crate::pg::table::Table;

pub const CONVERTED: &str = "its table became a hypertable when it had rows";

pub fn have_changed(record: &Rc<Record>) -> bool {
    RangeIndex::open(record).is_ok_and(|index| {
        index.is_hypertable
            && record.state == State::Ready
            && matches!(index.health(), Health::Trimmed(_) | Health::Invalid(_))
    })
}

/// The caller holds the index's `Lock::Maintenance`. `writer` is a chunk whose triggers have begun to report the
/// rows of a command.
pub fn follow(index: &RangeIndex, writer: Option<(Table, CommandId)>) -> Result<()> {
    let (record, family) = (&index.record, Family::of(index.record.table));
    if blocks_of(&[record.table]) > 0 || build::check_family(record.table, &family, true).is_err() {
        return mark_invalid(record, CONVERTED);
    }
    let unreported = Snapshot::current_at(writer.map_or(u32::MAX, |(_, command)| command));
    let Chunks { dropped, mut new } = match index.survey_chunks(&family, &unreported) {
        Ok(chunks) => chunks,
        Err(reason) => return mark_invalid(record, reason),
    };
    // Whoever makes a chunk has it locked. Waiting for another writer, who waits for our lock, would be a deadlock.
    new.retain(|chunk| chunk.try_lock(pg_sys::ShareRowExclusiveLock) && chunk.class().is_some());
    if writer.is_some_and(|(chunk, _)| chunk.parent() == Some(record.table) && !new.contains(&chunk)) {
        return mark_invalid(record, "two sessions were the first to write an empty chunk at once");
    }
    for keys in dropped {
        unwritten::note_upheaval(record, &KeySpan::around(&keys))?;
        unwritten::cut(index, keys)?;
    }
    let mut followed = Record::clone(record);
    followed.chunks.retain(|chunk| family.members.contains(&chunk.table));
    followed.chunks.extend(timescale::describe_chunks(&new, &index.columns.key));
    followed.chunks.sort_by_key(|chunk| chunk.table);
    followed.members = followed.chunks.iter().map(|chunk| chunk.table).chain([record.table]).collect();
    followed.members.sort_unstable();
    for chunk in new {
        let owner = chunk.class().map(|class| class.owner).unwrap_or_default();
        session::as_role(owner, || triggers::create(&followed, chunk))?;
        triggers::arm(&followed, chunk);
    }
    if followed != **record {
        installed()?.set_record(&followed);
    }
    Ok(())
}

/// For the first row that is reported of a new chunk, or of one that has been detached.
pub fn follow_writer(id: i64, chunk: Table, command: CommandId) -> Result<()> {
    let is_followed = |record: &Record| record.has_member(chunk) == (chunk.parent() == Some(record.table));
    match build::lock_ready(id).filter(|record| !is_followed(record)) {
        Some(record) => follow(&*RangeIndex::open(&record)?, Some((chunk, command))),
        None => Ok(()),
    }
}

/// Enrols the chunks that are still empty, or whose rows fired no trigger, unless that would mean waiting.
pub fn follow_statement(index: &RangeIndex) -> Result<()> {
    let id = index.record.id;
    if !index.is_hypertable || index.health() == Health::Sound || !index.has_new_chunks() {
        return Ok(());
    }
    let latest = (Lock::Maintenance { index: id }).try_acquire().then(|| registry::by_id(id)).flatten();
    match latest.filter(|record| record.state == State::Ready) {
        Some(record) => follow(&*RangeIndex::open(&record)?, None),
        None => Ok(()),
    }
}
