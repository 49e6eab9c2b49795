//! Exact answers from the table, for the rare statement that the index cannot serve.

use approx_range_core::accuracy::Rank;
use approx_range_core::index::{Mode, Scalar};
use pg::datum::types::{collation_name, type_name};
use pg::datum::value::Value;
use pg::fmgr::spi;
use pg::runtime::session;
use pgrx::pg_sys::Oid;

use super::bounds::{Bounds, Group};
use crate::index::catalog::range_index::RangeIndex;
use crate::index::definition::columns::IndexedColumn;

pub struct PlainSql<'a> {
    value: &'a IndexedColumn,
    /// A subquery with the one column `v`.
    values: String,
    parameters: Vec<Value>,
}

/// An entry may have another collation than its column.
fn collated(column: &IndexedColumn, sql: String) -> String {
    match column.values.collation {
        Oid::INVALID => sql,
        collation => format!("{sql} COLLATE {}", collation_name(collation)),
    }
}

/// The planner would offer the index that has just failed.
fn first_row<T>(sql: &str, parameters: &[Value], read: impl FnOnce(&[Value]) -> T) -> Option<T> {
    let settings = [(c"approx_range.enable_index", c"off"), (c"approx_range.explain_declined", c"off")];
    session::with_settings(&settings, || spi::first_row(sql, parameters, read))
}

impl<'a> PlainSql<'a> {
    pub fn new(index: &'a RangeIndex, value_column: &'a IndexedColumn, bounds: &Bounds) -> Self {
        let columns = &index.columns;
        let key = columns.key.sql();
        let value = collated(value_column, value_column.sql());
        // Unlike IS NOT NULL, this lets in a composite value that has a NULL field.
        let mut conditions = format!("{key} IS NOT NULL AND {value} IS DISTINCT FROM NULL");
        conditions.extend(index.filter_sql().map(|filter| format!(" AND {filter}")));
        let mut parameters = Vec::new();
        let ends = bounds
            .lo
            .iter()
            .chain(&bounds.hi)
            .map(|bound| (&columns.key, bound.strategy.symbol(), &bound.comparand));
        let group = match (&bounds.group, columns.groups.first()) {
            (Group::Equal(comparand), Some(column)) => Some((column, "=", comparand)),
            _ => None,
        };
        for (column, operator, comparand) in ends.chain(group) {
            parameters.push(comparand.value);
            // No operator takes a domain over an enum.
            let cast = if column.declared_type == column.values.base {
                String::new()
            } else {
                format!("::{}", type_name(column.values.base))
            };
            let mut operand = format!("{}{cast}", column.sql());
            if comparand.collation.is_none() {
                operand = collated(column, operand);
            }
            conditions += &format!(" AND {operand} OPERATOR(pg_catalog.{operator}) ${}", parameters.len());
            conditions.extend(
                comparand.collation.map(|collation| format!(" COLLATE {}", collation_name(collation))),
            );
        }
        let table = index.meta.table;
        // An index has no rows of its table's children by inheritance.
        let only = if table.is_partitioned() || index.layout.has_chunks() { "" } else { "ONLY " };
        let values =
            format!("(SELECT {value} AS v FROM {only}{} WHERE {conditions}) AS range", table.sql_name());
        Self { value: value_column, values, parameters }
    }

    pub fn count(&self) -> u64 {
        let sql = format!("SELECT pg_catalog.count(*) FROM {}", self.values);
        first_row(&sql, &self.parameters, |row| row[0].as_i64() as u64).unwrap_or(0)
    }

    pub fn select(&self, ranks: &[Rank]) -> Option<Vec<Option<Scalar>>> {
        let size = self.count();
        let nth = |k: u64| {
            let sql = format!("SELECT v FROM {} ORDER BY v OFFSET {} LIMIT 1", self.values, k - 1);
            first_row(&sql, &self.parameters, |row| self.value.values.scalar(row[0]))
        };
        (size > 0).then(|| ranks.iter().map(|rank| rank.among(size).and_then(nth)).collect())
    }

    pub fn mode(&self) -> Option<Mode> {
        let sql = format!(
            "SELECT v, pg_catalog.count(*) FROM {} GROUP BY v ORDER BY 2 DESC, 1 LIMIT 1",
            self.values
        );
        first_row(&sql, &self.parameters, |row| {
            let count = row[1].as_i64() as u64;
            Mode { value: self.value.values.scalar(row[0]), frequency: count..=count }
        })
    }
}
