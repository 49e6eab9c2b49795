//! From rows to the nodes of a leaf in format 3, and the statistics that its ancestors keep.

use crate::index::format::{
    Cells, Child, ChildStats, ColumnNode, ColumnStats, Form, InnerNode, LeafNode, RankStats, SubtreeStats,
};
use crate::index::host::NodeId;
use crate::index::sort::Ranker;
use crate::index::store::Context;
use crate::index::value::{
    ColumnKind, Entry, GROUP, KEY, Order, RowFields, Scalar, ScalarRef, VALUE, row_fields,
};
use crate::{Error, Result};

pub struct ColumnarEncoder<'a> {
    context: Context<'a>,
    /// One for each column.
    rankers: Vec<Ranker<'a>>,
}

pub struct EncodedLeaf {
    pub weights: Vec<u64>,
    pub keys: ColumnNode,
    pub columns: Vec<ColumnNode>,
    /// Without summaries.
    pub stats: SubtreeStats,
}

impl EncodedLeaf {
    /// The leaf itself, once its parts have ids.
    pub fn node<const N: usize>(&self, entries: &[Entry<N>], keys: NodeId, columns: Vec<NodeId>) -> LeafNode {
        LeafNode::new(entries.iter().map(|entry| entry.scalars[GROUP].view()), &self.weights, keys, columns)
    }
}

impl<'a> ColumnarEncoder<'a> {
    pub fn new(context: Context<'a>) -> Self {
        let ranked = context.settings.ranked_columns().count();
        let ranker = |column| {
            Ranker::new(context.column_order(column).unwrap_or(Order::PLAIN), context.store)
                .sharing_memory(ranked)
        };
        Self { context, rankers: (0..context.settings.columns.len()).map(ranker).collect() }
    }

    pub fn ranker(&mut self, column: usize) -> &mut Ranker<'a> {
        &mut self.rankers[column]
    }

    /// `entries` are rows in order, and there is at least one.
    pub fn leaf<const N: usize>(&mut self, entries: &[Entry<N>]) -> Result<EncodedLeaf> {
        let weights: Vec<_> = entries.iter().map(|entry| entry.weight as u64).collect();
        let mut stats = self.stats_of_keys(entries);
        let key_kind =
            if matches!(stats.least_key, Scalar::Word(_)) { ColumnKind::Word } else { ColumnKind::Bytes };
        let keys = Cells::new(key_kind, entries.iter().map(|entry| Some(Some(entry.scalars[KEY].view()))))?;

        let mut rows: Vec<_> = entries.iter().map(|entry| row_fields(entry.scalars[VALUE].view())).collect();
        let mut columns = Vec::new();
        for (column, settings) in self.context.settings.columns.iter().enumerate() {
            self.context.store.check_for_interrupts();
            let cells = Cells::new(settings.kind, rows.iter_mut().map(RowFields::next))?;
            let order = self.context.column_order(column);
            let (node, outermost) = if settings.is_ranked() {
                let sorted = sorted(&cells, &mut self.rankers[column]);
                let outermost = sorted.first().zip(sorted.last()).map(|(first, last)| [first.1, last.1]);
                (ColumnNode::with_ranks(&cells, &sorted, &weights), outermost)
            } else {
                (ColumnNode::plain(&cells), order.and_then(|order| cells.outermost_strings(order)))
            };
            stats.columns.push(match order {
                Some(_) => cells.stats(&weights, outermost),
                None => ColumnStats { least: None, greatest: None, ..cells.stats(&weights, None) },
            });
            stats.ranks.push(node.top().map(|top| RankStats { top, summary: None }));
            columns.push(node);
        }
        if rows.iter_mut().any(|fields| fields.next().is_some()) {
            return Err(Cells::MISFIT);
        }
        Ok(EncodedLeaf { weights, keys: ColumnNode::of_keys(&keys), columns, stats })
    }

    fn stats_of_keys<const N: usize>(&self, entries: &[Entry<N>]) -> SubtreeStats {
        let [first, last] = [&entries[0], &entries[entries.len() - 1]].map(|entry| &entry.scalars);
        let has_one_group = self.is_one_group(&first[GROUP], &last[GROUP]);
        let (least_key, greatest_key) = match has_one_group {
            true => (first[KEY].clone(), last[KEY].clone()),
            false => self.outermost_keys(entries.iter().map(|entry| [&entry.scalars[KEY]; 2])),
        };
        SubtreeStats { least_key, greatest_key, has_one_group, columns: Vec::new(), ranks: Vec::new() }
    }

    fn is_one_group(&self, first: &Scalar, last: &Scalar) -> bool {
        self.context.orders.group.compare(first.view(), last.view()).is_eq()
    }

    /// The least start and the greatest end of one span or more.
    fn outermost_keys<'k>(&self, spans: impl Iterator<Item = [&'k Scalar; 2]> + Clone) -> (Scalar, Scalar) {
        let compare =
            |left: &&Scalar, right: &&Scalar| self.context.orders.key.compare(left.view(), right.view());
        let least = spans.clone().map(|[start, _]| start).min_by(compare);
        let greatest = spans.map(|[_, end]| end).max_by(compare);
        (least.cloned().unwrap_or(Scalar::Word(0)), greatest.cloned().unwrap_or(Scalar::Word(0)))
    }

    /// The parent of one child or more, and its own statistics without summaries.
    pub fn inner<const N: usize>(
        &self,
        height: u8,
        children: &[Child<N>],
    ) -> Result<(InnerNode, SubtreeStats)> {
        let all_stats = stats_of(children)?;
        let (least_key, greatest_key) =
            self.outermost_keys(all_stats.iter().map(|stats| [&stats.least_key, &stats.greatest_key]));
        let has_one_group = all_stats.iter().all(|stats| stats.has_one_group)
            && self.is_one_group(&children[0].first[GROUP], &children[children.len() - 1].first[GROUP]);
        let column_stats = |column: usize| {
            let order = self.context.column_order(column);
            all_stats
                .iter()
                .fold(ColumnStats::default(), |so_far, next| so_far.combined(&next.columns[column], order))
        };
        let rank_stats = |column: usize| {
            let tops = all_stats.iter().filter_map(|stats| Some(&stats.ranks[column].as_ref()?.top));
            Some(RankStats { top: tops.max_by_key(|top| top.count)?.clone(), summary: None })
        };
        let columns = (0..self.rankers.len()).map(column_stats).collect();
        let ranks = (0..self.rankers.len()).map(rank_stats).collect();
        let stats = SubtreeStats { least_key, greatest_key, has_one_group, columns, ranks };
        Ok((InnerNode::new(height, children, &all_stats), stats))
    }
}

pub fn stats_of<const N: usize>(children: &[Child<N>]) -> Result<Vec<&SubtreeStats>> {
    let all_stats = children.iter().map(|child| match &child.stats {
        ChildStats::Columnar(stats) => Ok(stats),
        _ => Err(Error::Corrupt("a node is of another format")),
    });
    all_stats.collect()
}

/// What [`ColumnNode::with_ranks`] takes.
fn sorted(cells: &Cells, ranker: &mut Ranker) -> Vec<(u64, u32)> {
    match cells.form {
        Form::Strings => ranker.sort(&cells.strings, |string| ScalarRef::Bytes(string)),
        _ => ranker.sort(&cells.numbers, |&number| ScalarRef::Word(cells.ranked_number(number))),
    }
}
