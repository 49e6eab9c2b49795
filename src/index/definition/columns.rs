//! The indexed columns: which types they may have, and their values as the core's scalars.

use std::cmp::Ordering;

use approx_range_core::index::{Scalar, ScalarRef};
use pg::catalog::collation::CollationVersion;
use pg::catalog::table::Table;
use pg::datum::types::{self, type_name};
use pg::datum::value::Value;
use pg::datum::value_type::{ValueType, WordForm};
use pg::index::definition::{EntrySource, IndexDefinition};
use pg::runtime::error::{Error, Result};
use pg::runtime::text::quote_identifier;
use pgrx::PgSqlErrorCode::*;
use pgrx::pg_sys::{self, Oid};

use super::meta::{Columns, Options, TypePart};

/// Nodes hold dozens of whole values as fences.
const MAX_VALUE_BYTES: usize = 64 << 10;

pub const INTEGER_TYPES: [Oid; 3] = [pg_sys::INT2OID, pg_sys::INT4OID, pg_sys::INT8OID];
pub const NUMBER_TYPES: [Oid; 6] = [
    pg_sys::INT2OID,
    pg_sys::INT4OID,
    pg_sys::INT8OID,
    pg_sys::FLOAT4OID,
    pg_sys::FLOAT8OID,
    pg_sys::NUMERICOID,
];
pub const TIME_TYPES: [Oid; 3] = [pg_sys::DATEOID, pg_sys::TIMESTAMPOID, pg_sys::TIMESTAMPTZOID];
const OTHER_KEY_TYPES: [Oid; 3] = [pg_sys::UUIDOID, pg_sys::TEXTOID, pg_sys::VARCHAROID];

pub struct IndexedColumn {
    /// For an expression, its SQL.
    pub name: String,
    pub source: EntrySource,
    /// May be a domain over `values.base`.
    pub declared_type: Oid,
    pub values: ValueType,
    /// Whether the index keeps summaries of its ranks, and witnesses of its mode.
    pub select: bool,
    pub mode: bool,
}

impl IndexedColumn {
    /// Its number in the table; `None` for an expression.
    pub fn number(&self) -> Option<i16> {
        if let EntrySource::Column(number) = self.source { Some(number) } else { None }
    }

    /// As a query of the table would name it.
    pub fn sql(&self) -> String {
        match self.source {
            EntrySource::Column(_) => quote_identifier(&self.name),
            EntrySource::Expression(_) => format!("({})", self.name),
        }
    }

    /// Whether a column of another partition's index has the same type, and keeps as much.
    pub fn is_like(&self, other: &Self) -> bool {
        let traits = |column: &Self| {
            (
                column.number().is_some(),
                column.declared_type,
                column.values.collation,
                column.select,
                column.mode,
            )
        };
        traits(self) == traits(other)
    }

    /// The same for expressions that differ only in whether their constants are folded.
    pub fn simplified_sql(&self, table: Table) -> String {
        match &self.source {
            EntrySource::Column(_) => self.sql(),
            EntrySource::Expression(expression) => expression.simplified().sql(table, None),
        }
    }

    /// Whether its leaves list their distinct values in order.
    pub fn is_ranked(&self) -> bool {
        self.select || self.mode
    }

    /// The mode needs only equality, which for most text is far cheaper than its order.
    pub fn is_sorted_as_bytes(&self) -> bool {
        self.mode && !self.select && self.values.word_form.is_none() && self.equal_means_identical()
    }

    pub fn is_float(&self) -> bool {
        matches!(self.values.word_form, Some(WordForm::Float32 | WordForm::Float64))
    }

    /// Whether equal values may be told apart, as `1.0` and `1.00` or `0` and `-0` can.
    pub fn has_spellings(&self) -> bool {
        self.is_float() || !self.equal_means_identical()
    }

    pub fn type_parts(&self) -> Vec<TypePart> {
        let parts = types::type_parts(self.declared_type, self.values.collation).into_iter();
        parts
            .map(|(oid, collation)| TypePart {
                type_oid: oid.to_u32(),
                collation: CollationVersion::of(collation),
            })
            .collect()
    }

    pub fn comparator(&self) -> impl Fn(&[u8], &[u8]) -> Ordering {
        |left, right| self.values.compare_images(left, right)
    }

    /// Gives `read` a value as it is to be stored.
    #[inline]
    pub fn with_storable<T>(&self, value: Value, read: impl FnOnce(ScalarRef) -> T) -> Result<T> {
        self.values.with_scalar(value, |scalar| self.require_storable(scalar).map(read))
    }

    /// The same in its own spelling.
    #[inline]
    pub fn with_exact_storable<T>(&self, value: Value, read: impl FnOnce(ScalarRef) -> T) -> Result<T> {
        self.values.with_exact_scalar(value, |scalar| self.require_storable(scalar).map(read))
    }

    #[inline]
    fn require_storable<'a>(&self, scalar: ScalarRef<'a>) -> Result<ScalarRef<'a>> {
        match scalar {
            ScalarRef::Bytes(image) if image.len() > MAX_VALUE_BYTES => Err(self.too_wide(image.len())),
            scalar => Ok(scalar),
        }
    }

    /// What stands in a tuple for NULL, which the tuple's group then tells from any value.
    pub fn placeholder(&self) -> Scalar {
        if self.values.word_form.is_some() { Scalar::Word(0) } else { Scalar::Bytes([].into()) }
    }

    /// Whether equal values have the same scalar, so that telling them apart needs no operator or collation.
    pub fn equal_means_identical(&self) -> bool {
        self.values.word_form.is_some()
            || self.values.equal_means_identical()
            || types::is_enum(self.values.base)
    }

    fn too_wide(&self, bytes: usize) -> Error {
        let message = format!(
            "value of column \"{}\" has {bytes} bytes, but a range index holds at most {MAX_VALUE_BYTES}",
            self.name
        );
        Error::new(ERRCODE_PROGRAM_LIMIT_EXCEEDED, message)
            .hint("Index a generated column that holds a prefix or a hash of it.")
    }

    fn unsupported(&self, role: &str, hint: &str) -> Error {
        let message = format!(
            "column \"{}\" of type {} cannot be the {role} column of a range index",
            self.name,
            type_name(self.declared_type)
        );
        Error::new(ERRCODE_DATATYPE_MISMATCH, message).hint(hint)
    }
}

pub fn is_key_type(base: Oid) -> bool {
    NUMBER_TYPES.contains(&base) || TIME_TYPES.contains(&base) || OTHER_KEY_TYPES.contains(&base)
}

impl Columns<IndexedColumn> {
    /// Those of a legacy index.
    pub fn load(table: Table, numbers: &Columns<i16>, options: Options) -> Result<Self> {
        let load = |&number: &i16| {
            let column = table
                .column(number)
                .ok_or_else(|| Error::new(ERRCODE_UNDEFINED_COLUMN, "an indexed column was dropped"))?;
            if column.is_virtual {
                let message = format!("column \"{}\" is a virtual generated column", column.name);
                return Err(Error::new(ERRCODE_FEATURE_NOT_SUPPORTED, message).hint("Make it STORED."));
            }
            Ok(IndexedColumn {
                name: column.name,
                source: EntrySource::Column(number),
                declared_type: column.type_oid,
                values: ValueType::new(column.type_oid, column.collation)?,
                select: false,
                mode: false,
            })
        };
        let mut columns = numbers.try_map(load)?;
        columns.values[0].select = options.select;
        columns.values[0].mode = options.mode;
        columns.checked()
    }

    /// Refuses a key or a group of a type that cannot be one.
    pub(super) fn checked(self) -> Result<Self> {
        let columns = self;
        if !is_key_type(columns.key.values.base) {
            return Err(columns.key.unsupported(
                "order",
                "Use an integer, float, numeric, date, timestamp, timestamptz, uuid or text column.",
            ));
        }
        let is_group_type = |base| is_key_type(base) || base == pg_sys::BOOLOID || types::is_enum(base);
        match columns.groups.iter().find(|group| !is_group_type(group.values.base)) {
            Some(group) => Err(group.unsupported(
                "group",
                "Use a boolean or an enum, or any type that an order column may have.",
            )),
            None => Ok(columns),
        }
    }

    /// Whether another partition's index has the same.
    pub fn are_like(&self, other: &Self) -> bool {
        (self.values.len(), self.groups.len()) == (other.values.len(), other.groups.len())
            && self.iter().zip(other.iter()).all(|(own, other)| own.is_like(other))
    }

    /// The places of the values that are not just the key or a group.
    pub fn value_entries(&self) -> Vec<usize> {
        let is_entry = |&place: &usize| {
            let value = &self.values[place];
            value.is_ranked()
                || [&self.key].into_iter().chain(&self.groups).all(|other| other.source != value.source)
        };
        (0..self.values.len()).filter(is_entry).collect()
    }

    /// Where the columns are in `member`, whose layout may differ from its parent's.
    pub fn numbers_in(&self, member: Table) -> Result<Columns<i16>> {
        self.try_map(|column| {
            let number = member.column_number(&column.name);
            let is_same = |&number: &i16| {
                member.column(number).is_some_and(|found| found.type_oid == column.declared_type)
            };
            number.filter(is_same).ok_or_else(|| missing_column(member, &column.name))
        })
    }
}

pub fn missing_column(table: Table, name: &str) -> Error {
    Error::new(
        ERRCODE_UNDEFINED_COLUMN,
        format!("column \"{name}\" of table \"{}\" does not exist", table.name()),
    )
    .hint("Give the name exactly as it is stored, without quotes. System columns cannot be indexed.")
}

/// The types, with their collations, inside those of the table's columns that an index mentions anywhere.
pub fn nested_types(definition: &IndexDefinition) -> Vec<(Oid, Oid)> {
    let columns = definition.used_columns().into_iter().filter_map(|number| definition.table.column(number));
    columns
        .flat_map(|column| types::type_parts(column.type_oid, column.collation).into_iter().skip(1))
        .collect()
}
