//! Calls from SQL.
//!
//! The functions are declared by hand in `sql/`, because they take polymorphic arguments that must
//! not be detoasted. An argument comes as a [`Value`] of the type that it has at the call site.

use pgrx::pg_sys::{self, Datum, Oid};

use crate::datum::array::Array;
use crate::datum::value::{Layout, Value};
use crate::runtime::error::{self, Error, Result};
use crate::runtime::ffi::slice;
use crate::runtime::list::pointers;

/// Exports `$body`, a `fn(&Call) -> Result<Option<Value>>`, under the C name `$symbol`.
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
    body: impl FnOnce(&Call) -> Result<Option<Value>>,
) -> Datum {
    // SAFETY: this is the outermost Rust frame, `body` is gone when the guard returns, and `info` outlives the call.
    unsafe {
        let result = error::boundary(|| body(&Call { info }));
        (*info).isnull = result.is_none();
        result.map_or(Datum::null(), Value::datum)
    }
}

/// A type whose values are their own datums.
pub trait Plain: pgrx::FromDatum {}
impl Plain for bool {}
impl Plain for i16 {}
impl Plain for i32 {}
impl Plain for i64 {}
impl Plain for f32 {}
impl Plain for f64 {}
impl Plain for Oid {}

/// One call of one of our functions.
pub struct Call {
    pub(crate) info: pg_sys::FunctionCallInfo,
}

/// One argument of one call site. Finding its type takes longer than reading it, so a hot site keeps this.
#[derive(Clone, Copy)]
pub struct Parameter {
    function: *mut pg_sys::FmgrInfo,
    index: usize,
    pub type_oid: Oid,
    pub(crate) layout: Layout,
}

impl Call {
    fn arguments(&self) -> &[pg_sys::NullableDatum] {
        // SAFETY: the function manager allocates `nargs` arguments.
        unsafe { (*self.info).args.as_slice((*self.info).nargs as usize) }
    }

    pub fn argument_count(&self) -> usize {
        self.arguments().len()
    }

    /// `None` for NULL, and for an argument that the declaration lacks because the extension has not been updated.
    #[inline]
    pub(crate) fn datum(&self, index: usize) -> Option<Datum> {
        let argument = self.arguments().get(index)?;
        (!argument.isnull).then_some(argument.value)
    }

    pub fn is_null(&self, index: usize) -> bool {
        self.datum(index).is_none()
    }

    /// An argument as passed, perhaps toasted; `None` for NULL.
    pub fn value(&self, index: usize) -> Option<Value> {
        // SAFETY: that is the argument's type.
        self.datum(index).map(|datum| unsafe { Value::new(datum, self.argument_type(index)) })
    }

    /// An argument of a type that is passed by value, such as `float8`; `None` for NULL.
    #[inline]
    pub fn get<T: Plain>(&self, index: usize) -> Option<T> {
        // SAFETY: a plain type is read from the datum itself.
        self.datum(index).and_then(|datum| unsafe { T::from_datum(datum, false) })
    }

    /// An argument of type `text` or `name`.
    pub fn text(&self, index: usize) -> Option<String> {
        self.value(index).map(Value::to_text)
    }

    /// An argument of an array type.
    pub fn array(&self, index: usize) -> Option<Array> {
        self.value(index).map(Array::read)
    }

    pub fn parameter(&self, index: usize) -> Parameter {
        let type_oid = self.argument_type(index);
        Parameter { function: self.function(), index, type_oid, layout: Layout::of(type_oid) }
    }

    /// As [`Self::value`].
    #[inline]
    pub fn value_of(&self, parameter: Parameter) -> Option<Value> {
        assert_eq!(parameter.function, self.function(), "the parameter is another call site's");
        // SAFETY: the argument has that type at this call site.
        self.datum(parameter.index).map(|datum| unsafe { Value::new(datum, parameter.type_oid) })
    }

    /// Gives `read` bytes that identify an argument's value; `None` for NULL. Equal values mostly have the same.
    #[inline]
    pub fn with_bytes_of<T>(&self, parameter: Parameter, read: impl FnOnce(Option<&[u8]>) -> T) -> T {
        match self.value_of(parameter) {
            // SAFETY: the layout is that of the argument's type.
            Some(value) => unsafe { parameter.layout.with_bytes(value.datum(), |bytes| read(Some(bytes))) },
            None => read(None),
        }
    }

    #[inline]
    fn function(&self) -> *mut pg_sys::FmgrInfo {
        // SAFETY: `info` is valid during the call.
        unsafe { (*self.info).flinfo }
    }

    /// The type that an argument has at this call site, or else the declared one: a call of an input function,
    /// or by the fast-path protocol, comes from no expression.
    pub fn argument_type(&self, index: usize) -> Oid {
        // SAFETY: the function manager fills in `flinfo`, and a signature has `count` types.
        unsafe {
            let actual = pg_sys::get_fn_expr_argtype(self.function(), index as i32);
            if actual != Oid::INVALID {
                return actual;
            }
            let (mut declared, mut count) = (std::ptr::null_mut(), 0);
            pg_sys::get_func_signature((*self.function()).fn_oid, &mut declared, &mut count);
            let type_oid = slice(declared, count as usize).get(index).copied().unwrap_or_default();
            pg_sys::pfree(declared.cast());
            type_oid
        }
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
