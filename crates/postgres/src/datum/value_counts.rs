//! A bag of values that owns their order, so that it can be the state of an aggregate.

use std::cmp::Ordering;
use std::rc::Rc;

use approx_range_core::index::{Order, ValueCounts};

use super::value_type::ValueType;
use crate::runtime::temporary_file::SessionScratch;

type Comparator = dyn Fn(&[u8], &[u8]) -> Ordering;

pub struct TypedCounts {
    /// Dropped before the comparator that it borrows.
    bag: ValueCounts<'static>,
    _comparator: Rc<Comparator>,
}

impl TypedCounts {
    pub fn new(values: Rc<ValueType>) -> Self {
        let comparator: Rc<Comparator> = Rc::new(move |left, right| values.compare_images(left, right));
        // SAFETY: the comparator does not move, and `with` lets no borrow of it outlive `self`.
        let order = Order(unsafe { &*Rc::as_ptr(&comparator) });
        Self { bag: ValueCounts::new(&SessionScratch, order), _comparator: comparator }
    }

    #[inline]
    pub fn with<T>(&mut self, work: impl for<'a> FnOnce(&mut ValueCounts<'a>) -> T) -> T {
        work(&mut self.bag)
    }
}
