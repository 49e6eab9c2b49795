//! Values of any type as the scalars of a vector, each in its own spelling, and back.

use std::cmp::Ordering;

use approx_range_core::Error::Corrupt;
use approx_range_core::index::vector::{Kind, ValueOrder, Vector};
use approx_range_core::index::{ScalarRef, float_to_word};
use pgrx::pg_sys::{self, Datum, Oid};

use super::types::{base_type, is_enum};
use super::value::{Layout, Value};
use super::value_type::{ValueType, WordForm};
use crate::runtime::error::Result;
use crate::runtime::ffi::{slice, varlena_header};
use crate::runtime::memory::in_scratch_context;

/// Unlike a [`ValueType`], it needs no order. The two give a value the same image.
#[derive(Clone, Copy)]
pub struct ScalarType {
    /// May be a domain.
    pub oid: Oid,
    pub kind: Kind,
    word_form: Option<WordForm>,
    layout: Layout,
}

impl ScalarType {
    /// `None` for a type whose values are C strings, which no column can have.
    pub fn new(oid: Oid) -> Option<Self> {
        let base = base_type(oid);
        let word_form = WordForm::of(base);
        let kind = match (word_form, base) {
            (Some(WordForm::Bool), _) => Kind::Boolean,
            (Some(WordForm::Float32 | WordForm::Float64), _) => Kind::Float,
            (Some(_), _) => Kind::Integer,
            (None, pg_sys::NUMERICOID) => Kind::Decimal,
            (None, pg_sys::INTERVALOID) => Kind::Interval,
            (None, _) => Kind::Bytes,
        };
        let layout = Layout::of(base);
        (layout.length >= -1).then_some(Self { oid, kind, word_form, layout })
    }

    /// In the current memory context.
    #[inline]
    pub fn value(&self, scalar: ScalarRef) -> Result<Value> {
        let datum = match (scalar, self.word_form) {
            (ScalarRef::Word(word), Some(form)) => form.datum(word),
            (ScalarRef::Bytes(image), None) if self.has_shape(image) => match image.first_chunk() {
                Some(bytes) if self.layout.by_value => Datum::from(u64::from_le_bytes(*bytes)),
                _ => self.layout.datum_of_bytes(image),
            },
            _ => return Err(Corrupt("a value does not fit its column").into()),
        };
        // SAFETY: it is passed by value, or is a copy of an image that has the type's shape.
        Ok(unsafe { Value::new(datum, self.oid) })
    }

    /// That of one row of a vector. `buffer` may be needed to spell it.
    #[inline]
    pub fn value_in(&self, vector: &Vector, row: usize, buffer: &mut Vec<u8>) -> Result<Option<Value>> {
        vector.scalar(row, buffer).map(|scalar| self.value(scalar)).transpose()
    }

    fn has_shape(&self, image: &[u8]) -> bool {
        match usize::try_from(self.layout.length) {
            Ok(length) => image.len() == if self.layout.by_value { 8 } else { length },
            Err(_) => {
                image.split_first_chunk().is_some_and(|(header, rest)| *header == varlena_header(rest.len()))
            }
        }
    }

    /// An image is made in `buffer`.
    #[inline]
    pub fn scalar<'a>(&self, value: Value, buffer: &'a mut Vec<u8>) -> ScalarRef<'a> {
        match self.word_form {
            Some(WordForm::Float64) => ScalarRef::Word(float_to_word(value.as_f64())),
            Some(WordForm::Float32) => {
                ScalarRef::Word(float_to_word(f32::from_bits(value.as_i32() as u32).into()))
            }
            Some(form) => ScalarRef::Word(form.word(value)),
            None => {
                self.read_image(value, buffer);
                ScalarRef::Bytes(buffer)
            }
        }
    }

    fn read_image(&self, value: Value, image: &mut Vec<u8>) {
        let datum = value.datum_as(self.oid);
        image.clear();
        // SAFETY: a by-reference datum points at `length` bytes, or at a varlena that knows its own size.
        unsafe {
            match usize::try_from(self.layout.length) {
                _ if self.layout.by_value => image.extend(self.layout.normalize(datum).to_le_bytes()),
                Ok(length) => image.extend(slice(datum.cast_mut_ptr::<u8>(), length)),
                Err(_) => {
                    let content =
                        pgrx::varlena_to_byte_slice(pg_sys::pg_detoast_datum_packed(datum.cast_mut_ptr()));
                    image.extend(varlena_header(content.len()));
                    approx_range_core::memory::extend_from_slice(image, content);
                }
            }
        }
    }
}

/// The default order of a type, and the hash that goes with its equality.
pub struct TypeOrder {
    values: ValueType,
    has_one_spelling: bool,
    /// Points into the type cache, whose entries are never freed. Null if the type has no hash.
    hash: *mut pg_sys::FmgrInfo,
}

impl TypeOrder {
    pub fn new(oid: Oid, collation: Oid) -> Result<Self> {
        let values = ValueType::new(oid, collation)?;
        let has_one_spelling = values.word_form.is_some()
            || values.equal_means_identical()
            || values.base == pg_sys::MONEYOID
            || is_enum(values.base);
        // With the equality asked for too, the cache gives only a hash that agrees with it.
        let wanted = pg_sys::TYPECACHE_EQ_OPR | pg_sys::TYPECACHE_HASH_PROC_FINFO;
        // SAFETY: the type cache returns a permanent entry or raises an error.
        let entry = unsafe { &mut *pg_sys::lookup_type_cache(values.base, wanted as i32) };
        let has_hash = entry.hash_proc_finfo.fn_oid != Oid::INVALID;
        let hash = if has_hash { &raw mut entry.hash_proc_finfo } else { std::ptr::null_mut() };
        Ok(Self { values, has_one_spelling, hash })
    }

    /// Whether equal values can be found without sorting.
    pub fn is_hashable(&self) -> bool {
        self.has_one_spelling || !self.hash.is_null()
    }
}

impl ValueOrder for TypeOrder {
    fn compare(&self, left: &[u8], right: &[u8]) -> Ordering {
        self.values.compare_images(left, right)
    }

    fn has_one_spelling(&self) -> bool {
        self.has_one_spelling
    }

    fn hash(&self, image: &[u8]) -> u64 {
        in_scratch_context(|| match self.values.value_of_image(image) {
            // SAFETY: the function takes a value of this type.
            Ok(value) if !self.hash.is_null() => unsafe {
                (pg_sys::FunctionCall1Coll(self.hash, self.values.collation, value.datum()).value() as u32)
                    .into()
            },
            _ => 0,
        })
    }
}
