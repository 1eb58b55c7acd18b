//! An estimate of the work of rewriting and compiling a module, in units of one plain instruction.
//!
//! Size alone is a poor guide. Two bytes call a function with a thousand arguments, four declare 50,000 locals, and
//! the compiler follows every local and every value on the stack through every basic block. So a function costs
//!
//! ```text
//! its instructions, by weight  +  (locals + deepest stack) × basic blocks / LIVE_PAIRS_PER_UNIT
//! ```

use crate::{Bounds, Error};
use wasmparser::{
    BlockType, CompositeInnerType, FuncValidator, Operator, SubType, ValidatorResources, WasmModuleResources,
};

/// An empty function, or a trampoline.
pub(super) const FUNCTION: usize = 50;
/// An export, a segment, an entry of one, or an instruction of a constant expression.
pub(super) const ITEM: usize = 4;
const BASIC_BLOCK: usize = 4;
const CALL: usize = 4;
const LIVE_PAIRS_PER_UNIT: usize = 16;

/// What the module has cost so far.
pub(super) struct Budget {
    spent: usize,
    limit: usize,
}

impl Budget {
    pub fn new(bounds: &Bounds) -> Budget {
        Budget { spent: 0, limit: bounds.compile_cost }
    }

    pub fn spend(&mut self, cost: usize) -> Result<(), Error> {
        self.spent = self.spent.saturating_add(cost);
        Error::check_bound("units of compile cost in the module", self.spent, self.limit)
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

/// At least the number of values that a branch to this label carries.
fn label_width(validator: &Validator, depth: u32) -> usize {
    match validator.get_control_frame(depth as usize).map(|frame| frame.block_type) {
        Some(BlockType::FuncType(index)) => validator.resources().sub_type_at(index).map_or(0, width),
        Some(BlockType::Type(_)) => 1,
        Some(BlockType::Empty) | None => 0,
    }
}

/// The cost of the instructions of one function so far.
pub(super) struct FunctionCost {
    weights: usize,
    basic_blocks: usize,
    locals: usize,
    deepest_stack: usize,
}

impl FunctionCost {
    pub fn new(validator: &Validator) -> FunctionCost {
        let locals = validator.len_locals() as usize;
        let weights = FUNCTION + locals + ITEM * label_width(validator, 0);
        FunctionCost { weights, basic_blocks: 0, locals, deepest_stack: 0 }
    }

    /// Counts an instruction that the validator has yet to see.
    pub fn add(&mut self, operator: &Operator<'_>, (pops, pushes): (u32, u32), validator: &Validator) {
        use Operator::*;
        let (weight, basic_blocks) = match operator {
            Block { .. } | BrIf { .. } | Else => (1, 1),
            If { .. } => (1, 2),
            // The engine checks the time limit in each loop.
            Loop { .. } => (CALL, 4),
            BrTable { targets } => {
                let (count, carried) = (targets.len() as usize, label_width(validator, targets.default()));
                (count * (1 + carried), count / 4)
            }
            TryTable { try_table } => {
                let catches = try_table.catches.len();
                (catches * CALL, 2 + catches)
            }
            Call { .. } | ReturnCall { .. } | CallRef { .. } | ReturnCallRef { .. } => (CALL, 0),
            CallIndirect { .. } | ReturnCallIndirect { .. } => (3 * CALL, 2),
            _ => (1, 0),
        };
        let values = (pops as usize + pushes as usize).saturating_sub(3);
        self.weights = self.weights.saturating_add(weight + values + basic_blocks * BASIC_BLOCK);
        self.basic_blocks += basic_blocks;
        self.deepest_stack = self.deepest_stack.max(validator.operand_stack_height() as usize);
    }

    pub fn total(&self) -> usize {
        let live_pairs = (self.locals + self.deepest_stack).saturating_mul(self.basic_blocks);
        self.weights.saturating_add(live_pairs / LIVE_PAIRS_PER_UNIT)
    }
}
