//! The lines that `EXPLAIN` shows for a plan.

use pg::executor::custom_scan::{Description, ToSql};
use pg::runtime::error::Result;
use pg::runtime::text::quote_identifier;

use super::scan_plan::{IndexQual, IndexScan, ScanPlan, Target, Test};
use crate::index::catalog::registry;
use crate::index::definition::meta::IndexMeta;

pub fn describe(plan: &[u8], to_sql: ToSql) -> Result<Description> {
    let plan = ScanPlan::from_bytes(plan)?;
    let mut names = Vec::new();
    let mut quals = Vec::new();
    for scan in &plan.indexes {
        let Some(meta) = registry::by_id(scan.id) else { continue };
        names.push(quote_identifier(&meta.name));
        quals.extend(scan.quals.iter().map(|qual| describe_qual(qual, scan, &meta, to_sql)));
    }

    let is_first = |&at: &usize| !quals[..at].contains(&quals[at]);
    let distinct: Vec<_> = (0..quals.len()).filter(is_first).map(|at| quals[at].as_str()).collect();
    let mut lines = vec![(c"Range Index", names.join(", "))];
    lines.extend((!distinct.is_empty()).then(|| (c"Index Cond", distinct.join(" AND "))));
    Ok(lines)
}

fn describe_qual(qual: &IndexQual, scan: &IndexScan, meta: &IndexMeta, to_sql: ToSql) -> String {
    let number = match qual.target {
        Target::Key => Some(scan.columns.key),
        Target::NoColumn => None,
        Target::Value => Some(scan.columns.value),
        Target::Group(place) => Some(scan.columns.groups[place]),
    };
    let column = number
        .and_then(|number| meta.table.column(number))
        .map(|column| quote_identifier(&column.name))
        .unwrap_or_default();
    match qual.test.map(to_sql) {
        Test::Compare(strategy, operand) => format!("({column} {} {operand})", strategy.symbol()),
        Test::AnyOf(array) => format!("({column} = ANY ({array}))"),
        Test::Holds(qual) => qual,
        Test::Is(true) => column,
        Test::Is(false) => format!("(NOT {column})"),
        Test::IsNull => format!("({column} IS NULL)"),
        Test::IsNotNull => format!("({column} IS NOT NULL)"),
    }
}
