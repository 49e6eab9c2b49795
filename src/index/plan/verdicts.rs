//! What the planner has made of each aggregation, gathered while `explain_range_index` plans a statement.

use std::cell::RefCell;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use pg::catalog::table::Table;

pub struct Verdict {
    pub table: Table,
    pub index_name: Option<String>,
    /// The private bytes of the node that was offered, if one was.
    pub offered: Option<Vec<u8>>,
    pub is_chosen: bool,
    pub reason: String,
    pub suggestion: Option<String>,
}

thread_local!(static GATHERED: RefCell<Option<Vec<Verdict>>> = const { RefCell::new(None) });

/// Whether `GATHERED` is `Some`. Every aggregation asks, and this is quicker to reach.
static ARE_WANTED: AtomicBool = AtomicBool::new(false);

/// Those of the aggregations that `explain` plans and describes.
pub fn gather(explain: impl FnOnce()) -> Vec<Verdict> {
    struct Restore(Option<Vec<Verdict>>);
    impl Drop for Restore {
        fn drop(&mut self) {
            ARE_WANTED.store(self.0.is_some(), Relaxed);
            GATHERED.set(self.0.take());
        }
    }
    let _restore = Restore(GATHERED.replace(Some(Vec::new())));
    ARE_WANTED.store(true, Relaxed);
    explain();
    GATHERED.take().unwrap_or_default()
}

#[inline]
pub fn are_wanted() -> bool {
    ARE_WANTED.load(Relaxed)
}

pub fn add(verdict: Verdict) {
    GATHERED.with_borrow_mut(|gathered| gathered.as_mut().map(|gathered| gathered.push(verdict)));
}

/// For a node that is in the final plan.
pub fn note_chosen(private: &[u8]) {
    GATHERED.with_borrow_mut(|gathered| {
        let offers =
            gathered.iter_mut().flatten().filter(|verdict| verdict.offered.as_deref() == Some(private));
        offers.for_each(|verdict| verdict.is_chosen = true);
    });
}
