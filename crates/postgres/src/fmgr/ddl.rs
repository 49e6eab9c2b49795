//! The commands for which event triggers fire.

use std::ffi::c_void;

use pgrx::pg_sys::ObjectType::*;
use pgrx::pg_sys::{self, AlterTableType as Action, NodeTag};

use super::call::Call;
use crate::catalog::table::Table;
use crate::runtime::error::Result;
use crate::runtime::list::{list_cells, pointers};
use crate::runtime::text::copy_string;

/// What matters to us of a DDL command.
pub enum Command {
    AlterTable(Table, Vec<Alteration>),
    CreateIndex(Table),
    CreateTrigger { table: Table, name: String },
    DropTables(Vec<Table>),
    DropTriggersOn(Vec<Table>),
    MoveExtension(String),
    Other,
}

/// One action of `ALTER TABLE`.
#[derive(PartialEq)]
pub enum Alteration {
    ChangeType {
        column: String,
    },
    DropColumn {
        column: String,
    },
    SetExpression {
        column: String,
    },
    /// Enables or disables `ALL` or `USER`.
    SwitchAllTriggers,
    SwitchTrigger {
        name: String,
        fires_always: bool,
    },
    Detach(Table),
}

impl Command {
    /// Empty for any but `ALTER TABLE`.
    pub fn alterations(&self) -> &[Alteration] {
        if let Self::AlterTable(_, alterations) = self { alterations } else { &[] }
    }
}

impl Alteration {
    /// Whether it enables or disables this trigger by its name.
    pub fn names_trigger(&self, trigger: &str) -> bool {
        matches!(self, Self::SwitchTrigger { name, .. } if name == trigger)
    }
}

/// The statement for which an event trigger fires.
pub struct Statement<'a>(&'a pg_sys::Node);

impl Call {
    pub fn statement(&self) -> Result<Statement<'_>> {
        // SAFETY: that is the struct's tag, and it has a statement.
        unsafe {
            Ok(Statement(&*self.context::<pg_sys::EventTriggerData>(NodeTag::T_EventTriggerData)?.parsetree))
        }
    }
}

/// The table for which `table_rewrite` fires. PostgreSQL raises an error under any other event.
pub fn table_being_rewritten() -> Option<Table> {
    // SAFETY: the function takes no arguments and returns an OID.
    unsafe { pgrx::direct_function_call::<pg_sys::Oid>(pg_sys::pg_event_trigger_table_rewrite_oid, &[]) }
        .map(Table::from)
}

/// # Safety
/// `name` is null or a `RangeVar`.
unsafe fn find(name: *const pg_sys::RangeVar) -> Option<Table> {
    let (missing_ok, no_lock) = (pg_sys::RVROption::RVR_MISSING_OK, pg_sys::NoLock as i32);
    // SAFETY: promised by the caller.
    let oid = unsafe {
        pg_sys::RangeVarGetRelidExtended(name.as_ref()?, no_lock, missing_ok, None, std::ptr::null_mut())
    };
    (oid != pg_sys::Oid::INVALID).then(|| oid.into())
}

/// The relation that an object is, or is part of.
///
/// # Safety
/// `name` is how the parser names an object of that kind.
unsafe fn relation_of(kind: pg_sys::ObjectType::Type, name: *mut c_void) -> Option<Table> {
    let own_parts = match kind {
        OBJECT_TABLE | OBJECT_MATVIEW | OBJECT_INDEX => 0,
        OBJECT_COLUMN | OBJECT_TRIGGER | OBJECT_RULE | OBJECT_POLICY | OBJECT_TABCONSTRAINT => 1,
        _ => return None,
    };
    // SAFETY: each of these is named by a list of strings.
    unsafe {
        let len = list_cells(name.cast()).len().checked_sub(own_parts).filter(|len| (1..=3).contains(len))?;
        find(pg_sys::makeRangeVarFromNameList(pg_sys::list_truncate(
            pg_sys::list_copy(name.cast()),
            len as i32,
        )))
    }
}

/// # Safety
/// `node` is a `String` node.
unsafe fn string_value(node: *mut pg_sys::Node) -> Option<String> {
    // SAFETY: promised by the caller.
    unsafe { copy_string(pg_sys::NameListToString(pg_sys::lappend(std::ptr::null_mut(), node.cast()))) }
}

impl Statement<'_> {
    /// The same at the start and the end of one command, and for no other command in between.
    pub fn address(&self) -> usize {
        std::ptr::from_ref(self.0).addr()
    }

    /// # Safety
    /// `T` is the struct that has the statement's tag.
    unsafe fn get<T>(&self) -> &T {
        // SAFETY: promised by the caller.
        unsafe { &*std::ptr::from_ref(self.0).cast() }
    }

    pub fn command(&self) -> Command {
        // SAFETY: each node is read as the struct that its tag, or its place in the statement, says it is.
        let command = unsafe {
            match self.0.type_ {
                NodeTag::T_CreateTrigStmt => {
                    let create: &pg_sys::CreateTrigStmt = self.get();
                    let named = find(create.relation).zip(copy_string(create.trigname));
                    named.map(|(table, name)| Command::CreateTrigger { table, name })
                }
                NodeTag::T_IndexStmt => {
                    find(self.get::<pg_sys::IndexStmt>().relation).map(Command::CreateIndex)
                }
                NodeTag::T_AlterTableStmt => {
                    let alter: &pg_sys::AlterTableStmt = self.get();
                    let alterations = pointers(alter.cmds).filter_map(|action| alteration(&*action));
                    find(alter.relation).map(|table| Command::AlterTable(table, alterations.collect()))
                }
                NodeTag::T_DropStmt => match self.get::<pg_sys::DropStmt>().removeType {
                    OBJECT_TABLE => Some(Command::DropTables(self.relations())),
                    OBJECT_TRIGGER => Some(Command::DropTriggersOn(self.relations())),
                    _ => None,
                },
                NodeTag::T_AlterObjectSchemaStmt => Some(self.get::<pg_sys::AlterObjectSchemaStmt>())
                    .filter(|alter| alter.objectType == OBJECT_EXTENSION)
                    .and_then(|alter| string_value(alter.object))
                    .map(Command::MoveExtension),
                _ => None,
            }
        };
        command.unwrap_or(Command::Other)
    }

    /// If it is an `ALTER TABLE`, checks the user's rights and waits for its lock, as it is about to itself.
    pub fn lock_altered_table(&self) {
        if self.0.type_ == NodeTag::T_AlterTableStmt {
            // SAFETY: the tag is that of the struct, which the functions only read.
            unsafe {
                let alter = std::ptr::from_ref(self.get::<pg_sys::AlterTableStmt>()).cast_mut();
                pg_sys::AlterTableLookupRelation(alter, pg_sys::AlterTableGetLockLevel((*alter).cmds));
            }
        }
    }

    /// The relations that it changes, or adds something to.
    pub fn relations(&self) -> Vec<Table> {
        // SAFETY: each node is read as the struct that its tag, or its place in the statement, says it is.
        let found: Vec<_> = unsafe {
            let all = |list| pointers(list).map(|name| find(name)).collect();
            match self.0.type_ {
                NodeTag::T_AlterTableStmt => {
                    let alter: &pg_sys::AlterTableStmt = self.get();
                    let others =
                        pointers::<pg_sys::AlterTableCmd>(alter.cmds).map(|action| match (*action).subtype {
                            Action::AT_AddInherit => find((*action).def.cast()),
                            Action::AT_AttachPartition => {
                                find((*(*action).def.cast::<pg_sys::PartitionCmd>()).name)
                            }
                            _ => None,
                        });
                    others.chain([find(alter.relation)]).collect()
                }
                NodeTag::T_DropStmt => {
                    let drop: &pg_sys::DropStmt = self.get();
                    pointers(drop.objects).map(|name| relation_of(drop.removeType, name)).collect()
                }
                NodeTag::T_CommentStmt => {
                    let comment: &pg_sys::CommentStmt = self.get();
                    vec![relation_of(comment.objtype, comment.object.cast())]
                }
                NodeTag::T_AlterExtensionContentsStmt => {
                    let alter: &pg_sys::AlterExtensionContentsStmt = self.get();
                    vec![relation_of(alter.objtype, alter.object.cast())]
                }
                NodeTag::T_CreateStmt | NodeTag::T_CreateForeignTableStmt => {
                    all(self.get::<pg_sys::CreateStmt>().inhRelations)
                }
                NodeTag::T_CreateStatsStmt => {
                    pointers::<pg_sys::Node>(self.get::<pg_sys::CreateStatsStmt>().relations)
                        .filter(|&item| pgrx::is_a(item, NodeTag::T_RangeVar))
                        .map(|name| find(name.cast()))
                        .collect()
                }
                NodeTag::T_RenameStmt => vec![find(self.get::<pg_sys::RenameStmt>().relation)],
                NodeTag::T_AlterObjectSchemaStmt => {
                    vec![find(self.get::<pg_sys::AlterObjectSchemaStmt>().relation)]
                }
                NodeTag::T_AlterObjectDependsStmt => {
                    vec![find(self.get::<pg_sys::AlterObjectDependsStmt>().relation)]
                }
                NodeTag::T_IndexStmt => vec![find(self.get::<pg_sys::IndexStmt>().relation)],
                NodeTag::T_CreateTrigStmt => vec![find(self.get::<pg_sys::CreateTrigStmt>().relation)],
                NodeTag::T_RuleStmt => vec![find(self.get::<pg_sys::RuleStmt>().relation)],
                NodeTag::T_CreatePolicyStmt => vec![find(self.get::<pg_sys::CreatePolicyStmt>().table)],
                NodeTag::T_RefreshMatViewStmt => {
                    vec![find(self.get::<pg_sys::RefreshMatViewStmt>().relation)]
                }
                _ => Vec::new(),
            }
        };
        found.into_iter().flatten().collect()
    }

    /// The schema that it renames, gives away, or takes out of an extension.
    pub fn altered_schema(&self) -> Option<String> {
        // SAFETY: each node is read as the struct that its tag says it is, and a schema is named by a string.
        unsafe {
            let (kind, name) = match self.0.type_ {
                NodeTag::T_RenameStmt => {
                    let rename: &pg_sys::RenameStmt = self.get();
                    return copy_string(rename.subname).filter(|_| rename.renameType == OBJECT_SCHEMA);
                }
                NodeTag::T_AlterOwnerStmt => {
                    let alter: &pg_sys::AlterOwnerStmt = self.get();
                    (alter.objectType, alter.object)
                }
                NodeTag::T_AlterExtensionContentsStmt => {
                    let alter: &pg_sys::AlterExtensionContentsStmt = self.get();
                    (alter.objtype, alter.object)
                }
                _ => return None,
            };
            (kind == OBJECT_SCHEMA).then(|| string_value(name)).flatten()
        }
    }
}

/// # Safety
/// `action` comes from the parser.
unsafe fn alteration(action: &pg_sys::AlterTableCmd) -> Option<Alteration> {
    // SAFETY: the name is a C string or null, and the definition is what the kind of action says it is.
    unsafe {
        let name = || copy_string(action.name);
        Some(match action.subtype {
            Action::AT_AlterColumnType => Alteration::ChangeType { column: name()? },
            Action::AT_DropColumn => Alteration::DropColumn { column: name()? },
            Action::AT_EnableTrigAll
            | Action::AT_DisableTrigAll
            | Action::AT_EnableTrigUser
            | Action::AT_DisableTrigUser => Alteration::SwitchAllTriggers,
            kind @ (Action::AT_EnableTrig
            | Action::AT_EnableAlwaysTrig
            | Action::AT_EnableReplicaTrig
            | Action::AT_DisableTrig) => {
                Alteration::SwitchTrigger { name: name()?, fires_always: kind == Action::AT_EnableAlwaysTrig }
            }
            Action::AT_DetachPartition | Action::AT_DetachPartitionFinalize => {
                Alteration::Detach(find((*action.def.cast::<pg_sys::PartitionCmd>()).name)?)
            }
            kind if Some(kind) == SET_EXPRESSION => Alteration::SetExpression { column: name()? },
            _ => return None,
        })
    }
}

#[cfg(any(feature = "pg14", feature = "pg15", feature = "pg16"))]
const SET_EXPRESSION: Option<Action::Type> = None;
#[cfg(not(any(feature = "pg14", feature = "pg15", feature = "pg16")))]
const SET_EXPRESSION: Option<Action::Type> = Some(Action::AT_SetExpression);
