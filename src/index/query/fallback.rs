//! Why a query must read the table although it has an index.

use pg::runtime::error::Error;
use pg::runtime::session;

#[derive(Clone, Copy, PartialEq)]
pub enum FallbackReason {
    IndexDisabled,
    IndexUnusable,
    ParallelWorker,
    OrdinaryPlanIsCheaper { is_worth_workers: bool },
    FewRowsPass { is_worth_workers: bool },
    ColumnsAreCheaper,
    EarlierScansWereSmall,
    TooLarge,
    TooManyGroups,
    JoinTooLarge,
    JoinRepeatsRows,
    MayOverflow,
    FarTime,

    BuiltAfterSnapshot,
    BulkChangeAfterSnapshot,
    OwnChangeAfterSnapshot,
    PartitionsChanging,
    PartitionDetaching,
    WriteInProgress,
    TooManyPending,

    IrregularBound,
    InexactGroup,
    ParameterOutOfRange,
    TimeZoneAbbreviation,
    Spellings,
    UnrankedColumn,
    PagesReused,
}

impl FallbackReason {
    /// Whether it keeps only summaries from answering, and not a scan of the index's columns.
    pub fn spares_columns(self) -> bool {
        matches!(
            self,
            Self::ColumnsAreCheaper
                | Self::TooLarge
                | Self::IrregularBound
                | Self::InexactGroup
                | Self::TimeZoneAbbreviation
                | Self::Spellings
        )
    }

    pub fn text(self) -> &'static str {
        match self {
            Self::IndexDisabled => "approx_range.enable_index is off",
            Self::IndexUnusable => "the index is gone or not valid",
            Self::ParallelWorker => "a parallel worker cannot see all that its leader has written",
            Self::OrdinaryPlanIsCheaper { .. } => {
                "the ordinary plan is cheaper for so few rows in each group"
            }
            Self::FewRowsPass { .. } => "the ordinary plan is cheaper where so few rows meet the conditions",
            Self::ColumnsAreCheaper => "reading the columns is cheaper for so few rows in each group",
            Self::TooManyGroups => {
                "the groups and their values need more memory than work_mem allows a hash table"
            }
            Self::JoinTooLarge => {
                "the other side of a join needs more memory than work_mem allows a hash table"
            }
            Self::JoinRepeatsRows => "a row could join more than one row of another relation",
            Self::FarTime => "a join compares times of two types, and one is too far off for a cast",
            Self::MayOverflow => "a sum may overflow",
            Self::EarlierScansWereSmall => "the ordinary plan was cheaper for the scans just before",
            Self::TooLarge => "the answer needs more memory than work_mem and approx_range.index_cache_size",
            Self::BuiltAfterSnapshot => "the index was built after the snapshot",
            Self::BulkChangeAfterSnapshot => {
                "rows of the range were truncated, rewritten, attached or detached after the snapshot"
            }
            Self::OwnChangeAfterSnapshot => {
                "this transaction has changed the index under a later snapshot than its own"
            }
            Self::PartitionsChanging => "its partitions are changing",
            Self::PartitionDetaching => "a partition in the range is being detached",
            Self::WriteInProgress => "a statement is in the middle of writing the table",
            Self::TooManyPending => "too many changes are pending in the range",
            Self::IrregularBound => "a bound does not follow the order of the keys",
            Self::InexactGroup => "a group is not compared as its column is",
            Self::ParameterOutOfRange => "a parameter is out of range",
            Self::TimeZoneAbbreviation => "the bucket's time zone is not given by its full name",
            Self::Spellings => "equal values may be spelt differently",
            Self::UnrankedColumn => "the value has neither range_select_ops nor range_mode_ops",
            Self::PagesReused => "the primary has reused pages that this snapshot needs",
        }
    }
}

/// What keeps an index from answering.
pub enum NoAnswer {
    Fallback(FallbackReason),
    Error(Error),
}

pub type OrFallback<T> = Result<T, NoAnswer>;

impl From<FallbackReason> for NoAnswer {
    fn from(reason: FallbackReason) -> Self {
        Self::Fallback(reason)
    }
}

impl From<Error> for NoAnswer {
    fn from(error: Error) -> Self {
        if error.is_memory_limit() {
            FallbackReason::TooLarge.into()
        } else if error.is_stale_snapshot() && session::is_standby() {
            FallbackReason::PagesReused.into()
        } else {
            Self::Error(error)
        }
    }
}

impl From<approx_range_core::Error> for NoAnswer {
    fn from(error: approx_range_core::Error) -> Self {
        Error::from(error).into()
    }
}
