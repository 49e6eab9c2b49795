//! Which rows of a table an index with a filter holds.

use std::cell::RefCell;
use std::rc::Rc;

use pg::access::relation::HeapRow;
use pg::catalog::table::Table;
use pg::nodes::predicate::{Predicate, Test};
use pg::runtime::error::Result;
use pg::runtime::transaction;

use super::triggers;
use crate::index::definition::columns::missing_column;
use crate::index::definition::meta::IndexMeta;

pub struct RowFilter {
    pub predicate: Predicate,
    column_names: Vec<String>,
    /// With the count of transactions' endings for which it is good.
    test: RefCell<Option<(u64, Rc<Test>)>>,
}

impl RowFilter {
    /// `None` if the index has no filter, or has lost it.
    pub fn load(meta: &IndexMeta) -> Option<Self> {
        let predicate = meta.filter.as_ref().and_then(|_| triggers::filter(meta))?;
        let names = predicate.columns().into_iter().map(|number| Some(meta.table.column(number)?.name));
        Some(Self { column_names: names.collect::<Option<_>>()?, predicate, test: RefCell::default() })
    }

    /// Where its columns are in `member`.
    pub fn numbers_in(&self, member: Table) -> Result<Vec<i16>> {
        self.column_names
            .iter()
            .map(|name| member.column_number(name).ok_or_else(|| missing_column(member, name)))
            .collect()
    }

    pub fn admits(&self, row: HeapRow, numbers: &[i16]) -> bool {
        let now = transaction::endings();
        let known = self.test.take().filter(|(when, _)| *when == now);
        let test = known.map_or_else(|| Rc::new(self.predicate.compile()), |(_, test)| test);
        self.test.replace(Some((now, test.clone())));
        test.holds(numbers.iter().map(|&number| row.value(number)))
    }
}
