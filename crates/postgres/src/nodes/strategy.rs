//! The comparisons of a B-tree operator family.

use std::cmp::Ordering;

use pgrx::pg_sys::{self, Oid};
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Strategy {
    Less,
    LessEqual,
    Equal,
    GreaterEqual,
    Greater,
}

impl Strategy {
    /// What an operator is in the default family of a type; `None` if it is not in that family.
    pub(crate) fn of(operator: Oid, type_oid: Oid) -> Option<Self> {
        // SAFETY: catalog look-ups; the type cache's entries are permanent.
        let number = unsafe {
            let entry = pg_sys::lookup_type_cache(type_oid, pg_sys::TYPECACHE_BTREE_OPFAMILY as i32);
            pg_sys::get_op_opfamily_strategy(operator, (*entry).btree_opf)
        };
        match number as u32 {
            pg_sys::BTLessStrategyNumber => Some(Self::Less),
            pg_sys::BTLessEqualStrategyNumber => Some(Self::LessEqual),
            pg_sys::BTEqualStrategyNumber => Some(Self::Equal),
            pg_sys::BTGreaterEqualStrategyNumber => Some(Self::GreaterEqual),
            pg_sys::BTGreaterStrategyNumber => Some(Self::Greater),
            _ => None,
        }
    }

    /// The same comparison with its sides swapped.
    pub fn commuted(self) -> Self {
        match self {
            Self::Less => Self::Greater,
            Self::LessEqual => Self::GreaterEqual,
            Self::Equal => Self::Equal,
            Self::GreaterEqual => Self::LessEqual,
            Self::Greater => Self::Less,
        }
    }

    #[inline]
    pub fn holds_for(self, ordering: Ordering) -> bool {
        match self {
            Self::Less => ordering.is_lt(),
            Self::LessEqual => ordering.is_le(),
            Self::Equal => ordering.is_eq(),
            Self::GreaterEqual => ordering.is_ge(),
            Self::Greater => ordering.is_gt(),
        }
    }

    /// The operator of PostgreSQL's own types.
    pub fn symbol(self) -> &'static str {
        match self {
            Self::Less => "<",
            Self::LessEqual => "<=",
            Self::Equal => "=",
            Self::GreaterEqual => ">=",
            Self::Greater => ">",
        }
    }
}
