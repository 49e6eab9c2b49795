//! Compact structures that are read in place.
//!
//! A structure here owns no memory. It is a small description of where its words lie, which the
//! writer and the reader derive from the same few numbers. Those numbers and the words may be false,
//! so a read returns an error or an arbitrary number, but always ends and never panics.
//!
//! | Part | Layout |
//! |---|---|
//! | Packed array | Integers of one width, from the low bits up. |
//! | Bit vector | Lines of a count word and seven data words; the last may be short. The count word holds the ones before the line (32 bits) and in its first two, four and six data words (9 bits each). |
//! | Samples | After a bit vector, a packed array of the line that holds every 256th one, or zero. |
//! | Elias-Fano sequence | A bit vector of the high parts in unary, its samples, and a packed array of the low parts. |
//! | Framed array | For each 64 integers, a word `(least, width + 32 * offset)`; at that offset, their packed differences from the least. |
//! | Wavelet matrix | For each bit of the symbols, from the top: the number of zeros, and a bit vector. |

mod bit_vector;
pub(crate) mod bits;
mod elias_fano;
mod framed;
mod packed;
#[cfg(test)]
mod tests;
mod wavelet;
mod words;

pub(crate) use bit_vector::{BitVector, Selector};
pub(crate) use elias_fano::{EliasFano, Lookup};
pub(crate) use framed::Framed;
pub(crate) use packed::{Packed, width_for};
pub(crate) use wavelet::{Selection, Wavelet};
pub use words::Words;
pub(crate) use words::{Output, pair, partition_point, set_bits};
