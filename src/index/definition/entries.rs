//! The entries of `CREATE INDEX`, as an index's key, stored columns and groups.

use approx_range_core::index::{ColumnKind, ColumnSettings};
use pg::datum::types::{base_type, is_deterministic, type_name};
use pg::datum::value_type::{ValueType, WordForm};
use pg::index::definition::{EntrySource, IndexDefinition, IndexEntry};
use pg::runtime::error::{Error, Result};
use pgrx::PgSqlErrorCode::{
    ERRCODE_DATATYPE_MISMATCH, ERRCODE_FEATURE_NOT_SUPPORTED, ERRCODE_INVALID_OBJECT_DEFINITION,
    ERRCODE_TOO_MANY_COLUMNS,
};
use pgrx::pg_sys;

use super::columns::{INTEGER_TYPES, IndexedColumn};
use super::meta::{Columns, MAX_GROUP_COLUMNS};

/// What an entry's operator class asks for.
#[derive(Clone, Copy, PartialEq)]
enum Class {
    Stored,
    Select,
    Mode,
    Group,
}

impl Class {
    fn of(entry: &IndexEntry) -> Result<Self> {
        match entry.class.as_deref() {
            None | Some("range_stored_ops") => Ok(Self::Stored),
            Some("range_select_ops") => Ok(Self::Select),
            Some("range_mode_ops") => Ok(Self::Mode),
            Some("range_group_ops") => Ok(Self::Group),
            Some(other) => {
                let message = format!("operator class \"{other}\" is unknown to range indexes");
                Err(Error::new(ERRCODE_FEATURE_NOT_SUPPORTED, message)
                    .hint("Use range_stored_ops, range_select_ops, range_mode_ops or range_group_ops."))
            }
        }
    }
}

/// An index's columns, by their places among its entries.
#[derive(Default)]
pub struct EntryRoles {
    pub places: Columns<i16>,
    /// For each of `places.values`.
    pub stored: Vec<ColumnSettings>,
}

fn kind_of(entry: &IndexEntry) -> ColumnKind {
    match base_type(entry.type_oid) {
        pg_sys::FLOAT4OID | pg_sys::FLOAT8OID => ColumnKind::Float,
        pg_sys::NUMERICOID => ColumnKind::Decimal,
        pg_sys::INTERVALOID => ColumnKind::Interval,
        base if INTEGER_TYPES.contains(&base) => ColumnKind::Integer,
        base if WordForm::of(base).is_some() => ColumnKind::Word,
        _ => ColumnKind::Bytes,
    }
}

/// The tree takes equal keys for one, so a key that has several spellings is stored a second time.
fn key_has_spellings(key: &IndexEntry) -> bool {
    match kind_of(key) {
        ColumnKind::Word | ColumnKind::Integer => false,
        ColumnKind::Bytes => !is_deterministic(key.collation),
        _ => true,
    }
}

fn invalid_definition(message: &str, hint: &str) -> Error {
    Error::new(ERRCODE_INVALID_OBJECT_DEFINITION, message).hint(hint)
}

impl EntryRoles {
    /// An entry that is listed several times is stored once, with all that its classes ask for.
    pub fn of(definition: &IndexDefinition) -> Result<Self> {
        let entries = &definition.entries;
        let mut roles = Self::default();
        for (place, entry) in entries.iter().enumerate() {
            let is_same =
                |other: &IndexEntry| (&other.source, other.collation) == (&entry.source, entry.collation);
            let first = entries.iter().position(is_same).unwrap_or(place) as i16;
            let class = Class::of(entry)?;
            if class == Class::Group && !roles.places.groups.contains(&first) {
                roles.places.groups.push(first);
            }
            if first == 0 && class == Class::Stored && !key_has_spellings(entry) {
                continue;
            }
            let column = roles.places.values.iter().position(|&known| known == first).unwrap_or_else(|| {
                roles.places.values.push(first);
                roles.stored.push(ColumnSettings { kind: kind_of(entry), select: false, mode: false });
                roles.stored.len() - 1
            });
            roles.stored[column].select |= class == Class::Select;
            roles.stored[column].mode |= class == Class::Mode;
        }
        if roles.places.groups.contains(&0) {
            return Err(invalid_definition(
                "the order key of a range index cannot be one of its groups",
                "Put the order key first, and list the range_group_ops entries after it.",
            ));
        }
        if roles.places.groups.len() > MAX_GROUP_COLUMNS {
            let message =
                format!("a range index can have at most {MAX_GROUP_COLUMNS} range_group_ops entries");
            return Err(Error::new(ERRCODE_TOO_MANY_COLUMNS, message)
                .hint("Leave the class out for the others: any entry can be tested and grouped by."));
        }
        Ok(roles)
    }

    /// Fails if an entry has a type that does not suit its class. The caller has locked the table.
    pub fn columns(&self, definition: &IndexDefinition) -> Result<Columns<IndexedColumn>> {
        let load = |&place: &i16| {
            let IndexEntry { source, type_oid, collation, .. } = &definition.entries[place as usize];
            let name = match source {
                EntrySource::Column(number) => definition.table.column(*number).map(|column| column.name),
                EntrySource::Expression(expression) => Some(expression.sql(definition.table, None)),
            };
            IndexedColumn {
                name: name.unwrap_or_default(),
                source: source.clone(),
                declared_type: *type_oid,
                values: ValueType::of_any(*type_oid, *collation),
                select: false,
                mode: false,
            }
        };
        let mut columns = self.places.map(load);
        for (column, stored) in columns.values.iter_mut().zip(&self.stored) {
            column.select = stored.select;
            column.mode = stored.mode;
            if column.is_ranked() && !column.values.has_order() {
                let message = format!(
                    "entry \"{}\" has the type {}, which cannot be sorted",
                    column.name,
                    type_name(column.declared_type)
                );
                return Err(Error::new(ERRCODE_DATATYPE_MISMATCH, message).hint(
                    "Leave its operator class out, or cast it to a type that has a default B-tree class.",
                ));
            }
        }
        columns.checked()
    }
}
