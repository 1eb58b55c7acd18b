//! The pass over the instructions of the module's own functions.

use super::helpers::Helpers;
use super::{Accessors, Layout};
use std::collections::{HashMap, HashSet};
use walrus::ir::{self, BinaryOp, Instr, InstrSeq, InstrSeqId, LoadSimdKind, StoreKind, UnaryOp};
use walrus::{FunctionId, GlobalId, InstrSeqBuilder, LocalId, MemoryId, Module, ValType};

/// Rewrites the bodies of `functions`, and tells whether any grows a memory.
pub(super) fn instrument(
    module: &mut Module,
    functions: &[FunctionId],
    fields: &HashMap<GlobalId, Accessors>,
    helpers: &Helpers,
) -> bool {
    use ValType::*;
    let references = module.globals.iter().filter(|global| matches!(global.ty, Ref(_)));
    let mut pass = Pass {
        fields,
        helpers,
        references: references.map(|global| global.id()).collect(),
        operands: [I32; 3].map(|ty| module.locals.add(ty)),
        values: [I32, I64, F32, F64, V128].map(|ty| module.locals.add(ty)),
        grows: false,
    };
    for &id in functions {
        let function = module.funcs.get_mut(id).kind.unwrap_local_mut();
        let mut blocks = Blocks(Vec::new());
        ir::dfs_in_order(&mut blocks, function, function.entry_block());
        for block in blocks.0 {
            let mut code = function.builder_mut().instr_seq(block);
            for (instruction, _) in std::mem::take(code.instrs_mut()) {
                pass.emit(&mut code, instruction);
            }
        }
    }
    pass.grows
}

struct Blocks(Vec<InstrSeqId>);

impl<'a> ir::Visitor<'a> for Blocks {
    fn start_instr_seq(&mut self, block: &'a InstrSeq) {
        self.0.push(block.id());
    }
}

struct Pass<'a> {
    fields: &'a HashMap<GlobalId, Accessors>,
    helpers: &'a Helpers,
    /// The globals that hold references.
    references: HashSet<GlobalId>,
    /// Locals for the addresses and lengths of one instruction. Walrus gives each function its own copy.
    operands: [LocalId; 3],
    /// A local for a stored value of each type.
    values: [LocalId; 5],
    grows: bool,
}

/// A load or a store.
struct Access {
    memory: MemoryId,
    offset: u64,
    width: u32,
    /// Where to keep the operand that lies on top of the address, if there is one.
    value: Option<LocalId>,
    stores: bool,
}

impl Pass<'_> {
    fn emit(&mut self, code: &mut InstrSeqBuilder, instruction: Instr) {
        let memories = &self.helpers.memories;
        match &instruction {
            Instr::GlobalGet(get) => {
                if let Some(field) = self.fields.get(&get.global) {
                    code.call(field.get);
                    return;
                }
            }
            Instr::GlobalSet(set) => {
                if let Some(field) = self.fields.get(&set.global) {
                    code.call(field.set);
                    return;
                }
                if self.references.contains(&set.global) {
                    self.helpers.taint(code);
                }
            }
            Instr::MemorySize(size) => {
                if let Some(size) = memories[&size.memory].virtual_size {
                    code.global_get(size.bytes).i64_const(16).binop(BinaryOp::I64ShrU).unop(UnaryOp::I32WrapI64);
                    return;
                }
            }
            Instr::MemoryGrow(grow) => {
                self.grows = true;
                if let Some(size) = memories[&grow.memory].virtual_size {
                    code.call(size.grow);
                    return;
                }
            }
            Instr::MemoryFill(ir::MemoryFill { memory }) | Instr::MemoryInit(ir::MemoryInit { memory, .. }) => {
                self.before_bulk(code, *memory, None);
            }
            Instr::MemoryCopy(copy) => self.before_bulk(code, copy.dst, Some(copy.src)),
            other if cannot_be_undone(other) => self.helpers.taint(code),
            other => {
                if let Some(access) = self.access(other) {
                    self.before_access(code, &access);
                }
            }
        }
        code.instr(instruction);
    }

    fn access(&self, instruction: &Instr) -> Option<Access> {
        let [int, long, float, double, vector] = self.values;
        let (memory, arg, width, value, stores) = match instruction {
            Instr::Load(load) => (load.memory, load.arg, load.kind.width(), None, false),
            Instr::Store(store) => {
                use StoreKind::*;
                let value = match store.kind {
                    I32 { .. } | I32_8 { .. } | I32_16 { .. } => int,
                    I64 { .. } | I64_8 { .. } | I64_16 { .. } | I64_32 { .. } => long,
                    F32 => float,
                    F64 => double,
                    V128 => vector,
                };
                (store.memory, store.arg, store.kind.width(), Some(value), true)
            }
            Instr::LoadSimd(simd) => {
                use LoadSimdKind::*;
                let width = match simd.kind {
                    Splat8 | V128Load8Lane(_) | V128Store8Lane(_) => 1,
                    Splat16 | V128Load16Lane(_) | V128Store16Lane(_) => 2,
                    Splat32 | V128Load32Zero | V128Load32Lane(_) | V128Store32Lane(_) => 4,
                    Splat64 | V128Load64Zero | V128Load64Lane(_) | V128Store64Lane(_) => 8,
                    V128Load8x8S | V128Load8x8U | V128Load16x4S | V128Load16x4U | V128Load32x2S | V128Load32x2U => 8,
                };
                let stores = matches!(
                    simd.kind,
                    V128Store8Lane(_) | V128Store16Lane(_) | V128Store32Lane(_) | V128Store64Lane(_)
                );
                let loads_lane =
                    matches!(simd.kind, V128Load8Lane(_) | V128Load16Lane(_) | V128Load32Lane(_) | V128Load64Lane(_));
                (simd.memory, simd.arg, width, (stores || loads_lane).then_some(vector), stores)
            }
            _ => return None,
        };
        Some(Access { memory, offset: arg.offset, width, value, stores })
    }

    fn before_access(&self, code: &mut InstrSeqBuilder, access: &Access) {
        let tracked = self.helpers.memories[&access.memory];
        if !access.stores && tracked.virtual_size.is_none() {
            return;
        }
        let address = self.operands[0];
        if let Some(value) = access.value {
            code.local_set(value);
        }
        code.local_tee(address);
        if access.stores {
            tracked.marks.set(code, address, access.offset);
        }
        if let Some(size) = tracked.virtual_size {
            // An access past the virtual size goes to the last address, which no memory is allowed to reach.
            code.i32_const(-1).local_get(address).unop(UnaryOp::I64ExtendUI32);
            code.i64_const((access.offset + u64::from(access.width)) as i64).binop(BinaryOp::I64Add);
            code.global_get(size.bytes).binop(BinaryOp::I64LeU).select(None);
        }
        if let Some(value) = access.value {
            code.local_get(value);
        }
    }

    fn before_bulk(&self, code: &mut InstrSeqBuilder, target: MemoryId, source: Option<MemoryId>) {
        let is_short = matches!(
            code.instrs().last(),
            Some((Instr::Const(ir::Const { value: ir::Value::I32(length) }), _))
                if *length as u32 <= Layout::OVERHANG as u32
        );
        let [to, from, length] = self.operands;
        code.local_set(length).local_set(from).local_tee(to);
        for (memory, start) in [(Some(target), to), (source, from)] {
            if let Some(size) = memory.and_then(|memory| self.helpers.memories[&memory].virtual_size) {
                code.local_get(start).local_get(length).call(size.check_range);
            }
        }
        let tracked = self.helpers.memories[&target];
        if is_short {
            tracked.marks.set(code, to, 0);
        } else {
            code.local_get(to).local_get(length).call(tracked.mark_range);
        }
        code.local_get(from).local_get(length);
    }
}

/// Whether the instruction changes a table, a segment or the garbage-collected heap, where exceptions live too.
fn cannot_be_undone(instruction: &Instr) -> bool {
    use Instr::*;
    matches!(
        instruction,
        TableSet(_)
            | TableGrow(_)
            | TableFill(_)
            | TableInit(_)
            | TableCopy(_)
            | ElemDrop(_)
            | DataDrop(_)
            | StructNew(_)
            | StructNewDefault(_)
            | StructSet(_)
            | ArrayNew(_)
            | ArrayNewDefault(_)
            | ArrayNewFixed(_)
            | ArrayNewData(_)
            | ArrayNewElem(_)
            | ArraySet(_)
            | ArrayFill(_)
            | ArrayCopy(_)
            | ArrayInitData(_)
            | ArrayInitElem(_)
            | Throw(_)
            | ThrowRef(_)
    )
}
