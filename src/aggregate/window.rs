//! The values of a window's frame, for an aggregate that answers again and again as the frame moves.

use approx_range_core::accuracy::{ErrorBound, Rank};
use approx_range_core::index::{Scalar, ScalarRef};
use approx_range_core::trimmed::Trim;
use approx_range_core::window::{Frame, Statistic};
use pg::runtime::error::Result;

use super::request::{Request, Values};

/// What a frame must keep for a request. `None` for ranks, whose bins serve a window as they are.
pub fn statistic_for(request: &Request) -> Option<Statistic> {
    match request {
        Request::Select(..) | Request::Summary(_) => Some(Statistic::Ranks),
        Request::Mode(_) | Request::Top(..) => Some(Statistic::Frequencies),
        Request::TrimmedMean(..) => Some(Statistic::Sums),
        Request::Rank(..) => None,
    }
}

/// Every answer is exact, since an approximate one would be no cheaper.
impl Values for Frame {
    fn count(&mut self) -> u64 {
        self.size()
    }

    fn select(&mut self, ranks: &[Rank], _: ErrorBound) -> Result<Option<Vec<Option<Scalar>>>> {
        Ok((self.size() > 0)
            .then(|| ranks.iter().map(|&rank| Frame::select(self, rank).map(ScalarRef::to_scalar)).collect()))
    }

    fn count_up_to(&mut self, _: &[Scalar], _: ErrorBound) -> Result<(u64, Vec<u64>)> {
        unreachable!("ranks are counted in bins, and have no frame")
    }

    fn top(&mut self, k: usize, _: ErrorBound) -> Result<Vec<(Scalar, u64)>> {
        Ok(Frame::top(self, k))
    }

    fn trimmed_mean(&mut self, trim: Trim, _: ErrorBound) -> Result<Option<f64>> {
        Ok(Frame::trimmed_mean(self, trim))
    }
}
