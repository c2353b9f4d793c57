//! The contracts of a program's functions, in a form that outlives the checker's own data.
//!
//! Working out every contract in advance would take quadratic time and space, and the host asks
//! for few of them. So the table keeps the signatures and the part of the graph of names that they
//! lead to, and works out a contract on request.

use foldhash::HashMap;

use super::Qualifiers;
use super::contracts::{Callable, Typing};
use super::facts::{Contract, Part, Reach, Reached};
use super::names::{NameId, saturate};
use super::parts::parts;
use super::set::Qualifier;
use super::substitute::Position;
use super::types::{Head, Type};
use crate::hir::{AdtId, FnId, Program, Table};

/// Gives the same answers as [`Qualifiers::contract`] and [`Qualifiers::needs_contract`].
pub struct ContractTable {
    functions: Table<FnId, Callable>,
    needs: Callable,
    graph: HashMap<NameId, Node>,
    shapes: HashMap<NameId, Type>,
    constructors: HashMap<AdtId, Vec<Type>>,
}

struct Node {
    reached: Reached,
    set: Qualifier,
}

impl ContractTable {
    pub fn new(program: &Program, qualifiers: &Qualifiers) -> ContractTable {
        let functions: Table<FnId, Callable> =
            program.functions.ids().map(|id| qualifiers.callable(program, Some(id))).collect();
        let needs = qualifiers.callable(program, None);
        let callables = || functions.values().chain([&needs]);

        let (mut graph, mut shapes) = (HashMap::default(), HashMap::default());
        let mut constructors = HashMap::default();
        let mut keep = |start: NameId| {
            let mut todo = Vec::new();
            let mut next = Some(start);
            while let Some(name) = next.take().or_else(|| todo.pop()) {
                graph.entry(name).or_insert_with(|| {
                    todo.extend(qualifiers.names[name].reaches());
                    Node { reached: qualifiers.reached(name), set: qualifiers.set_of(name) }
                });
            }
        };
        callables().flat_map(|callable| callable.reaches.names()).for_each(&mut keep);
        let mut types: Vec<Type> = callables().map(|callable| callable.ty.clone()).collect();
        while let Some(ty) = types.pop() {
            ty.mentions(Position::TOP, &mut |member, _| {
                let Some(name) = member.name() else { return false };
                keep(name);
                let shape = &qualifiers.names[name].ty;
                if qualifiers.names[name].kind.is_region()
                    && shapes.insert(name, shape.clone()).is_none()
                {
                    types.push(shape.clone());
                }
                false
            });
            ty.each_head(&mut |head| {
                let Head::Adt(adt) = head else { return };
                constructors.entry(adt).or_insert_with(|| {
                    let variants = program[adt].variants.iter();
                    let own = variants.map(|&variant| qualifiers.constructors[variant].clone());
                    types.extend(own.clone());
                    own.collect()
                });
            });
        }
        ContractTable { functions, needs, graph, shapes, constructors }
    }

    /// The contract of a function, or with `None` that of the script, whose parameters are its
    /// `needs`.
    pub fn get(&self, function: Option<FnId>) -> Contract {
        self.callable(function).contract(self)
    }

    /// The parts of one parameter of such a contract, as [`Qualifiers::parts`] gives them.
    pub fn parts(&self, function: Option<FnId>, position: usize) -> Vec<Part> {
        parts(self, &self.callable(function).ty, position)
    }

    fn callable(&self, function: Option<FnId>) -> &Callable {
        function.map_or(&self.needs, |id| &self.functions[id])
    }
}

impl Typing for ContractTable {
    fn shape(&self, region: NameId) -> &Type {
        &self.shapes[&region]
    }

    fn constructors(&self, adt: AdtId) -> Vec<&Type> {
        self.constructors[&adt].iter().collect()
    }

    fn reach(&self, qualifier: &Qualifier) -> Reach {
        let saturation = saturate(qualifier.names(), |name| self.graph[&name].set.names());
        Reach::new(qualifier.has_fresh(), saturation.iter().map(|name| self.graph[name].reached))
    }
}
