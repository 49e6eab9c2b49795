//! An aggregate's state as it goes to another process: the leader of a parallel plan, or another server.
//!
//! OIDs differ between servers. So types and collations go by name, and the values of a type that is not
//! PostgreSQL's own, which may hold OIDs as an enum does, go as text.

use std::rc::Rc;

use approx_range_core::index::{Format, Scalar, ScalarRef, open_envelope, split_header, to_envelope};
use approx_range_core::memory;
use pg::catalog::portable_name::PortableName;
use pg::datum::types::is_builtin;
use pg::datum::value::Value;
use pg::datum::value_type::ValueType;
use pg::runtime::error::Result;
use pg::runtime::memory::in_scratch_context;
use pg::runtime::session::with_portable_settings;
use serde::{Deserialize, Serialize};

use super::request::Request;
use super::state::{Arguments, State};

#[derive(Serialize, Deserialize)]
struct Header {
    request: Request,
    declared_type: PortableName,
    collation: PortableName,
    bins: Vec<u64>,
}

/// After the header, each value has its weight and its length before it. A word has this length.
const WORD: u64 = u64::MAX;

pub fn serialize(state: &mut State) -> Result<Vec<u8>> {
    let arguments = state.arguments.clone();
    let values = &*arguments.values;
    with_text_settings(values, || {
        let mut payload = Vec::new();
        state.for_each_to_send(|value, weight| {
            write_entry(&mut payload, export(value, values).view(), weight)
        })?;
        let header = Header {
            request: arguments.request.map_limits(|limit| export(limit.clone(), values)),
            declared_type: PortableName::of_type(arguments.declared_type),
            collation: PortableName::of_collation(values.collation),
            bins: state.bins.clone(),
        };
        Ok(to_envelope(Format::V2, &header, &payload))
    })
}

pub fn deserialize(bytes: &[u8]) -> Result<State> {
    let (header, mut payload): (Header, _) = split_header(open_envelope(bytes)?.1)?;
    let declared_type = header.declared_type.find_type()?;
    let values = Rc::new(ValueType::new(declared_type, header.collation.find_collation()?)?);
    with_text_settings(&values, || {
        let request =
            header.request.map_limits(|limit| import(limit.view(), &values, |limit| limit.to_scalar()));
        let mut state = State::new(Rc::new(Arguments::new(request, values.clone(), declared_type)));
        state.bins.iter_mut().zip(header.bins).for_each(|(own, sent)| *own = sent);
        while let Some((sent, weight)) = read_entry(&mut payload) {
            import(sent, &values, |value| state.add_received(value, weight));
        }
        Ok(state)
    })
}

fn goes_as_text(values: &ValueType) -> bool {
    !is_builtin(values.base)
}

fn with_text_settings<T>(values: &ValueType, work: impl FnOnce() -> T) -> T {
    if goes_as_text(values) { with_portable_settings(work) } else { work() }
}

fn export(value: Scalar, values: &ValueType) -> Scalar {
    if !goes_as_text(values) {
        return value;
    }
    let text = in_scratch_context(|| values.value(value.view()).map(Value::to_text));
    Scalar::Bytes(text.expect("the state has only values of its type").as_bytes().into())
}

fn import<T>(sent: ScalarRef, values: &ValueType, take: impl FnOnce(ScalarRef) -> T) -> T {
    match sent {
        ScalarRef::Bytes(text) if goes_as_text(values) => {
            let parse = || values.scalar(Value::parse(&String::from_utf8_lossy(text), values.base));
            take(in_scratch_context(parse).view())
        }
        value => take(value),
    }
}

fn write_entry(payload: &mut Vec<u8>, value: ScalarRef, weight: i64) {
    let mut write = |bytes: &[u8]| memory::extend_from_slice(payload, bytes);
    write(&weight.to_le_bytes());
    match value {
        ScalarRef::Word(word) => write([WORD, word].map(u64::to_le_bytes).as_flattened()),
        ScalarRef::Bytes(bytes) => {
            write(&(bytes.len() as u64).to_le_bytes());
            write(bytes);
        }
    }
}

fn read_entry<'a>(payload: &mut &'a [u8]) -> Option<(ScalarRef<'a>, i64)> {
    let mut number = || Some(u64::from_le_bytes(payload.split_off(..8)?.try_into().ok()?));
    let weight = number()? as i64;
    match number()? {
        WORD => Some((ScalarRef::Word(number()?), weight)),
        len => Some((ScalarRef::Bytes(payload.split_off(..len as usize)?), weight)),
    }
}
