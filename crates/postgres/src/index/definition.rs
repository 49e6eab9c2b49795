//! What the catalogs say of the indexes of our access method.

use pgrx::pg_sys::{self, Oid, SysCacheIdentifier};

use crate::access::relation::{HeapRow, Relation, ScanKey, ScanSnapshot};
use crate::catalog::extension;
use crate::catalog::syscache::{cached, scan};
use crate::catalog::table::Table;
use crate::datum::value::column_type;
use crate::nodes::predicate::Predicate;
use crate::runtime::list::pointers;
use crate::runtime::text::{c_string, copy_string};

/// A column of an index.
#[derive(Clone, PartialEq)]
pub struct IndexEntry {
    pub source: EntrySource,
    pub type_oid: Oid,
    pub collation: Oid,
    /// The name of its operator class; `None` under `INCLUDE`.
    pub class: Option<String>,
}

#[derive(Clone, PartialEq)]
pub enum EntrySource {
    Column(i16),
    Expression(Predicate),
}

#[derive(Clone, PartialEq)]
pub struct IndexDefinition {
    pub table: Table,
    pub entries: Vec<IndexEntry>,
    pub predicate: Option<Predicate>,
    /// In the order in which they were defined.
    pub options: Vec<f64>,
    /// Whether queries may use it.
    pub is_valid: bool,
    /// Whether writers must keep it current.
    pub is_ready: bool,
}

impl IndexDefinition {
    /// The columns of the table that its entries and predicate mention. Zero stands for the whole row.
    pub fn used_columns(&self) -> Vec<i16> {
        let of_entries = self.entries.iter().flat_map(|entry| match &entry.source {
            EntrySource::Column(number) => vec![*number],
            EntrySource::Expression(expression) => expression.columns(),
        });
        of_entries.chain(self.predicate.iter().flat_map(Predicate::columns)).collect()
    }
}

/// What [`IndexDefinition`] has by these names.
pub struct IndexFlags {
    pub is_valid: bool,
    pub is_ready: bool,
}

/// It has the extension's name. Invalid until the extension has it.
fn access_method() -> Oid {
    // SAFETY: takes a C string.
    unsafe { pg_sys::get_index_am_oid(c_string(extension::NAME), true) }
}

/// Indexes of our access method. No method takes a lock, unless it says so.
pub trait MethodIndexes: Sized {
    /// All those of this database, partitioned ones too.
    fn all_method_indexes() -> Vec<Self>;

    fn is_method_index(&self) -> bool;

    /// Those on this table, in order of OID, but for any that a concurrent drop has finished with.
    fn method_indexes(self) -> Vec<Self>;

    /// For an index that the caller has locked. `None` if it is gone, or none of ours.
    fn index_definition(self) -> Option<IndexDefinition>;

    /// For an index that need not be locked. `None` if it is gone.
    fn index_flags(self) -> Option<IndexFlags>;

    /// Keeps queries and writers from an index until it is rebuilt. No other transaction may be doing the same.
    fn mark_index_invalid(self);

    /// Its `CREATE INDEX`, which locks its table for an instant.
    fn index_sql(self) -> Option<String>;
}

impl MethodIndexes for Table {
    fn all_method_indexes() -> Vec<Self> {
        let method = access_method();
        if method == Oid::INVALID {
            return Vec::new();
        }
        let conditions = [ScanKey::OidIs(pg_sys::Anum_pg_class_relam as i16, method)];
        let read = |row: &pg_sys::FormData_pg_class, _: HeapRow| Some(row.oid.into());
        // SAFETY: that is the catalog's row type.
        unsafe { scan(pg_sys::RelationRelationId, None, &conditions, ScanSnapshot::Catalog, read) }
    }

    fn is_method_index(&self) -> bool {
        let read = |row: &pg_sys::FormData_pg_class, _| row.relam;
        // SAFETY: that is the cache's row type.
        let method = unsafe { cached(SysCacheIdentifier::RELOID, self.oid(), read) };
        method.is_some_and(|method| !crate::datum::types::is_builtin(method) && method == access_method())
    }

    fn method_indexes(self) -> Vec<Self> {
        let conditions = [ScanKey::OidIs(pg_sys::Anum_pg_index_indrelid as i16, self.oid())];
        let read = |row: &pg_sys::FormData_pg_index, _: HeapRow| row.indislive.then(|| row.indexrelid.into());
        // SAFETY: that is the catalog's row type.
        let mut indexes: Vec<Self> = unsafe {
            let by_table = Some(pg_sys::IndexIndrelidIndexId);
            scan(pg_sys::IndexRelationId, by_table, &conditions, ScanSnapshot::Catalog, read)
        };
        indexes.retain(|index| index.is_method_index());
        indexes.sort_unstable();
        indexes
    }

    fn index_definition(self) -> Option<IndexDefinition> {
        let index = self.is_method_index().then(|| Relation::open_unlocked(self.oid()))??;
        // SAFETY: an open index has its row of `pg_index`, which has `indnatts` columns and an expression for each
        // that is zero.
        unsafe {
            let form = &*(*index.0).rd_index;
            let mut expressions = pointers(tree_in(&index, pg_sys::Anum_pg_index_indexprs).cast());
            let numbers = form.indkey.values.as_slice(form.indnatts as usize).to_vec();
            let entry = |(place, number): (usize, i16)| {
                let source = match number {
                    0 => EntrySource::Expression(Predicate::of(expressions.next()?)),
                    _ => EntrySource::Column(number),
                };
                let shape = pgrx::PgTupleDesc::from_pg_unchecked((*index.0).rd_att);
                let class = pg_sys::get_index_column_opclass(self.oid(), place as i32 + 1);
                // An included column has no collation in the index.
                let collation = match source {
                    EntrySource::Column(number) if class == Oid::INVALID => {
                        Table::from(form.indrelid).column(number)?.collation
                    }
                    _ => shape.get(place)?.attcollation,
                };
                let type_oid = column_type((*index.0).rd_att, place);
                Some(IndexEntry { source, type_oid, collation, class: class_name(class) })
            };
            let entries = numbers.into_iter().enumerate().map(entry).collect::<Option<_>>()?;
            let predicate = tree_in(&index, pg_sys::Anum_pg_index_indpred);
            Some(IndexDefinition {
                table: form.indrelid.into(),
                entries,
                predicate: (!predicate.is_null()).then(|| Predicate::of(predicate)),
                options: super::options::of_index(&index),
                is_valid: form.indisvalid,
                is_ready: form.indisready,
            })
        }
    }

    fn index_flags(self) -> Option<IndexFlags> {
        let read = |row: &pg_sys::FormData_pg_index, _| IndexFlags {
            is_valid: row.indisvalid,
            is_ready: row.indisready,
        };
        // SAFETY: that is the cache's row type.
        unsafe { cached(SysCacheIdentifier::INDEXRELID, self.oid(), read) }
    }

    fn mark_index_invalid(self) {
        let Some(catalog) = Relation::open(pg_sys::IndexRelationId, pg_sys::RowExclusiveLock) else { return };
        let none = pg_sys::Datum::null();
        // SAFETY: changes fixed fields in a copy of a row of `pg_index`.
        unsafe {
            let cache = SysCacheIdentifier::INDEXRELID as i32;
            let row = pg_sys::SearchSysCacheCopy(cache, self.oid().into(), none, none, none);
            if row.is_null() {
                return;
            }
            let form = &mut *pg_sys::heap_tuple_get_struct::<pg_sys::FormData_pg_index>(row);
            form.indisvalid = false;
            form.indisready = false;
            pg_sys::CatalogTupleUpdate(catalog.0, &raw mut (*row).t_self, row);
        }
        // Plans depend on the table, and not on the index.
        self.indexed().invalidate();
    }

    fn index_sql(self) -> Option<String> {
        // SAFETY: the function takes an OID, and returns text or NULL.
        unsafe {
            let text =
                pgrx::direct_function_call_as_datum(pg_sys::pg_get_indexdef, &[Some(self.oid().into())])?;
            copy_string(pg_sys::text_to_cstring(text.cast_mut_ptr()))
        }
    }
}

/// A node tree in the index's row of `pg_index`, or null.
fn tree_in(index: &Relation, column: u32) -> *mut pg_sys::Node {
    let cache = SysCacheIdentifier::INDEXRELID as i32;
    let mut is_null = false;
    // SAFETY: an open index has that row, and the column is a printed node tree.
    unsafe {
        let text = pg_sys::SysCacheGetAttr(cache, (*index.0).rd_indextuple, column as i16, &mut is_null);
        if is_null {
            return std::ptr::null_mut();
        }
        pg_sys::stringToNode(pg_sys::text_to_cstring(text.cast_mut_ptr())).cast()
    }
}

fn class_name(class: Oid) -> Option<String> {
    // SAFETY: that is the cache's row type, and a name ends with a zero byte.
    unsafe {
        let read = |row: &pg_sys::FormData_pg_opclass, _| copy_string(row.opcname.data.as_ptr());
        cached(SysCacheIdentifier::CLAOID, class, read)?
    }
}
