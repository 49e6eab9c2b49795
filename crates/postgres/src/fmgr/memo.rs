//! Remembers the results of a stable function, so that one call site computes each once in a statement.

use std::cell::RefCell;
use std::ffi::{CStr, CString};

use pgrx::pg_sys::{self, Datum, Oid};
use rustc_hash::FxHashMap;

use super::call::Call;
use crate::access::snapshot::StatementKey;
use crate::runtime::error::Result;
use crate::runtime::session;

/// How values of a type are passed.
#[derive(Clone, Copy)]
struct Layout {
    length: i16,
    by_value: bool,
}

impl Layout {
    fn of(type_oid: Oid) -> Self {
        let (mut length, mut by_value) = (0, false);
        // SAFETY: a catalog look-up.
        unsafe { pg_sys::get_typlenbyval(type_oid, &mut length, &mut by_value) };
        Self { length, by_value }
    }

    /// Appends a value of the type, in a form that shows where it ends.
    fn append(self, datum: Datum, bytes: &mut Vec<u8>) {
        // SAFETY: the datum is passed as its type says.
        unsafe {
            match self.length {
                _ if self.by_value => bytes.extend(datum.value().to_ne_bytes()),
                -2 => bytes.extend(CStr::from_ptr(datum.cast_mut_ptr()).to_bytes_with_nul()),
                -1 => {
                    // A pointer to a value elsewhere may come to point at another.
                    let is_pointer = pgrx::varatt_is_1b_e(datum.cast_mut_ptr());
                    let value = if is_pointer {
                        pg_sys::pg_detoast_datum(datum.cast_mut_ptr())
                    } else {
                        datum.cast_mut_ptr()
                    };
                    bytes.extend(crate::runtime::ffi::slice(value.cast::<u8>(), pgrx::varsize_any(value)));
                }
                length => {
                    bytes.extend(crate::runtime::ffi::slice(datum.cast_mut_ptr::<u8>(), length as usize))
                }
            }
        }
    }

    /// The value that `append` wrote, in the current memory context.
    fn read(self, bytes: &[u8]) -> Datum {
        match bytes.first_chunk() {
            Some(word) if self.by_value => usize::from_ne_bytes(*word).into(),
            // SAFETY: palloc returns that many aligned bytes.
            _ => unsafe {
                let copy = pg_sys::palloc(bytes.len()).cast::<u8>();
                copy.copy_from_nonoverlapping(bytes.as_ptr(), bytes.len());
                copy.into()
            },
        }
    }
}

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
    pub result: Option<Datum>,
    /// Whether it may be given again.
    pub is_repeatable: bool,
}

struct Memo {
    /// The arguments that are not constants, each with its place.
    variables: Vec<(usize, Layout)>,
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
    ) -> Result<Option<Datum>> {
        const ENTRY_OVERHEAD: usize = 128;
        // SAFETY: `flinfo` is valid or null, and the function accepts both.
        let result_type = || unsafe { pg_sys::get_fn_expr_rettype((*self.info).flinfo) };
        let site = self.site(|| {
            // Without an expression, as in a call by the fast-path protocol, no types are known.
            Ok((result_type() != Oid::INVALID).then(|| {
                RefCell::new(Memo {
                    variables: (0..self.argument_count())
                        .filter(|&index| !self.is_constant(index))
                        .map(|index| (index, Layout::of(self.argument_type(index))))
                        .collect(),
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
        // An empty vector points at no page, and `memcmp` with AVX-512 takes a slow path for that.
        memo.key.push(0);
        for &(index, layout) in &memo.variables {
            memo.key.push(self.datum(index).is_some().into());
            self.datum(index).inspect(|&datum| layout.append(datum, &mut memo.key));
        }
        if let Some(result) = memo.results.get(&memo.key) {
            return Ok(result.as_deref().map(|bytes| memo.result.read(bytes)));
        }
        let Computed { result, is_repeatable } = compute()?;
        if !is_repeatable {
            return Ok(result);
        }
        let mut copy = Vec::new();
        result.inspect(|&datum| memo.result.append(datum, &mut copy));
        memo.bytes += memo.key.len() + copy.len() + ENTRY_OVERHEAD;
        memo.results.insert(memo.key.clone(), result.map(|_| copy));
        Ok(result)
    }
}
