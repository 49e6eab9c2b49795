//! Approximate range mode, median and selection, after El-Zein, He, Munro, Nekrich and Sandlund,
//! *On Approximate Range Mode and Range Selection*.

pub mod accuracy;
pub mod codec;
mod cpu;
pub mod encoding;
mod error;
pub mod float;
pub mod index;
pub mod limits;
pub mod memory;
pub mod selection;
mod succinct;
pub mod trimmed;
pub mod window;
pub mod work;

pub use error::{Error, Result};

/// Called often during long work. It cancels the work by unwinding.
pub type Interrupt<'a> = &'a dyn Fn();
