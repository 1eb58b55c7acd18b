//! One pass over a binary module: validates it, bounds it, and keeps the facts that the later steps need.

mod body;
mod cost;
mod increments;
mod names;

pub(crate) use body::Body;
pub(crate) use increments::Place;
pub(crate) use names::Names;

use crate::{Bounds, Error, FEATURES};
use cost::Budget;
use wasmparser::types::Types;
use wasmparser::{
    ConstExpr, DataKind, ElementItems, ElementKind, Export, FuncType, Import, Operator, Parser, Payload, TableInit,
    TypeRef, ValidPayload, Validator,
};

/// A valid module.
pub(crate) struct Module<'a> {
    /// Its types in canonical form: two that match by structure have one id.
    pub types: Types,
    pub facts: Facts<'a>,
}

/// What the sections of a module say.
#[derive(Default)]
pub(crate) struct Facts<'a> {
    /// Each import, after its offset.
    pub imports: Vec<(usize, Import<'a>)>,
    pub imported_functions: u32,
    pub exports: Vec<Export<'a>>,
    /// The bits of each global's initial value. Zero for one that is imported or is not a number.
    pub globals: Vec<u64>,
    /// The functions whose address is taken, perhaps more than once.
    pub referenced: Vec<u32>,
    /// The functions that are not imported.
    pub bodies: Vec<Body>,
    pub manifest: Vec<&'a [u8]>,
    pub names: Names<'a>,
}

impl<'a> Module<'a> {
    pub fn read(wasm: &'a [u8], bounds: &Bounds) -> Result<Module<'a>, Error> {
        let mut reader = Reader { facts: Facts::default(), bounds, budget: Budget::new(bounds), manifest_bytes: 0 };
        let mut validator = Validator::new_with_features(FEATURES);
        let mut parser = Parser::new(0);
        parser.set_features(FEATURES);
        for payload in parser.parse_all(wasm) {
            let payload = payload?;
            match validator.payload(&payload)? {
                ValidPayload::Func(function, code) => {
                    let context = format!("function {}", function.index);
                    let mut function = function.into_validator(Default::default());
                    let body = Body::read(&mut function, &code, &mut reader)
                        .map_err(|error| error.within(&context).at_offset(code.range().start))?;
                    reader.facts.bodies.push(body);
                }
                ValidPayload::End(types) => return Ok(Module { types, facts: reader.facts }),
                _ => {
                    let offset = payload.as_section().map_or(0, |(_, range)| range.start);
                    reader.section(payload).map_err(|error| error.at_offset(offset))?;
                }
            }
        }
        Err(Error::new("invalid module: it ends too early").at_offset(wasm.len()))
    }

    pub fn signature(&self, function: u32) -> &FuncType {
        self.types[self.types.as_ref().core_function_at(function)].unwrap_func()
    }
}

struct Reader<'a, 'b> {
    facts: Facts<'a>,
    bounds: &'b Bounds,
    budget: Budget,
    manifest_bytes: usize,
}

impl<'a> Reader<'a, '_> {
    /// Takes in a section that has been validated.
    fn section(&mut self, payload: Payload<'a>) -> Result<(), Error> {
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
            Payload::FunctionSection(functions) => {
                let count = self.facts.imported_functions as usize + functions.count() as usize;
                Error::check_bound("functions", count, self.bounds.functions)?;
            }
            Payload::TableSection(tables) => {
                Error::check_bound("tables", tables.count() as usize, self.bounds.tables)?;
                let mut entries = 0usize;
                for table in tables {
                    let table = table?;
                    entries = entries.saturating_add(table.ty.initial as usize);
                    if let TableInit::Expr(init) = table.init {
                        self.constant(&init)?;
                    }
                }
                Error::check_bound("table entries", entries, self.bounds.elements)?;
            }
            Payload::MemorySection(memories) => {
                Error::check_bound("memories", memories.count() as usize, self.bounds.memories)?;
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
            Payload::DataSection(segments) => {
                for segment in segments {
                    match segment?.kind {
                        DataKind::Active { offset_expr, .. } => _ = self.constant(&offset_expr)?,
                        DataKind::Passive => self.budget.spend(cost::ITEM)?,
                    }
                }
            }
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

    fn elements(&mut self, segments: wasmparser::ElementSectionReader<'a>) -> Result<(), Error> {
        let mut entries = 0;
        for segment in segments {
            let segment = segment?;
            match &segment.kind {
                ElementKind::Active { offset_expr, .. } => _ = self.constant(offset_expr)?,
                ElementKind::Passive | ElementKind::Declared => self.budget.spend(cost::ITEM)?,
            }
            entries += match &segment.items {
                ElementItems::Functions(functions) => functions.count() as usize,
                ElementItems::Expressions(_, expressions) => expressions.count() as usize,
            };
            Error::check_bound("entries in element segments", entries, self.bounds.elements)?;
            match segment.items {
                ElementItems::Functions(functions) => {
                    self.budget.spend(functions.count() as usize * cost::ITEM)?;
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
        for operator in expression.get_operators_reader() {
            self.budget.spend(cost::ITEM)?;
            match operator? {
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
