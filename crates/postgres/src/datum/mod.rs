//! Values and their types.

mod abbreviation;
pub mod array;
pub mod binary;
pub mod interval;
pub mod numeric;
pub mod scalar_type;
pub mod sort;
pub mod time_zone;
pub mod types;
pub mod value;
pub mod value_type;
