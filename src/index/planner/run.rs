//! Follows a recipe: finds the rows of the result, and has each index answer for each.

use approx_range_core::index::{Query, Scalar};
use pg::executor::custom_scan::{Attempt, Obstacle, Run};
use pg::runtime::error::Result;
use pg::runtime::invalidation;
use pg::runtime::memory::in_scratch_context;
use pg::runtime::report;
use pg::runtime::session;
use pgrx::PgSqlErrorCode::ERRCODE_OUT_OF_MEMORY;
use pgrx::pg_sys::Datum;

use super::answers::{Answerer, Cell};
use super::buckets::Buckets;
use super::conditions;
use super::recipe::Recipe;
use crate::index::catalog::health::open_valid;
use crate::index::catalog::registry;
use crate::index::definition::columns::IndexedColumn;
use crate::index::definition::settings::{CACHE_KILOBYTES, ENABLE_INDEX};
use crate::index::query::quals::{compare_values, view};
use crate::index::query::reader::{ALL_KEYS, Reading, Slice};
use crate::index::storage::KeyWords;

const TOO_LARGE: Obstacle = "the answer needs more memory than work_mem and approx_range.index_cache_size";

/// Returns the obstacle of an [`Attempt`], as `?` does its error.
macro_rules! unless_obstacle {
    ($attempt:expr) => {
        match $attempt {
            Ok(found) => found,
            Err(obstacle) => return Ok(Err(obstacle)),
        }
    };
}

pub fn run(recipe: &[u8], run: &Run) -> Attempt<()> {
    let outcome = match attempt(&Recipe::from_bytes(recipe)?, run) {
        Err(error) if error.code() == ERRCODE_OUT_OF_MEMORY => Err(TOO_LARGE),
        other => other?,
    };
    Ok(outcome.inspect_err(|obstacle| {
        report::debug(|| format!("a range index's plan reads its table: {obstacle}"))
    }))
}

fn attempt(recipe: &Recipe, run: &Run) -> Attempt<()> {
    if !ENABLE_INDEX.get() {
        return Ok(Err("approx_range.enable_index is off"));
    }
    if session::is_parallel_worker() {
        return Ok(Err("a parallel worker cannot see all that its leader has written"));
    }
    // A lock that the transaction held already has brought no news.
    invalidation::accept();
    let (mut readings, mut is_empty) = (
        Vec::new(),
        !recipe
            .gates
            .iter()
            .all(|gate| run.operand(gate.number).is_some_and(|truth| truth.value() as u8 != 0)),
    );
    let mut indexes = Vec::new();
    for source in &recipe.sources {
        let meta = registry::by_id(source.index).filter(|meta| meta.columns == source.columns);
        let (index, health) = unless_obstacle!(
            meta.and_then(|meta| open_valid(&meta).ok())
                .filter(|(index, _)| !index.is_distributed)
                .ok_or("the index is gone or not valid")
        );
        if !is_empty {
            match unless_obstacle!(conditions::evaluate(&source.conditions, &index, run)?) {
                Some(selection) => {
                    let reading = unless_obstacle!(Reading::begin(index.clone(), &health, selection)?);
                    if source.needs_spellings && !reading.keeps_spellings() {
                        return Ok(Err("equal intervals may be spelt differently"));
                    }
                    readings.push(reading)
                }
                None => is_empty = true,
            }
        }
        indexes.push(index);
    }
    let answerers = recipe.outputs.iter().map(|output| Answerer::new(output, &indexes[output.source], run));
    let answerers =
        unless_obstacle!(answerers.collect::<Result<Option<Vec<_>>>>()?.ok_or("a parameter is out of range"));
    let memory = session::work_mem_bytes() + CACHE_KILOBYTES.get() as usize * 1024;
    if !is_empty {
        return Rows { recipe, run, readings, answerers, memory }.emit_all();
    }
    if recipe.groups.is_empty() {
        let nothing = Cell { index: &indexes[0], queries: &[], values: 0, rows: 0, memory, top: None.into() };
        run.emit(&answerers.iter().map(|answerer| answerer.answer(&nothing)).collect::<Result<Vec<_>>>()?);
    }
    Ok(Ok(()))
}

struct Rows<'a> {
    recipe: &'a Recipe,
    run: &'a Run<'a>,
    readings: Vec<Reading>,
    answerers: Vec<Answerer<'a>>,
    memory: usize,
}

/// A stored group of one source, with its values of the columns in `GROUP BY`.
struct Member {
    source: usize,
    group: Scalar,
    values: Vec<Option<Scalar>>,
}

impl Rows<'_> {
    /// The places of the columns in `GROUP BY` among the group columns of a source.
    fn places(&self, source: usize) -> Vec<usize> {
        let own = &self.recipe.sources[source].columns.groups;
        self.recipe
            .groups
            .iter()
            .flatten()
            .filter_map(|column| own.iter().position(|other| other == column))
            .collect()
    }

    fn emit_all(&self) -> Attempt<()> {
        let mut members = Vec::new();
        for (source, reading) in self.readings.iter().enumerate() {
            let (index, places) = (&reading.index, self.places(source));
            for group in unless_obstacle!(reading.groups(self.memory)?.ok_or(TOO_LARGE)) {
                let all = index.form.group_values(&index.columns.groups, group.view());
                let values = places.iter().map(|&place| all[place].map(|value| value.to_scalar())).collect();
                members.push(Member { source, group, values });
            }
        }
        let columns: Vec<_> =
            self.places(0).into_iter().map(|place| &self.readings[0].index.columns.groups[place]).collect();
        let compare = |left: &Member, right: &Member| {
            let pairs = columns.iter().zip(left.values.iter().zip(&right.values));
            pairs
                .map(|(column, (left, right))| compare_values(column, view(left), view(right)))
                .find(|ordering| ordering.is_ne())
                .unwrap_or(std::cmp::Ordering::Equal)
        };
        members.sort_by(compare);
        if self.recipe.groups.is_empty() {
            return self.emit(&members, &columns, &|| Ok(None), |_| vec![ALL_KEYS]).map(Ok);
        }
        let buckets = match self.recipe.bucket {
            Some(bucket) => Some(unless_obstacle!(Buckets::new(bucket, self.run)?)),
            None => None,
        };
        for members in members.chunk_by(|left, right| compare(left, right).is_eq()) {
            match &buckets {
                Some(buckets) => unless_obstacle!(self.emit_buckets(members, &columns, buckets)?),
                None => self.emit(members, &columns, &|| Ok(None), |_| vec![ALL_KEYS])?,
            }
        }
        Ok(Ok(()))
    }

    fn lacks_key(&self, member: &Member) -> bool {
        self.readings[member.source].index.form.nulls(member.group.view()).lacks_key()
    }

    fn emit_buckets(&self, members: &[Member], columns: &[&IndexedColumn], buckets: &Buckets) -> Attempt<()> {
        let keyed: Vec<_> = members
            .iter()
            .filter(|member| member.source == 0 && !self.lacks_key(member))
            .map(|member| &member.group)
            .collect();
        let stretches =
            unless_obstacle!(buckets.tombstone(&self.readings[0], &keyed, self.memory)?.ok_or(TOO_LARGE));
        // NULL keys have the NULL bucket, which is first if it has other keys too.
        let (nulls, others) =
            stretches.split_at(stretches.partition_point(|stretch| stretch.value.is_none()));
        for same in [nulls].into_iter().chain(others.chunk_by(|left, right| buckets.are_same(left, right))) {
            let value = same.first().and_then(|stretch| view(&stretch.value));
            let keys = |member: &Member| match self.lacks_key(member) {
                true => value.is_none().then_some(ALL_KEYS).into_iter().collect(),
                false => same.iter().map(|stretch| stretch.keys.clone()).collect(),
            };
            self.emit(
                members,
                columns,
                &|| Ok(value.map(|value| buckets.results.datum(value)).transpose()?),
                keys,
            )?;
        }
        Ok(Ok(()))
    }

    /// Adds the row of the result that has those `keys` of `members`, unless it is a group with no rows.
    fn emit(
        &self,
        members: &[Member],
        columns: &[&IndexedColumn],
        bucket: &dyn Fn() -> Result<Option<Datum>>,
        keys: impl Fn(&Member) -> Vec<KeyWords>,
    ) -> Result<()> {
        in_scratch_context(|| {
            let mut answers = vec![None; self.answerers.len()];
            for source in 0..self.readings.len() {
                let own = members.iter().filter(|member| member.source == source);
                let slices =
                    own.flat_map(|member| keys(member).into_iter().map(|keys| (&member.group, keys)));
                if !self.answer(source, slices.collect(), &mut answers)? {
                    return Ok(());
                }
            }
            let mut values = columns.iter().zip(members.first().map_or(&[][..], |member| &member.values));
            let group = |column: &Option<i16>| match column.and_then(|_| values.next()) {
                Some((column, value)) => {
                    Ok(view(value).map(|value| column.values.datum(value)).transpose()?)
                }
                None => bucket(),
            };
            let mut row = self.recipe.groups.iter().map(group).collect::<Result<Vec<_>>>()?;
            row.append(&mut answers);
            self.run.emit(&row);
            Ok(())
        })
    }

    /// Fills in the answers of one source. Returns whether the result has this row.
    fn answer(&self, source: usize, slices: Vec<Slice>, answers: &mut [Option<Datum>]) -> Result<bool> {
        let (reading, index) = (&self.readings[source], &*self.readings[source].index);
        reading.with_queries(&slices, |queries| {
            let (mut valued, mut values, mut rows) = (Vec::<Query>::new(), 0, 0);
            let groups = slices.iter().map(|(group, _)| std::iter::repeat(group));
            for (query, group) in
                queries.into_iter().zip(groups).flat_map(|(own, group)| own.into_iter().zip(group))
            {
                let count = query.count().map_err(|error| index.meta.with_index_context(error))?;
                rows += count;
                if count > 0 && !index.form.nulls(group.view()).lacks_value() {
                    values += count;
                    valued.push(query);
                }
            }
            let cell = Cell { index, queries: &valued, values, rows, memory: self.memory, top: None.into() };
            for (place, answerer) in self
                .answerers
                .iter()
                .enumerate()
                .filter(|&(place, _)| self.recipe.outputs[place].source == source)
            {
                answers[place] = answerer.answer(&cell)?;
            }
            Ok(rows > 0 || self.recipe.groups.is_empty())
        })?
    }
}
