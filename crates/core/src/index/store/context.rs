//! What every operation on an index is given.

use std::rc::Rc;

use super::cache::{Key, NodeCache};
use crate::Result;
use crate::accuracy::Alpha;
use crate::index::format::{Frame, Node, Projection};
use crate::index::host::{MISSING_NODE, NodeId, Store};
use crate::index::settings::{ColumnSettings, Levels, Settings};
use crate::index::sort::Sorter;
use crate::index::value::{Order, Orders, ScalarRef, row_fields};

/// The means to read and write one index. Most of its fields are those of the public `Index`.
#[derive(Clone, Copy)]
pub struct Context<'a> {
    pub settings: &'a Settings,
    /// That of the value is for what the projection shows.
    pub orders: Orders<'a>,
    pub column_orders: &'a [Option<Order<'a>>],
    /// What the trees of rows show.
    pub projection: Projection,
    pub store: &'a dyn Store,
    pub cache: &'a NodeCache,
    /// The bytes that one operation may spend on sorting.
    pub memory: usize,
}

impl<'a> Context<'a> {
    /// The same index, seen in another way. Formats 1 and 2 have only one.
    pub fn projected(self, projection: Projection) -> Self {
        if !self.settings.is_columnar() {
            return self;
        }
        let value = match projection {
            Projection::Column(column) => self.column_order(column).unwrap_or(Order::PLAIN),
            Projection::Rows | Projection::Keys => Order::PLAIN,
        };
        Self { projection, orders: Orders { value, ..self.orders }, ..self }
    }

    pub fn column_order(&self, column: usize) -> Option<Order<'a>> {
        self.column_orders.get(column).copied().flatten()
    }

    /// Whether the value that the projection shows has a statistic. The one of formats 1 and 2 has all that
    /// the index keeps.
    fn has_statistic(&self, is_kept: impl Fn(&ColumnSettings) -> bool) -> bool {
        match self.projection {
            Projection::Column(column) => self.settings.columns.get(column).is_some_and(is_kept),
            Projection::Rows | Projection::Keys => !self.settings.is_columnar(),
        }
    }

    /// `None` unless the value has the select statistic.
    pub fn alpha(&self) -> Option<Alpha> {
        self.settings.alpha.filter(|_| self.has_statistic(|column| column.select))
    }

    /// `None` unless the value has the mode statistic.
    pub fn levels(&self) -> Option<&'a Levels> {
        self.settings.levels.as_ref().filter(|_| self.has_statistic(|column| column.mode))
    }

    /// The levels at which the value has witnesses, if there are any.
    pub fn witness_levels(&self) -> Option<&'a Levels> {
        self.levels().filter(|levels| !levels.is_empty())
    }

    /// The index as each value that has witnesses sees it, with their levels.
    pub fn mode_views(self) -> impl Iterator<Item = (Self, &'a Levels)> {
        let columns = self.settings.ranked_columns().map(Projection::Column);
        let views = [Projection::Rows].into_iter().chain(columns).map(move |view| self.projected(view));
        views.filter_map(|view| Some((view, view.witness_levels()?)))
    }

    /// What the projection shows of a change's third scalar; `None` for NULL.
    #[inline]
    pub fn value_in<'r>(&self, row: ScalarRef<'r>) -> Option<ScalarRef<'r>> {
        let Projection::Column(column) = self.projection else { return Some(row) };
        Some(self.settings.columns.get(column)?.kind.ranked_value(row_fields(row).nth(column)??))
    }

    /// Two sorters are at work at a time.
    pub fn sorter<const N: usize>(&self, orders: [Order<'a>; N]) -> Sorter<'a, N> {
        Sorter::new(self.store, orders, self.memory / 2)
    }

    /// For rows, or changes to them.
    pub fn row_sorter(&self) -> Sorter<'a, 3> {
        self.sorter(self.row_orders())
    }

    /// The order of whole rows, whatever the projection.
    pub fn row_orders(&self) -> [Order<'a>; 3] {
        let value = if self.settings.is_columnar() { Order::PLAIN } else { self.orders.value };
        [self.orders.group, self.orders.key, value]
    }

    /// Any node but those of a tree of rows in format 3.
    #[inline]
    pub fn read(&self, id: NodeId) -> Result<Rc<Node>> {
        let key = self.cache_key(id, Projection::Rows);
        self.cache.get_or_load(key, || Node::from_frame(Frame::decode(self.read_bytes(id)?)?))
    }

    /// Past the cache.
    pub fn read_bytes(&self, id: NodeId) -> Result<Vec<u8>> {
        self.store.read(id).ok_or(MISSING_NODE)
    }

    #[inline]
    pub(super) fn cache_key(&self, id: NodeId, projection: Projection) -> Key {
        Key::new(self.store.identity(), id, projection)
    }
}
