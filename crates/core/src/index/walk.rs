//! Finds which groups and keys an index has, so that a scan asks only about those.
//!
//! What is found may have been deleted since, and then counts no rows.

use super::atom::{Atom, AtomRef, GROUP, KEY, Order};
use super::context::Index;
use super::head::Head;
use super::node::Row;
use super::query::KeyRange;
use super::runs::Runs;
use super::tree::Tree;
use crate::Result;

pub struct Walker<'a> {
    index: &'a Index<'a>,
    /// The main tree, and those of the rows that runs add.
    trees: Vec<Tree<'a, 3>>,
}

fn least(
    atoms: impl Iterator<Item = Result<Option<Atom>>>,
    order: Order,
    is_reversed: bool,
) -> Result<Option<Atom>> {
    let mut best: Option<Atom> = None;
    for atom in atoms.filter_map(Result::transpose) {
        let atom = atom?;
        if best.as_ref().is_none_or(|best| order.compare(atom.view(), best.view()).is_lt() != is_reversed) {
            best = Some(atom);
        }
    }
    Ok(best)
}

impl Index<'_> {
    pub fn walker(&self, head: &Head, runs: &Runs) -> Walker<'_> {
        let added = runs.trees().filter(|&(_, sign)| sign > 0).map(|(root, _)| Some(root));
        Walker {
            index: self,
            trees: [head.rows].into_iter().chain(added).map(|root| self.row_tree(root)).collect(),
        }
    }
}

impl Walker<'_> {
    /// Visits the groups for which `is_before` fails and `is_through` holds, tree by tree, until `visit` returns
    /// false. Returns whether it reached the end.
    pub fn for_each_group(
        &self,
        is_before: impl Fn(AtomRef) -> bool,
        is_through: impl Fn(AtomRef) -> bool,
        mut visit: impl FnMut(&Atom) -> bool,
    ) -> Result<bool> {
        for tree in &self.trees {
            let mut next = tree.first([], |row: Row| is_before(row.get(GROUP)))?;
            while let Some([group, ..]) =
                next.map(|entry| entry.atoms).filter(|atoms| is_through(atoms[GROUP].view()))
            {
                self.index.store.check_for_interrupts();
                if !visit(&group) {
                    return Ok(false);
                }
                next = tree.first([], tree.through([group.view()]))?;
            }
        }
        Ok(true)
    }

    pub fn first_key(&self, range: KeyRange) -> Result<Option<Atom>> {
        let firsts = self
            .trees
            .iter()
            .map(|tree| tree.first([range.group], |row: Row| (range.is_before)(row.get(KEY))));
        let first = least(
            firsts.map(|entry| Ok(entry?.map(|entry| entry.atoms[KEY].clone()))),
            self.index.orders.key,
            false,
        )?;
        Ok(first.filter(|key| (range.is_through)(key.view())))
    }

    pub fn last_key(&self, range: KeyRange) -> Result<Option<Atom>> {
        let lasts = self
            .trees
            .iter()
            .map(|tree| tree.last([range.group], |row: Row| (range.is_through)(row.get(KEY))));
        let last = least(
            lasts.map(|entry| Ok(entry?.map(|entry| entry.atoms[KEY].clone()))),
            self.index.orders.key,
            true,
        )?;
        Ok(last.filter(|key| !(range.is_before)(key.view())))
    }
}
