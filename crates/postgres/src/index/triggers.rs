//! Internal triggers, made and removed under the lock that an index's command holds already.
//!
//! `CreateTrigger` and `RemoveTriggerById` would lock writers out, which `CONCURRENTLY` must not, and on which two
//! builds that share a table would deadlock. Callers make sure that no writer relies on the change too early.

use pgrx::pg_sys::{self, Datum, DependencyType::DEPENDENCY_AUTO, ObjectAddress, Oid, SysCacheIdentifier};

use crate::access::relation::{Relation, ScanKey, ScanSnapshot};
use crate::catalog::table::Table;
use crate::datum::value::Value;

pub trait InternalTriggers {
    /// Adds one that always fires. `kind` has its `TRIGGER_TYPE_*` bits, and its name is `prefix` and its OID.
    fn add_internal_trigger(self, prefix: &str, kind: u32, function: Oid);

    fn remove_internal_trigger(self, trigger: Oid);
}

fn address(catalog: Oid, object: Oid) -> ObjectAddress {
    ObjectAddress { classId: catalog, objectId: object, objectSubId: 0 }
}

fn open_catalog(catalog: Oid) -> Relation {
    Relation::open(catalog, pg_sys::RowExclusiveLock).expect("a system catalog exists")
}

impl InternalTriggers for Table {
    fn add_internal_trigger(self, prefix: &str, kind: u32, function: Oid) {
        let catalog = open_catalog(pg_sys::TriggerRelationId);
        // SAFETY: each column gets a value of its type, or NULL where that is allowed.
        unsafe {
            let oid = pg_sys::GetNewOidWithIndex(
                catalog.0,
                pg_sys::TriggerOidIndexId.into(),
                pg_sys::Anum_pg_trigger_oid as i16,
            );
            let name = Value::parse(&format!("{prefix}_{}", oid.to_u32()), pg_sys::NAMEOID);
            let given: [(u32, Datum); _] = [
                (pg_sys::Anum_pg_trigger_oid, oid.into()),
                (pg_sys::Anum_pg_trigger_tgrelid, self.oid().into()),
                (pg_sys::Anum_pg_trigger_tgname, name.datum()),
                (pg_sys::Anum_pg_trigger_tgfoid, function.into()),
                (pg_sys::Anum_pg_trigger_tgtype, kind.into()),
                (pg_sys::Anum_pg_trigger_tgenabled, pg_sys::TRIGGER_FIRES_ALWAYS.into()),
                (pg_sys::Anum_pg_trigger_tgisinternal, true.into()),
                (pg_sys::Anum_pg_trigger_tgattr, pg_sys::buildint2vector(std::ptr::null(), 0).into()),
                (pg_sys::Anum_pg_trigger_tgargs, Value::bytea(&[]).datum()),
            ];
            // Zero is right for all other columns of fixed size, and those that follow the arguments are NULL.
            let columns = 1..=(*(*catalog.0).rd_att).natts as u32;
            let value = |column| {
                given.iter().find(|(own, _)| *own == column).map_or(Datum::null(), |(_, datum)| *datum)
            };
            let mut values: Vec<_> = columns.clone().map(value).collect();
            let mut nulls: Vec<_> = columns.map(|column| column > pg_sys::Anum_pg_trigger_tgargs).collect();
            let row = pg_sys::heap_form_tuple((*catalog.0).rd_att, values.as_mut_ptr(), nulls.as_mut_ptr());
            pg_sys::CatalogTupleInsert(catalog.0, row);

            let trigger = address(pg_sys::TriggerRelationId, oid);
            for owner in [
                address(pg_sys::RelationRelationId, self.oid()),
                address(pg_sys::ProcedureRelationId, function),
            ] {
                pg_sys::recordDependencyOn(&trigger, &owner, DEPENDENCY_AUTO);
            }
        }
        note_triggers(self);
        self.invalidate();
    }

    fn remove_internal_trigger(self, trigger: Oid) {
        let catalog = open_catalog(pg_sys::TriggerRelationId);
        let conditions = [ScanKey::OidIs(pg_sys::Anum_pg_trigger_oid as i16, trigger)];
        let mut scan =
            catalog.scan(Some(pg_sys::TriggerOidIndexId.into()), &conditions, ScanSnapshot::Catalog);
        if let Some(row) = scan.next_row() {
            row.delete();
            // SAFETY: removes rows of `pg_depend`, and of `pg_description` if there are any.
            unsafe {
                pg_sys::deleteDependencyRecordsFor(pg_sys::TriggerRelationId, trigger, false);
                pg_sys::DeleteComments(trigger, pg_sys::TriggerRelationId, 0);
            }
        }
        self.invalidate();
    }
}

/// Sets `relhastriggers`.
fn note_triggers(table: Table) {
    if table.class().is_none_or(|class| class.has_triggers) {
        return;
    }
    let catalog = open_catalog(pg_sys::RelationRelationId);
    let none = Datum::null();
    // SAFETY: changes a fixed field in a copy of a row of `pg_class`, which the table's lock keeps from being dropped.
    unsafe {
        let row = pg_sys::SearchSysCacheCopy(
            SysCacheIdentifier::RELOID as i32,
            table.oid().into(),
            none,
            none,
            none,
        );
        (*pg_sys::heap_tuple_get_struct::<pg_sys::FormData_pg_class>(row)).relhastriggers = true;
        pg_sys::CatalogTupleUpdate(catalog.0, &raw mut (*row).t_self, row);
    }
}
