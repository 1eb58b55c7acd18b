//! Joins a memory's data segments into one image.
//!
//! The engine compiles a copy for each active segment into one function, and takes quadratic time over it. Go's linker
//! cuts its data at every run of zeros, which makes some 30,000 segments and a good part of a module's compile time.

use std::collections::{BTreeMap, HashSet};
use walrus::ir::{self, Value};
use walrus::{ConstExpr, DataId, DataKind, MemoryId, Module};

/// Segments that reach beyond this are left as they are, and the analyzer counts them as compile cost.
pub(crate) const IMAGE_BYTES: u64 = 16 << 20;
/// So few segments compile quickly, and may lie far apart.
const FEW: usize = 16;

pub(super) fn join(module: &mut Module) {
    let mut active: BTreeMap<MemoryId, Vec<(DataId, usize)>> = BTreeMap::new();
    for data in module.data.iter() {
        if let DataKind::Active { memory, offset } = &data.kind {
            let ConstExpr::Value(Value::I32(start)) = *offset else { return };
            let room = (module.memories.get(*memory).initial << 16).min(IMAGE_BYTES);
            if u64::from(start as u32) + data.value.len() as u64 > room {
                return;
            }
            active.entry(*memory).or_default().push((data.id(), start as usize));
        }
    }
    active.retain(|_, segments| segments.len() > FEW);
    if active.is_empty() {
        return;
    }

    let mut named = Named(HashSet::new());
    for (_, function) in module.funcs.iter_local() {
        ir::dfs_in_order(&mut named, function, function.entry_block());
    }
    for (memory, segments) in active {
        let base = segments.iter().map(|&(_, start)| start).min().unwrap_or(0);
        let mut image = Vec::new();
        for (id, start) in segments {
            let data = module.data.get_mut(id);
            let bytes = std::mem::take(&mut data.value);
            let range = start - base..start - base + bytes.len();
            image.resize(image.len().max(range.end), 0);
            image[range].copy_from_slice(&bytes);
            // To the code, an active segment is an empty one.
            data.kind = DataKind::Passive;
            if !named.0.contains(&id) {
                module.data.delete(id);
            }
        }
        let offset = ConstExpr::Value(Value::I32(base as i32));
        let id = module.data.add(DataKind::Active { memory, offset }, image);
        module.memories.get_mut(memory).data_segments = [id].into_iter().collect();
    }
}

/// The segments that instructions name.
struct Named(HashSet<DataId>);

impl ir::Visitor<'_> for Named {
    fn visit_data_id(&mut self, id: &DataId) {
        self.0.insert(*id);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Whether each segment is passive, and its bytes, after a join of 17 bytes at even addresses and then `more`.
    fn joined(more: &str) -> Vec<(bool, Vec<u8>)> {
        let many: String = (1..=17).map(|n| format!(r#"(data (i32.const {}) "x")"#, 2 * n)).collect();
        let mut module = Module::from_buffer(&wat::parse_str(format!("(memory 1) {many} {more}")).unwrap()).unwrap();
        join(&mut module);
        let module = Module::from_buffer(&module.emit_wasm()).unwrap();
        module.data.iter().map(|data| (data.is_passive(), data.value.clone())).collect()
    }

    #[test]
    fn later_segments_win_and_named_ones_stay() {
        let image = [&b"abc"[..], &b"\0x".repeat(16)].concat();
        let more = r#"(data (i32.const 0) "abc") (data "kept") (func (data.drop 3))"#;
        assert_eq!(joined(more), [(true, vec![]), (true, b"kept".to_vec()), (false, image)]);
    }

    #[test]
    fn a_segment_out_of_bounds_is_left_to_fail() {
        assert_eq!(joined(r#"(data (i32.const 65536) "x")"#).len(), 18);
    }
}
