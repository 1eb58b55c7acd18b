//! An estimate of the work of compiling a module. A unit is one plain instruction: a few microseconds, and a few
//! hundred bytes for as long as its function is being compiled.
//!
//! Size alone is a poor guide. Two bytes call a function with a thousand arguments, and four declare 50,000 locals.
//! The weights below follow what Cranelift was measured to take. Its time also grows with these products, so a
//! function pays for each of them:
//!
//! | product | because |
//! |---|---|
//! | values that outlive a basic block × basic blocks | each such value is followed through each block |
//! | those values × the targets of `br_table` | each target may need its own copy of each |
//! | loops × basic blocks, and loops × their depth | each loop checks the time limit |
//! | calls × the exception handlers around them | each call has an edge to each handler |
//! | basic blocks × basic blocks | register allocation slows down in a very large function |

use crate::{Bounds, Error};
use std::collections::HashMap;
use wasmparser::{
    BlockType, CompositeInnerType, FuncValidator, Operator, SubType, ValidatorResources, WasmModuleResources,
};

/// An empty function, or a trampoline.
pub(super) const FUNCTION: usize = 50;
/// An export, a segment, an entry of one, or an instruction of a constant expression.
pub(super) const ITEM: usize = 4;
const BASIC_BLOCK: usize = 4;
const CALL: usize = 4;
/// An instruction that becomes a few checks and a call into the engine.
const HEAVY: usize = 24;

/// What the module has cost so far.
pub(super) struct Budget<'a> {
    bounds: &'a Bounds,
    spent: usize,
    start_up_steps: usize,
}

impl Budget<'_> {
    pub fn new(bounds: &Bounds) -> Budget<'_> {
        Budget { bounds, spent: 0, start_up_steps: 0 }
    }

    pub fn spend(&mut self, cost: usize) -> Result<(), Error> {
        self.spent = self.spent.saturating_add(cost);
        Error::check_bound("units of compile cost in the module", self.spent, self.bounds.compile_cost)
    }

    /// Pays for initialisers that the engine cannot lay out ahead of time, which it compiles into one function.
    pub fn start_up(&mut self, steps: usize) -> Result<(), Error> {
        let cost = |steps: usize| steps.saturating_mul(2 * HEAVY + steps / 512);
        let before = cost(self.start_up_steps);
        self.start_up_steps += steps;
        let after = cost(self.start_up_steps);
        Error::check_bound("units of compile cost in globals and segments", after, self.bounds.function_cost)?;
        self.spend(after - before)
    }
}

/// Each function type gets a trampoline.
pub(super) fn of_type(ty: &SubType) -> usize {
    FUNCTION + ITEM * width(ty)
}

/// The number of values that a call passes, or that a structure holds.
fn width(ty: &SubType) -> usize {
    match &ty.composite_type.inner {
        CompositeInnerType::Func(function) => function.params().len() + function.results().len(),
        CompositeInnerType::Struct(structure) => structure.fields.len(),
        _ => 1,
    }
}

type Validator = FuncValidator<ValidatorResources>;

fn type_width(validator: &Validator, index: u32) -> usize {
    validator.resources().sub_type_at(index).map_or(0, width)
}

/// At least the number of values that a branch to this label carries.
fn label_width(validator: &Validator, depth: u32) -> usize {
    match validator.get_control_frame(depth as usize).map(|frame| frame.block_type) {
        Some(BlockType::FuncType(index)) => type_width(validator, index),
        Some(BlockType::Type(_)) => 1,
        Some(BlockType::Empty) | None => 0,
    }
}

/// What surrounds the instructions of one block.
#[derive(Clone, Copy, Default)]
struct Around {
    loops: usize,
    handlers: usize,
}

/// The cost of the instructions of one function so far.
#[derive(Default)]
pub(super) struct FunctionCost {
    weights: usize,
    basic_blocks: usize,
    table_targets: usize,
    loops: usize,
    open: Vec<Around>,
    locals: usize,
    /// Counts the points at which control can arrive from elsewhere.
    run: usize,
    /// The run that last set each local, or `None` once it has been read in another run.
    last_set: HashMap<u32, Option<usize>>,
    lasting_locals: usize,
    deepest_stack: usize,
}

impl FunctionCost {
    pub fn new(validator: &Validator) -> FunctionCost {
        let locals = validator.len_locals() as usize;
        let weights = FUNCTION + locals + ITEM * label_width(validator, 0);
        FunctionCost { weights, locals, ..FunctionCost::default() }
    }

    /// Counts an instruction that the validator has yet to see.
    pub fn add(&mut self, operator: &Operator<'_>, (pops, pushes): (u32, u32), validator: &Validator) {
        use Operator::*;
        let around = self.open.last().copied().unwrap_or_default();
        let unwinding = around.handlers.saturating_mul(2 * CALL + around.handlers / 8);
        let (weight, basic_blocks) = match *operator {
            Block { .. } | BrIf { .. } | Else | BrOnNull { .. } | BrOnNonNull { .. } => (1, 1),
            If { .. } => (1, 2),
            Loop { .. } => (HEAVY + 2 * around.loops, 4),
            BrTable { ref targets } => {
                let count = targets.len() as usize;
                self.table_targets += count;
                (count * label_width(validator, targets.default()), count)
            }
            TryTable { ref try_table } => {
                let carried = try_table.catches.iter().map(|catch| CALL + label_width(validator, label_of(catch)));
                (carried.sum(), 2 + try_table.catches.len())
            }
            Call { .. } | ReturnCall { .. } | CallRef { .. } | ReturnCallRef { .. } | RefFunc { .. } => {
                (CALL + unwinding, around.handlers)
            }
            CallIndirect { .. } | ReturnCallIndirect { .. } | Throw { .. } | ThrowRef => {
                (HEAVY + unwinding, 4 + around.handlers)
            }
            StructNewDefault { struct_type_index } => (HEAVY + type_width(validator, struct_type_index), 2),
            MemoryCopy { .. } | MemoryFill { .. } | MemoryInit { .. } | MemoryGrow { .. } => (HEAVY, 2),
            TableGet { .. } | TableSet { .. } | StructNew { .. } | ArrayNewFixed { .. } => (HEAVY, 2),
            RefTestNonNull { .. } | RefTestNullable { .. } | RefCastNonNull { .. } | RefCastNullable { .. } => {
                (HEAVY, 4)
            }
            BrOnCast { .. } | BrOnCastFail { .. } => (HEAVY, 4),
            StructGet { .. } | StructSet { .. } | ArrayGet { .. } | ArraySet { .. } => (2 * CALL, 0),
            _ if becomes_a_loop(operator) => (6 * HEAVY, 12),
            // A store, after which the rewritten module marks memory as dirty.
            _ if pops >= 2 && pushes == 0 => (2 * CALL, 0),
            _ => (1, 0),
        };
        let values = (pops as usize + pushes as usize).saturating_sub(3);
        self.weights = self.weights.saturating_add(weight).saturating_add(values + basic_blocks * BASIC_BLOCK);
        self.basic_blocks += basic_blocks;
        self.loops += usize::from(matches!(operator, Loop { .. }) || becomes_a_loop(operator));
        self.deepest_stack = self.deepest_stack.max(validator.operand_stack_height() as usize);
        self.run += usize::from(basic_blocks > 0 || matches!(operator, End));
        self.follow(operator, around);
    }

    /// Keeps track of the open blocks, and of the locals that outlive a basic block. Unoptimised code has thousands
    /// of locals that do not.
    fn follow(&mut self, operator: &Operator<'_>, around: Around) {
        match operator {
            Operator::Block { .. } | Operator::If { .. } => self.open.push(around),
            Operator::Loop { .. } => self.open.push(Around { loops: around.loops + 1, ..around }),
            Operator::TryTable { try_table } => {
                self.open.push(Around { handlers: around.handlers + try_table.catches.len(), ..around });
            }
            Operator::End => _ = self.open.pop(),
            &Operator::LocalSet { local_index } | &Operator::LocalTee { local_index } => {
                if let Some(run) = self.last_set.entry(local_index).or_insert(Some(0)) {
                    *run = self.run;
                }
            }
            &Operator::LocalGet { local_index } => {
                let last_set = self.last_set.entry(local_index).or_insert(Some(0));
                self.lasting_locals += usize::from(last_set.take_if(|run| *run != self.run).is_some());
            }
            _ => {}
        }
    }

    pub fn total(&self) -> usize {
        let lasting = self.lasting_locals + self.deepest_stack;
        // In 4096ths of a unit.
        let per_block = 512 * lasting + 128 * self.loops + 32 * self.locals + self.basic_blocks;
        let products =
            per_block.saturating_mul(self.basic_blocks) / 4096 + lasting.saturating_mul(self.table_targets) / 2;
        self.weights.saturating_add(products)
    }
}

fn label_of(catch: &wasmparser::Catch) -> u32 {
    use wasmparser::Catch::*;
    let (One { label, .. } | OneRef { label, .. } | All { label } | AllRef { label }) = *catch;
    label
}

fn becomes_a_loop(operator: &Operator<'_>) -> bool {
    use Operator::*;
    matches!(operator, TableCopy { .. } | TableFill { .. } | TableInit { .. } | TableGrow { .. })
        || matches!(operator, ArrayNew { .. } | ArrayNewDefault { .. } | ArrayNewData { .. } | ArrayNewElem { .. })
        || matches!(operator, ArrayCopy { .. } | ArrayFill { .. } | ArrayInitData { .. } | ArrayInitElem { .. })
}
