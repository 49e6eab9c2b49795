//! The transition, combine and final functions.

use std::cell::RefCell;
use std::rc::Rc;

use approx_range_core::accuracy::ErrorBound;
use pg::datum::array::layout;
use pg::datum::binary;
use pg::datum::types::{element_type, is_array};
use pg::datum::value_type::ValueType;
use pg::fmgr::call::{Call, sql_functions};
use pg::runtime::error::{Error, Result};
use pgrx::IntoDatum;
use pgrx::PgSqlErrorCode::ERRCODE_INVALID_PARAMETER_VALUE;
use pgrx::pg_sys::{self, Datum};

use super::request::{Argument, DEFAULT_ALPHA, Kind, Request};
use super::state::{Arguments, State};
use super::wire;

// The planner knows the aggregates by these symbols.
sql_functions! {
    range_aggregate_median => |call: &Call| add(call, Kind::Median),
    range_aggregate_percentile => |call: &Call| add(call, Kind::Percentile),
    range_aggregate_select => |call: &Call| add(call, Kind::Select),
    range_aggregate_mode => |call: &Call| add(call, Kind::Mode),
    range_aggregate_rank => |call: &Call| add(call, Kind::Rank),
    range_aggregate_top => |call: &Call| add(call, Kind::Top),
    range_aggregate_summary => |call: &Call| add(call, Kind::Summary),
    range_summary_answer => answer_from_summaries,
    range_aggregate_answer => |call: &Call| answer(call, false),
    range_aggregate_counts => |call: &Call| answer(call, true),
    range_aggregate_combine => combine,
    range_aggregate_serialize => serialize,
    range_aggregate_deserialize => deserialize,
}

const VALUE: usize = 1;
const FIRST_PARAMETER: usize = 2;

type RawArguments = Vec<Option<Vec<u8>>>;

/// What one call site remembers, so that it need not read the same arguments for each row.
struct Site {
    values: Rc<ValueType>,
    layouts: Vec<(i32, bool)>,
    latest: RefCell<Option<(RawArguments, Rc<Arguments>)>>,
}

impl Site {
    fn new(call: &Call) -> Result<Self> {
        let layouts = (FIRST_PARAMETER..call.argument_count()).map(|at| layout(call.argument_type(at)));
        Ok(Self {
            values: Rc::new(ValueType::new(call.argument_type(VALUE), call.collation())?),
            layouts: layouts.map(|(length, by_value, _)| (length, by_value)).collect(),
            latest: RefCell::default(),
        })
    }

    #[inline]
    fn arguments(&self, call: &Call, kind: Kind) -> Result<Rc<Arguments>> {
        let places = || (FIRST_PARAMETER..).zip(self.layouts.iter().copied());
        if let Some((known, arguments)) = &*self.latest.borrow()
            && places().zip(known).all(|((at, layout), known)| {
                call.with_raw_argument(at, layout, |raw| raw == known.as_deref())
            })
        {
            return Ok(arguments.clone());
        }
        let arguments: Vec<_> = places()
            .map(|(at, _)| Argument { datum: call.datum(at), type_oid: call.argument_type(at) })
            .collect();
        let request = Request::read(kind, &arguments, &self.values)?;
        let arguments = Rc::new(Arguments::new(request, self.values.clone(), call.argument_type(VALUE)));
        let raw =
            places().map(|(at, layout)| call.with_raw_argument(at, layout, |raw| raw.map(<[u8]>::to_vec)));
        self.latest.replace(Some((raw.collect(), arguments.clone())));
        Ok(arguments)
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

fn add(call: &Call, kind: Kind) -> Result<Option<Datum>> {
    let arguments = call.site(|| Site::new(call))?.arguments(call, kind)?;
    call.advance_state(
        || Ok(State::new(arguments.clone())),
        |state| {
            require_same(&mut state.arguments, &arguments)?;
            call.datum(VALUE).into_iter().for_each(|value| state.add(value, 1));
            Ok(())
        },
    )
}

fn answer(call: &Call, wants_counts: bool) -> Result<Option<Datum>> {
    call.with_state(0, |state: &mut State| state.answer(wants_counts)).unwrap_or(Ok(None))
}

fn combine(call: &Call) -> Result<Option<Datum>> {
    let absorb = |other: &mut State| {
        let arguments = other.arguments.clone();
        call.advance_state(
            || Ok(State::new(arguments.clone())),
            |state| require_same(&mut state.arguments, &arguments).and_then(|()| state.absorb(other)),
        )
    };
    call.with_state(1, absorb).unwrap_or(Ok(call.datum(0)))
}

fn serialize(call: &Call) -> Result<Option<Datum>> {
    Ok(call.with_state(0, State::serialize).transpose()?.into_datum())
}

fn deserialize(call: &Call) -> Result<Option<Datum>> {
    call.get::<&[u8]>(0).map(|bytes| Ok(call.passing_state(State::deserialize(bytes)?))).transpose()
}

/// The arguments are the summaries, the question's place in [`Kind::OF_SUMMARIES`], a NULL of the values' type,
/// one of the answer's, and the question's parameter.
fn answer_from_summaries(call: &Call) -> Result<Option<Datum>> {
    let (value_type, parameter) =
        (call.argument_type(2), Argument { datum: call.datum(4), type_oid: call.argument_type(4) });
    let kind = call.get::<i32>(1).and_then(|place| Kind::OF_SUMMARIES.get(place as usize));
    let (item_type, answer_type) = match kind {
        Some(Kind::Rank) => (value_type, pg_sys::FLOAT8OID),
        Some(Kind::Select) => (pg_sys::INT8OID, value_type),
        _ => (pg_sys::FLOAT8OID, value_type),
    };
    let types = [parameter.type_oid, call.argument_type(3)];
    let are_arrays = kind != Some(&Kind::Select) && types.iter().all(|&one| is_array(one));
    let Some(&kind) = kind
        .filter(|_| (if are_arrays { types.map(element_type) } else { types }) == [item_type, answer_type])
    else {
        return Err(Error::new(ERRCODE_INVALID_PARAMETER_VALUE, "these arguments ask nothing of a summary")
            .hint("Only the planner has a use for this function."));
    };
    wire::check(value_type, ErrorBound::alpha(DEFAULT_ALPHA)?)?;
    let values = Rc::new(ValueType::new(value_type, pg_sys::Oid::INVALID)?);
    let request = Request::read(kind, &[parameter], &values)?;
    let mut state = State::new(Rc::new(Arguments::new(request, values.clone(), value_type)));
    for summary in call.array(0).into_iter().flat_map(|summaries| summaries.elements).flatten() {
        wire::read(&binary::Codec::of(pg_sys::BYTEAOID).send(summary), &values, |value, rows| {
            state.add(value, rows)
        })?;
    }
    state.answer(false)
}
