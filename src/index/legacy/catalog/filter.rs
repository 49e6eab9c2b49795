//! Which rows of a table an index with a filter holds.

use std::cell::RefCell;
use std::rc::Rc;

use pg::access::relation::HeapRow;
use pg::catalog::table::Table;
use pg::nodes::predicate::{Predicate, Test};
use pg::runtime::error::Result;
use pg::runtime::transaction;

use crate::index::definition::columns::missing_column;

/// The filter of an index, for the rows of one member.
pub struct RowFilter {
    predicate: Predicate,
    /// Where its columns are in the member.
    pub numbers: Vec<i16>,
    /// With the count of transactions' endings for which it is good.
    test: RefCell<Option<(u64, Rc<Test>)>>,
}

impl RowFilter {
    /// `predicate` is on the columns of `table`.
    pub fn new(predicate: &Predicate, table: Table, member: Table) -> Result<Self> {
        let number_in_member = |number| {
            let name = table.column(number).map(|column| column.name).unwrap_or_default();
            member.column_number(&name).ok_or_else(|| missing_column(member, &name))
        };
        let numbers = predicate.columns().into_iter().map(number_in_member).collect::<Result<_>>()?;
        Ok(Self { predicate: predicate.clone(), numbers, test: RefCell::default() })
    }

    pub fn admits(&self, row: HeapRow) -> bool {
        let now = transaction::endings();
        let known = self.test.take().filter(|(when, _)| *when == now);
        let test = known.map_or_else(|| Rc::new(self.predicate.compile()), |(_, test)| test);
        self.test.replace(Some((now, test.clone())));
        test.holds(self.numbers.iter().map(|&number| row.value(number)))
    }
}
