//! What a scan of columns sets up once, and keeps for the later scans of its node.

use std::cell::{OnceCell, RefCell};
use std::rc::Rc;

use approx_range_core::index::vector::{Kind, ValueOrder};
use pg::datum::scalar_type::{ScalarType, TypeOrder};
use pg::executor::custom_scan::Scan;
use pg::executor::programs::{Program, ProgramId};
use pg::runtime::error::Result;

use super::joins::OtherSide;
use crate::index::plan::column_plan::ColumnPlan;
use crate::index::plan::steps::StepId;

pub struct Prepared {
    /// Of each step.
    pub(super) types: Vec<ScalarType>,
    programs: RefCell<Vec<(ProgramId, Rc<Program>)>>,
    orders: Vec<OnceCell<Rc<dyn ValueOrder>>>,
    /// Of each join, as last read.
    pub(super) other_sides: Vec<RefCell<Option<OtherSide>>>,
}

pub(super) fn scalar_type(oid: u32) -> ScalarType {
    ScalarType::new(oid.into()).expect("the planner has checked the type")
}

impl Prepared {
    pub fn new(plan: &ColumnPlan) -> Self {
        Self {
            types: plan.steps.iter().map(|step| scalar_type(step.type_oid)).collect(),
            programs: RefCell::default(),
            orders: plan.steps.iter().map(|_| OnceCell::new()).collect(),
            other_sides: plan.joins.iter().map(|_| RefCell::default()).collect(),
        }
    }

    pub(super) fn kind(&self, step: StepId) -> Kind {
        self.types[step].kind
    }

    /// Most fallbacks are never needed, so each program is made ready when it first is.
    pub(super) fn program(&self, id: ProgramId, scan: &Scan) -> Rc<Program> {
        if let Some((_, program)) = self.programs.borrow().iter().find(|(own, _)| *own == id) {
            return program.clone();
        }
        let program = Rc::new(scan.program(id));
        self.programs.borrow_mut().push((id, program.clone()));
        program
    }

    /// Fails for a type that has none.
    pub(super) fn order(&self, step: StepId, plan: &ColumnPlan) -> Result<Rc<dyn ValueOrder>> {
        if let Some(order) = self.orders[step].get() {
            return Ok(order.clone());
        }
        let own = &plan.steps[step];
        let order = Rc::new(TypeOrder::new(own.type_oid.into(), own.collation.into())?);
        Ok(self.orders[step].get_or_init(|| order).clone())
    }
}
