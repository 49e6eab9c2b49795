//! Conditions on one table's rows, as a partial index has them: read, written out and tested.

use pgrx::PgSqlErrorCode::*;
use pgrx::pg_sys::ffi::pg_guard_ffi_boundary;
use pgrx::pg_sys::{self, Datum, Node, NodeTag};
use pgrx::{PgMemoryContexts, is_a};

use super::expr::Expr;
use crate::access::relation::Relation;
use crate::catalog::table::Table;
use crate::datum::value::{Value, column_type};
use crate::runtime::error::{Error, Result};
use crate::runtime::list::pointers;
use crate::runtime::session::with_portable_settings;
use crate::runtime::text::{c_string, copy_string};

// pgrx has no binding for this.
unsafe extern "C-unwind" {
    fn transformWhereClause(
        parser: *mut pg_sys::ParseState,
        clause: *mut Node,
        kind: pg_sys::ParseExprKind::Type,
        name: *const std::ffi::c_char,
    ) -> *mut Node;
}

/// A condition or other expression on the columns of the first relation. It holds a printed node tree, which must not be stored.
#[derive(Clone, PartialEq)]
pub struct Predicate(String);

/// # Safety
/// `node` is an expression. The variables are its own, and not copies.
unsafe fn variables(node: *mut Node) -> impl Iterator<Item = *mut pg_sys::Var> {
    // SAFETY: promised by the caller.
    unsafe { pointers(pg_sys::pull_var_clause(node, 0)) }
}

impl Predicate {
    /// # Safety
    /// `node` has been through the parser.
    pub(crate) unsafe fn of(node: *mut Node) -> Self {
        // SAFETY: promised by the caller.
        Self(unsafe { copy_string(pg_sys::nodeToString(node.cast())) }.unwrap_or_default())
    }

    /// A copy in the current memory context.
    pub(crate) fn node(&self) -> *mut Node {
        // SAFETY: reads what `nodeToString` wrote.
        unsafe { pg_sys::stringToNode(c_string(&self.0)).cast() }
    }

    /// Reads `text` as the `WHERE` clause of an index on `table`, which is locked.
    pub fn parse(table: Table, text: &str) -> Result<Self> {
        let refuse = |code, problem| {
            Err(Error::new(code, format!("filter {problem}"))
                .hint("Write it as the WHERE clause of a partial index, such as 'status = 200'."))
        };
        let Some(relation) = Relation::open(table.oid(), pg_sys::AccessShareLock) else {
            return refuse(ERRCODE_UNDEFINED_TABLE, "has no table");
        };
        let sql = c_string(&format!("CREATE INDEX ON t (c) WHERE {text}"));
        // SAFETY: the steps of CREATE INDEX, on a statement that starts as one.
        let predicate = unsafe {
            let statements: Vec<_> =
                pointers::<pg_sys::RawStmt>(pg_sys::raw_parser(sql, pg_sys::RawParseMode::RAW_PARSE_DEFAULT))
                    .collect();
            let [only] = statements[..] else {
                return refuse(ERRCODE_SYNTAX_ERROR, "is more than one condition");
            };
            let parser = pg_sys::make_parsestate(std::ptr::null_mut());
            let item = pg_sys::addRangeTableEntryForRelation(
                parser,
                relation.0,
                pg_sys::AccessShareLock as i32,
                std::ptr::null_mut(),
                false,
                true,
            );
            pg_sys::addNSItemToQuery(parser, item, false, true, true);
            let (clause, kind) = (
                (*(*only).stmt.cast::<pg_sys::IndexStmt>()).whereClause,
                pg_sys::ParseExprKind::EXPR_KIND_INDEX_PREDICATE,
            );
            let node =
                pg_guard_ffi_boundary(|| transformWhereClause(parser, clause, kind, c"filter".as_ptr()));
            pg_sys::assign_expr_collations(parser, node);
            Self::of(node)
        };
        let is_plain =
            |&number: &i16| number > 0 && table.column(number).is_some_and(|column| !column.is_virtual);
        if !predicate.columns().iter().all(is_plain) {
            refuse(ERRCODE_FEATURE_NOT_SUPPORTED, "may refer only to stored columns")
        } else if !predicate.is_immutable() {
            refuse(ERRCODE_INVALID_OBJECT_DEFINITION, "may call only immutable functions")
        } else {
            Ok(predicate)
        }
    }

    fn is_immutable(&self) -> bool {
        // SAFETY: both take an expression.
        unsafe { !pg_sys::contain_mutable_functions(pg_sys::expression_planner(self.node().cast()).cast()) }
    }

    /// In order, each once.
    pub fn columns(&self) -> Vec<i16> {
        // SAFETY: the node is an expression.
        let mut columns: Vec<_> =
            unsafe { variables(self.node()).map(|variable| (*variable).varattno).collect() };
        columns.sort_unstable();
        columns.dedup();
        columns
    }

    /// As SQL that means the same under any settings, with `prefix` before each column of `table`.
    pub fn sql(&self, table: Table, prefix: Option<&str>) -> String {
        // SAFETY: the node is an expression on the one relation of the context.
        let write = || unsafe {
            let (node, context) =
                (self.node(), pg_sys::deparse_context_for(c_string(prefix.unwrap_or("t")), table.oid()));
            variables(node).for_each(|variable| ((*variable).varnosyn, (*variable).varattnosyn) = (0, 0));
            copy_string(pg_sys::deparse_expression(node, context, prefix.is_some(), false))
        };
        with_portable_settings(write).unwrap_or_default()
    }

    /// With its constants folded, as PostgreSQL has an index's expressions in memory.
    pub fn simplified(&self) -> Self {
        // SAFETY: it is an expression.
        unsafe { Self::of(self.simplified_expr().0) }
    }

    pub(crate) fn simplified_expr(&self) -> Expr {
        // SAFETY: the node is an expression.
        Expr(unsafe { pg_sys::eval_const_expressions(std::ptr::null_mut(), self.node()) })
    }

    /// The same for an index's `WHERE`.
    pub fn simplified_condition(&self) -> Self {
        // SAFETY: it is an expression.
        unsafe { Self::of(self.simplified_condition_expr().0) }
    }

    pub(crate) fn simplified_condition_expr(&self) -> Expr {
        // SAFETY: the node is a condition.
        Expr(unsafe { pg_sys::canonicalize_qual(self.simplified_expr().0.cast(), false).cast() })
    }

    /// The same for another table that has columns of the same names, as a partition's parent does.
    pub fn translated(&self, from: Table, to: Table) -> Option<Self> {
        let node = self.node();
        // SAFETY: the node is an expression, and a copy.
        unsafe {
            for variable in variables(node).map(|variable| &mut *variable) {
                variable.varattno = to.column_number(&from.column(variable.varattno)?.name)?;
                variable.varattnosyn = variable.varattno;
            }
            Some(Self::of(node))
        }
    }

    pub fn compile(&self) -> Test {
        let (columns, mut context) = (self.columns(), PgMemoryContexts::new("approx_range filter"));
        // SAFETY: each variable becomes a column of a slot, of its own type. The context gets a parent that outlives it.
        unsafe {
            let (state, scratch) = context.switch_to(|_| {
                let (node, shape) = (self.node(), pg_sys::CreateTemplateTupleDesc(columns.len() as i32));
                for variable in variables(node).map(|variable| &mut *variable) {
                    variable.varattno = columns.partition_point(|&number| number <= variable.varattno) as i16;
                    pg_sys::TupleDescInitEntry(
                        shape,
                        variable.varattno,
                        std::ptr::null(),
                        variable.vartype,
                        variable.vartypmod,
                        0,
                    );
                }
                let scratch = pg_sys::CreateStandaloneExprContext();
                (*scratch).ecxt_scantuple =
                    pg_sys::MakeSingleTupleTableSlot(shape, &raw const pg_sys::TTSOpsVirtual);
                (pg_sys::ExecInitExpr(pg_sys::expression_planner(node.cast()), std::ptr::null_mut()), scratch)
            });
            let memory = context.value();
            std::mem::forget(context);
            pg_sys::MemoryContextSetParent(memory, pg_sys::TopMemoryContext);
            Test { memory, state, scratch }
        }
    }
}

/// Takes the `IS TRUE` off the ends of the two rows that a trigger's condition compares, if it tests the
/// old row and the new alike.
///
/// # Safety
/// `condition` is a trigger's, and may be changed.
pub(crate) unsafe fn split_off_trigger_test(condition: *mut Node) -> Option<Predicate> {
    // SAFETY: each node is read as its tag says.
    unsafe {
        let call = is_a(condition, NodeTag::T_FuncExpr).then(|| &*condition.cast::<pg_sys::FuncExpr>())?;
        let test_of = |row: *mut Node| {
            let row = is_a(row, NodeTag::T_RowExpr).then(|| &mut *row.cast::<pg_sys::RowExpr>())?;
            let test = &*pointers::<Node>(row.args)
                .last()
                .filter(|&last| is_a(last, NodeTag::T_BooleanTest))?
                .cast::<pg_sys::BooleanTest>();
            (test.booltesttype == pg_sys::BoolTestType::IS_TRUE).then_some((row, test.arg.cast::<Node>()))
        };
        let [(old_row, old), (new_row, new)] =
            pointers(call.args).map(test_of).collect::<Option<Vec<_>>>()?.try_into().ok()?;
        let renamed = pg_sys::copyObjectImpl(new.cast()).cast();
        pg_sys::ChangeVarNodes(renamed, pg_sys::PRS2_NEW_VARNO as i32, pg_sys::PRS2_OLD_VARNO as i32, 0);
        let are_new = variables(new).all(|variable| (*variable).varno as u32 == pg_sys::PRS2_NEW_VARNO);
        (are_new
            && pg_sys::equal(old.cast(), renamed.cast())
            && variables(old).all(|variable| (*variable).varattno > 0))
        .then(|| {
            for row in [old_row, new_row] {
                row.args = pg_sys::list_truncate(row.args, (*row.args).length - 1);
            }
            Predicate::of(old)
        })
    }
}

/// A compiled predicate. It must not be used after an error, or in another transaction.
pub struct Test {
    memory: pg_sys::MemoryContext,
    state: *mut pg_sys::ExprState,
    scratch: *mut pg_sys::ExprContext,
}

impl Test {
    /// `values` are those of the predicate's columns.
    pub fn holds(&self, values: impl Iterator<Item = Option<Value>>) -> bool {
        // SAFETY: the slot has one column for each value, and nothing outlives the scratch context.
        unsafe {
            let (slot, mut is_null) = ((*self.scratch).ecxt_scantuple, false);
            pg_sys::ExecClearTuple(slot);
            let shape = (*slot).tts_tupleDescriptor;
            for (at, value) in (0..(*shape).natts as usize).zip(values) {
                *(*slot).tts_values.add(at) =
                    value.map_or(Datum::null(), |value| value.datum_as(column_type(shape, at)));
                *(*slot).tts_isnull.add(at) = value.is_none();
            }
            pg_sys::ExecStoreVirtualTuple(slot);
            let result = pg_sys::ExecEvalExprSwitchContext(self.state, self.scratch, &mut is_null);
            pg_sys::MemoryContextReset((*self.scratch).ecxt_per_tuple_memory);
            !is_null && result.value() as u8 != 0
        }
    }
}

impl Drop for Test {
    fn drop(&mut self) {
        // SAFETY: the context is ours alone.
        crate::runtime::ffi::release(|| unsafe { pg_sys::MemoryContextDelete(self.memory) });
    }
}
