//! An aggregate's state as it goes to another process: the leader of a parallel plan, or another server.
//!
//! OIDs differ between servers. So types and collations go by name, and an enum's values by their labels. An array,
//! row or range of a type that is not PostgreSQL's own may hold OIDs anywhere, and its text form is not always read
//! back as it was. Such a state says where it was made, and is refused anywhere else.

use std::rc::Rc;

use approx_range_core::index::{Format, Scalar, ScalarRef, open_envelope, split_header, to_envelope};
use approx_range_core::memory;
use pg::catalog::portable_name::PortableName;
use pg::datum::types::{is_builtin, is_enum, type_name, type_parts};
use pg::datum::value::Value;
use pg::datum::value_type::ValueType;
use pg::runtime::error::{Error, Result};
use pg::runtime::memory::in_scratch_context;
use pg::runtime::session;
use pgrx::PgSqlErrorCode::ERRCODE_FEATURE_NOT_SUPPORTED;
use pgrx::pg_sys;
use serde::{Deserialize, Serialize};

use super::request::Request;
use super::state::{Arguments, State};

#[derive(Serialize, Deserialize)]
struct Header {
    request: Request,
    declared_type: PortableName,
    collation: PortableName,
    /// For values that mean something only there.
    origin: Option<Origin>,
    bins: Vec<u64>,
}

/// A database of a running server: its OID, and when the server started.
type Origin = (u32, i64);

/// After the header, each value has its weight and its length before it. A word has this length.
const WORD: u64 = u64::MAX;

pub fn serialize(state: &mut State) -> Result<Vec<u8>> {
    let arguments = state.arguments.clone();
    let (values, mut payload) = (&*arguments.values, Vec::new());
    let is_enum = is_enum(values.base);
    let export = |value: Scalar| if is_enum { label_of(&value, values) } else { value };
    state.for_each_to_send(|value, weight| write_entry(&mut payload, export(value).view(), weight))?;
    let header = Header {
        request: arguments.request.map_limits(|limit| export(limit.clone())),
        declared_type: PortableName::of_type(arguments.declared_type),
        collation: PortableName::of_collation(values.collation),
        origin: may_hold_oids(values).then(own_origin),
        bins: state.bins.clone(),
    };
    Ok(to_envelope(Format::V2, &header, &payload))
}

pub fn deserialize(bytes: &[u8]) -> Result<State> {
    let (header, mut payload): (Header, _) = split_header(open_envelope(bytes)?.1)?;
    let declared_type = header.declared_type.find_type()?;
    if header.origin.is_some_and(|origin| origin != own_origin()) {
        let message =
            format!("values of type {} cannot be aggregated across servers", type_name(declared_type));
        return Err(Error::new(ERRCODE_FEATURE_NOT_SUPPORTED, message)
            .hint("Aggregate one of its parts, or cast it to text."));
    }
    let values = Rc::new(ValueType::new(declared_type, header.collation.find_collation()?)?);
    let is_enum = is_enum(values.base);
    let import = |sent: ScalarRef| if is_enum { value_of_label(sent, &values) } else { sent.to_scalar() };
    let request = header.request.map_limits(|limit| import(limit.view()));
    let mut state = State::new(Rc::new(Arguments::new(request, values.clone(), declared_type)));
    state.bins.iter_mut().zip(header.bins).for_each(|(own, sent)| *own = sent);
    while let Some((sent, weight)) = read_entry(&mut payload) {
        state.add_received(import(sent).view(), weight);
    }
    Ok(state)
}

fn own_origin() -> Origin {
    (session::database().to_u32(), session::server_start_time())
}

fn may_hold_oids(values: &ValueType) -> bool {
    if [pg_sys::RECORDOID, pg_sys::RECORDARRAYOID].contains(&values.base) {
        return true;
    }
    !is_builtin(values.base) && type_parts(values.base, values.collation).len() > 1
}

fn label_of(value: &Scalar, values: &ValueType) -> Scalar {
    let label = in_scratch_context(|| values.value(value.view()).map(Value::to_text));
    Scalar::Bytes(label.expect("the state has only values of its type").as_bytes().into())
}

fn value_of_label(label: ScalarRef, values: &ValueType) -> Scalar {
    let ScalarRef::Bytes(label) = label else { return label.to_scalar() };
    in_scratch_context(|| values.scalar(Value::parse(&String::from_utf8_lossy(label), values.base)))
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
