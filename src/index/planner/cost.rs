//! What answering from an index costs, in operators. The ordinary plan spends some ten on each row that it
//! does not sort, and forty on each that it does.

use approx_range_core::index::Scalar;
use pg::datum::value_type::ValueType;
use pg::nodes::expr::Expr;
use pg::planner::aggregation::Aggregation;

use super::buckets::{finite_words, last_of_bucket};
use super::monotone::Chain;
use super::outputs::Wanted;
use super::recipe::{Ask, Condition};
use crate::aggregate::request::Kind;
use crate::index::catalog::range_index::RangeIndex;
use crate::index::definition::meta::IndexMeta;

/// With the planning, which is as long as reading a few hundred rows.
const TO_START: f64 = 4000.0;
const PER_GROUP_PASSED: f64 = 100.0;
const PER_SLICE: f64 = 500.0;
const PER_ANSWER: f64 = 300.0;
const PER_ROW_READ: f64 = 1.0;

/// A slice reads the rows of its two end leaves, and summaries of the rest.
const ROWS_AT_ENDS: f64 = 4096.0;

/// PostgreSQL's guess for a column without statistics.
const UNKNOWN_DISTINCT: f64 = 200.0;

/// Whether the ordinary plan is so cheap that weighing the indexes would only add to its time.
pub fn is_trifling(query: &Aggregation) -> bool {
    query.has_path_under(TO_START)
        && !query.conditions().into_iter().any(|clause| query.estimate(clause).has_unknown_parameter())
}

pub struct Estimate {
    pub result_rows: f64,
    /// How many times the rows that PostgreSQL expects it is for.
    pub scale: f64,
    rows: f64,
    groups_passed: f64,
    /// The stored groups times the buckets.
    slices: f64,
}

impl Estimate {
    pub fn new(
        query: &Aggregation,
        index: &RangeIndex,
        conditions: &[(Expr, Condition)],
        groups: &[Option<i16>],
        bucket: Option<&(Expr, Chain)>,
    ) -> Self {
        let (columns, (all_rows, rows)) = (&index.meta.columns, query.rows());
        let share_on = |column: i16| {
            let own: Vec<_> = conditions
                .iter()
                .filter(|(_, condition)| condition.column == column)
                .map(|&(clause, _)| clause)
                .collect();
            if own.is_empty() { 1.0 } else { query.selectivity(&own) }
        };
        // A generic plan expects a narrow range, and so looks cheap enough to be kept for a wide one. Priced for all
        // keys, it is kept only where it is no dearer than the custom plans were.
        let is_blind = |(clause, condition): &(Expr, Condition)| {
            condition.column == columns.key && query.estimate(*clause).has_unknown_parameter()
        };
        let share_of_keys = share_on(columns.key).max(f64::MIN_POSITIVE);
        let scale = if conditions.iter().any(is_blind) {
            (1.0 / share_of_keys).min(all_rows / rows).max(1.0)
        } else {
            1.0
        };
        let rows = rows * scale;
        let (mut passed, mut stored, mut result, mut is_searched) = (1.0, 1.0, 1.0, true);
        for &column in &columns.groups {
            let (distinct, share) =
                (query.table.distinct_values(column, all_rows).unwrap_or(UNKNOWN_DISTINCT), share_on(column));
            let admitted = (distinct * share).max(1.0);
            is_searched &= share < 1.0;
            passed *= if is_searched { admitted } else { distinct };
            stored *= admitted;
            result *= if groups.contains(&Some(column)) { admitted } else { 1.0 };
        }
        let buckets = bucket.map_or(1.0, |(expr, chain)| {
            buckets_in_table(query, index, *expr, chain)
                .map_or(UNKNOWN_DISTINCT, |all| (all * share_of_keys * scale).ceil().max(1.0))
        });
        let slices = (f64::min(stored, all_rows) * buckets.min(rows)).max(1.0);
        Self {
            result_rows: (result * buckets).min(rows),
            scale,
            rows,
            groups_passed: f64::min(passed, all_rows),
            slices,
        }
    }

    pub fn of_reading(&self) -> f64 {
        TO_START + self.groups_passed * PER_GROUP_PASSED + self.slices * PER_SLICE
    }

    pub fn of_answers(&self, query: &Aggregation, wanted: &Wanted, meta: &IndexMeta) -> f64 {
        let error_bound = wanted
            .error_bound
            .and_then(|error_bound| query.estimate(error_bound).constant())
            .map(|datum| f64::from_bits(datum.value() as u64));
        let is_within = |own: f64| error_bound.is_none_or(|error_bound| error_bound >= own);
        let is_summarised = match wanted.output.ask {
            Ask::Rows | Ask::Values => return 0.0,
            Ask::Least | Ask::Greatest => true,
            Ask::Percentile { .. } => false,
            Ask::Ours { kind: Kind::Mode | Kind::Top, .. } => {
                meta.options.mode && is_within(meta.options.epsilon.get()) && self.slices <= self.result_rows
            }
            Ask::Ours { .. } => is_within(meta.options.alpha.get()),
        };
        let rows = if is_summarised { self.rows.min(self.slices * ROWS_AT_ENDS) } else { self.rows };
        self.slices.min(self.rows) * PER_ANSWER + rows * PER_ROW_READ
    }
}

/// From the width of a bucket in the middle of the keys. PostgreSQL's own estimate is that of the bare column.
fn buckets_in_table(query: &Aggregation, index: &RangeIndex, expr: Expr, chain: &Chain) -> Option<f64> {
    let (keys, table) = (&index.columns.key.values, query.table);
    if !chain.fixed.iter().all(|&operand| query.estimate(operand).constant().is_some()) {
        return None;
    }
    let form = keys.word_form?;
    let mut words = table.sampled_values(chain.column, |datum| form.word(datum));
    words.retain(|word| finite_words(keys).contains(word));
    words.sort_unstable();
    let (&first, &middle, &last) = (words.first()?, words.get(words.len() / 2)?, words.last()?);
    let (formula, results) = (
        query.estimate(expr).as_formula().compile(),
        ValueType::new(expr.type_oid(), expr.collation()).ok()?,
    );
    let value =
        |word| -> Option<Scalar> { formula.evaluate(form.datum(word)).map(|datum| results.scalar(datum)) };
    let end = |start: u64| last_of_bucket(start..=last, None, &value, &results);
    let start = [middle, first].into_iter().map(end).find(|&end| end < last).map(|end| end + 1);
    let Some(start) = start else { return Some(1.0) };
    let width =
        if end(start) < last { end(start) - start + 1 } else { (last - start + 1).max((last - first) / 2) };
    let distinct = table.distinct_values(chain.column, query.rows().0).unwrap_or(f64::INFINITY);
    Some(((last - first) as f64 / width as f64 + 1.0).min(distinct))
}
