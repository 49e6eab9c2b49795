//! Builds an index's trees from the rows of its table, and stores their first head.

use approx_range_core::index::{Change, VALUE};
use pg::access::snapshot::Snapshot;
use pg::catalog::progress::Progress;
use pg::runtime::error::Result;
use pg::runtime::session;

use crate::index::catalog::errors::IndexErrors;
use crate::index::catalog::node_cache;
use crate::index::catalog::range_index::RangeIndex;
use crate::index::storage::{Head, Horizons, Space, Storage};

/// Gives the rows that a snapshot sees to its argument.
pub type Rows<'a> = &'a mut dyn FnMut(&mut dyn FnMut(Change) -> Result<()>) -> Result<()>;

/// `space` is that of the head which it replaces, in a file that has been used. `rows` are those that `snapshot` sees. The caller has cleared the storage, and has the rights of the table's owner.
pub fn fill(
    index: &RangeIndex,
    storage: &Storage,
    snapshot: &Snapshot,
    space: Space,
    progress: Option<&Progress>,
    rows: Rows,
) -> Result<()> {
    let with_context = |error| index.meta.with_index_context(error);
    let mut head = Head {
        epoch: index.meta.epoch,
        horizon: Horizons::after(snapshot),
        space,
        chunk: index.chunk.clone(),
        ..Head::default()
    };
    storage.start_writing(&head).map_err(with_context)?;
    node_cache::expect_writes();
    head.trees = index.with_core(storage, session::maintenance_work_mem_bytes(), |core| {
        let mut sorter = core.changes();
        rows(&mut |row| {
            index.form.note_spellings(&index.columns, row.scalars[VALUE].view(), &mut head.spellings);
            sorter.push(row);
            Ok(())
        })?;
        progress.inspect(|progress| progress.loading());
        core.build(sorter).map_err(with_context)
    })?;
    storage.set_head(head);
    Ok(())
}
