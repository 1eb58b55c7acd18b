//! The scan: everything that a function can do to fields, through all the code that it can reach.
//!
//! Locks are taken by what this finds, so it must miss nothing. It builds a graph with three kinds of node:
//!
//! - a function has an edge to each function that it calls, and to each type by which it calls indirectly;
//! - a type has an edge to each function of that type whose address is taken, and to each of its direct subtypes;
//! - an accessor that takes a field's name touches every field that it could be given.
//!
//! ```text
//! pick ──▶ type () ──▶ $clear          writes a
//!             └──────▶ $even ⇄ $odd    $odd reads b
//! ```
//!
//! With a node for each type, n indirect calls to m functions are n + m edges. The functions of a cycle reach the same
//! code, so each strongly connected component gets one vector: its own accesses joined with its successors' vectors.
//! Here `$even` and `$odd` get {b: read}, and `pick` gets {a: write, b: read}.
//!
//! It does not look at values, so it leaves in dead branches, and does not tell one table from another.

use crate::error::printable;
use crate::link::Links;
use crate::module::Module;
use crate::{Accessor, Import, Mode, Vector, abi, graph};
use std::collections::hash_map::{Entry, HashMap};
use wasmparser::{ExternalKind, TypeRef};

/// Nodes are numbered as functions are, and the other kinds follow.
#[derive(Clone, Debug)]
pub(crate) struct CallGraph {
    edges: Vec<Vec<u32>>,
    /// What each node does to fields by itself.
    touches: Vec<Vec<(usize, Mode)>>,
    /// One for each function.
    names: Vec<String>,
}

/// What a function can do.
#[derive(Default)]
pub(crate) struct Effects {
    pub access: Vector,
    pub calls: bool,
    pub schedules: bool,
    /// Whether it reaches an import that [`looks_outside`].
    pub looks_outside: bool,
}

impl Effects {
    fn join(&mut self, other: &Effects) {
        self.access.join(&other.access);
        self.calls |= other.calls;
        self.schedules |= other.schedules;
        self.looks_outside |= other.looks_outside;
    }
}

/// Whether an import sees or changes anything but the object's own fields.
pub(crate) fn looks_outside(import: &Import) -> bool {
    matches!(
        import,
        Import::Host(_) | Import::Commutant("call" | "schedule" | "cancel" | "now" | "call_time" | "random" | "caller")
    )
}

/// The effects of every node that some roots reach.
pub(crate) struct Scan {
    component: Vec<Option<usize>>,
    effects: Vec<Effects>,
}

impl Scan {
    /// `None` if no root reaches the function.
    pub fn effects(&self, function: u32) -> Option<&Effects> {
        self.component[function as usize].map(|component| &self.effects[component])
    }
}

impl CallGraph {
    pub fn new(module: &Module<'_>, links: &Links) -> CallGraph {
        let types = module.types.as_ref();
        let functions = types.function_count() as usize;
        let mut graph = CallGraph {
            edges: vec![Vec::new(); functions],
            touches: vec![Vec::new(); functions],
            names: names(module),
        };

        let mut type_nodes = HashMap::new();
        for id in (0..types.core_type_count_in_module()).map(|index| types.core_type_at_in_module(index)) {
            if let Entry::Vacant(slot) = type_nodes.entry(id) {
                let node = *slot.insert(graph.add_node(Vec::new()));
                // A supertype is defined before its subtypes.
                if let Some(supertype) = types.supertype_of(id) {
                    graph.edges[type_nodes[&supertype] as usize].push(node);
                }
            }
        }
        let mut referenced = vec![false; functions];
        for &function in &module.facts.referenced {
            if !std::mem::replace(&mut referenced[function as usize], true) {
                graph.edges[type_nodes[&types.core_function_at(function)] as usize].push(function);
            }
        }

        let mut accessor_nodes: [Option<u32>; Accessor::MapRange as usize + 1] = Default::default();
        for (function, import) in links.imports.iter().enumerate() {
            match *import {
                Import::Field(accessor, field) => graph.touches[function].push((field, abi::mode(accessor))),
                Import::ByName(accessor) => {
                    let node = *accessor_nodes[accessor as usize].get_or_insert_with(|| {
                        graph.add_node(
                            links.reached_by_name(accessor).map(|field| (field, abi::mode(accessor))).collect(),
                        )
                    });
                    graph.edges[function].push(node);
                }
                Import::Commutant(_) | Import::Host(_) | Import::Env(_) | Import::Wasi(_) => {}
            }
        }
        for (function, body) in (links.imports.len()..).zip(&module.facts.bodies) {
            let indirect = body.indirect_calls.iter().map(|&index| type_nodes[&types.core_type_at_in_module(index)]);
            graph.edges[function] = body.calls.iter().copied().chain(indirect).collect();
            for (globals, mode) in [(&body.globals_read, Mode::Read), (&body.globals_written, Mode::Write)] {
                let fields = globals.iter().filter_map(|global| links.globals.get(global));
                graph.touches[function].extend(fields.map(|&field| (field, mode)));
            }
        }
        graph
    }

    fn add_node(&mut self, touches: Vec<(usize, Mode)>) -> u32 {
        self.edges.push(Vec::new());
        self.touches.push(touches);
        self.edges.len() as u32 - 1
    }

    pub fn scan(&self, imports: &[Import], roots: impl Iterator<Item = u32>) -> Scan {
        self.scan_for(&self.touches, imports, roots)
    }

    /// A scan in which each of the first nodes does what `touches` says, and the others do nothing to fields.
    pub fn scan_for(
        &self,
        touches: &[Vec<(usize, Mode)>],
        imports: &[Import],
        roots: impl Iterator<Item = u32>,
    ) -> Scan {
        let mut scan = Scan { component: vec![None; self.edges.len()], effects: Vec::new() };
        graph::components(&self.edges, roots, |members| {
            let mut effects = Effects::default();
            for member in members.iter().map(|&member| member as usize) {
                touches.get(member).into_iter().flatten().for_each(|&(field, mode)| effects.access.insert(field, mode));
                if let Some(import) = imports.get(member) {
                    effects.calls |= matches!(import, Import::Commutant("call"));
                    effects.schedules |= matches!(import, Import::Commutant("schedule" | "cancel"));
                    effects.looks_outside |= looks_outside(import);
                }
                // Only the members of this component have no effects yet.
                self.edges[member].iter().filter_map(|&next| scan.effects(next)).for_each(|next| effects.join(next));
            }
            members.iter().for_each(|&member| scan.component[member as usize] = Some(scan.effects.len()));
            scan.effects.push(effects);
        });
        scan
    }

    /// The names of the functions on a shortest path from `from` to code that uses `field` in `mode`.
    pub fn path_to_field(&self, from: u32, field: usize, mode: Mode) -> Option<Vec<String>> {
        self.path(from, |node| self.touches[node as usize].contains(&(field, mode)))
    }

    /// The names of the functions on a shortest path from `from` to a node that `is_goal`.
    pub fn path(&self, from: u32, is_goal: impl Fn(u32) -> bool) -> Option<Vec<String>> {
        let path = graph::shortest_path(&self.edges, from, |node| (node as usize) < self.names.len(), is_goal)?;
        Some(path.into_iter().filter_map(|node| self.names.get(node as usize).cloned()).collect())
    }
}

/// Names each function by its import, else by the name section, else by an export, else by its index.
fn names(module: &Module<'_>) -> Vec<String> {
    let facts = &module.facts;
    let exports = facts.exports.iter().rev().filter(|export| export.kind == ExternalKind::Func);
    let exports: HashMap<u32, &str> = exports.map(|export| (export.index, export.name)).collect();
    let imported = facts.imports.iter().filter(|(_, import)| matches!(import.ty, TypeRef::Func(_)));
    let imported = imported.map(|(_, import)| match import.module {
        "field" => import.name.to_owned(),
        module => format!("{module}.{}", printable(import.name, 200)),
    });
    let defined = (facts.imported_functions..module.types.as_ref().function_count()).map(|function| {
        let name = facts.names.functions.get(&function).or_else(|| exports.get(&function));
        name.map_or_else(|| format!("function {function}"), |name| printable(name, 200))
    });
    imported.chain(defined).collect()
}
