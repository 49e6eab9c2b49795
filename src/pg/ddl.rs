//! The commands for which event triggers fire.

use pgrx::pg_sys::{self, NodeTag};

use super::call::Call;
use super::error::Result;
use super::list::list_cells;
use super::table::Table;
use super::text::copy_string;

/// What matters to us of the DDL command for which an event trigger fires.
pub enum Command {
    CreateTrigger { table: Table, name: String },
    EnableAlwaysTrigger,
    DropTables(Vec<Table>),
    Refresh(Table),
    Other,
}

impl Call {
    pub fn ddl_command(&self) -> Result<Command> {
        // SAFETY: each node is read as the struct that its tag, or its place in the statement, says it is.
        unsafe {
            let statement = self.context::<pg_sys::EventTriggerData>(NodeTag::T_EventTriggerData)?.parsetree;
            let find = |name| {
                let missing_ok = pg_sys::RVROption::RVR_MISSING_OK;
                Table::from(pg_sys::RangeVarGetRelidExtended(
                    name,
                    pg_sys::NoLock as i32,
                    missing_ok,
                    None,
                    std::ptr::null_mut(),
                ))
            };
            Ok(match (*statement).type_ {
                NodeTag::T_CreateTrigStmt => {
                    let create = &*statement.cast::<pg_sys::CreateTrigStmt>();
                    Command::CreateTrigger {
                        table: find(create.relation),
                        name: copy_string(create.trigname).unwrap_or_default(),
                    }
                }
                NodeTag::T_AlterTableStmt => {
                    let steps = list_cells((*statement.cast::<pg_sys::AlterTableStmt>()).cmds);
                    let mut kinds =
                        steps.iter().map(|cell| (*cell.ptr_value.cast::<pg_sys::AlterTableCmd>()).subtype);
                    if kinds.any(|kind| kind == pg_sys::AlterTableType::AT_EnableAlwaysTrig) {
                        Command::EnableAlwaysTrigger
                    } else {
                        Command::Other
                    }
                }
                NodeTag::T_DropStmt
                    if (*statement.cast::<pg_sys::DropStmt>()).removeType
                        == pg_sys::ObjectType::OBJECT_TABLE =>
                {
                    let names = list_cells((*statement.cast::<pg_sys::DropStmt>()).objects);
                    Command::DropTables(
                        names
                            .iter()
                            .map(|cell| find(pg_sys::makeRangeVarFromNameList(cell.ptr_value.cast())))
                            .collect(),
                    )
                }
                NodeTag::T_RefreshMatViewStmt => {
                    Command::Refresh(find((*statement.cast::<pg_sys::RefreshMatViewStmt>()).relation))
                }
                _ => Command::Other,
            })
        }
    }
}
