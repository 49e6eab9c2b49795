//! Format 3, judged by brute force.

mod answers;
mod columns;
mod histories;
mod stats;
mod table;
