//! Finds the stores of the form `x = x + amount`, for advice.
//!
//! It runs a function once from top to bottom on symbols in place of values, and follows no branch:
//!
//! ```text
//! call $get:n     [n]
//! local.get 0     [n, ?]
//! i64.add         [n + ?]
//! local.tee 1     [n + ?]     local 1 is n + ?
//! call $set:n     []          a store to `set:n` that adds to `get:n`
//! ```
//!
//! That can be fooled, so nothing but advice may depend on it.

use std::collections::HashMap;
use wasmparser::Operator;

/// Where a field's number may come from or go to.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Place {
    Global(u32),
    /// An imported function.
    Import(u32),
}

/// An assignment.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Store {
    pub to: Place,
    /// If the value is a sum, the places that its terms were loaded from.
    pub terms: [Option<Place>; 2],
}

#[derive(Clone, Copy, Default)]
enum Symbol {
    #[default]
    Unknown,
    Negative,
    Loaded(Place),
    Sum([Option<Place>; 2]),
}

impl Symbol {
    fn plus(self, other: Symbol) -> Symbol {
        let term = |symbol| match symbol {
            Symbol::Loaded(place) => Some(place),
            Symbol::Sum([first, second]) => first.or(second),
            Symbol::Unknown | Symbol::Negative => None,
        };
        match (self, other) {
            // Compilers turn `x - 1` into `x + -1`.
            (Symbol::Negative, _) | (_, Symbol::Negative) => Symbol::Unknown,
            _ if term(self) == term(other) => Symbol::Unknown,
            _ => Symbol::Sum([term(self), term(other)]),
        }
    }
}

pub(super) struct Tracker {
    imported_functions: u32,
    stack: Vec<Symbol>,
    locals: HashMap<u32, Symbol>,
}

impl Tracker {
    pub fn new(imported_functions: u32) -> Tracker {
        Tracker { imported_functions, stack: Vec::new(), locals: HashMap::new() }
    }

    /// Runs a valid instruction, which leaves `height` values on the stack.
    pub fn step(&mut self, operator: &Operator<'_>, arity: (u32, u32), height: u32, stores: &mut Vec<Store>) {
        use Operator::*;
        let operand = |depth: usize| self.stack.iter().rev().nth(depth).copied().unwrap_or_default();
        let (top, second) = (operand(0), operand(1));
        let mut store = |to| {
            stores.push(Store { to, terms: if let Symbol::Sum(terms) = top { terms } else { [None; 2] } });
            Symbol::Unknown
        };
        let result = match *operator {
            GlobalGet { global_index } => Symbol::Loaded(Place::Global(global_index)),
            GlobalSet { global_index } => store(Place::Global(global_index)),
            Call { function_index } | ReturnCall { function_index } if function_index < self.imported_functions => {
                let place = Place::Import(function_index);
                if arity.0 == 0 { Symbol::Loaded(place) } else { store(place) }
            }
            LocalGet { local_index } => self.locals.get(&local_index).copied().unwrap_or_default(),
            LocalSet { local_index } | LocalTee { local_index } => {
                self.locals.insert(local_index, top);
                top
            }
            I32Const { value: ..0 } | I64Const { value: ..0 } => Symbol::Negative,
            I32Add | I64Add => second.plus(top),
            _ => Symbol::Unknown,
        };
        self.stack.resize(height.saturating_sub(arity.1) as usize, Symbol::Unknown);
        self.stack.resize(height as usize, result);
    }
}
