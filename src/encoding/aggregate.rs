//! The aggregates. They collect a column, and build its encoding in the final function.
//!
//! A transition function's arguments are the state, the value, a y if the aggregate is three-sided,
//! and then its parameters, of which the later ones may be left out.
//!
//! The column takes 8 bytes a row for integers, floats, dates and times, and otherwise 4 bytes a row and one
//! copy of each distinct value. The build needs several times that. In a window, each distinct frame builds
//! anew.

use std::rc::Rc;

use approx_range_core::accuracy::{Alpha, Epsilon, Fraction, Rank};
use approx_range_core::encoding::{Column, Kind, Presence, Symbols, build};
use approx_range_core::work::push;
use pg::datum::value::Value;
use pg::datum::value_type::{ValueType, WordForm, float_word};
use pg::fmgr::call::{Call, Parameter, sql_functions};
use pg::fmgr::varlena::NewBytes;
use pg::runtime::error::{Error, Result};
use pg::runtime::interrupts::check_for_interrupts;
use pgrx::PgSqlErrorCode;

use super::dictionary::Dictionary;

const DEFAULT_EPSILON: f64 = 0.1;
const DEFAULT_EPSILON_2D: f64 = 0.5;
const DEFAULT_ALPHA: f64 = 0.01;

const STATE: usize = 0;
const VALUE: usize = 1;
const Y: usize = 2;

sql_functions! {
    range_mode_transition => |call: &Call| advance(call, Aggregate::Mode),
    range_median_transition => |call: &Call| advance(call, Aggregate::Median),
    range_percentile_transition => |call: &Call| advance(call, Aggregate::Percentile),
    range_select_transition => |call: &Call| advance(call, Aggregate::Select),
    range_mode_2d_transition => |call: &Call| advance(call, Aggregate::Mode2d),
    range_encoding_final => finish,
}

#[derive(Clone, Copy, PartialEq)]
enum Aggregate {
    Mode,
    Median,
    Percentile,
    Select,
    Mode2d,
}

/// The bits of the parameters as they were passed. Each is a `float8` or a `bigint`.
type Parameters = [Option<i64>; 2];

/// What one call site knows of its arguments.
struct Site {
    state: Parameter,
    value: Parameter,
    value_type: Rc<ValueType>,
}

impl Site {
    fn new(call: &Call) -> Result<Self> {
        let value = call.parameter(VALUE);
        let value_type = Rc::new(ValueType::new(value.type_oid, call.collation())?);
        Ok(Self { state: call.parameter(STATE), value, value_type })
    }
}

impl Aggregate {
    fn first_parameter(self) -> usize {
        if self == Self::Mode2d { Y + 1 } else { VALUE + 1 }
    }

    fn parameter_names(self) -> &'static [&'static str] {
        match self {
            Self::Mode | Self::Mode2d => &["epsilon"],
            Self::Median => &["alpha"],
            Self::Percentile => &["fraction", "alpha"],
            Self::Select => &["alpha", "k"],
        }
    }

    fn parameters(self, call: &Call) -> Parameters {
        let first = self.first_parameter();
        [first, first + 1].map(|index| call.get(index))
    }

    /// What the parameters ask for; `None` if one is NULL.
    fn kind(self, call: &Call) -> Result<Option<Kind>> {
        let (first, count) = (self.first_parameter(), call.argument_count());
        if (first..count).any(|index| call.is_null(index)) {
            return Ok(None);
        }
        let float = |index| if index < count { call.get::<f64>(index) } else { None };
        let alpha = |index| Alpha::try_from(float(index).unwrap_or(DEFAULT_ALPHA));
        Ok(Some(match self {
            Self::Mode => Kind::Mode(Epsilon::try_from(float(first).unwrap_or(DEFAULT_EPSILON))?),
            Self::Mode2d => Kind::Mode2d(Epsilon::try_from(float(first).unwrap_or(DEFAULT_EPSILON_2D))?),
            Self::Median => Kind::Select(alpha(first)?, Some(Rank::Fraction(Fraction::MEDIAN))),
            Self::Percentile => {
                let fraction = float(first).map(Fraction::try_from).transpose()?;
                Kind::Select(alpha(first + 1)?, fraction.map(Rank::Fraction))
            }
            Self::Select => {
                let k = if first + 1 < count { call.get(first + 1) } else { None };
                Kind::Select(alpha(first)?, k.map(Rank::nth).transpose()?)
            }
        }))
    }
}

/// The values that are not NULL, in order.
enum Values {
    Words(WordForm, Vec<u64>),
    Images { dictionary: Dictionary, ids: Vec<u32>, latest: Vec<u8> },
}

struct State {
    /// `None` if a parameter is NULL, which makes the result NULL.
    kind: Option<Kind>,
    parameters: Parameters,
    value_type: Rc<ValueType>,
    presence: Presence,
    values: Values,
    ys: Vec<u64>,
}

impl State {
    fn new(call: &Call, aggregate: Aggregate, value_type: &Rc<ValueType>) -> Result<Self> {
        let values = match value_type.word_form {
            Some(form) => Values::Words(form, Vec::new()),
            None => Values::Images { dictionary: Dictionary::default(), ids: Vec::new(), latest: Vec::new() },
        };
        Ok(Self {
            kind: aggregate.kind(call)?,
            parameters: aggregate.parameters(call),
            value_type: Rc::clone(value_type),
            presence: Presence::default(),
            values,
            ys: Vec::new(),
        })
    }

    #[inline]
    fn add_row(&mut self, call: &Call, aggregate: Aggregate, value: Option<Value>) -> Result<()> {
        if aggregate.parameters(call) != self.parameters {
            self.compare_parameters(call, aggregate)?;
        }
        let y = if aggregate == Aggregate::Mode2d { Some(call.get::<f64>(Y)) } else { None };
        let value = value.filter(|_| y != Some(None));
        self.presence.push(value.is_some())?;
        let Some(value) = value else { return Ok(()) };
        if let Some(Some(y)) = y {
            push(&mut self.ys, float_word(y))?;
        }
        match &mut self.values {
            Values::Words(form, words) => push(words, form.word(value))?,
            Values::Images { dictionary, ids, latest } => {
                self.value_type.read_image(value, latest);
                push(ids, dictionary.intern(latest)?)?;
            }
        }
        Ok(())
    }

    /// Refuses parameters whose bits differ from the first row's, unless only as 0 and -0 do.
    #[cold]
    fn compare_parameters(&self, call: &Call, aggregate: Aggregate) -> Result<()> {
        if self.kind.is_some() && aggregate.kind(call)? == self.kind {
            return Ok(());
        }
        let name =
            aggregate.parameter_names()[usize::from(aggregate.parameters(call)[0] == self.parameters[0])];
        Err(Error::new(
            PgSqlErrorCode::ERRCODE_INVALID_PARAMETER_VALUE,
            format!("{name} varies between rows"),
        )
        .hint(format!("Pass the same {name} for every row of a group.")))
    }
}

fn advance(call: &Call, aggregate: Aggregate) -> Result<Option<Value>> {
    let site = call.site(|| Site::new(call))?;
    let start = || State::new(call, aggregate, &site.value_type);
    call.advance_state(site.state, start, |state| state.add_row(call, aggregate, call.value_of(site.value)))
}

/// Leaves the state as it is, since a window goes on adding to it.
fn finish(call: &Call) -> Result<Option<Value>> {
    call.with_state(STATE, |state: &mut State| encode(state)).unwrap_or(Ok(None))
}

fn encode(state: &State) -> Result<Option<Value>> {
    let Some(kind) = state.kind else { return Ok(None) };
    let symbols = match &state.values {
        Values::Words(_, words) => Symbols::rank(words, &check_for_interrupts)?,
        Values::Images { dictionary, ids, .. } => {
            dictionary.symbols(ids, &state.value_type, matches!(kind, Kind::Select(..)))?
        }
    };
    let column = Column { presence: &state.presence, symbols, ys: &state.ys };
    let built = build(kind, column, &check_for_interrupts).map_err(|error| match (&error, kind) {
        (approx_range_core::Error::TooLarge, Kind::Select(..)) => {
            Error::from(error).hint("Raise alpha, or build one encoding for each part of the rows.")
        }
        _ => error.into(),
    })?;
    let mut result = NewBytes::varlena(built.byte_len());
    built.copy_to(result.content(), &check_for_interrupts);
    Ok(Some(result.into_value()))
}
