//! Turns expressions into steps.
//!
//! An expression's *inputs* are its largest parts that are entries of the index, or columns of a joined relation. What
//! the core can do on words it does. Anything else of one input is left whole to PostgreSQL, which then sees each
//! distinct value once. Only the rest is evaluated row by row.

use approx_range_core::index::vector::Kind;
use pg::datum::scalar_type::ScalarType;
use pg::executor::programs::ProgramList;
use pg::nodes::expr::Expr;
use pg::nodes::structure::Structure;

use super::calendar::Bucket;
use super::entries::Entry;
use super::kernels::{Kernel, is_threshold};
use crate::index::plan::steps::{Action, BucketStep, Call, Grain, LocalZone, Step, StepId};
use crate::index::planner::decline::Mismatch;

/// Steps call each other, so anything deeper is left to PostgreSQL, which watches its stack.
const MOST_DEPTH: usize = 32;

pub struct Compiler<'a> {
    entries: &'a [Entry],
    /// The columns of joined relations, which are among `known` too.
    joined: Vec<Expr>,
    known: Vec<(Expr, StepId)>,
    pub steps: Vec<Step>,
    pub programs: &'a mut ProgramList,
    depth: usize,
}

fn kind_of(expr: Expr) -> Option<Kind> {
    ScalarType::new(expr.type_oid()).map(|own| own.kind)
}

/// The parts of a condition or a choice, or of an operation that the core has.
fn native_parts(expr: Expr) -> Option<Vec<Expr>> {
    match expr.structure() {
        Structure::And(parts) | Structure::Or(parts) | Structure::Coalesce(parts) => Some(parts),
        Structure::Not(of) | Structure::NullTest { of, .. } => Some(vec![of]),
        Structure::Relabel(of) => (kind_of(of) == kind_of(expr)).then(|| vec![of]),
        Structure::Case { arms, otherwise } => Some(
            arms.into_iter().flat_map(|(condition, result)| [condition, result]).chain([otherwise]).collect(),
        ),
        Structure::Function(_) => Kernel::of(expr).map(|kernel| kernel.operands()),
        Structure::Other => None,
    }
}

impl<'a> Compiler<'a> {
    pub fn new(entries: &'a [Entry], programs: &'a mut ProgramList) -> Self {
        Self { entries, joined: Vec::new(), known: Vec::new(), steps: Vec::new(), programs, depth: 0 }
    }

    /// Adds a step of the same type as `like`.
    pub fn push(&mut self, action: Action, like: Expr) -> StepId {
        self.steps.push(Step {
            action,
            type_oid: like.type_oid().to_u32(),
            collation: like.collation().to_u32(),
        });
        self.steps.len() - 1
    }

    pub fn add_joined(&mut self, column: Expr, action: Action) -> Result<(), Mismatch> {
        kind_of(column).ok_or(Mismatch::Expression(column))?;
        let step = self.push(action, column);
        self.joined.push(column);
        self.known.push((column, step));
        Ok(())
    }

    fn entry(&self, expr: Expr) -> Option<&Entry> {
        self.entries.iter().find(|entry| entry.expr == expr)
    }

    pub fn is_input(&self, expr: Expr) -> bool {
        self.entry(expr).is_some() || self.joined.contains(&expr)
    }

    /// With the columns that lie outside them.
    fn inputs_of(&self, expr: Expr) -> Vec<Expr> {
        expr.parts_or_columns(|part| self.is_input(part))
    }

    /// Whether it may be evaluated on any values of its inputs.
    pub fn cannot_fail(&self, expr: Expr) -> bool {
        without(expr, &self.inputs_of(expr)).cannot_fail()
    }

    pub fn compile(&mut self, expr: Expr) -> Result<StepId, Mismatch> {
        if let Some(&(_, step)) = self.known.iter().find(|(known, _)| *known == expr) {
            return Ok(step);
        }
        kind_of(expr).ok_or(Mismatch::Expression(expr))?;
        self.depth += 1;
        let action = self.action_of(expr);
        self.depth -= 1;
        let step = self.push(action?, expr);
        self.known.push((expr, step));
        Ok(step)
    }

    pub fn compile_all(&mut self, exprs: &[Expr]) -> Result<Vec<StepId>, Mismatch> {
        exprs.iter().map(|&expr| self.compile(expr)).collect()
    }

    fn action_of(&mut self, expr: Expr) -> Result<Action, Mismatch> {
        match self.entry(expr) {
            Some(entry) if entry.loses_spellings => return Err(Mismatch::EntrySpelling(expr)),
            Some(&Entry { field, has_extremes, .. }) => return Ok(Action::Field { field, has_extremes }),
            None => {}
        }
        let inputs = self.inputs_of(expr);
        let missing: Vec<_> = inputs.iter().copied().filter(|&input| !self.is_input(input)).collect();
        match inputs[..] {
            [] => Ok(Action::Fixed(self.programs.add(expr, &[]))),
            _ if !missing.is_empty() => Err(Mismatch::MissingEntries(missing)),
            _ if self.depth > MOST_DEPTH => self.any_call(expr, &inputs),
            [input] => match self.bucket_of(expr, input) {
                Some(bucket) => self.bucket(expr, input, bucket),
                None if self.has_native_top(expr, input) => self.native(expr),
                None => self.call_on_parts(expr, false),
            },
            _ if native_parts(expr).is_some() => self.native(expr),
            _ => self.call_on_parts(expr, true),
        }
    }

    fn bucket_of(&self, expr: Expr, input: Expr) -> Option<Bucket> {
        Bucket::of(expr, input).filter(|_| !self.is_all_native(expr, 0))
    }

    /// Whether the core can do all of it, and none of it has images.
    fn is_all_native(&self, expr: Expr, depth: usize) -> bool {
        let are_native = |parts: Vec<Expr>| parts.into_iter().all(|part| self.is_all_native(part, depth + 1));
        let has_words = || kind_of(expr).is_some_and(|kind| kind != Kind::Bytes);
        !expr.has_columns()
            || if self.is_input(expr) {
                has_words()
            } else {
                depth < MOST_DEPTH && native_parts(expr).is_some_and(are_native)
            }
    }

    /// Whether it is better done in steps than once for each distinct value of its one `input`.
    fn has_native_top(&self, expr: Expr, input: Expr) -> bool {
        if native_parts(expr).is_none() {
            return false;
        }
        let only_passes_on = matches!(
            expr.structure(),
            Structure::NullTest { .. } | Structure::Not(_) | Structure::Relabel(_)
        );
        // An input with words may have as many values as rows, so that even a part of the work is worth saving.
        only_passes_on || kind_of(input) != Some(Kind::Bytes)
    }

    fn native(&mut self, expr: Expr) -> Result<Action, Mismatch> {
        Ok(match expr.structure() {
            Structure::And(parts) => Action::And(self.compile_all(&parts)?),
            Structure::Or(parts) => Action::Or(self.compile_all(&parts)?),
            Structure::Coalesce(parts) => Action::Coalesce(self.compile_all(&parts)?),
            Structure::Not(of) => Action::Not(self.compile(of)?),
            Structure::Relabel(of) => Action::Relabel(self.compile(of)?),
            Structure::NullTest { of, is_null } => {
                let test = Action::IsNull(self.compile(of)?);
                if is_null { test } else { Action::Not(self.push(test, expr)) }
            }
            Structure::Case { arms, otherwise } => {
                let arm = |(condition, result)| Ok((self.compile(condition)?, self.compile(result)?));
                let arms = arms.into_iter().map(arm).collect::<Result<_, _>>()?;
                Action::Case { arms, otherwise: self.compile(otherwise)? }
            }
            Structure::Function(_) | Structure::Other => {
                let kernel = Kernel::of(expr).ok_or(Mismatch::Expression(expr))?;
                let varying: Vec<_> =
                    kernel.operands().into_iter().filter(|operand| operand.has_columns()).collect();
                let fallback = self.call(expr, &varying)?;
                match kernel {
                    Kernel::Compare(left, comparison, right) => Action::Compare {
                        left: self.compile(left)?,
                        comparison,
                        right: self.compile(right)?,
                        fallback,
                    },
                    Kernel::Compute(operation, operands) => {
                        Action::Compute { operation, operands: self.compile_all(&operands)?, fallback }
                    }
                }
            }
        })
    }

    fn call_on_parts(&mut self, expr: Expr, has_several_inputs: bool) -> Result<Action, Mismatch> {
        let mut parts = Vec::new();
        self.find_parts(expr, has_several_inputs, 0, &mut parts);
        self.any_call(expr, &parts)
    }

    /// Unlike the core's operations and PostgreSQL's comparisons, it may make much of the sign of a zero.
    fn any_call(&mut self, expr: Expr, inputs: &[Expr]) -> Result<Action, Mismatch> {
        let call = self.call(expr, inputs)?;
        let floats = inputs.iter().filter(|&&input| kind_of(input) == Some(Kind::Float) && !call.cannot_fail);
        let mut entries = floats.flat_map(|&input| self.inputs_of(input));
        match entries.find(|&input| self.entry(input).is_some_and(|entry| entry.loses_minus_zero)) {
            Some(entry) => Err(Mismatch::EntrySpelling(entry)),
            None => Ok(Action::Call(call)),
        }
    }

    /// The parts of `expr` that get steps of their own, while PostgreSQL does the rest. Each is one that it would
    /// evaluate for every row.
    fn find_parts(&self, expr: Expr, has_several_inputs: bool, depth: usize, found: &mut Vec<Expr>) {
        let arguments = match expr.structure() {
            Structure::Function(arguments) if depth < MOST_DEPTH => arguments,
            Structure::Relabel(of) => vec![of],
            _ => self.inputs_of(expr),
        };
        for argument in arguments {
            let is_step = match self.inputs_of(argument)[..] {
                [] => continue,
                _ if self.is_input(argument) => true,
                [input] => has_several_inputs || self.bucket_of(argument, input).is_some(),
                _ => native_parts(argument).is_some(),
            };
            if !is_step || kind_of(argument).is_none() {
                self.find_parts(argument, has_several_inputs, depth + 1, found);
            } else if !found.contains(&argument) {
                found.push(argument);
            }
        }
    }

    fn call(&mut self, expr: Expr, inputs: &[Expr]) -> Result<Call, Mismatch> {
        let compares_its_input =
            |input: Expr| matches!(expr.structure(), Structure::Function(sides) if sides.contains(&input));
        Ok(Call {
            program: self.programs.add(expr, inputs),
            inputs: self.compile_all(inputs)?,
            cannot_fail: without(expr, inputs).cannot_fail(),
            is_threshold: matches!(*inputs, [input] if compares_its_input(input)) && is_threshold(expr),
        })
    }

    fn bucket(&mut self, expr: Expr, input: Expr, bucket: Bucket) -> Result<Action, Mismatch> {
        let Bucket { is_monotone, grain, zones, margin, is_total } = bucket;
        let zones = zones
            .into_iter()
            .map(|zone| zone.map(|name| self.compile(name)).transpose())
            .collect::<Result<_, _>>()?;
        let grain = match grain {
            Some((unit, time, zone)) => {
                let zone = match zone {
                    LocalZone::Already => LocalZone::Already,
                    LocalZone::Session => LocalZone::Session,
                    LocalZone::Named(name) => LocalZone::Named(self.compile(name)?),
                };
                Some(Grain { unit, time: self.programs.add(time, &[input]), zone })
            }
            None => None,
        };
        let program = self.programs.add(expr, &[input]);
        Ok(Action::Bucket(BucketStep {
            program,
            input: self.compile(input)?,
            is_monotone,
            grain,
            zones,
            margin,
            is_total,
        }))
    }
}

/// With constants in the places of some parts.
fn without(expr: Expr, parts: &[Expr]) -> Expr {
    expr.replaced(&mut |part| parts.contains(&part).then(|| Expr::constant_of(part.type_oid(), None)))
}
