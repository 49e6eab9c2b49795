//! The first page of an index's own file.

use approx_range_core::index::{Format, open_envelope, split_header, to_envelope};
use pg::access::pages::PAGE_CAPACITY;
use pg::access::relation::Relation;
use pg::runtime::error::{Error, Result};
use pgrx::PgSqlErrorCode::ERRCODE_PROGRAM_LIMIT_EXCEEDED;

use crate::index::definition::meta::Metapage;

const BLOCK: u32 = 0;

fn encode(metapage: &Metapage) -> Result<Vec<u8>> {
    let bytes = to_envelope(Format::V3, metapage, &[]);
    if bytes.len() > PAGE_CAPACITY {
        return Err(Error::new(
            ERRCODE_PROGRAM_LIMIT_EXCEEDED,
            "a range index cannot sort by so many collations",
        )
        .hint("Leave some entries out."));
    }
    Ok(bytes)
}

/// `None` if the index's build has yet to begin.
pub fn read_metapage(index: &Relation) -> approx_range_core::Result<Option<Metapage>> {
    if index.blocks() == 0 {
        return Ok(None);
    }
    let bytes = index.read_page(BLOCK, <[u8]>::to_vec);
    Ok(Some(split_header(open_envelope(&bytes)?.1)?.0))
}

pub fn write_metapage(index: &Relation, metapage: &Metapage) -> Result<()> {
    let bytes = encode(metapage)?;
    if index.blocks() == 0 {
        index.add_page();
    }
    index.write_page(BLOCK, &bytes);
    Ok(())
}

/// The one that an unlogged index has after a crash.
pub fn write_initial_metapage(index: &Relation, metapage: &Metapage) -> Result<()> {
    encode(metapage).map(|bytes| index.write_init_fork(&bytes))
}
