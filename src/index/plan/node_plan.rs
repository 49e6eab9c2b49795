//! The private part of a `RangeIndexAggregate` node. A plan can be copied and sent to other processes, so this
//! names indexes by id, columns by place and expressions by their place among the node's own.

use approx_range_core::index::{Format, open_envelope, split_header, to_envelope};
use pg::runtime::error::Result;
use serde::{Deserialize, Serialize};

use super::column_plan::ColumnPlan;
use super::cost_model::OrdinaryCost;
use super::scan_plan::ScanPlan;

/// It has at least one of its two ways. Summaries are tried first, and the columns give whatever they have not.
#[derive(Serialize, Deserialize)]
pub struct NodePlan {
    pub summaries: Option<ScanPlan>,
    /// For each aggregate of the query, whether it is among those of `summaries`.
    pub is_summarized: Vec<bool>,
    pub columns: Option<ColumnPlan>,
}

impl NodePlan {
    pub fn to_bytes(&self) -> Vec<u8> {
        to_envelope(Format::V2, self, &[])
    }

    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        Ok(split_header(open_envelope(bytes)?.1)?.0)
    }

    pub fn is_all_summarized(&self) -> bool {
        self.summaries.is_some() && !self.is_summarized.contains(&false)
    }

    pub fn ordinary_cost(&self) -> OrdinaryCost {
        let of_columns = self.columns.as_ref().map(|plan| plan.ordinary_cost);
        of_columns.or(self.summaries.as_ref().map(|plan| plan.ordinary_cost)).unwrap_or_default()
    }
}
