//! Reads and writes heap relations directly, as PostgreSQL does its catalogs.
//!
//! That takes a fraction of the time of SQL, needs no privileges and uses exactly the snapshot given.

use pgrx::IntoDatum;
use pgrx::pg_sys::{self, Datum, Oid};

use super::snapshot::{Snapshot, widen};
use crate::datum::value::{Value, column_type};
use crate::runtime::ffi::varlena_header;
use crate::runtime::list::list_cells;
use crate::runtime::transaction::{is_serializable, next_id};

/// A condition on a column, numbered from 1 in the table.
#[derive(Clone, Copy)]
pub enum ScanKey {
    OidIs(i16, Oid),
    Is(i16, i64),
    AtLeast(i16, i64),
    AtMost(i16, i64),
}

impl ScanKey {
    fn scan_key(self) -> pg_sys::ScanKeyData {
        let (column, strategy, function, value) = match self {
            Self::OidIs(column, oid) => (column, pg_sys::BTEqualStrategyNumber, pg_sys::F_OIDEQ, oid.into()),
            Self::Is(column, value) => {
                (column, pg_sys::BTEqualStrategyNumber, pg_sys::F_INT8EQ, value.into())
            }
            Self::AtLeast(column, value) => {
                (column, pg_sys::BTGreaterEqualStrategyNumber, pg_sys::F_INT8GE, value.into())
            }
            Self::AtMost(column, value) => {
                (column, pg_sys::BTLessEqualStrategyNumber, pg_sys::F_INT8LE, value.into())
            }
        };
        let mut key = pg_sys::ScanKeyData::default();
        // SAFETY: fills in `key` for a built-in function.
        unsafe { pg_sys::ScanKeyInit(&mut key, column, strategy as u16, function.into(), value) };
        key
    }
}

/// Which rows a scan returns.
#[derive(Clone, Copy)]
pub enum ScanSnapshot<'a> {
    Snapshot(&'a Snapshot),
    /// The same rows, but without predicate locks: our storage must cause no serialization failures.
    Unobserved(&'a Snapshot),
    /// Every version that has not been vacuumed.
    Everything,
    /// What is committed or ours at this moment.
    Now,
    /// For system catalogs.
    Catalog,
}

pub struct Relation(pub(crate) pg_sys::Relation);

pub struct Btree {
    relation: Relation,
    /// Whether it can be searched.
    pub is_valid: bool,
    /// Whether it takes new entries.
    is_ready: bool,
}

impl Btree {
    pub fn oid(&self) -> Oid {
        self.relation.data().rd_id
    }
}

impl Relation {
    /// Keeps the lock until the transaction ends. `None` if there is no such relation.
    pub fn open(oid: Oid, lock: u32) -> Option<Self> {
        // SAFETY: returns an open relation or null.
        let relation = unsafe { pg_sys::try_relation_open(oid, lock as i32) };
        Self::opened(relation)
    }

    /// For a relation that some other lock keeps from being dropped.
    pub fn open_unlocked(oid: Oid) -> Option<Self> {
        // SAFETY: returns an open relation or null.
        let relation = unsafe { pg_sys::RelationIdGetRelation(oid) };
        Self::opened(relation)
    }

    fn opened(relation: pg_sys::Relation) -> Option<Self> {
        if relation.is_null() { None } else { Some(Self(relation)) }
    }

    fn data(&self) -> &pg_sys::RelationData {
        // SAFETY: open until `self` is dropped.
        unsafe { &*self.0 }
    }

    /// Dropped columns included.
    pub fn column_count(&self) -> i16 {
        // SAFETY: an open relation has its row of `pg_class`.
        unsafe { (*self.data().rd_rel).relnatts }
    }

    /// Whether anything else in this session, such as a running statement, has it open.
    pub fn is_in_use(&self) -> bool {
        self.data().rd_refcnt > 1
    }

    /// Vacuum can remove what transactions before this one have deleted from it.
    pub fn vacuum_horizon(&self) -> u64 {
        // SAFETY: the relation is open.
        widen(unsafe { pg_sys::GetOldestNonRemovableTransactionId(self.0) }, next_id())
    }

    /// Only for a relation that has storage.
    pub fn blocks(&self) -> u32 {
        // SAFETY: the relation is open.
        unsafe { pg_sys::RelationGetNumberOfBlocksInFork(self.0, pg_sys::ForkNumber::MAIN_FORKNUM) }
    }

    /// The heap's plain B-trees on its leading columns. `REINDEX CONCURRENTLY` replaces them, and keeps two for a while.
    pub fn btrees(&self, lock: u32) -> Vec<Btree> {
        // SAFETY: the list holds the OIDs of indexes, each of which has an `rd_index` with `indnatts` columns.
        unsafe {
            let indexes = list_cells(pg_sys::RelationGetIndexList(self.0))
                .iter()
                .filter_map(|cell| Self::open(cell.oid_value, lock));
            let describe = |relation: Self| {
                let form = &*relation.data().rd_index;
                let is_leading =
                    form.indkey.values.as_slice(form.indnatts as usize).iter().copied().eq(1..=form.indnatts);
                let is_ours = is_leading && (*relation.data().rd_rel).relam == pg_sys::BTREE_AM_OID;
                is_ours.then(|| Btree { is_valid: form.indisvalid, is_ready: form.indisready, relation })
            };
            indexes.filter_map(describe).collect()
        }
    }

    /// Scans a heap, through `index` if one is given, whose columns the conditions must then be on, in order.
    pub fn scan<'a>(
        &'a self,
        index: Option<Oid>,
        conditions: &[ScanKey],
        visibility: ScanSnapshot<'a>,
    ) -> Scan<'a> {
        let mut keys: Vec<_> = conditions.iter().map(|condition| condition.scan_key()).collect();
        let (snapshot, filter) = match visibility {
            ScanSnapshot::Unobserved(snapshot) if is_serializable() => {
                (&raw mut pg_sys::SnapshotAnyData, Some(snapshot))
            }
            ScanSnapshot::Snapshot(snapshot) | ScanSnapshot::Unobserved(snapshot) => (snapshot.0, None),
            ScanSnapshot::Everything => (&raw mut pg_sys::SnapshotAnyData, None),
            ScanSnapshot::Now => (&raw mut pg_sys::SnapshotSelfData, None),
            ScanSnapshot::Catalog => (std::ptr::null_mut(), None),
        };
        // SAFETY: the relation and the snapshot outlive the scan, which copies the keys.
        let scan = unsafe {
            pg_sys::systable_beginscan(
                self.0,
                index.unwrap_or_default(),
                index.is_some(),
                snapshot,
                keys.len() as i32,
                keys.as_mut_ptr(),
            )
        };
        Scan { relation: self, scan, filter }
    }

    /// Adds a row as written by `command`. The first columns are `bigint`s and one `bytea`; any others get NULL.
    pub fn insert(
        &self,
        btrees: &[Btree],
        numbers: &[Option<i64>],
        bytes: &[u8],
        command: pg_sys::CommandId,
    ) {
        let varlena = [&varlena_header(bytes.len())[..], bytes].concat();
        let given = numbers.iter().map(|number| number.into_datum()).chain([Some(varlena.as_ptr().into())]);
        // SAFETY: the values fit the row, as the caller has checked; a B-tree needs no `IndexInfo`.
        unsafe {
            let row = given.chain(std::iter::repeat(None)).take((*self.data().rd_att).natts as usize);
            let (mut values, mut nulls): (Vec<Datum>, Vec<bool>) =
                row.map(|value| (value.unwrap_or(Datum::null()), value.is_none())).unzip();
            let tuple = pg_sys::heap_form_tuple(self.data().rd_att, values.as_mut_ptr(), nulls.as_mut_ptr());
            pg_sys::heap_insert(
                self.0,
                tuple,
                command,
                pg_sys::TABLE_INSERT_NO_LOGICAL as i32,
                std::ptr::null_mut(),
            );
            let (place, unchecked) = (&raw mut (*tuple).t_self, pg_sys::IndexUniqueCheck::UNIQUE_CHECK_NO);
            for btree in btrees.iter().filter(|btree| btree.is_ready) {
                pg_sys::index_insert(
                    btree.relation.0,
                    values.as_mut_ptr(),
                    nulls.as_mut_ptr(),
                    place,
                    self.0,
                    unchecked,
                    false,
                    std::ptr::null_mut(),
                );
            }
            pg_sys::heap_freetuple(tuple);
        }
    }
}

impl Drop for Relation {
    fn drop(&mut self) {
        // SAFETY: opened when it was made.
        crate::runtime::ffi::release(|| unsafe { pg_sys::RelationClose(self.0) });
    }
}

pub struct Scan<'a> {
    relation: &'a Relation,
    scan: pg_sys::SysScanDesc,
    filter: Option<&'a Snapshot>,
}

impl Scan<'_> {
    pub fn next_row(&mut self) -> Option<HeapRow<'_>> {
        loop {
            // A worker's own checks read the clock, which costs a good share of what a row does.
            pgrx::check_for_interrupts!();
            crate::runtime::interrupts::check_now_and_then();
            // SAFETY: the scan is open, and its slot holds the tuple until the next call.
            unsafe {
                let tuple = pg_sys::systable_getnext(self.scan);
                if tuple.is_null() {
                    return None;
                }
                let sees = |snapshot: &Snapshot| {
                    pg_sys::table_tuple_satisfies_snapshot(self.relation.0, (*self.scan).slot, snapshot.0)
                };
                if self.filter.is_none_or(sees) {
                    return Some(HeapRow::of(self.relation.0, &*tuple));
                }
            }
        }
    }
}

impl Drop for Scan<'_> {
    fn drop(&mut self) {
        // SAFETY: begun when it was made.
        crate::runtime::ffi::release(|| unsafe { pg_sys::systable_endscan(self.scan) });
    }
}

/// A heap tuple of an open relation, or of a query's result.
#[derive(Clone, Copy)]
pub struct HeapRow<'a> {
    /// Null for a query's.
    pub(crate) relation: pg_sys::Relation,
    pub(crate) shape: pg_sys::TupleDesc,
    pub(crate) tuple: &'a pg_sys::HeapTupleData,
}

impl<'a> HeapRow<'a> {
    /// # Safety
    /// The tuple belongs to the relation, which is open.
    pub(crate) unsafe fn of(relation: pg_sys::Relation, tuple: &'a pg_sys::HeapTupleData) -> Self {
        // SAFETY: promised by the caller.
        Self { relation, shape: unsafe { (*relation).rd_att }, tuple }
    }

    fn as_ptr(self) -> pg_sys::HeapTuple {
        std::ptr::from_ref(self.tuple).cast_mut()
    }

    /// `None` for NULL.
    #[inline]
    pub fn value(self, column: i16) -> Option<Value> {
        // SAFETY: the row's shape gives the column's type.
        self.datum(column)
            .map(|datum| unsafe { Value::new(datum, column_type(self.shape, column as usize - 1)) })
    }

    #[inline]
    pub(crate) fn datum(self, column: i16) -> Option<Datum> {
        let mut is_null = false;
        // SAFETY: the tuple has that shape, and the function checks the column against it.
        let datum = unsafe { pg_sys::heap_getattr(self.as_ptr(), column.into(), self.shape, &mut is_null) };
        (!is_null).then_some(datum)
    }

    /// A column of type `bigint`; `None` for NULL.
    pub fn number(self, column: i16) -> Option<i64> {
        self.datum(column).map(|datum| datum.value() as i64)
    }

    /// A column of type `bytea`.
    pub fn bytes(self, column: i16) -> Vec<u8> {
        self.with_bytes(column, <[u8]>::to_vec)
    }

    /// The same bytes, read in place if they can be.
    #[inline]
    pub fn with_bytes<T>(self, column: i16, read: impl FnOnce(&[u8]) -> T) -> T {
        let Some(datum) = self.bytea(column) else { return read(&[]) };
        // SAFETY: the datum is a varlena.
        unsafe {
            let plain = pg_sys::pg_detoast_datum_packed(datum.cast_mut_ptr());
            let result = read(pgrx::varlena_to_byte_slice(plain));
            if plain != datum.cast_mut_ptr() {
                pg_sys::pfree(plain.cast());
            }
            result
        }
    }

    #[inline]
    fn bytea(self, column: i16) -> Option<Datum> {
        self.value(column).map(|value| value.datum_as(pg_sys::BYTEAOID))
    }

    /// The length of `bytes`, without reading them.
    pub fn byte_count(self, column: i16) -> u64 {
        // SAFETY: the datum is a varlena.
        self.bytea(column)
            .map_or(0, |datum| unsafe { pg_sys::toast_raw_datum_size(datum) - pg_sys::VARHDRSZ } as u64)
    }

    /// Whether the transaction that inserted it has committed.
    pub fn was_committed(self) -> bool {
        // SAFETY: the tuple has a header, and the status of a transaction is kept until its rows are frozen.
        unsafe {
            let header = &*self.tuple.t_data;
            u32::from(header.t_infomask) & pg_sys::HEAP_XMIN_COMMITTED != 0
                || pg_sys::TransactionIdDidCommit(header.t_choice.t_heap.t_xmin)
        }
    }

    /// Its block and its place there. An update gives a row another.
    pub fn place(self) -> (u32, u16) {
        pgrx::itemptr::item_pointer_get_both(self.tuple.t_self)
    }

    pub fn block(self) -> u32 {
        self.place().0
    }

    /// The caller holds a lock that keeps other transactions from deleting it.
    pub fn delete(self) {
        assert!(!self.relation.is_null(), "only a relation's row can be deleted");
        // SAFETY: the tuple is on a page of the relation.
        unsafe { pg_sys::simple_heap_delete(self.relation, &raw mut (*self.as_ptr()).t_self) }
    }
}
