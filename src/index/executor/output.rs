//! Makes the rows of the result: has each aggregate answer from its index.

use std::collections::BTreeSet;
use std::rc::Rc;

use approx_range_core::index::Query;
use approx_range_core::memory;
use pg::datum::value::Value;
use pg::executor::custom_scan::Scan;
use pg::runtime::error::Result;
use pg::runtime::memory::in_scratch_context;

use super::buckets::KeyBucket;
use super::groups::{ResultGroup, StoredGroup};
use crate::index::aggregates::{self, AggregateInput, ArgumentType, GroupInput, IndexAggregate, RangeValues};
use crate::index::catalog::errors::IndexErrors;
use crate::index::catalog::range_index::RangeIndex;
use crate::index::plan::scan_plan::{GroupKey, PlannedAggregate, ScanPlan};
use crate::index::query::fallback::OrFallback;
use crate::index::query::quals::view;
use crate::index::query::reader::{ALL_KEYS, GroupRange, IndexReader};

/// Takes each row of the groups and then the aggregates.
pub type Sink<'a> = &'a mut dyn FnMut(&[Option<Value>]) -> OrFallback<()>;

struct Aggregate<'a> {
    planned: &'a PlannedAggregate,
    argument: ArgumentType,
    kind: Box<dyn IndexAggregate>,
}

pub struct Output<'a> {
    plan: &'a ScanPlan,
    scan: &'a Scan<'a>,
    sink: Sink<'a>,
    indexes: Vec<Rc<RangeIndex>>,
    /// For each index, the columns that its aggregates are about. `count(*)` goes with the first.
    columns: Vec<Vec<Option<usize>>>,
    aggregates: Vec<Aggregate<'a>>,
    /// The bytes that one answer may hold.
    memory: usize,
    /// The rows of the table that have gone into the result.
    pub input_rows: u64,
    /// Those of them in whole subtrees. They are counted only for `EXPLAIN ANALYZE`.
    pub rows_in_subtrees: u64,
}

impl<'a> Output<'a> {
    pub fn new(
        plan: &'a ScanPlan,
        scan: &'a Scan,
        sink: Sink<'a>,
        indexes: Vec<Rc<RangeIndex>>,
        memory: usize,
    ) -> Result<Self> {
        let prepare = |planned: &'a PlannedAggregate| {
            let kind = aggregates::recognize(&planned.call).expect("the planner has recognised it");
            Ok(Aggregate { planned, argument: ArgumentType::of(planned, &indexes[planned.index])?, kind })
        };
        let aggregates = plan.aggregates.iter().map(prepare).collect::<Result<_>>()?;
        let columns_of = |number| {
            let own = plan.aggregates.iter().filter(|planned| planned.index == number);
            let columns: BTreeSet<_> = own.filter_map(|planned| planned.column).collect();
            if columns.is_empty() { vec![None] } else { columns.into_iter().map(Some).collect() }
        };
        let columns = (0..indexes.len()).map(columns_of).collect();
        Ok(Self {
            plan,
            scan,
            sink,
            indexes,
            columns,
            aggregates,
            memory,
            input_rows: 0,
            rows_in_subtrees: 0,
        })
    }

    /// Without `GROUP BY` there is a row even then.
    pub fn emit_for_no_input(&mut self) -> OrFallback<()> {
        if self.plan.groups.is_empty() {
            let mut answers = vec![None; self.aggregates.len()];
            for (number, index) in self.indexes.clone().iter().enumerate() {
                for column in self.columns[number].clone() {
                    self.answer(
                        (number, column),
                        &GroupInput::new(index, &[], 0, 0, self.memory),
                        &mut answers,
                    )?;
                }
            }
            (self.sink)(&answers)?;
        }
        Ok(())
    }

    /// Adds the row of a group, or of one of its buckets, unless `GROUP BY` would not have it for lack of rows.
    pub fn emit(
        &mut self,
        readers: &[IndexReader],
        group: ResultGroup,
        bucket: Option<&KeyBucket>,
    ) -> OrFallback<()> {
        in_scratch_context(|| {
            let mut answers = vec![None; self.aggregates.len()];
            for (number, reader) in readers.iter().enumerate() {
                let stored = group.iter().filter(|stored| stored.index == number);
                if !self.answer_from(number, reader, stored, bucket, &mut answers)? {
                    return Ok(());
                }
            }
            let mut row = self.group_values(group, bucket)?;
            row.append(&mut answers);
            (self.sink)(&row)
        })
    }

    /// Fills in the answers that come from one index. Returns whether the result has this row.
    fn answer_from<'g>(
        &mut self,
        number: usize,
        reader: &IndexReader,
        stored: impl Iterator<Item = &'g StoredGroup>,
        bucket: Option<&KeyBucket>,
        answers: &mut [Option<Value>],
    ) -> OrFallback<bool> {
        let (mut ranges, mut have_values) = (Vec::new(), Vec::new());
        for group in stored {
            for keys in bucket.map_or(&[ALL_KEYS][..], |bucket| bucket.spans_of(group)) {
                memory::push(&mut ranges, GroupRange { group: &group.packed, keys: keys.clone() });
                have_values.push(!group.lacks_value);
            }
        }
        for at in 0..self.columns[number].len() {
            let column = self.columns[number][at];
            let has_row = reader.with_queries(&ranges, column, |queries| -> OrFallback<bool> {
                let with_context = |error| reader.index.meta.with_index_context(error);
                let mut rows = 0;
                let mut values = 0;
                let mut with_values = Vec::<Query>::new();
                for (queries, &has_values) in queries.into_iter().zip(&have_values) {
                    for query in queries {
                        let (own_rows, own_values) = query.rows_and_values().map_err(with_context)?;
                        rows += own_rows;
                        if (number, at) == (0, 0) && self.scan.is_analyzed() {
                            self.rows_in_subtrees +=
                                query.rows_in_subtrees().map_err(with_context)?.min(own_rows);
                        }
                        if own_values > 0 && has_values {
                            values += own_values;
                            memory::push(&mut with_values, query);
                        }
                    }
                }
                if (number, at) == (0, 0) {
                    self.input_rows += rows;
                }
                let has_row = rows > 0 || self.plan.groups.is_empty();
                if has_row {
                    let input = GroupInput::new(&reader.index, &with_values, rows, values, self.memory);
                    self.answer((number, column), &input, answers)?;
                }
                Ok(has_row)
            })??;
            if !has_row {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Fills in the answers that are about one column of one index.
    fn answer(
        &mut self,
        (index, column): (usize, Option<usize>),
        group: &GroupInput,
        answers: &mut [Option<Value>],
    ) -> OrFallback<()> {
        let operands = self.scan.operands();
        for (Aggregate { planned, argument, kind }, answer) in self.aggregates.iter_mut().zip(answers) {
            if planned.index == index && planned.column.or(self.columns[index][0]) == column {
                *answer = kind.answer(&mut AggregateInput {
                    values: &mut RangeValues { group, argument, planned, operands },
                    rows: group.rows,
                    count: group.values,
                    argument,
                    parameters: &|| {
                        planned.parameters.iter().map(|&parameter| operands.value(parameter)).collect()
                    },
                })?;
            }
        }
        Ok(())
    }

    /// The values of the `GROUP BY` list.
    fn group_values(&self, group: ResultGroup, bucket: Option<&KeyBucket>) -> Result<Vec<Option<Value>>> {
        let scalars = group.first().map_or(&[][..], |stored| &stored.values);
        let group_columns = &self.indexes[0].columns.groups;
        let mut columns =
            self.plan.indexes[0].grouped_places.iter().map(|&place| &group_columns[place]).zip(scalars);
        let value = |key: &GroupKey| match (key, bucket) {
            (GroupKey::Bucket(_), Some(bucket)) => bucket.value(),
            _ => {
                let (column, scalar) = columns.next().expect("a group has a value for each column");
                Ok(view(scalar).map(|scalar| column.values.value(scalar)).transpose()?)
            }
        };
        self.plan.groups.iter().map(value).collect()
    }
}
