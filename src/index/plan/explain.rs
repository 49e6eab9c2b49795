//! The lines that `EXPLAIN` shows for a plan.

use pg::executor::custom_scan::{Description, ToSql};
use pg::runtime::error::Result;
use pg::runtime::text::quote_identifier;

use super::scan_plan::{IndexQual, ScanPlan, Target, Test};
use crate::index::catalog::range_index::RangeIndex;
use crate::index::catalog::registry;

pub fn describe(plan: &[u8], to_sql: ToSql) -> Result<Description> {
    let plan = ScanPlan::from_bytes(plan)?;
    let mut names = Vec::new();
    let mut quals = Vec::new();
    for scan in &plan.indexes {
        names.extend(registry::by_id(scan.id).map(|meta| quote_identifier(&meta.name)));
        let first = registry::by_id(scan.members[0]).and_then(|meta| RangeIndex::open(&meta).ok());
        quals.extend(
            first.iter().flat_map(|index| scan.quals.iter().map(|qual| describe_qual(qual, index, to_sql))),
        );
    }
    let is_first = |&at: &usize| !quals[..at].contains(&quals[at]);
    let distinct: Vec<_> = (0..quals.len()).filter(is_first).map(|at| quals[at].as_str()).collect();
    let mut lines = vec![(c"Range Index", names.join(", "))];
    lines.extend((!distinct.is_empty()).then(|| (c"Index Cond", distinct.join(" AND "))));
    Ok(lines)
}

fn describe_qual(qual: &IndexQual, index: &RangeIndex, to_sql: ToSql) -> String {
    let column = match qual.target {
        Target::Key => index.columns.key.sql(),
        Target::NoColumn => String::new(),
        Target::Value => index.columns.values[0].sql(),
        Target::Group(place) => index.columns.groups[place].sql(),
    };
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
