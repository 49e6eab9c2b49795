//! Opens the indexes that a plan names.

use std::rc::Rc;

use crate::index::catalog::health::open_valid;
use crate::index::catalog::range_index::{Health, RangeIndex};
use crate::index::catalog::registry;
use crate::index::query::fallback::{FallbackReason, OrFallback};

/// The index of each partition.
pub type Members = Vec<(Rc<RangeIndex>, Health)>;

/// A plan may outlive its index.
pub fn open(ids: &[i64]) -> OrFallback<Members> {
    let open =
        |&id: &i64| open_valid(&registry::by_id(id)?).ok().filter(|(index, _)| !index.layout.has_shards());
    Ok(ids.iter().map(open).collect::<Option<_>>().ok_or(FallbackReason::IndexUnusable)?)
}
