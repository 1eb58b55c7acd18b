//! One pass over a binary module: validates it, bounds it, and keeps the facts that the later steps need.

mod body;
mod cost;
mod increments;
mod names;
mod sections;

pub(crate) use body::Body;
pub(crate) use increments::Place;
pub(crate) use names::Names;

use crate::{Bounds, Error, FEATURES};
use sections::Reader;
use wasmparser::types::Types;
use wasmparser::{Export, FuncType, Import, Parser, ValidPayload, Validator};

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
        let mut reader = Reader::new(bounds);
        let mut validator = Validator::new_with_features(FEATURES);
        let mut parser = Parser::new(0);
        parser.set_features(FEATURES);
        for payload in parser.parse_all(wasm) {
            let payload = payload?;
            let offset = payload.as_section().map_or(0, |(_, range)| range.start);
            reader.check_size(&payload).map_err(|error| error.at_offset(offset))?;
            match validator.payload(&payload)? {
                ValidPayload::Func(function, code) => {
                    let context = format!("function {}", function.index);
                    let mut function = function.into_validator(Default::default());
                    let body = Body::read(&mut function, &code, &mut reader)
                        .map_err(|error| error.within(&context).at_offset(code.range().start))?;
                    reader.facts.bodies.push(body);
                }
                ValidPayload::End(types) => return Ok(Module { types, facts: reader.facts }),
                _ => reader.section(payload).map_err(|error| error.at_offset(offset))?,
            }
        }
        Err(Error::new("invalid module: it ends too early").at_offset(wasm.len()))
    }

    pub fn signature(&self, function: u32) -> &FuncType {
        self.types[self.types.as_ref().core_function_at(function)].unwrap_func()
    }
}
