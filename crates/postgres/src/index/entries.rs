//! Computes an index's entries for the rows of its table.

use std::cell::Cell;

use pgrx::pg_sys::{self, Oid};

use super::definition::{EntrySource, IndexDefinition};
use crate::access::relation::{HeapRow, Relation};
use crate::datum::value::Value;
use crate::nodes::expr::Expr;
use crate::nodes::predicate::Predicate;
use crate::runtime::memory::new_context;
use crate::runtime::session;

enum Step {
    /// Counted from 0.
    Column(usize),
    Expression(*mut pg_sys::ExprState),
}

/// It must not be used after an error. Unless it [is lasting](Self::is_lasting), nor in another transaction.
pub struct EntryEvaluator {
    memory: pg_sys::MemoryContext,
    context: *mut pg_sys::ExprContext,
    predicate: Option<*mut pg_sys::ExprState>,
    steps: Vec<(Step, Oid)>,
    /// The columns up to the last that is an entry.
    columns: i32,
    values: Vec<Option<Value>>,
    is_lasting: bool,
}

impl EntryEvaluator {
    /// The caller has locked the table. `None` if it is gone.
    pub fn new(definition: &IndexDefinition) -> Option<Self> {
        let table = Relation::open_unlocked(definition.table.oid())?;
        let is_lasting = Cell::new(true);
        // SAFETY: all that is made here goes in one context, which gets a parent that outlives it once nothing can fail.
        unsafe {
            // This is where the right to call a function is checked. As with any trigger, the owner's is enough:
            // a B-tree asks for none to delete a row.
            let compile = |expression: &Predicate| {
                let planned = pg_sys::expression_planner(expression.node().cast());
                is_lasting.set(is_lasting.get() && Expr(planned.cast()).is_self_contained());
                let init = || pg_sys::ExecInitExpr(planned, std::ptr::null_mut());
                let owner = (*(*table.0).rd_rel).relowner;
                if owner == pg_sys::GetUserId() { init() } else { session::as_role(owner, init) }
            };
            let step = |source: &EntrySource| match source {
                EntrySource::Column(number) => Step::Column(*number as usize - 1),
                EntrySource::Expression(expression) => Step::Expression(compile(expression)),
            };
            let memory = new_context(c"approx_range entries");
            let caller_context = pg_sys::MemoryContextSwitchTo(memory);
            let context = pg_sys::CreateStandaloneExprContext();
            let shape = pg_sys::CreateTupleDescCopyConstr((*table.0).rd_att);
            (*context).ecxt_scantuple =
                pg_sys::MakeSingleTupleTableSlot(shape, &raw const pg_sys::TTSOpsHeapTuple);
            let steps: Vec<_> =
                definition.entries.iter().map(|entry| (step(&entry.source), entry.type_oid)).collect();
            let predicate = definition.predicate.as_ref().map(compile);
            pg_sys::MemoryContextSwitchTo(caller_context);

            let columns = steps.iter().map(|(step, _)| match step {
                Step::Column(place) => *place as i32 + 1,
                Step::Expression(_) => 0,
            });
            let columns = columns.max().unwrap_or(0);
            pg_sys::MemoryContextSetParent(memory, pg_sys::TopMemoryContext);
            Some(Self {
                memory,
                context,
                predicate,
                steps,
                columns,
                values: Vec::new(),
                is_lasting: is_lasting.get(),
            })
        }
    }

    /// False if it calls a function that might keep state for the length of a transaction, or be redefined.
    pub fn is_lasting(&self) -> bool {
        self.is_lasting
    }

    /// Gives `read` the entries of a row that has the table's layout. `None` if the row fails the predicate.
    pub fn with_entries<T>(&mut self, row: HeapRow, read: impl FnOnce(&[Option<Value>]) -> T) -> Option<T> {
        // SAFETY: the slot has the table's shape, and holds the row only during this call. What the expressions
        // allocate lasts until the reset at its end.
        unsafe {
            let slot = (*self.context).ecxt_scantuple;
            let scratch = (*self.context).ecxt_per_tuple_memory;
            pg_sys::ExecStoreHeapTuple(std::ptr::from_ref(row.tuple).cast_mut(), slot, false);
            if self.columns > 0 {
                pg_sys::slot_getsomeattrs_int(slot, self.columns);
            }
            let evaluate = |state| {
                let mut is_null = false;
                let datum = pg_sys::ExecEvalExprSwitchContext(state, self.context, &mut is_null);
                (!is_null).then_some(datum)
            };
            let is_admitted = self
                .predicate
                .is_none_or(|state| evaluate(state).is_some_and(|truth| truth.value() as u8 != 0));
            let result = is_admitted.then(|| {
                let value = |(step, type_oid): &(Step, Oid)| {
                    let datum = match *step {
                        Step::Column(place) => {
                            (!*(*slot).tts_isnull.add(place)).then(|| *(*slot).tts_values.add(place))
                        }
                        Step::Expression(state) => evaluate(state),
                    };
                    datum.map(|datum| Value::new(datum, *type_oid))
                };
                self.values.clear();
                self.values.extend(self.steps.iter().map(value));
                read(&self.values)
            });
            if !(*scratch).isReset {
                pg_sys::MemoryContextReset(scratch);
            }
            result
        }
    }
}

impl Drop for EntryEvaluator {
    fn drop(&mut self) {
        // SAFETY: the context is ours alone.
        crate::runtime::ffi::release(|| unsafe { pg_sys::MemoryContextDelete(self.memory) });
    }
}
