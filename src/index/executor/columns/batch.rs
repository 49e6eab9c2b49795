//! Some rows that are evaluated together, and the values of the steps that they have been through.

use std::cell::RefCell;
use std::rc::Rc;

use approx_range_core::Result;
use approx_range_core::index::scan::{Block, Field, Rows};
use approx_range_core::index::vector::{Kind, Vector};
use approx_range_core::selection::gather;

use crate::index::plan::steps::StepId;

pub struct Batch<'a> {
    /// Without one, every field is NULL.
    block: Option<&'a Block<'a>>,
    rows: Rows,
    /// The batch that it is part of, and the places of its rows there.
    whole: Option<(Rc<Batch<'a>>, Vec<u32>)>,
    values: RefCell<Vec<(StepId, Rc<Vector>)>>,
}

impl<'a> Batch<'a> {
    pub fn new(block: &'a Block<'a>, rows: Rows) -> Rc<Self> {
        Rc::new(Self { block: Some(block), rows, whole: None, values: RefCell::default() })
    }

    /// Rows that are in no block, for which the values of some steps are given.
    pub fn of_values(len: usize, values: Vec<(StepId, Rc<Vector>)>) -> Rc<Self> {
        Rc::new(Self { block: None, rows: Rows::Range(0..len), whole: None, values: values.into() })
    }

    pub fn len(&self) -> usize {
        self.rows.len()
    }

    /// Those at `places`, which are in order.
    pub fn part(self: &Rc<Self>, places: &[u32]) -> Rc<Self> {
        if places.len() == self.len() {
            return self.clone();
        }
        let whole = Some((self.clone(), places.to_vec()));
        Rc::new(Self { block: self.block, rows: self.rows.gather(places), whole, values: RefCell::default() })
    }

    pub fn read(&self, field: Field, kind: Kind) -> Result<Vector> {
        self.block.map_or_else(
            || Ok(Vector::of_nulls(kind, self.len())),
            |block| block.read(field, kind, &self.rows),
        )
    }

    fn own(&self, step: StepId) -> Option<Rc<Vector>> {
        self.values.borrow().iter().find(|(own, _)| *own == step).map(|(_, values)| values.clone())
    }

    /// The values of a step, if these rows have been through it.
    pub fn known(&self, step: StepId) -> Option<Rc<Vector>> {
        self.own(step).or_else(|| Some(self.keep(step, self.inherited(step, None)?)))
    }

    /// From the nearest larger batch that has them, for all these rows or for those at `places`.
    fn inherited(&self, step: StepId, places: Option<&[u32]>) -> Option<Vector> {
        let (whole, own_places) = self.whole.as_ref().filter(|(whole, _)| whole.has(step))?;
        let in_whole = places.map(|places| gather(own_places, places));
        let in_whole = in_whole.as_deref().unwrap_or(own_places);
        whole
            .own(step)
            .map(|values| values.gather(in_whole))
            .or_else(|| whole.inherited(step, Some(in_whole)))
    }

    fn has(&self, step: StepId) -> bool {
        self.own(step).is_some() || self.whole.as_ref().is_some_and(|(whole, _)| whole.has(step))
    }

    pub fn keep(&self, step: StepId, values: impl Into<Rc<Vector>>) -> Rc<Vector> {
        let values = values.into();
        self.values.borrow_mut().push((step, values.clone()));
        values
    }
}
