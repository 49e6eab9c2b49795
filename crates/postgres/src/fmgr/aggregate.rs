//! The `internal` state of an aggregate, held as a Rust value.
//!
//! SQL cannot make a value of type `internal`, so an aggregate's comes from its own transition function.
//! It points at a `Box<dyn Any>`, which tells the states of our aggregates apart.

use std::any::Any;

use pgrx::pg_sys::{self, Datum};
use pgrx::{PgMemoryContexts, PgSqlErrorCode};

use super::call::{Call, Parameter};
use crate::datum::value::Value;
use crate::runtime::error::{Error, Result};

/// A value that points at `state`, which is dropped with `context`.
fn leak<T: 'static>(state: T, mut context: PgMemoryContexts) -> Value {
    let state: Box<dyn Any> = Box::new(state);
    // SAFETY: any pointer is a value of type `internal`.
    unsafe { Value::new(Datum::from(context.leak_and_drop_on_delete(state)), pg_sys::INTERNALOID) }
}

#[inline]
fn with_state<T: 'static, U>(state: Value, work: impl FnOnce(&mut T) -> U) -> U {
    // SAFETY: the value is from `leak`, and the executor gives a state to one function at a time.
    let state = unsafe { &mut *state.datum_as(pg_sys::INTERNALOID).cast_mut_ptr::<Box<dyn Any>>() };
    work(state.downcast_mut().expect("the state is another aggregate's"))
}

impl Call {
    /// The body of a transition or combine function whose `state` is a `T`, which is dropped with its group.
    #[inline]
    pub fn advance_state<T: 'static>(
        &self,
        state: Parameter,
        start: impl FnOnce() -> Result<T>,
        advance: impl FnOnce(&mut T) -> Result<()>,
    ) -> Result<Option<Value>> {
        let state = match self.value_of(state) {
            Some(state) => state,
            None => leak(start()?, self.group_context()?),
        };
        with_state(state, advance)?;
        Ok(Some(state))
    }

    /// The body of an inverse transition function. If `retreat` fails, PostgreSQL aggregates the frame anew.
    #[inline]
    pub fn retreat_state<T: 'static>(
        &self,
        state: Parameter,
        retreat: impl FnOnce(&mut T) -> bool,
    ) -> Option<Value> {
        self.value_of(state).filter(|&state| with_state(state, retreat))
    }

    /// Whether the caller is a window that takes rows out of its aggregates' states again.
    pub fn has_moving_frame(&self) -> bool {
        // With an exclusion, PostgreSQL starts a new state for each row.
        const NEVER_RETREATS: u32 =
            pg_sys::FRAMEOPTION_START_UNBOUNDED_PRECEDING | pg_sys::FRAMEOPTION_EXCLUSION;
        // SAFETY: `info` is valid during the call, and its context is null or a node.
        unsafe {
            let caller = (*self.info).context;
            pgrx::is_a(caller, pg_sys::NodeTag::T_WindowAggState)
                && (*caller.cast::<pg_sys::WindowAggState>()).frameOptions as u32 & NEVER_RETREATS == 0
        }
    }

    /// Gives `work` the state in an argument; `None` if there were no rows. A final function may tidy the
    /// state, but must leave what it stands for as it was.
    pub fn with_state<T: 'static, U>(&self, index: usize, work: impl FnOnce(&mut T) -> U) -> Option<U> {
        self.value(index).map(|state| with_state(state, work))
    }

    /// The same for a function that is called for each row.
    #[inline]
    pub fn with_state_of<T: 'static, U>(
        &self,
        state: Parameter,
        work: impl FnOnce(&mut T) -> U,
    ) -> Option<U> {
        self.value_of(state).map(|state| with_state(state, work))
    }

    /// A state that lasts as long as the current memory context, as a deserialization function returns it.
    pub fn passing_state<T: 'static>(&self, state: T) -> Value {
        leak(state, PgMemoryContexts::CurrentMemoryContext)
    }

    fn group_context(&self) -> Result<PgMemoryContexts> {
        let mut context = std::ptr::null_mut();
        // SAFETY: `info` is valid during the call.
        if unsafe { pg_sys::AggCheckCallContext(self.info, &raw mut context) } == 0 {
            let message = "transition function called outside an aggregate";
            return Err(Error::new(PgSqlErrorCode::ERRCODE_FEATURE_NOT_SUPPORTED, message));
        }
        Ok(PgMemoryContexts::For(context))
    }
}
