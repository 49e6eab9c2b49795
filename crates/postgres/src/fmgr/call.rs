//! Calls from SQL.
//!
//! The functions are declared by hand in `sql/`, because they take polymorphic arguments that must
//! not be detoasted. Each accessor here trusts that declaration for the type of its argument.

use pgrx::FromDatum;
use pgrx::pg_sys::{self, Datum, Oid};

use crate::runtime::error::{self, Error, Result};
use crate::runtime::list::pointers;
use crate::runtime::text::copy_string;

/// Exports `$body`, a `fn(&Call) -> Result<Option<Datum>>`, under the C name `$symbol`.
#[macro_export]
macro_rules! sql_functions {
    ($($symbol:ident => $body:expr),+ $(,)?) => {$(
        #[allow(unsafe_code)]
        const _: () = {
            #[unsafe(export_name = concat!("pg_finfo_", stringify!($symbol)))]
            extern "C" fn info() -> &'static pgrx::pg_sys::Pg_finfo_record {
                &pgrx::pg_sys::Pg_finfo_record { api_version: 1 }
            }

            #[unsafe(export_name = stringify!($symbol))]
            unsafe extern "C-unwind" fn entry(info: pgrx::pg_sys::FunctionCallInfo) -> pgrx::pg_sys::Datum {
                let body = $body;
                // SAFETY: only the function manager calls this symbol.
                unsafe { $crate::fmgr::call::enter(info, body) }
            }
        };
    )+};
}
pub use sql_functions;

/// Runs `body`, and turns its error or panic into PostgreSQL's.
///
/// # Safety
/// `info` comes from the function manager, which is the caller's caller.
pub unsafe fn enter(
    info: pg_sys::FunctionCallInfo,
    body: impl FnOnce(&Call) -> Result<Option<Datum>>,
) -> Datum {
    // SAFETY: this is the outermost Rust frame, `body` is gone when the guard returns, and `info` outlives the call.
    unsafe {
        let result = error::boundary(|| body(&Call { info }));
        (*info).isnull = result.is_none();
        result.unwrap_or(Datum::null())
    }
}

/// One call of one of our functions.
pub struct Call {
    pub(crate) info: pg_sys::FunctionCallInfo,
}

impl Call {
    fn arguments(&self) -> &[pg_sys::NullableDatum] {
        // SAFETY: the function manager allocates `nargs` arguments.
        unsafe { (*self.info).args.as_slice((*self.info).nargs as usize) }
    }

    pub fn argument_count(&self) -> usize {
        self.arguments().len()
    }

    /// An argument as passed, perhaps toasted; `None` for NULL, and for one that the
    /// declaration lacks because the extension has not been updated.
    pub fn datum(&self, index: usize) -> Option<Datum> {
        let argument = self.arguments().get(index)?;
        (!argument.isnull).then_some(argument.value)
    }

    /// An argument that is declared with the SQL type of `T`; `None` for NULL.
    pub fn get<T: FromDatum>(&self, index: usize) -> Option<T> {
        // SAFETY: the declaration in `sql/` fixes the argument's type.
        self.datum(index).and_then(|datum| unsafe { T::from_datum(datum, false) })
    }

    /// An argument of type `text`.
    pub fn text(&self, index: usize) -> Option<String> {
        // SAFETY: the declaration in `sql/` fixes the argument's type.
        self.datum(index)
            .and_then(|datum| unsafe { copy_string(pg_sys::text_to_cstring(datum.cast_mut_ptr())) })
    }

    /// An argument of type `name`.
    pub fn name(&self, index: usize) -> Option<String> {
        // SAFETY: the declaration in `sql/` fixes the argument's type, and a name ends with a zero byte.
        self.datum(index).and_then(|datum| unsafe { copy_string(datum.cast_mut_ptr()) })
    }

    /// The type that a polymorphic argument has at this call site.
    pub fn argument_type(&self, index: usize) -> Oid {
        // SAFETY: `flinfo` is valid or null, and the function accepts both.
        unsafe { pg_sys::get_fn_expr_argtype((*self.info).flinfo, index as i32) }
    }

    /// # Safety
    /// `T` is the struct that has `tag`.
    pub(crate) unsafe fn context<T>(&self, tag: pg_sys::NodeTag) -> Result<&T> {
        // SAFETY: promised by the caller; the context is null or a node.
        let context = unsafe { pgrx::is_a((*self.info).context, tag).then(|| &*(*self.info).context.cast()) };
        context.ok_or_else(|| {
            Error::new(
                pgrx::PgSqlErrorCode::ERRCODE_E_R_I_E_TRIGGER_PROTOCOL_VIOLATED,
                "function was not fired as a trigger",
            )
        })
    }

    /// The expression that gives an argument, if the call comes from one.
    fn argument_node(&self, index: usize) -> Option<*mut pg_sys::Node> {
        // SAFETY: `flinfo` is valid during the call, and its expression is null or a node.
        unsafe {
            let call = (*(*self.info).flinfo).fn_expr;
            pgrx::is_a(call, pg_sys::NodeTag::T_FuncExpr)
                .then(|| pointers((*call.cast::<pg_sys::FuncExpr>()).args).nth(index))?
        }
    }

    /// The collation of one argument, which may not be that of the others.
    pub fn argument_collation(&self, index: usize) -> Oid {
        // SAFETY: takes any expression.
        self.argument_node(index).map_or(Oid::INVALID, |node| unsafe { pg_sys::exprCollation(node) })
    }

    pub(crate) fn is_constant(&self, index: usize) -> bool {
        // SAFETY: takes any node.
        self.argument_node(index).is_some_and(|node| unsafe { pgrx::is_a(node, pg_sys::NodeTag::T_Const) })
    }

    pub fn collation(&self) -> Oid {
        // SAFETY: `info` is valid during the call.
        unsafe { (*self.info).fncollation }
    }

    /// State that is made on the first call from this call site and dropped with its plan.
    pub fn site<T: 'static>(&self, make: impl FnOnce() -> Result<T>) -> Result<&T> {
        // SAFETY: `fn_extra` is ours alone and holds only what is stored here; `fn_mcxt` outlives it.
        unsafe {
            let function = (*self.info).flinfo;
            if (*function).fn_extra.is_null() {
                let state: Box<dyn std::any::Any> = Box::new(make()?);
                let mut context = pgrx::PgMemoryContexts::For((*function).fn_mcxt);
                (*function).fn_extra = context.leak_and_drop_on_delete(state).cast();
            }
            let state = &*(*function).fn_extra.cast::<Box<dyn std::any::Any>>();
            Ok(state.downcast_ref().expect("a function keeps one kind of state"))
        }
    }
}
