//! The indexed columns: which types they may have, and their values as the core's scalars.

use std::cmp::Ordering;

use approx_range_core::index::{Scalar, ScalarRef};
use pg::catalog::collation::CollationVersion;
use pg::catalog::table::Table;
use pg::datum::types::{self, type_name};
use pg::datum::value::Value;
use pg::datum::value_type::ValueType;
use pg::runtime::error::{Error, Result};
use pgrx::PgSqlErrorCode::*;
use pgrx::pg_sys::{self, Oid};

use super::meta::{Columns, TypePart};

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
    pub name: String,
    /// May be a domain over `values.base`.
    pub declared_type: Oid,
    pub values: ValueType,
}

impl IndexedColumn {
    fn load(table: Table, number: i16) -> Result<Self> {
        let column = table
            .column(number)
            .ok_or_else(|| Error::new(ERRCODE_UNDEFINED_COLUMN, "an indexed column was dropped"))?;
        if column.is_virtual {
            return Err(Error::new(
                ERRCODE_FEATURE_NOT_SUPPORTED,
                format!("column \"{}\" is a virtual generated column", column.name),
            )
            .hint("Make it STORED."));
        }
        let values = ValueType::new(column.type_oid, column.collation)?;
        Ok(Self { name: column.name, declared_type: column.type_oid, values })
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
        self.values.with_scalar(value, |scalar| match scalar {
            ScalarRef::Bytes(image) if image.len() > MAX_VALUE_BYTES => Err(self.too_wide(image.len())),
            scalar => Ok(read(scalar)),
        })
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

fn is_key_type(base: Oid) -> bool {
    NUMBER_TYPES.contains(&base) || TIME_TYPES.contains(&base) || OTHER_KEY_TYPES.contains(&base)
}

impl Columns<IndexedColumn> {
    pub fn load(table: Table, numbers: &Columns<i16>) -> Result<Self> {
        let columns = numbers.try_map(|&number| IndexedColumn::load(table, number))?;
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
