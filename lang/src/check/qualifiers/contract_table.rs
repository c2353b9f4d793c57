//! The contracts of a program's functions, in a form that outlives the checker's own data.
//!
//! Saturating every qualifier in advance would take quadratic time and space. So the table keeps
//! the part of the graph of names that the contracts lead to, and saturates on request.

use foldhash::{HashMap, HashSet};

use super::Qualifiers;
use super::facts::{Contract, Part, Reach, Reached};
use super::names::NameId;
use super::parts::{PartGraph, parts_within};
use super::set::Qualifier;
use crate::hir::{FnId, Program, Table};

/// Gives the same answers as [`Qualifiers::contract`] and [`Qualifiers::needs_contract`].
pub struct ContractTable {
    functions: Table<FnId, Callable>,
    needs: Callable,
    parts: Box<[Part<Nodes>]>,
    graph: Box<[Node]>,
}

struct Callable {
    contract: Contract<Nodes>,
    /// The position of each parameter among the table's parts.
    parameters: Box<[usize]>,
}

/// A qualifier, whose names are positions in the graph.
struct Nodes {
    fresh: bool,
    names: Box<[u32]>,
}

struct Node {
    reached: Reached,
    edges: Box<[u32]>,
}

/// Gives each name a position in the graph when it is first met.
#[derive(Default)]
struct Numbering {
    positions: HashMap<NameId, u32>,
    names: Vec<NameId>,
}

impl Numbering {
    fn nodes(&mut self, qualifier: &Qualifier) -> Nodes {
        Nodes { fresh: qualifier.has_fresh(), names: self.positions(qualifier.names()) }
    }

    fn positions(&mut self, names: impl Iterator<Item = NameId>) -> Box<[u32]> {
        let position = |name| {
            *self.positions.entry(name).or_insert_with(|| {
                self.names.push(name);
                self.names.len() as u32 - 1
            })
        };
        names.map(position).collect()
    }
}

impl ContractTable {
    pub fn new(program: &Program, qualifiers: &Qualifiers) -> ContractTable {
        let mut numbering = Numbering::default();
        let mut parts = PartGraph::new(program, qualifiers);
        let mut callable = |function| Callable {
            contract: qualifiers
                .unsaturated_contract(program, function)
                .map(|it| numbering.nodes(it)),
            parameters: parts.add_parameters(function),
        };
        let functions = program.functions.ids().map(|id| callable(Some(id))).collect();
        let needs = callable(None);
        let parts = parts.parts.iter().map(|part| part.map(|it| numbering.nodes(it))).collect();
        let mut graph = Vec::new();
        while let Some(&name) = numbering.names.get(graph.len()) {
            let edges = numbering.positions(qualifiers.names[name].reaches());
            graph.push(Node { reached: qualifiers.reached(name), edges });
        }
        ContractTable { functions, needs, parts, graph: graph.into() }
    }

    /// The contract of a function, or with `None` that of the script, whose parameters are its
    /// `needs`.
    pub fn get(&self, function: Option<FnId>) -> Contract {
        self.callable(function).contract.map(|nodes| self.saturate(nodes))
    }

    /// The parts of one parameter of such a contract, as [`Qualifiers::parts`] gives them.
    pub fn parts(&self, function: Option<FnId>, position: usize) -> Vec<Part> {
        let whole = self.callable(function).parameters[position];
        parts_within(&self.parts, whole, |nodes| self.saturate(nodes))
    }

    fn callable(&self, function: Option<FnId>) -> &Callable {
        function.map_or(&self.needs, |id| &self.functions[id])
    }

    fn saturate(&self, start: &Nodes) -> Reach {
        let (mut todo, mut seen) = (start.names.to_vec(), HashSet::default());
        let mut saturation = Vec::new();
        while let Some(position) = todo.pop() {
            if seen.insert(position) {
                let node = &self.graph[position as usize];
                saturation.push(node.reached);
                todo.extend(&node.edges);
            }
        }
        Reach::new(start.fresh, saturation)
    }
}
