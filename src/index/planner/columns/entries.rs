//! What a scan can read from an index, as the query would write it.

use approx_range_core::index::Format;
use approx_range_core::index::scan::Field;
use pg::nodes::expr::Expr;
use pgrx::pg_sys;

use crate::index::definition::columns::IndexedColumn;
use crate::index::planner::candidates::Candidate;

#[derive(Clone, Copy)]
pub struct Entry {
    pub expr: Expr,
    pub field: Field,
    /// Whether the index orders its values as the query does, so that a subtree's extremes are the query's too.
    pub has_extremes: bool,
    /// Whether the index may have only one spelling of equal values, and so not each row's own.
    pub loses_spellings: bool,
    /// Whether it has 0 for -0. The second format has always let that pass in an answer, but a function may tell.
    pub loses_minus_zero: bool,
}

impl Entry {
    /// Where several are the same expression, the best comes first.
    pub fn all_of(Candidate { columns, index, .. }: &Candidate) -> Vec<Self> {
        let entry = |expr: Expr, column: &IndexedColumn, field: Field| {
            let keeps_spellings = index.meta.format == Format::V3 && matches!(field, Field::Column(_));
            let has_fixed_scale = column.values.base == pg_sys::NUMERICOID && expr.type_modifier() >= 0;
            Self {
                expr,
                field,
                has_extremes: column.values.collation == expr.collation() && !column.is_sorted_as_bytes(),
                loses_minus_zero: !keeps_spellings && column.is_float(),
                loses_spellings: !keeps_spellings && !column.equal_means_identical() && !has_fixed_scale,
            }
        };
        let values = columns.values.iter().zip(&index.columns.values).enumerate();
        let groups = columns.groups.iter().zip(&index.columns.groups).enumerate();
        let mut entries: Vec<_> = values
            .map(|(place, (&expr, column))| entry(expr, column, Field::Column(place)))
            .chain([entry(columns.key, &index.columns.key, Field::Key)])
            .chain(groups.map(|(place, (&expr, column))| entry(expr, column, Field::Group(place))))
            .collect();
        entries.sort_by_key(|entry| (entry.loses_spellings, !entry.has_extremes));
        entries
    }
}
