//! Format 3, judged by brute force.

mod answers;
mod columns;
mod format;
mod histories;
mod scans;
mod stats;
mod table;
mod traffic;
