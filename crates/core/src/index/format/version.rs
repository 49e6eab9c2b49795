//! The versions of the stored format. `docs/index-format.md` says what each means for each kind of row.

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Format {
    /// What release 0.1.0 reads, folds and verifies.
    #[default]
    V1 = 1,
    V2 = 2,
    /// Many columns to a row, each in nodes of its own.
    V3 = 3,
}
