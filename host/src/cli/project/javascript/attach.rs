//! Makes a type's module from the engine: adds the scripts as data at the end of its memory, names its spare imports
//! after the host functions, and appends the manifest. The code is copied as it is.

use super::describe::Description;
use anyhow::{Context, bail, ensure};
use wasm_encoder::{
    ConstExpr, CustomSection, DataCountSection, DataSection, EntityType, ImportSection, MemorySection, MemoryType,
    Module, RawSection,
};
use wasmparser::{Parser, Payload, TypeRef};

const PAGE_BYTES: u64 = 1 << 16;

pub(super) fn pages(scripts: &[u8]) -> u64 {
    (scripts.len() as u64).div_ceil(PAGE_BYTES)
}

pub(super) fn attach(engine: &[u8], scripts: &[u8], description: &Description) -> anyhow::Result<Vec<u8>> {
    let mut module = Module::new();
    let mut memory_end = 0;
    for payload in Parser::new(0).parse_all(engine) {
        match payload? {
            Payload::ImportSection(imports) => module.section(&rename_slots(imports, &description.host_functions)?),
            Payload::MemorySection(memories) => {
                let own = memories.into_iter().next().context("the engine has no memory")??.initial;
                memory_end = own * PAGE_BYTES;
                let minimum = own + pages(scripts);
                let larger =
                    MemoryType { minimum, maximum: None, memory64: false, shared: false, page_size_log2: None };
                module.section(MemorySection::new().memory(larger))
            }
            Payload::DataCountSection { count, .. } => module.section(&DataCountSection { count: count + 1 }),
            Payload::DataSection(segments) => {
                let mut data = DataSection::new();
                for segment in segments {
                    data.raw(&engine[segment?.range]);
                }
                module.section(data.active(0, &ConstExpr::i32_const(memory_end as i32), scripts.iter().copied()))
            }
            other => match other.as_section() {
                Some((id, range)) => module.section(&RawSection { id, data: &engine[range] }),
                None => continue,
            },
        };
    }
    let manifest: String = description.manifest.iter().map(|record| format!("{record}\n")).collect();
    module.section(&CustomSection { name: "commutant".into(), data: manifest.as_bytes().into() });
    Ok(module.finish())
}

/// A slot's name is its number in octal. One that is left over becomes `commutant.call`, which has its signature.
fn rename_slots(imports: wasmparser::ImportSectionReader, host_functions: &[String]) -> anyhow::Result<ImportSection> {
    let mut section = ImportSection::new();
    let mut slots = 0;
    for import in imports.into_imports() {
        let import = import?;
        let TypeRef::Func(signature) = import.ty else { bail!("the engine's import {} is no function", import.name) };
        let (from, name) = match import.module {
            "slot" => {
                slots += 1;
                let function = host_functions.get(usize::from_str_radix(import.name, 8)?);
                function.map_or(("commutant", "call"), |name| ("host", name.as_str()))
            }
            from => (from, import.name),
        };
        section.import(from, name, EntityType::Function(signature));
    }
    ensure!(host_functions.len() <= slots, "a JavaScript type can declare at most {slots} host functions");
    Ok(section)
}
