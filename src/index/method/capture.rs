//! The trigger function: records what statements do to a table, for all of its indexes.

use std::cell::RefCell;
use std::rc::Rc;

use pg::catalog::table::Table;
use pg::datum::value::Value;
use pg::fmgr::call::{Call, sql_functions};
use pg::fmgr::trigger_call::TriggerCall;
use pg::runtime::error::{Error, Result};
use pg::runtime::invalidation::load_and_recheck;
use pgrx::PgSqlErrorCode::{ERRCODE_E_R_I_E_TRIGGER_PROTOCOL_VIOLATED, ERRCODE_PROGRAM_LIMIT_EXCEEDED};
use rustc_hash::FxHashMap;

use super::catalog;
use super::rows::RowReader;
use super::triggers::{BEFORE_STATEMENT, EACH_ROW};
use crate::index::catalog::health::{STORAGE_ALTERED, mark_invalid};
use crate::index::catalog::range_index::RangeIndex;
use crate::index::storage::{StorageState, storage_state};
use crate::index::write::{in_flight, unwritten};

sql_functions!(range_index_record => fire);

thread_local! {
    /// By table. Finding them anew would be much of the cost of a one-row statement.
    static TARGETS: RefCell<FxHashMap<Table, Rc<[RowReader]>>> = RefCell::default();
}

pub fn forget_targets() {
    TARGETS.with_borrow_mut(FxHashMap::clear);
}

/// An index that must hear of a write and cannot becomes invalid. The table stays writable.
fn find_targets(table: Table) -> Result<Vec<RowReader>> {
    let mut targets = Vec::new();
    for &index in catalog::on_table(table).iter() {
        let Some(meta) = catalog::meta_of(index, true).filter(|meta| meta.is_recording()) else { continue };
        let opened = match storage_state() {
            StorageState::Altered => Err(STORAGE_ALTERED),
            _ => RangeIndex::try_open(&meta),
        };
        match opened {
            Ok(opened) => targets.push(RowReader::new(opened)),
            Err(reason) => mark_invalid(&meta, reason)?,
        }
    }
    Ok(targets)
}

fn targets_of(table: Table) -> Result<Rc<[RowReader]>> {
    loop {
        if let Some(targets) = TARGETS.with_borrow(|targets| targets.get(&table).cloned()) {
            return Ok(targets);
        }
        if let (targets, true) = load_and_recheck(|| find_targets(table)) {
            let targets = targets?.into();
            TARGETS.with_borrow_mut(|known| known.insert(table, targets));
        }
    }
}

fn fire(call: &Call) -> Result<Option<Value>> {
    let trigger = call.trigger_call()?;
    if !trigger.is_internal() {
        return Err(Error::new(
            ERRCODE_E_R_I_E_TRIGGER_PROTOCOL_VIOLATED,
            "range_index_record is for internal triggers alone",
        )
        .hint("CREATE INDEX ... USING approx_range makes them."));
    }
    for target in targets_of(trigger.table())?.iter() {
        match trigger.kind() {
            EACH_ROW => record(&trigger, target)?,
            BEFORE_STATEMENT => in_flight::begin(&target.index, &trigger),
            _ => _ = in_flight::end(&target.index, &trigger),
        }
    }
    // A trigger returns a null pointer, not SQL's NULL.
    Ok(Some(Value::void()))
}

fn record(trigger: &TriggerCall, target: &RowReader) -> Result<()> {
    let change = |is_new, weight| match trigger.row(is_new) {
        Some((row, command)) => Ok::<_, Error>(target.change(row, weight)?.map(|change| (change, command))),
        None => Ok(None),
    };
    // A row that is too wide was never in the index. It may have made a concurrent build fail, and must be able to go.
    let removal = match change(false, -1) {
        Err(error) if error.code() == ERRCODE_PROGRAM_LIMIT_EXCEEDED => None,
        removal => removal?,
    };
    let changes = [removal, change(true, 1)?];
    if matches!(&changes, [Some((old, _)), Some((new, _))] if old.scalars == new.scalars) {
        return Ok(());
    }
    let mut changes = changes.into_iter().flatten();
    changes.try_for_each(|(change, command)| unwritten::push(&target.index.meta, change, command))
}
