//! The name section. It is only a hint, so damage in it loses names and refuses nothing.

use crate::Bounds;
use std::collections::HashMap;
use wasmparser::{CustomSectionReader, KnownCustom, Name, NameMap};

#[derive(Default)]
pub(crate) struct Names<'a> {
    pub functions: HashMap<u32, &'a str>,
    locals: HashMap<u32, NameMap<'a>>,
}

impl<'a> Names<'a> {
    pub(super) fn read(section: &CustomSectionReader<'a>, bounds: &Bounds) -> Names<'a> {
        let mut names = Names::default();
        let KnownCustom::Name(parts) = section.as_known() else { return names };
        for part in parts.map_while(Result::ok) {
            match part {
                Name::Function(map) => {
                    let entries = map.into_iter().map_while(Result::ok).take(bounds.functions);
                    names.functions = entries.map(|entry| (entry.index, entry.name)).collect();
                }
                Name::Local(map) => {
                    let entries = map.into_iter().map_while(Result::ok).take(bounds.functions);
                    names.locals = entries.map(|entry| (entry.index, entry.names)).collect();
                }
                _ => {}
            }
        }
        names
    }

    /// The names of the first `count` locals of a function.
    pub fn locals(&self, function: u32, count: usize) -> Vec<Option<&'a str>> {
        let mut names = vec![None; count];
        for entry in self.locals.get(&function).cloned().into_iter().flatten().map_while(Result::ok).take(count) {
            if let Some(name) = names.get_mut(entry.index as usize) {
                *name = Some(entry.name);
            }
        }
        names
    }
}
