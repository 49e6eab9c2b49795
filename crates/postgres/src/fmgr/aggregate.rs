//! The `internal` state of an aggregate, held as a Rust value.

use pgrx::pg_sys::{self, Datum};
use pgrx::{PgMemoryContexts, PgSqlErrorCode};

use super::call::Call;
use crate::runtime::error::{Error, Result};

impl Call {
    /// The body of a transition function whose state is a `T`. The state is dropped with its group.
    pub fn advance_state<T>(
        &self,
        start: impl FnOnce() -> Result<T>,
        advance: impl FnOnce(&mut T) -> Result<()>,
    ) -> Result<Option<Datum>> {
        let state = match self.datum(0) {
            Some(state) => state.cast_mut_ptr(),
            None => self.group_context()?.leak_and_drop_on_delete(start()?),
        };
        // SAFETY: the aggregate's declaration passes back what this function returned, and to no one else
        // during the call.
        advance(unsafe { &mut *state })?;
        Ok(Some(Datum::from(state)))
    }

    /// In a final function, the state that [`Self::advance_state`] made; `None` if there were no rows.
    pub fn final_state<T>(&self) -> Option<&T> {
        // SAFETY: the aggregate's declaration pairs this function with a transition function for `T`.
        self.datum(0).map(|state| unsafe { &*state.cast_mut_ptr() })
    }

    /// The same, for a final function that tidies the state and leaves what it stands for as it was.
    pub fn with_state<T, U>(&self, index: usize, work: impl FnOnce(&mut T) -> U) -> Option<U> {
        // SAFETY: as for `final_state`; nothing else has the state during the call.
        self.datum(index).map(|state| work(unsafe { &mut *state.cast_mut_ptr() }))
    }

    /// A state that lasts as long as the current memory context, as a deserialization function returns it.
    pub fn passing_state<T>(&self, state: T) -> Datum {
        PgMemoryContexts::CurrentMemoryContext.leak_and_drop_on_delete(state).into()
    }

    /// The bytes of an argument with this length and passing. Equal arguments mostly have the same.
    #[inline]
    pub fn with_raw_argument<T>(
        &self,
        index: usize,
        layout: (i32, bool),
        read: impl FnOnce(Option<&[u8]>) -> T,
    ) -> T {
        let Some(datum) = self.datum(index) else { return read(None) };
        if layout.1 {
            return read(Some(&datum.value().to_ne_bytes()));
        }
        // SAFETY: the layout is that of the argument's type, so the datum points at that many bytes.
        read(Some(unsafe {
            let len = usize::try_from(layout.0).unwrap_or_else(|_| pgrx::varsize_any(datum.cast_mut_ptr()));
            crate::runtime::ffi::slice(datum.cast_mut_ptr(), len)
        }))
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
