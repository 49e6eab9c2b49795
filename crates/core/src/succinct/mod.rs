//! Compact structures that are read in place.
//!
//! A structure here owns no memory. It is a small description of where its words lie, which the
//! writer and the reader derive from the same few numbers. Those numbers and the words may be false,
//! so a read returns an error or an arbitrary number, but always ends and never panics.

mod bit_vector;
pub(crate) mod cpu;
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
