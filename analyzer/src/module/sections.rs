//! Reads and bounds every section but the code.

use super::cost::{self, Budget};
use super::{Facts, Names};
use crate::{Bounds, Error};
use wasmparser::{ConstExpr, DataKind, ElementItems, ElementKind, Operator, Payload, TableInit, TypeRef};

pub(super) struct Reader<'a, 'b> {
    pub facts: Facts<'a>,
    pub bounds: &'b Bounds,
    pub budget: Budget<'b>,
    manifest_bytes: usize,
    /// The initial bytes of each memory that the module defines.
    memories: Vec<u64>,
    /// The initial entries of each table that it defines.
    tables: Vec<u64>,
}

impl<'a, 'b> Reader<'a, 'b> {
    pub fn new(bounds: &'b Bounds) -> Reader<'a, 'b> {
        let (facts, budget) = (Facts::default(), Budget::new(bounds));
        Reader { facts, bounds, budget, manifest_bytes: 0, memories: Vec::new(), tables: Vec::new() }
    }

    /// Bounds a section before it is validated. The validator has higher limits on the same things, and would name those.
    pub fn check_size(&self, payload: &Payload<'a>) -> Result<(), Error> {
        let bounds = self.bounds;
        match payload {
            Payload::FunctionSection(functions) => {
                let count = self.facts.imported_functions as usize + functions.count() as usize;
                Error::check_bound("functions", count, bounds.functions)
            }
            Payload::TableSection(tables) => Error::check_bound("tables", tables.count() as usize, bounds.tables),
            Payload::MemorySection(all) => Error::check_bound("memories", all.count() as usize, bounds.memories),
            Payload::CodeSectionEntry(code) => {
                let index = self.facts.imported_functions as usize + self.facts.bodies.len();
                Error::check_bound("bytes of code", code.range().len(), bounds.function_bytes)
                    .map_err(|error| error.within(&format!("function {index}")).at_offset(code.range().start))
            }
            _ => Ok(()),
        }
    }

    /// Takes in a section that has been validated.
    pub fn section(&mut self, payload: Payload<'a>) -> Result<(), Error> {
        match payload {
            Payload::TypeSection(groups) => {
                for group in groups {
                    group?.types().try_for_each(|ty| self.budget.spend(cost::of_type(ty)))?;
                }
            }
            Payload::ImportSection(imports) => {
                for import in imports.into_imports_with_offsets() {
                    let (offset, import) = import?;
                    match import.ty {
                        TypeRef::Func(_) | TypeRef::FuncExact(_) => self.facts.imported_functions += 1,
                        TypeRef::Global(_) => self.facts.globals.push(0),
                        _ => {}
                    }
                    self.budget.spend(cost::FUNCTION)?;
                    self.facts.imports.push((offset, import));
                }
                Error::check_bound("functions", self.facts.imported_functions as usize, self.bounds.functions)?;
            }
            Payload::TableSection(tables) => {
                let mut entries = 0usize;
                for table in tables {
                    let table = table?;
                    self.tables.push(table.ty.initial);
                    entries = entries.saturating_add(table.ty.initial as usize);
                    if let TableInit::Expr(init) = table.init {
                        self.constant(&init)?;
                    }
                }
                Error::check_bound("table entries", entries, self.bounds.elements)?;
            }
            Payload::MemorySection(memories) => {
                for memory in memories {
                    self.memories.push(memory?.initial << 16);
                }
            }
            Payload::TagSection(tags) => self.budget.spend(tags.count() as usize * cost::ITEM)?,
            Payload::GlobalSection(globals) => {
                for global in globals {
                    let bits = self.constant(&global?.init_expr)?;
                    self.facts.globals.push(bits);
                }
            }
            Payload::ExportSection(exports) => {
                self.budget.spend(exports.count() as usize * cost::ITEM)?;
                self.facts.exports = exports.into_iter().collect::<Result<_, _>>()?;
            }
            Payload::ElementSection(segments) => self.elements(segments)?,
            Payload::DataSection(segments) => self.data(segments)?,
            Payload::CustomSection(section) => {
                self.budget.spend(cost::ITEM)?;
                if section.name() == "commutant" {
                    self.manifest_bytes += section.data().len();
                    Error::check_bound("bytes in the manifest", self.manifest_bytes, self.bounds.manifest_bytes)?;
                    self.facts.manifest.push(section.data());
                } else if section.name() == "name" {
                    self.facts.names = Names::read(&section, self.bounds);
                }
            }
            _ => {}
        }
        Ok(())
    }

    fn data(&mut self, segments: wasmparser::DataSectionReader<'a>) -> Result<(), Error> {
        // The rewriter joins all segments into an image of memory, unless one of them does not suit that.
        use crate::rewrite::IMAGE_BYTES;
        let (count, mut suits) = (segments.count() as usize, true);
        for segment in segments {
            let segment = segment?;
            self.budget.spend(cost::ITEM)?;
            if let DataKind::Active { memory_index, offset_expr } = segment.kind {
                let end = u64::from(self.constant(&offset_expr)? as u32) + segment.data.len() as u64;
                let room = self.memories.get(memory_index as usize).map_or(0, |&bytes| bytes.min(IMAGE_BYTES));
                suits &= is_literal(&offset_expr) && end <= room;
            }
        }
        self.budget.start_up(if suits { 0 } else { count })
    }

    fn elements(&mut self, segments: wasmparser::ElementSectionReader<'a>) -> Result<(), Error> {
        // As for data, but only the segments from the first one that does not suit are compiled.
        let (mut entries, mut suits) = (0, true);
        for segment in segments {
            let segment = segment?;
            let count = match &segment.items {
                ElementItems::Functions(functions) => functions.count() as usize,
                ElementItems::Expressions(_, expressions) => expressions.count() as usize,
            };
            entries += count;
            Error::check_bound("entries in element segments", entries, self.bounds.elements)?;
            self.budget.spend((1 + count) * cost::ITEM)?;
            match &segment.kind {
                ElementKind::Active { table_index, offset_expr } => {
                    let end = u64::from(self.constant(offset_expr)? as u32) + count as u64;
                    let room = self.tables.get(table_index.unwrap_or(0) as usize).copied().unwrap_or(0);
                    suits &=
                        is_literal(offset_expr) && end <= room && matches!(segment.items, ElementItems::Functions(_));
                    self.budget.start_up(if suits { 0 } else { 1 + count })?;
                }
                ElementKind::Passive => self.budget.start_up(1 + count)?,
                ElementKind::Declared => {}
            }
            match segment.items {
                ElementItems::Functions(functions) => {
                    for function in functions {
                        self.facts.referenced.push(function?);
                    }
                }
                ElementItems::Expressions(_, expressions) => {
                    for expression in expressions {
                        self.constant(&expression?)?;
                    }
                }
            }
        }
        Ok(())
    }

    /// Notes the functions that a constant expression names, and gives its bits if it is a number.
    ///
    /// No constant instruction turns a reference into a number, so the others can be passed over. The low half of
    /// 64-bit arithmetic is the 32-bit answer.
    fn constant(&mut self, expression: &ConstExpr<'_>) -> Result<u64, Error> {
        let mut stack: Vec<u64> = Vec::new();
        let apply = |stack: &mut Vec<u64>, operation: fn(u64, u64) -> u64| {
            let (right, left) = (stack.pop().unwrap_or(0), stack.pop().unwrap_or(0));
            stack.push(operation(left, right));
        };
        self.budget.spend(cost::ITEM)?;
        let is_literal = is_literal(expression);
        for operator in expression.get_operators_reader() {
            let operator = operator?;
            self.budget.start_up(usize::from(!is_literal && operator != Operator::End))?;
            match operator {
                Operator::RefFunc { function_index } => self.facts.referenced.push(function_index),
                Operator::I32Const { value } => stack.push(value as u64),
                Operator::I64Const { value } => stack.push(value as u64),
                Operator::F32Const { value } => stack.push(value.bits().into()),
                Operator::F64Const { value } => stack.push(value.bits()),
                Operator::GlobalGet { global_index } => stack.extend(self.facts.globals.get(global_index as usize)),
                Operator::I32Add | Operator::I64Add => apply(&mut stack, u64::wrapping_add),
                Operator::I32Sub | Operator::I64Sub => apply(&mut stack, u64::wrapping_sub),
                Operator::I32Mul | Operator::I64Mul => apply(&mut stack, u64::wrapping_mul),
                _ => {}
            }
        }
        Ok(stack.pop().unwrap_or(0))
    }
}

/// Whether a constant expression is one number.
fn is_literal(expression: &ConstExpr<'_>) -> bool {
    use Operator::{F32Const, F64Const, I32Const, I64Const};
    let mut operators = expression.get_operators_reader();
    matches!(operators.read(), Ok(I32Const { .. } | I64Const { .. } | F32Const { .. } | F64Const { .. }))
        && operators.is_end_then_eof()
}
