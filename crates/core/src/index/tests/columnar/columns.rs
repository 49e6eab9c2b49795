//! Random columns of every kind, with NULLs and with values that have several spellings.

use std::cmp::Ordering;

use fastrand::Rng;

use crate::index::tests::{SHAPES, Shape};
use crate::index::value::SIGN;
use crate::index::*;

/// Makes a value of a number. Equal numbers mostly give equal values.
type Spelling = fn(u64, &mut Rng) -> Scalar;

/// Whether the row with a key is NULL.
type Nulls = fn(u64, &mut Rng) -> bool;

pub fn integer(value: i64) -> Scalar {
    Scalar::Word(value as u64 ^ SIGN)
}

pub fn float(value: f64) -> Scalar {
    Scalar::Word(float_to_word(value))
}

pub fn decimal(units: i128, scale: u16) -> Scalar {
    let mut image = Vec::new();
    Decimal { units, scale }.write_image(&mut image);
    Scalar::Bytes(image.into())
}

fn decimal_nan() -> Scalar {
    let Scalar::Bytes(zero) = decimal(0, 0) else { unreachable!() };
    Scalar::Bytes([&zero[..4], &0xC000_u16.to_ne_bytes()].concat().into())
}

pub fn interval(microseconds: i64, days: i32, months: i32) -> Scalar {
    Scalar::Bytes(
        [&microseconds.to_ne_bytes()[..], &days.to_ne_bytes(), &months.to_ne_bytes()].concat().into(),
    )
}

pub fn interval_fields(image: &[u8]) -> [i128; 3] {
    let int = |at: usize| i32::from_ne_bytes(image[at..at + 4].try_into().unwrap()).into();
    [i64::from_ne_bytes(image[..8].try_into().unwrap()).into(), int(8), int(12)]
}

pub fn text(string: &str) -> Scalar {
    Scalar::Bytes(string.as_bytes().into())
}

const SPELLINGS: [(ColumnKind, Spelling); 17] = [
    (ColumnKind::Word, |number, _| Scalar::Word(number)),
    (ColumnKind::Word, |number, _| Scalar::Word(number.wrapping_mul(0x9E37_79B9_7F4A_7C15))),
    (ColumnKind::Integer, |number, _| integer(5 - number as i64)),
    (ColumnKind::Integer, |number, _| {
        integer(if number % 2 == 0 { i64::MAX } else { i64::MIN } ^ number as i64)
    }),
    (ColumnKind::Float, |number, _| float((number as f64 - 7.0) / 1000.0)),
    (ColumnKind::Float, |number, _| float(((number as f32 - 7.0) / 3.0).into())),
    (ColumnKind::Float, |number, random| float((number / 8) as f64 / if random.bool() { 7.0 } else { -7.0 })),
    (ColumnKind::Float, |number, _| match number % 50 {
        3 => float(f64::NAN),
        4 => float(f64::INFINITY),
        5 => float(-0.0),
        _ => float(number as f64),
    }),
    (ColumnKind::Decimal, |number, _| decimal(125 * (i128::from(number) - 7), 3)),
    (ColumnKind::Decimal, |number, random| {
        let scale = random.u16(..3) * random.u16(..2);
        decimal(i128::from(number) * 10_i128.pow(scale.into()), scale)
    }),
    (ColumnKind::Decimal, |number, _| match number % 50 {
        3 => decimal_nan(),
        4 => decimal(i128::from(number) << 70, 2),
        _ => decimal(number.into(), 2),
    }),
    (ColumnKind::Interval, |number, random| {
        let months = random.i32(..2) & 1;
        interval(number as i64 - 7, 30 - 30 * months, months)
    }),
    (ColumnKind::Interval, |number, _| match number % 50 {
        3 => interval(i64::MAX, i32::MAX, i32::MAX),
        _ => interval(0, number as i32, -1),
    }),
    (ColumnKind::Bytes, |number, _| text(&format!("v{number}"))),
    (ColumnKind::Bytes, |number, random| {
        text(&format!("{}{number}", if random.u8(..8) == 0 { 'V' } else { 'v' }))
    }),
    (ColumnKind::Bytes, |number, _| text(&"x".repeat(number as usize % 9))),
    (ColumnKind::Bytes, |number, _| {
        text(&format!("{number:0width$}", width = (number as usize % 7).pow(3) + 60))
    }),
];

const NULLS: [Nulls; 6] = [
    |_, _| false,
    |_, _| false,
    |_, random| random.u8(..3) == 0,
    |_, random| random.u8(..20) > 0,
    |key, _| key / 60 % 3 > 0,
    |key, _| key > 3,
];

fn compare_decimals(left: &[u8], right: &[u8]) -> Ordering {
    let in_millionths = |image| {
        Decimal::parse(image).map_or(i128::MAX, |value| value.units * 10_i128.pow(6 - u32::from(value.scale)))
    };
    in_millionths(left).cmp(&in_millionths(right))
}

fn compare_intervals(left: &[u8], right: &[u8]) -> Ordering {
    let span = |image| {
        let [microseconds, days, months] = interval_fields(image);
        microseconds + (days + 30 * months) * 86_400_000_000
    };
    span(left).cmp(&span(right))
}

fn compare_ignoring_case(left: &[u8], right: &[u8]) -> Ordering {
    left.iter().map(u8::to_ascii_lowercase).cmp(right.iter().map(u8::to_ascii_lowercase))
}

pub fn order_of(kind: ColumnKind) -> Order<'static> {
    match kind {
        ColumnKind::Decimal => Order(&compare_decimals),
        ColumnKind::Interval => Order(&compare_intervals),
        ColumnKind::Bytes => Order(&compare_ignoring_case),
        _ => Order::PLAIN,
    }
}

#[derive(Clone, Copy)]
pub struct RandomColumn {
    pub settings: ColumnSettings,
    shape: Shape,
    spelling: Spelling,
    nulls: Nulls,
}

impl RandomColumn {
    pub fn new(random: &mut Rng) -> Self {
        let (kind, spelling) = SPELLINGS[random.usize(..SPELLINGS.len())];
        Self {
            settings: ColumnSettings { kind, select: random.u8(..3) > 0, mode: random.bool() },
            shape: SHAPES[random.usize(..SHAPES.len())].1,
            spelling,
            nulls: NULLS[random.usize(..NULLS.len())],
        }
    }

    pub fn field(&self, key: u64, random: &mut Rng) -> Option<Scalar> {
        (!(self.nulls)(key, random)).then(|| (self.spelling)((self.shape)(key, random), random))
    }
}
