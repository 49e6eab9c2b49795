//! Whether a legacy index can be trusted to match its table.

use pg::runtime::invalidation;

use super::chunk_changes::{has_new_chunks, has_seen_chunk_drops, health_of_chunks};
use super::scan::has_more_rows_than;
use super::{registry, triggers};
use crate::index::catalog::health::{
    COLLATION_CHANGED, STORAGE_EMPTIED, TRIGGER_CHANGED, TYPE_ALTERED, UNFINISHED, has_collation_changed,
    has_lost_its_rows, open_valid,
};
use crate::index::catalog::partition_tree::PartitionTree;
use crate::index::catalog::range_index::{Health, RangeIndex};
use crate::index::definition::columns::IndexedColumn;
use crate::index::definition::meta::State;
use crate::index::definition::span::KeySpan;

/// Also says whether that holds for as long as the index stays open.
pub fn examine(index: &RangeIndex) -> (Health, bool) {
    let has_chunks = index.layout.has_chunks();
    let may_gain_or_lose_chunks = has_chunks && index.meta.state == State::Ready;
    let (health, is_current) = invalidation::load_and_recheck(|| {
        let health = find_health(index);
        let is_unsure =
            matches!(health, Health::Invalid(_)) && may_gain_or_lose_chunks && !has_seen_chunk_drops(index);
        invalidation::refresh();
        if is_unsure { Health::PartitionsChanging } else { health }
    });

    // What looks like a lost trigger may be DDL that committed while we looked. For a hypertable it may also have
    // come just before, since writers add chunks to the metadata under no lock that we hold.
    let may_have_raced = || {
        (!is_current && may_gain_or_lose_chunks)
            || ((!is_current || has_chunks) && has_valid_successor(index))
    };
    if matches!(health, Health::Invalid(_)) && may_have_raced() {
        return (Health::PartitionsChanging, false);
    }
    // A chunk's rows may be reported, or come unreported, with no change to the catalogs.
    let may_change_unseen = || has_new_chunks(index) || (has_chunks && health == Health::PartitionsChanging);
    let is_lasting = is_current && !may_change_unseen();
    (health, is_lasting)
}

/// Whether the index has newer metadata, under which it is valid.
fn has_valid_successor(index: &RangeIndex) -> bool {
    registry::by_id(index.meta.id).is_some_and(|latest| latest != index.meta && open_valid(&latest).is_ok())
}

fn find_health(index: &RangeIndex) -> Health {
    let meta = &index.meta;
    let invalid = |reason: &str| Health::Invalid(reason.to_owned());
    match &meta.state {
        State::Restoring => return invalid("not all of its triggers were restored"),
        State::Building => return invalid(UNFINISHED),
        State::Invalid(reason) => return invalid(reason),
        State::Ready => {}
    }
    if let Some(reason) = index.layout.unsupported_because() {
        return invalid(reason);
    }
    let parts: Vec<_> = index.columns.iter().flat_map(IndexedColumn::type_parts).collect();
    let built_for = || meta.built_for.iter().flatten();
    if !parts.iter().map(|part| part.type_oid).eq(built_for().map(|part| part.type_oid)) {
        return invalid(TYPE_ALTERED);
    }
    if built_for().zip(&parts).any(|(then, now)| has_collation_changed(&then.collation, &now.collation)) {
        return invalid(COLLATION_CHANGED);
    }
    let tree = PartitionTree::of(meta.table);
    let mut lasting = tree.members.iter().filter(|&&member| meta.has_member(member));
    if !lasting.all(|&member| triggers::are_intact(meta, member)) {
        return invalid(TRIGGER_CHANGED);
    }
    // Any other fault of the storage shows when it is used.
    if has_lost_its_rows(meta, |rows, snapshot| has_more_rows_than(index, rows, snapshot)).unwrap_or(false) {
        return invalid(STORAGE_EMPTIED);
    }
    if index.layout.has_chunks() {
        return health_of_chunks(index, &tree);
    }
    let (leaving, staying): (Vec<_>, Vec<_>) =
        meta.members.iter().partition(|member| tree.detaching.contains(member));
    match &leaving[..] {
        _ if tree.members != staying => Health::PartitionsChanging,
        [] => Health::Valid,
        leaving => {
            Health::Detaching(leaving.iter().map(|&member| KeySpan::of(member, &index.columns.key)).collect())
        }
    }
}
