//! The options in an index's `WITH` clause. All are real numbers.

use std::cell::Cell;
use std::ffi::CStr;
use std::ops::RangeInclusive;

use pgrx::pg_sys::{self, Datum};

use crate::access::relation::Relation;
use crate::runtime::error::{self, Result};

pub struct RealOption {
    pub name: &'static CStr,
    pub description: &'static CStr,
    pub default: f64,
    pub allowed: RangeInclusive<f64>,
}

/// The access method's options, and a check of their values beyond what `allowed` can say.
#[derive(Clone, Copy)]
pub struct Options {
    pub all: &'static [RealOption],
    pub check: fn(&[f64]) -> Result<()>,
}

thread_local!(static DEFINED: Cell<Option<(pg_sys::relopt_kind::Type, Options)>> = const { Cell::new(None) });

/// Parsed options are a varlena header, padded to the size of a number, and then the numbers.
const FIRST_OFFSET: usize = size_of::<f64>();

/// To be called once, when the library is loaded.
pub fn define(options: Options) {
    // SAFETY: the functions copy the strings.
    unsafe {
        let kind = pg_sys::add_reloption_kind();
        for RealOption { name, description, default, allowed } in options.all {
            pg_sys::add_real_reloption(
                kind,
                name.as_ptr(),
                description.as_ptr(),
                *default,
                *allowed.start(),
                *allowed.end(),
                pg_sys::ShareUpdateExclusiveLock as i32,
            );
        }
        DEFINED.set(Some((kind, options)));
    }
}

fn defined() -> (pg_sys::relopt_kind::Type, Options) {
    DEFINED.get().expect("the options are defined when the library is loaded")
}

/// # Safety
/// `parsed` is null, or comes from [`parse`].
unsafe fn values_of(parsed: *const pg_sys::bytea) -> Vec<f64> {
    let value = |(place, option): (usize, &RealOption)| match parsed.is_null() {
        true => option.default,
        // SAFETY: promised by the caller.
        false => unsafe { parsed.byte_add(FIRST_OFFSET).cast::<f64>().add(place).read() },
    };
    defined().1.all.iter().enumerate().map(value).collect()
}

pub(super) unsafe extern "C-unwind" fn parse(given: Datum, must_validate: bool) -> *mut pg_sys::bytea {
    let parse = || {
        let (kind, Options { all, check }) = defined();
        // PostgreSQL 18 has one more field.
        #[allow(clippy::needless_update)]
        let place = |(place, option): (usize, &RealOption)| pg_sys::relopt_parse_elt {
            optname: option.name.as_ptr(),
            opttype: pg_sys::relopt_type::RELOPT_TYPE_REAL,
            offset: (FIRST_OFFSET + place * size_of::<f64>()) as i32,
            ..Default::default()
        };
        let places: Vec<_> = all.iter().enumerate().map(place).collect();
        let size = FIRST_OFFSET + all.len() * size_of::<f64>();
        // SAFETY: each place is within `size`.
        unsafe {
            let parsed =
                pg_sys::build_reloptions(given, must_validate, kind, size, places.as_ptr(), all.len() as i32);
            if must_validate {
                check(&values_of(parsed.cast()))?;
            }
            Ok(parsed.cast())
        }
    };
    // SAFETY: this frame has nothing to drop.
    unsafe { error::boundary(parse) }
}

/// The value of each option, for an index of our access method.
pub(super) fn of_index(index: &Relation) -> Vec<f64> {
    // SAFETY: the relation is open, and its options were parsed by its access method.
    unsafe { values_of((*index.0).rd_options) }
}
