//! The encodings against brute force, on seeded input.

mod format;
mod limits;
mod mode;
mod mode_2d;
mod samples;
mod select;
