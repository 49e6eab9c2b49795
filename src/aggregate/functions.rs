//! The transition, inverse transition, combine and final functions.

use std::cell::RefCell;
use std::rc::Rc;

use approx_range_core::accuracy::ErrorBound;
use approx_range_core::index::{Scalar, select_weighted};
use approx_range_core::memory;
use pg::datum::types::{element_type, is_array};
use pg::datum::value::Value;
use pg::datum::value_type::ValueType;
use pg::fmgr::call::{Call, Parameter, sql_functions};
use pg::runtime::error::{Error, Result};
use pg::runtime::temporary_file::SessionScratch;
use pgrx::PgSqlErrorCode::ERRCODE_INVALID_PARAMETER_VALUE;
use pgrx::pg_sys::{self};

use super::request::{DEFAULT_ALPHA, Kind, Request, Typed};
use super::state::{Arguments, State};
use super::{transfer, wire};

// The planner knows the aggregates by these symbols.
sql_functions! {
    range_aggregate_median => |call: &Call| add(call, Kind::Median),
    range_aggregate_percentile => |call: &Call| add(call, Kind::Percentile),
    range_aggregate_select => |call: &Call| add(call, Kind::Select),
    range_aggregate_mode => |call: &Call| add(call, Kind::Mode),
    range_aggregate_rank => |call: &Call| add(call, Kind::Rank),
    range_aggregate_top => |call: &Call| add(call, Kind::Top),
    range_aggregate_summary => |call: &Call| add(call, Kind::Summary),
    range_aggregate_trimmed_mean => |call: &Call| add(call, Kind::TrimmedMean),
    range_aggregate_remove => remove,
    range_summary_answer => answer_from_summaries,
    range_aggregate_answer => |call: &Call| answer(call, false),
    range_aggregate_counts => |call: &Call| answer(call, true),
    range_aggregate_combine => combine,
    range_aggregate_serialize => serialize,
    range_aggregate_deserialize => deserialize,
}

const STATE: usize = 0;
const VALUE: usize = 1;
const FIRST_PARAMETER: usize = 2;

/// What one call site remembers, so that it need not read the same arguments for each row.
struct Site {
    state: Parameter,
    value: Parameter,
    parameters: Vec<Parameter>,
    values: Rc<ValueType>,
    latest: RefCell<Option<KnownArguments>>,
}

struct KnownArguments {
    /// The bytes of each parameter; `None` for NULL.
    bytes: Vec<Option<Vec<u8>>>,
    read: Rc<Arguments>,
}

impl Site {
    fn new(call: &Call) -> Result<Self> {
        let value = call.parameter(VALUE);
        Ok(Self {
            state: call.parameter(STATE),
            value,
            parameters: (FIRST_PARAMETER..call.argument_count()).map(|at| call.parameter(at)).collect(),
            values: Rc::new(ValueType::new(value.type_oid, call.collation())?),
            latest: RefCell::default(),
        })
    }

    #[inline]
    fn arguments(&self, call: &Call, kind: Kind) -> Result<Rc<Arguments>> {
        let is_same = |(&parameter, known): (&Parameter, &Option<Vec<u8>>)| {
            call.with_bytes_of(parameter, |bytes| bytes == known.as_deref())
        };
        if let Some(known) = &*self.latest.borrow()
            && self.parameters.iter().zip(&known.bytes).all(is_same)
        {
            return Ok(known.read.clone());
        }
        let given: Vec<_> = self.parameters.iter().map(|&parameter| call.value_of(parameter)).collect();
        let request = Request::read(kind, &given, &self.values)?;
        let read = Rc::new(Arguments::new(request, self.values.clone(), self.value.type_oid));
        let copy = |&parameter: &Parameter| call.with_bytes_of(parameter, |bytes| bytes.map(<[u8]>::to_vec));
        let bytes = self.parameters.iter().map(copy).collect();
        self.latest.replace(Some(KnownArguments { bytes, read: read.clone() }));
        Ok(read)
    }
}

fn require_same(own: &mut Rc<Arguments>, other: &Rc<Arguments>) -> Result<()> {
    if !Rc::ptr_eq(own, other) {
        if let Some(name) = own.request.parameter_unlike(&other.request) {
            return Err(Error::new(ERRCODE_INVALID_PARAMETER_VALUE, format!("{name} varies between rows"))
            .hint("Only an aggregate's first argument may vary. Add the others to GROUP BY, or pass constants."));
        }
        *own = other.clone();
    }
    Ok(())
}

fn add(call: &Call, kind: Kind) -> Result<Option<Value>> {
    let site = call.site(|| Site::new(call))?;
    let arguments = site.arguments(call, kind)?;
    call.advance_state(
        site.state,
        || {
            let start = if call.has_moving_frame() { State::for_moving_frame } else { State::new };
            Ok(start(arguments.clone()))
        },
        |state| {
            require_same(&mut state.arguments, &arguments)?;
            call.value_of(site.value).into_iter().for_each(|value| state.add(value, 1));
            Ok(())
        },
    )
}

/// The row's parameters were checked when it was added.
fn remove(call: &Call) -> Result<Option<Value>> {
    let &[state, value] = call.site(|| Ok([STATE, VALUE].map(|index| call.parameter(index))))?;
    let retreat = |state: &mut State| call.value_of(value).is_none_or(|value| state.remove(value));
    Ok(call.retreat_state(state, retreat))
}

fn answer(call: &Call, wants_counts: bool) -> Result<Option<Value>> {
    let &state = call.site(|| Ok(call.parameter(STATE)))?;
    call.with_state_of(state, |state: &mut State| state.answer(wants_counts)).unwrap_or(Ok(None))
}

fn combine(call: &Call) -> Result<Option<Value>> {
    let absorb = |other: &mut State| {
        let arguments = other.arguments.clone();
        call.advance_state(
            call.parameter(STATE),
            || Ok(State::new(arguments.clone())),
            |state| require_same(&mut state.arguments, &arguments).and_then(|()| state.absorb(other)),
        )
    };
    call.with_state(1, absorb).unwrap_or(Ok(call.value(STATE)))
}

fn serialize(call: &Call) -> Result<Option<Value>> {
    Ok(call.with_state(STATE, transfer::serialize).transpose()?.map(|bytes| Value::bytea(&bytes)))
}

fn deserialize(call: &Call) -> Result<Option<Value>> {
    call.bytes(0).map(|bytes| Ok(call.passing_state(transfer::deserialize(bytes)?))).transpose()
}

/// The arguments are the summaries, the request's place in [`Kind::OF_SUMMARIES`], a NULL of the values' type,
/// one of the answer's, and the request's parameter.
fn answer_from_summaries(call: &Call) -> Result<Option<Value>> {
    let value_type = call.argument_type(2);
    let kind = call.get::<i32>(1).and_then(|place| Kind::OF_SUMMARIES.get(place as usize));
    let (item_type, answer_type) = match kind {
        Some(Kind::Rank) => (value_type, pg_sys::FLOAT8OID),
        Some(Kind::Select) => (pg_sys::INT8OID, value_type),
        _ => (pg_sys::FLOAT8OID, value_type),
    };
    let types = [call.argument_type(4), call.argument_type(3)];
    let are_arrays = kind != Some(&Kind::Select) && types.iter().all(|&one| is_array(one));
    let Some(&kind) = kind
        .filter(|_| (if are_arrays { types.map(element_type) } else { types }) == [item_type, answer_type])
    else {
        return Err(Error::new(ERRCODE_INVALID_PARAMETER_VALUE, "these arguments ask nothing of a summary")
            .hint("Only the planner has a use for this function."));
    };
    wire::check(value_type, ErrorBound::alpha(DEFAULT_ALPHA)?)?;
    let summaries: Vec<_> = call.array(0).into_iter().flat_map(|all| all.elements).flatten().collect();
    // As an aggregate does, it judges its parameter only if it has rows.
    if summaries.is_empty() {
        return Ok(None);
    }
    let values = Rc::new(ValueType::new(value_type, pg_sys::Oid::INVALID)?);
    let request = Request::read(kind, &[call.value(4)], &values)?;
    // Counting words that are in memory already would cost several times what selecting among them does.
    if let (Request::Select(ranks, _), Some(form)) = (&request, values.word_form) {
        let mut words = Vec::new();
        for summary in summaries {
            let take = |value, rows| memory::push(&mut words, (form.word(value), rows));
            wire::read(&summary.to_bytes(), &values, take)?;
        }
        let typed = Typed { values: &values, declared: value_type };
        let found = select_weighted(&mut words, &ranks.listed(), &SessionScratch);
        let answers =
            found.into_iter().map(|word| typed.value(word.map(Scalar::Word))).collect::<Result<_>>()?;
        return Ok(ranks.shape(answers, value_type).filter(|_| !words.is_empty()));
    }
    let mut state = State::new(Rc::new(Arguments::new(request, values.clone(), value_type)));
    for summary in summaries {
        wire::read(&summary.to_bytes(), &values, |value, rows| state.add(value, rows))?;
    }
    state.answer(false)
}
