//! Runs SQL, as the current user.

use std::ptr::{null, null_mut};

use pgrx::PgSqlErrorCode::ERRCODE_ACTIVE_SQL_TRANSACTION;
use pgrx::pg_sys;

use super::call::Call;
use crate::access::relation::HeapRow;
use crate::access::snapshot::Snapshot;
use crate::datum::value::Value;
use crate::runtime::error::{self, Error};
use crate::runtime::list::pointers;
use crate::runtime::text::{c_string, copy_string};

/// Runs a query in the calling statement's snapshot, and gives `read` its first row, which has no NULL.
///
/// pgrx's own interface would take a new snapshot once the transaction has written.
pub fn first_row<T>(sql: &str, parameters: &[Value], read: impl FnOnce(&[Value]) -> T) -> Option<T> {
    let (mut types, mut values): (Vec<_>, Vec<_>) =
        parameters.iter().map(|value| (value.type_oid(), value.datum())).unzip();
    // SAFETY: the arrays have one element for each parameter, and the row lives until the connection closes.
    unsafe {
        pg_sys::SPI_connect();
        pg_sys::SPI_execute_with_args(
            c_string(sql),
            types.len() as i32,
            types.as_mut_ptr(),
            values.as_mut_ptr(),
            null(),
            true,
            0,
        );
        let result = pg_sys::SPI_tuptable.as_ref().filter(|table| table.numvals > 0).map(|table| {
            let row = HeapRow { relation: null_mut(), shape: table.tupdesc, tuple: &**table.vals };
            read(
                &(1..=(*table.tupdesc).natts as i16)
                    .filter_map(|number| row.value(number))
                    .collect::<Vec<_>>(),
            )
        });
        pg_sys::SPI_finish();
        result
    }
}

/// Runs a statement that may write, and returns its rows as text.
pub fn run(sql: &str) -> Vec<Vec<Option<String>>> {
    // SAFETY: the rows live until the connection closes.
    unsafe {
        pg_sys::SPI_connect();
        pg_sys::SPI_execute(c_string(sql), false, 0);
        let rows = pg_sys::SPI_tuptable.as_ref().map(|table| {
            let text = |tuple, number| copy_string(pg_sys::SPI_getvalue(tuple, table.tupdesc, number));
            let row = |&tuple: &_| (1..=(*table.tupdesc).natts).map(|number| text(tuple, number)).collect();
            crate::runtime::ffi::slice(table.vals, table.numvals as usize).iter().map(row).collect()
        });
        pg_sys::SPI_finish();
        rows.unwrap_or_default()
    }
}

/// Whether `sql` is one statement that is planned as a query is. It raises any error of syntax.
pub fn is_one_query(sql: &str) -> bool {
    use pg_sys::NodeTag::{T_DeleteStmt, T_InsertStmt, T_SelectStmt, T_UpdateStmt};
    // SAFETY: takes a C string, and returns a list of raw statements.
    let tags: Vec<_> = unsafe {
        let statements = pointers::<pg_sys::RawStmt>(pg_sys::pg_parse_query(c_string(sql)));
        statements.map(|statement| (*(*statement).stmt).type_).collect()
    };
    #[cfg(not(feature = "pg14"))]
    if tags == [pg_sys::NodeTag::T_MergeStmt] {
        return true;
    }
    matches!(tags[..], [T_SelectStmt | T_InsertStmt | T_UpdateStmt | T_DeleteStmt])
}

/// Runs a query in the active snapshot, and visits its rows until `visit` fails.
pub fn for_each_row<E>(sql: &str, mut visit: impl FnMut(HeapRow) -> Result<(), E>) -> Result<(), E> {
    const ROWS_AT_A_TIME: i64 = 1000;
    let mut outcome = Ok(());
    // SAFETY: each fetch's rows live until they are freed. `visit` runs in the caller's memory, which outlasts ours.
    unsafe {
        let callers_memory = pg_sys::CurrentMemoryContext;
        pg_sys::SPI_connect();
        let (name, sql) = (null(), c_string(sql));
        let cursor = pg_sys::SPI_cursor_open_with_args(name, sql, 0, null_mut(), null_mut(), null(), true, 0);
        while outcome.is_ok() {
            pg_sys::SPI_cursor_fetch(cursor, true, ROWS_AT_A_TIME as _);
            let table = &mut *pg_sys::SPI_tuptable;
            if table.numvals == 0 {
                break;
            }
            pg_sys::CurrentMemoryContext = callers_memory;
            let mut tuples = crate::runtime::ffi::slice(table.vals, table.numvals as usize).iter();
            outcome = tuples.try_for_each(|&tuple| {
                visit(HeapRow { relation: null_mut(), shape: table.tupdesc, tuple: &*tuple })
            });
            pg_sys::SPI_freetuptable(table);
        }
        pg_sys::SPI_cursor_close(cursor);
        pg_sys::SPI_finish();
    }
    outcome
}

/// The means for a procedure to end its transaction and begin another.
pub struct Procedure(());

impl Procedure {
    /// Runs `work` with a snapshot of its own, and commits. It must keep no snapshot or relation.
    pub fn transaction<T>(&self, work: impl FnOnce() -> error::Result<T>) -> error::Result<T> {
        let result = Snapshot::of_statement().while_active(work)?;
        // SAFETY: the connection allows it, or else this raises an error.
        unsafe { pg_sys::SPI_commit() };
        Ok(result)
    }
}

impl Call {
    /// Fails unless this is a `CALL` that may commit.
    pub fn as_procedure(
        &self,
        name: &str,
        work: impl FnOnce(&Procedure) -> error::Result<()>,
    ) -> error::Result<()> {
        // SAFETY: that is the struct's tag.
        let context = unsafe { self.context::<pg_sys::CallContext>(pg_sys::NodeTag::T_CallContext) };
        // SAFETY: reads this session's state.
        if !context.is_ok_and(|context| !context.atomic) || unsafe { pg_sys::IsSubTransaction() } {
            let message = format!("{name} cannot run inside a transaction block");
            return Err(Error::new(ERRCODE_ACTIVE_SQL_TRANSACTION, message)
                .hint("Send the CALL by itself, outside any transaction."));
        }
        // SAFETY: the connection is closed here, or by the abort that follows an error.
        unsafe { pg_sys::SPI_connect_ext(pg_sys::SPI_OPT_NONATOMIC as i32) };
        work(&Procedure(()))?;
        // SAFETY: as above.
        unsafe { pg_sys::SPI_finish() };
        Ok(())
    }
}
