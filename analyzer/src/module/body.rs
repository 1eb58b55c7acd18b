//! Validates one function, and notes what it calls and which globals it uses.

use super::Reader;
use super::cost::FunctionCost;
use super::increments::{Place, Store, Tracker};
use crate::Error;
use wasmparser::{FuncValidator, FunctionBody, Operator, OperatorsReader, ValidatorResources};

/// What one function does by itself. Each list is sorted and has no repeats.
#[derive(Default)]
pub(crate) struct Body {
    /// The functions that it calls by index.
    pub calls: Vec<u32>,
    /// The indices of the types by which it calls through a table or a reference.
    pub indirect_calls: Vec<u32>,
    pub globals_read: Vec<u32>,
    pub globals_written: Vec<u32>,
    /// Only for advice.
    pub stores: Vec<Store>,
    /// Only for advice: the places whose values it uses other than in a stored sum.
    pub looks: Vec<Place>,
}

impl Body {
    pub(super) fn read(
        validator: &mut FuncValidator<ValidatorResources>,
        code: &FunctionBody<'_>,
        module: &mut Reader<'_, '_>,
    ) -> Result<Body, Error> {
        let bounds = module.bounds;
        // Counted first, since the validator's own limit on them has no number in its message.
        let mut locals = validator.len_locals() as usize;
        for group in code.get_locals_reader()? {
            locals = locals.saturating_add(group?.0 as usize);
        }
        Error::check_bound("locals", locals, bounds.locals)?;
        let mut bytes = code.get_binary_reader();
        validator.read_locals(&mut bytes)?;

        let mut body = Body::default();
        let mut cost = FunctionCost::new(validator);
        let mut tracker = Tracker::new(module.facts.imported_functions);
        let mut operators = OperatorsReader::new(bytes);
        while !operators.eof() {
            let (operator, offset) = operators.read_with_offset()?;
            let arity = operator.operator_arity(&validator.visitor(offset)).unwrap_or((0, 0));
            // Validation does work that grows with the cost too, so the cost comes first.
            cost.add(&operator, arity, validator);
            Error::check_bound("units of compile cost", cost.total(), bounds.function_cost)?;
            validator.op(offset, &operator)?;
            Error::check_bound(
                "nested blocks",
                validator.control_stack_height().saturating_sub(1) as usize,
                bounds.nesting,
            )?;
            tracker.step(&operator, arity, validator.operand_stack_height(), &mut body);
            match operator {
                Operator::Call { function_index } | Operator::ReturnCall { function_index } => {
                    body.calls.push(function_index);
                }
                Operator::CallIndirect { type_index, .. }
                | Operator::ReturnCallIndirect { type_index, .. }
                | Operator::CallRef { type_index }
                | Operator::ReturnCallRef { type_index } => body.indirect_calls.push(type_index),
                Operator::RefFunc { function_index } => module.facts.referenced.push(function_index),
                Operator::GlobalGet { global_index } => body.globals_read.push(global_index),
                Operator::GlobalSet { global_index } => body.globals_written.push(global_index),
                _ => {}
            }
        }
        operators.finish()?;
        module.budget.spend(cost.total())?;

        for list in [&mut body.calls, &mut body.indirect_calls, &mut body.globals_read, &mut body.globals_written] {
            into_set(list);
        }
        into_set(&mut body.stores);
        into_set(&mut body.looks);
        Ok(body)
    }
}

fn into_set<T: Ord>(list: &mut Vec<T>) {
    list.sort_unstable();
    list.dedup();
    list.shrink_to_fit();
}
