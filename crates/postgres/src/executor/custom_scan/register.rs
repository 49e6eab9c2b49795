//! Makes the node known to PostgreSQL.

use pgrx::pg_sys;

use super::callbacks::{begin, end, execute, explain, make_state, rescan};
use super::methods::{Handlers, METHODS, Methods};
use super::plan::make_plan;

pub fn register(handlers: Handlers) {
    let name = handlers.name.as_ptr();
    let methods = &*Box::leak(Box::new(Methods {
        handlers,
        path: pg_sys::CustomPathMethods {
            CustomName: name,
            PlanCustomPath: Some(make_plan),
            ..Default::default()
        },
        plan: pg_sys::CustomScanMethods { CustomName: name, CreateCustomScanState: Some(make_state) },
        state: pg_sys::CustomExecMethods {
            CustomName: name,
            BeginCustomScan: Some(begin),
            ExecCustomScan: Some(execute),
            ReScanCustomScan: Some(rescan),
            EndCustomScan: Some(end),
            ExplainCustomScan: Some(explain),
            ..Default::default()
        },
    }));
    // SAFETY: the methods live as long as the process.
    unsafe { pg_sys::RegisterCustomScanMethods(&METHODS.with(|known| *known.get_or_init(|| methods)).plan) }
}
