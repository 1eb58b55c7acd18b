//! The memory, globals and functions that the rewriter adds to a module.

use super::{Layout, Plan, SHADOW, memory_export};
use std::collections::HashMap;
use walrus::ir::{BinaryOp, ExtendedLoad, LoadKind, MemArg, StoreKind, UnaryOp, Value};
use walrus::{
    ConstExpr, FunctionBuilder, FunctionId, GlobalId, InstrSeqBuilder, LocalId, MemoryId, Module, ValType,
    ValType::{I32, I64},
};

const BYTE: StoreKind = StoreKind::I32_8 { atomic: false };
const BLOCK_BITS: i32 = Layout::BLOCK_BITS as i32;

pub(super) struct Helpers {
    pub layout: Layout,
    pub shadow: MemoryId,
    pub memories: HashMap<MemoryId, Tracked>,
    /// Copies the mutable globals to the shadow.
    pub save: FunctionId,
    /// Copies them back, if there are any.
    pub restore: Option<FunctionId>,
}

/// What goes with one of the module's own memories.
#[derive(Clone, Copy)]
pub(super) struct Tracked {
    pub marks: Marks,
    /// `(start, length)`: marks a range.
    pub mark_range: FunctionId,
    pub virtual_size: Option<VirtualSize>,
}

#[derive(Clone, Copy)]
pub(super) struct VirtualSize {
    /// The size in bytes, an `i64`.
    pub bytes: GlobalId,
    /// Stands for `memory.grow`.
    pub grow: FunctionId,
    /// `(start, length)`: traps unless the range is within the size.
    pub check_range: FunctionId,
}

#[derive(Clone, Copy)]
pub(super) struct Marks {
    shadow: MemoryId,
    start: usize,
}

impl Marks {
    /// Marks the block of `address + offset`. It comes before the store, which may trap half done. An address past the
    /// memory sets a mark that means nothing, or traps here just as the store would.
    pub fn set(self, code: &mut InstrSeqBuilder, address: LocalId, offset: u64) {
        code.local_get(address);
        let offset = offset - offset % Layout::OFFSET_STEP as u64;
        if offset > 0 {
            code.i32_const(offset as i32).binop(BinaryOp::I32Add);
        }
        code.i32_const(BLOCK_BITS).binop(BinaryOp::I32ShrU).i32_const(1).store(self.shadow, BYTE, at(self.start));
    }
}

impl Helpers {
    pub fn add(module: &mut Module, plan: &Plan) -> Helpers {
        let limit = u64::from(plan.max_pages);
        let own: Vec<_> = module.memories.iter().map(|memory| (memory.id(), memory.maximum)).collect();
        let max_pages: Vec<_> = own.iter().map(|(_, maximum)| maximum.unwrap_or(limit).min(limit) as usize).collect();
        let scratch: Vec<_> = (module.globals.iter().filter(|global| global.mutable))
            .filter_map(|global| Some((global.id(), memory_access(global.ty)?)))
            .collect();
        let layout = Layout::new(&max_pages, scratch.len(), plan.virtual_size);
        let pages = (layout.bytes / Layout::PAGE) as u64;
        let shadow = module.memories.add_local(false, false, pages, Some(pages), None);
        module.exports.add(SHADOW, shadow);

        let mut save = FunctionBuilder::new(&mut module.types, &[], &[]);
        let mut restore = FunctionBuilder::new(&mut module.types, &[], &[]);
        for (&(global, (load, store)), slot) in scratch.iter().zip(layout.globals.clone().step_by(16)) {
            save.func_body().i32_const(0).global_get(global).store(shadow, store, at(slot));
            restore.func_body().i32_const(0).load(shadow, load, at(slot)).global_set(global);
        }
        let mut memories = HashMap::new();
        for (index, &(memory, _)) in own.iter().enumerate() {
            module.exports.add(&memory_export(index), memory);
            let marks = Marks { shadow, start: layout.marks[index] };
            let slot = at(Layout::size_of(index));
            let virtual_size = plan.virtual_size.then(|| add_virtual_size(module, memory, shadow, slot));
            if let Some(size) = virtual_size {
                let load = LoadKind::I64 { atomic: false };
                restore.func_body().i32_const(0).load(shadow, load, slot).global_set(size.bytes);
            }
            memories.insert(memory, Tracked { marks, mark_range: add_mark_range(module, marks), virtual_size });
        }
        let save = save.finish(Vec::new(), &mut module.funcs);
        let needed = !restore.func_body().instrs().is_empty();
        let restore = needed.then(|| restore.finish(Vec::new(), &mut module.funcs));
        Helpers { layout, shadow, memories, save, restore }
    }

    pub fn taint(&self, code: &mut InstrSeqBuilder) {
        code.i32_const(0).i32_const(1).store(self.shadow, BYTE, at(Layout::TAINT));
    }
}

fn at(offset: usize) -> MemArg {
    MemArg { align: 1, offset: offset as u64 }
}

/// How a value of this type is kept in memory. A reference cannot be.
fn memory_access(ty: ValType) -> Option<(LoadKind, StoreKind)> {
    Some(match ty {
        ValType::I32 => (LoadKind::I32 { atomic: false }, StoreKind::I32 { atomic: false }),
        ValType::I64 => (LoadKind::I64 { atomic: false }, StoreKind::I64 { atomic: false }),
        ValType::F32 => (LoadKind::F32, StoreKind::F32),
        ValType::F64 => (LoadKind::F64, StoreKind::F64),
        ValType::V128 => (LoadKind::V128, StoreKind::V128),
        ValType::Ref(_) => return None,
    })
}

fn add_mark_range(module: &mut Module, marks: Marks) -> FunctionId {
    let [start, length, first] = [I32; 3].map(|ty| module.locals.add(ty));
    let mut builder = FunctionBuilder::new(&mut module.types, &[I32, I32], &[]);
    let mut code = builder.func_body();
    code.local_get(length).i32_const(Layout::OVERHANG as i32).binop(BinaryOp::I32LeU).if_else(
        None,
        |short| marks.set(short, start, 0),
        |long| {
            long.local_get(start).i32_const(BLOCK_BITS).binop(BinaryOp::I32ShrU).local_tee(first);
            long.i32_const(marks.start as i32).binop(BinaryOp::I32Add).i32_const(1);
            long.local_get(start).local_get(length).binop(BinaryOp::I32Add).i32_const(1).binop(BinaryOp::I32Sub);
            long.i32_const(BLOCK_BITS).binop(BinaryOp::I32ShrU).local_get(first).binop(BinaryOp::I32Sub);
            long.i32_const(1).binop(BinaryOp::I32Add).memory_fill(marks.shadow);
        },
    );
    builder.finish(vec![start, length], &mut module.funcs)
}

fn add_virtual_size(module: &mut Module, memory: MemoryId, shadow: MemoryId, slot: MemArg) -> VirtualSize {
    let initial = module.memories.get(memory).initial * Layout::PAGE as u64;
    let bytes = module.globals.add_local(I64, true, false, ConstExpr::Value(Value::I64(initial as i64)));

    // The real memory grows only when the new size is past it, and so refuses what it always would.
    let [delta, old, new] = [I32, I64, I64].map(|ty| module.locals.add(ty));
    let mut grow = FunctionBuilder::new(&mut module.types, &[I32], &[I32]);
    let mut code = grow.func_body();
    code.global_get(bytes).i64_const(16).binop(BinaryOp::I64ShrU).local_tee(old);
    code.local_get(delta).unop(UnaryOp::I64ExtendUI32).binop(BinaryOp::I64Add).local_tee(new);
    code.memory_size(memory).unop(UnaryOp::I64ExtendUI32).binop(BinaryOp::I64GtU);
    when(&mut code, |code| {
        code.local_get(new).unop(UnaryOp::I32WrapI64).memory_size(memory).binop(BinaryOp::I32Sub);
        code.memory_grow(memory).i32_const(-1).binop(BinaryOp::I32Eq);
        when(code, |code| _ = code.i32_const(-1).return_());
    });
    code.local_get(new).i64_const(16).binop(BinaryOp::I64Shl).global_set(bytes);
    code.i32_const(0).global_get(bytes).store(shadow, StoreKind::I64 { atomic: false }, slot);
    code.local_get(old).unop(UnaryOp::I32WrapI64);
    let grow = grow.finish(vec![delta], &mut module.funcs);

    let [start, length] = [I32; 2].map(|ty| module.locals.add(ty));
    let mut check = FunctionBuilder::new(&mut module.types, &[I32, I32], &[]);
    let mut code = check.func_body();
    code.local_get(start).unop(UnaryOp::I64ExtendUI32).local_get(length).unop(UnaryOp::I64ExtendUI32);
    code.binop(BinaryOp::I64Add).global_get(bytes).binop(BinaryOp::I64GtU);
    let byte = LoadKind::I32_8 { kind: ExtendedLoad::ZeroExtend };
    when(&mut code, |code| _ = code.i32_const(-1).load(memory, byte, at(1)).drop());
    VirtualSize { bytes, grow, check_range: check.finish(vec![start, length], &mut module.funcs) }
}

fn when(code: &mut InstrSeqBuilder, then: impl FnOnce(&mut InstrSeqBuilder)) {
    code.if_else(None, then, |_| {});
}
