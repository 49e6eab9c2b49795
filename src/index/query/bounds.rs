//! The arguments that pick a range: `lo`, `hi`, `in_group` and `bounds`, compared as a `WHERE` clause would.

use approx_range_core::index::{Order, Scalar, ScalarRef};
use pg::datum::types::{self, base_type, type_name};
use pg::datum::value::Value;
use pg::datum::value_type::WordForm;
use pg::fmgr::call::Call;
use pg::nodes::expression::Expression;
use pg::nodes::strategy::Strategy::{self, Greater, GreaterEqual, Less, LessEqual};
use pg::runtime::error::{Error, Result};
use pg::runtime::{session, text};
use pgrx::PgSqlErrorCode::*;
use pgrx::pg_sys::{self, Oid};

use crate::index::catalog::errors::IndexErrors;
use crate::index::catalog::range_index::RangeIndex;
use crate::index::definition::columns::{INTEGER_TYPES, IndexedColumn, NUMBER_TYPES, TIME_TYPES};
use crate::index::storage::KeyWords;

const FLOAT_TYPES: [Oid; 2] = [pg_sys::FLOAT4OID, pg_sys::FLOAT8OID];

/// A value that a column is compared with.
pub struct Comparand {
    pub value: Value,
    /// The collation to compare under, if that is not the column's.
    pub collation: Option<Oid>,
    /// Its place in the column's order, if that is known without PostgreSQL's help.
    scalar: Option<Scalar>,
}

impl Comparand {
    fn read(call: &Call, argument: usize, name: &str, column: &IndexedColumn) -> Result<Option<Self>> {
        let Some(value) = call.value(argument) else { return Ok(None) };
        // As in a WHERE clause, any collation prevails over the default.
        let usual = [Oid::INVALID, pg_sys::DEFAULT_COLLATION_OID, column.values.collation];
        let collation = (column.values.collation != Oid::INVALID).then(|| call.argument_collation(argument));
        let comparand = Self::new(value, name, column)?;
        Ok(Some(Self { collation: collation.filter(|collation| !usual.contains(collation)), ..comparand }))
    }

    /// `name` is what an error calls it.
    pub fn new(mut value: Value, name: &str, column: &IndexedColumn) -> Result<Self> {
        let (mut type_oid, base) = (base_type(value.type_oid()), column.values.base);
        if type_oid != base && (type_oid == pg_sys::UNKNOWNOID || types::is_string_type(type_oid)) {
            let written = value.to_text();
            // The padding of char(n) is no part of its value.
            let unpadded =
                if type_oid == pg_sys::BPCHAROID { written.trim_end_matches(' ') } else { &written };
            (value, type_oid) = (Value::parse(unpadded, base), base);
        }
        let are_both = |types: &[Oid]| types.contains(&type_oid) && types.contains(&base);
        let scalar = if type_oid == base {
            Some(column.values.scalar(value))
        } else if are_both(&INTEGER_TYPES) || are_both(&FLOAT_TYPES) {
            // Within each of these families, words do not depend on the width.
            WordForm::of(type_oid).map(|form| Scalar::Word(form.word(value)))
        } else if are_both(&NUMBER_TYPES) || are_both(&TIME_TYPES) {
            None
        } else {
            let (given, wanted) = (type_name(type_oid), type_name(base));
            let message = format!(
                "{name} of type {given} cannot be compared with column \"{}\" of type {wanted}",
                column.name
            );
            return Err(Error::new(ERRCODE_DATATYPE_MISMATCH, message)
                .hint(format!("Pass a value of type {wanted}.")));
        };
        Ok(Self { value: value.without_domain(), collation: None, scalar })
    }

    /// The one value of `column` that can equal it; `None` if several may.
    pub fn group_value(&self, column: &IndexedColumn) -> Option<Scalar> {
        if self
            .collation
            .is_some_and(|own| ![own, column.values.collation].into_iter().all(types::is_deterministic))
        {
            return None;
        }
        if self.scalar.is_some() {
            return self.scalar.clone();
        }
        // These comparisons widen the comparand and leave the column as it is.
        let is_widened = match column.values.base {
            pg_sys::NUMERICOID => INTEGER_TYPES.contains(&self.value.type_oid()),
            pg_sys::TIMESTAMPOID => self.value.type_oid() == pg_sys::DATEOID,
            base => base == pg_sys::FLOAT8OID || base == pg_sys::TIMESTAMPTZOID,
        };
        let cast =
            Expression::cast(self.value.type_oid(), column.values.base, false).filter(|_| is_widened)?;
        cast.evaluate(self.value).map(|widened| column.values.scalar(widened))
    }
}

/// One end of a range.
pub struct Bound {
    pub comparand: Comparand,
    /// How the keys of the range compare with it.
    pub strategy: Strategy,
    /// For a comparand without a scalar.
    comparison: Option<Expression>,
}

impl Bound {
    pub fn new(comparand: Comparand, strategy: Strategy, column: &IndexedColumn) -> Self {
        let comparison = comparand
            .scalar
            .is_none()
            .then(|| Expression::comparison(&column.values, strategy, comparand.value));
        Self { comparand, strategy, comparison }
    }

    pub fn admits(&self, key: ScalarRef, order: Order, index: &RangeIndex) -> bool {
        if let Some(scalar) = &self.comparand.scalar {
            return self.strategy.holds_for(order.compare(key, scalar.view()));
        }
        let key = || {
            index
                .columns
                .key
                .values
                .value(key)
                .unwrap_or_else(|error| index.meta.with_index_context(error).raise())
        };
        self.comparison.as_ref().is_some_and(|comparison| comparison.holds(key))
    }

    pub fn word(&self) -> Option<u64> {
        match self.comparand.scalar {
            Some(Scalar::Word(word)) => Some(word),
            _ => None,
        }
    }

    /// Whether the keys that it admits are not consecutive. Local times that the clocks skipped count as
    /// later than those just after the skip, so a `timestamptz` there divides a `timestamp` column twice.
    pub fn is_irregular(&self, column: &IndexedColumn) -> bool {
        const DAY: i64 = 86_400_000_000;
        const FIRST_CLOCK_CHANGE: i64 = -100_000 * DAY;
        let moment = self.comparand.value.as_i64();
        if (column.values.base, self.comparand.value.type_oid())
            != (pg_sys::TIMESTAMPOID, pg_sys::TIMESTAMPTZOID)
            || !(FIRST_CLOCK_CHANGE..i64::MAX / 2).contains(&moment)
        {
            return false;
        }
        let offset = session::utc_offset(moment);
        let skipped = offset - session::utc_offset(moment - 2 * DAY);
        skipped > 0 && session::utc_offset(moment - skipped - 1) != offset
    }
}

pub enum Group {
    /// The index has no group column.
    Whole,
    /// An explicit NULL.
    Nobody,
    Equal(Comparand),
}

pub struct Bounds {
    pub lo: Option<Bound>,
    pub hi: Option<Bound>,
    pub group: Group,
}

/// Where the rows of a group are in the index.
pub enum GroupPlace {
    At(Scalar),
    Nowhere,
    /// Several groups may equal the comparand.
    Unknown,
}

impl Bounds {
    /// `lo` and `hi` are the second and third arguments; `in_group` and `bounds` are the last two.
    pub fn read(call: &Call, index: &RangeIndex) -> Result<Self> {
        let (in_group, brackets) = (call.argument_count() - 2, call.argument_count() - 1);
        let (lower, upper) = match call.text(brackets).as_deref() {
            Some("[]") => (GreaterEqual, LessEqual),
            Some("[)") => (GreaterEqual, Less),
            Some("(]") => (Greater, LessEqual),
            Some("()") => (Greater, Less),
            other => {
                let message = format!(
                    "bounds is {}, but must be '[]', '[)', '(]' or '()'",
                    other.map_or("NULL".into(), text::quote_literal)
                );
                return Err(Error::new(ERRCODE_INVALID_PARAMETER_VALUE, message)
                    .hint("A square bracket includes its end, and a round one excludes it."));
            }
        };
        let key = &index.columns.key;
        Ok(Self {
            lo: Comparand::read(call, 1, "lo", key)?.map(|comparand| Bound::new(comparand, lower, key)),
            hi: Comparand::read(call, 2, "hi", key)?.map(|comparand| Bound::new(comparand, upper, key)),
            group: read_group(call, in_group, index)?,
        })
    }

    pub fn key_words(&self) -> KeyWords {
        self.lo.as_ref().and_then(Bound::word).unwrap_or(0)
            ..=self.hi.as_ref().and_then(Bound::word).unwrap_or(u64::MAX)
    }

    /// Whether the rows are consecutive in the index's order.
    pub fn is_contiguous(&self, index: &RangeIndex) -> bool {
        !self
            .lo
            .iter()
            .chain(&self.hi)
            .any(|bound| bound.comparand.collation.is_some() || bound.is_irregular(&index.columns.key))
    }

    pub fn group_place(&self, index: &RangeIndex) -> GroupPlace {
        let at = |values: &[Scalar]| index.form.group_of(values).map_or(GroupPlace::Nowhere, GroupPlace::At);
        let (comparand, column) = match (&self.group, index.columns.groups.first()) {
            (Group::Equal(comparand), Some(column)) => (comparand, column),
            (Group::Nobody, _) => return GroupPlace::Nowhere,
            _ => return at(&[]),
        };
        comparand.group_value(column).map_or(GroupPlace::Unknown, |value| at(&[value]))
    }
}

fn read_group(call: &Call, argument: usize, index: &RangeIndex) -> Result<Group> {
    let (name, given_type) = (&index.meta.name, call.argument_type(argument));
    // A bare NULL is also how a caller who passes arguments by position gets to `bounds`.
    let is_placeholder = given_type == pg_sys::UNKNOWNOID && call.is_null(argument);
    match index.columns.groups.first() {
        None if given_type == pg_sys::VOIDOID || is_placeholder => Ok(Group::Whole),
        None => Err(Error::new(
            ERRCODE_INVALID_PARAMETER_VALUE,
            format!("in_group was given, but range index \"{name}\" has no group column"),
        )
        .hint("Leave in_group out, or create an index with a group_column.")),
        Some(column) if given_type == pg_sys::VOIDOID => Err(Error::new(
            ERRCODE_INVALID_PARAMETER_VALUE,
            format!("in_group is missing, but range index \"{name}\" is grouped by \"{}\"", column.name),
        )
        .hint("Pass in_group, or create an index without a group_column to query all groups together.")),
        Some(column) => {
            Ok(Comparand::read(call, argument, "in_group", column)?.map_or(Group::Nobody, Group::Equal))
        }
    }
}
