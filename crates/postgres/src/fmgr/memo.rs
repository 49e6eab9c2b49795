//! Remembers the results of a stable function, so that one call site computes each once in a statement.

use std::cell::RefCell;
use std::ffi::{CStr, CString};

use pgrx::pg_sys::{self, Oid};
use rustc_hash::FxHashMap;

use super::call::{Call, Parameter};
use crate::access::snapshot::StatementKey;
use crate::datum::value::{Layout, Value};
use crate::runtime::error::Result;
use crate::runtime::session;

/// The user, and the settings by which names are found and values are read and written. A call site in
/// PL/pgSQL outlives a statement, and these may change while the snapshot does not.
#[derive(PartialEq)]
struct Settings<Path> {
    styles: [i32; 5],
    user: Oid,
    time_zone: usize,
    search_path: Path,
}

impl Settings<&CStr> {
    #[inline]
    fn now() -> Self {
        // Declared here to spare each row the guard that pgrx puts around a function that may raise an error.
        unsafe extern "C" {
            static bytea_output: i32;
            fn GetUserId() -> Oid;
        }
        // SAFETY: a backend has one thread, and the search path is a C string that only SET replaces.
        unsafe {
            Self {
                styles: [
                    pg_sys::DateStyle,
                    pg_sys::DateOrder,
                    pg_sys::IntervalStyle,
                    pg_sys::extra_float_digits,
                    bytea_output,
                ],
                user: GetUserId(),
                time_zone: pg_sys::session_timezone.addr(),
                search_path: CStr::from_ptr(pg_sys::namespace_search_path),
            }
        }
    }
}

impl<Path> Settings<Path> {
    fn with_path<'a, Other>(&'a self, convert: impl FnOnce(&'a Path) -> Other) -> Settings<Other> {
        let Self { styles, user, time_zone, search_path } = self;
        Settings { styles: *styles, user: *user, time_zone: *time_zone, search_path: convert(search_path) }
    }
}

pub struct Computed {
    pub result: Option<Value>,
    /// Whether it may be given again.
    pub is_repeatable: bool,
}

struct Memo {
    /// The arguments that are not constants.
    variables: Vec<Parameter>,
    result_type: Oid,
    result: Layout,
    /// What the results were computed under.
    conditions: Option<(StatementKey, u64, Settings<CString>)>,
    results: FxHashMap<Vec<u8>, Option<Vec<u8>>>,
    bytes: usize,
    /// Kept for its allocation.
    key: Vec<u8>,
}

impl Call {
    /// The result of `compute`, or what it gave for the same arguments at the same [`StatementKey`] and `generation`.
    pub fn memoized(
        &self,
        generation: u64,
        compute: impl FnOnce() -> Result<Computed>,
    ) -> Result<Option<Value>> {
        const ENTRY_OVERHEAD: usize = 128;
        // SAFETY: `flinfo` is valid or null, and the function accepts both.
        let result_type = || unsafe { pg_sys::get_fn_expr_rettype((*self.info).flinfo) };
        let site = self.site(|| {
            // Without an expression, as in a call by the fast-path protocol, no types are known.
            Ok((result_type() != Oid::INVALID).then(|| {
                RefCell::new(Memo {
                    variables: (0..self.argument_count())
                        .filter(|&index| !self.is_constant(index))
                        .map(|index| self.parameter(index))
                        .collect(),
                    result_type: result_type(),
                    result: Layout::of(result_type()),
                    conditions: None,
                    results: FxHashMap::default(),
                    bytes: 0,
                    key: Vec::new(),
                })
            }))
        })?;
        let (Some(Ok(mut memo)), Some(moment)) =
            (site.as_ref().map(RefCell::try_borrow_mut), StatementKey::now())
        else {
            return Ok(compute()?.result);
        };
        let (memo, settings) = (&mut *memo, Settings::now());
        let are_same = memo.conditions.as_ref().is_some_and(|known| {
            (known.0, known.1) == (moment, generation) && known.2.with_path(CString::as_c_str) == settings
        });
        if !are_same || memo.bytes > session::work_mem_bytes() {
            memo.results.clear();
            memo.conditions = Some((moment, generation, settings.with_path(|&path| path.to_owned())));
            memo.bytes = 0;
        }
        memo.key.clear();
        for &parameter in &memo.variables {
            // The bytes of a value show where they end.
            self.with_bytes_of(parameter, |bytes| {
                memo.key.push(bytes.is_some().into());
                memo.key.extend(bytes.unwrap_or_default());
            });
        }
        // With constants alone there is one result, and this runs for each row.
        let known = if memo.variables.is_empty() {
            memo.results.values().next()
        } else {
            memo.results.get(&memo.key)
        };
        if let Some(result) = known {
            // SAFETY: the bytes were taken from a value of the result's type.
            let value = |bytes| unsafe { Value::new(memo.result.datum_of_bytes(bytes), memo.result_type) };
            return Ok(result.as_deref().map(value));
        }
        let Computed { result, is_repeatable } = compute()?;
        if !is_repeatable {
            return Ok(result);
        }
        // SAFETY: the layout is that of the result's type.
        let copy = result
            .map(|value| unsafe { memo.result.with_bytes(value.datum_as(memo.result_type), <[u8]>::to_vec) });
        memo.bytes += memo.key.len() + copy.as_ref().map_or(0, Vec::len) + ENTRY_OVERHEAD;
        memo.results.insert(memo.key.clone(), copy);
        Ok(result)
    }
}
