//! The data-race check for `par` and `par_map`: if one side may write through a name, the other
//! side must not reach it. The check uses the names that each side mentions, and not its qualifier,
//! because `move` removes names from a closure's qualifier.

use foldhash::{HashMap, HashSet};

use super::finding::Mistake;
use super::names::{Kind, NameId};
use super::saturation::Saturation;
use super::set::Qualifier;
use super::walk::FunctionFacts;
use crate::hir::{ExprId, FnId, FnKind, Program, Table, TyKind};
use crate::library::HostKind;

pub struct Readers<'a> {
    program: &'a Program,
    functions: &'a Table<FnId, FunctionFacts>,
    /// The declared functions that use a name through which they may write. It is computed lazily.
    writers: Option<HashSet<FnId>>,
}

impl<'a> Readers<'a> {
    pub fn new(program: &'a Program, functions: &'a Table<FnId, FunctionFacts>) -> Readers<'a> {
        Readers { program, functions, writers: None }
    }

    pub fn race(
        &mut self,
        sides: [(ExprId, FnId); 2],
        graph: &mut Saturation<'_>,
    ) -> Option<Mistake> {
        let used = sides.map(|(_, function)| match self.program[function].kind {
            FnKind::Closure => {
                self.functions[function].used.iter().map(|&(name, _)| name).collect()
            }
            _ => Qualifier::from(graph.names.of_function(function)),
        });
        let nothing = Qualifier::empty();
        for (mine, theirs) in [(0, 1), (1, 0)] {
            for name in used[mine].names() {
                if self.only_reads(name, graph)
                    || graph.overlap(&name.into(), &used[theirs], &nothing).is_none()
                {
                    continue;
                }
                return used[theirs].names().find_map(|other| {
                    let witness = graph.overlap(&name.into(), &other.into(), &nothing)?;
                    Some(Mistake::Race {
                        sides: [(sides[mine].0, name), (sides[theirs].0, other)],
                        witness,
                    })
                });
            }
        }
        None
    }

    fn only_reads(&mut self, name: NameId, graph: &mut Saturation<'_>) -> bool {
        let Kind::Function(function) = graph.names[name].kind else {
            return self.value_only_reads(name, graph);
        };
        if self.writers.is_none() {
            self.writers = Some(self.find_writers(graph));
        }
        self.writers.as_ref().is_some_and(|writers| !writers.contains(&function))
    }

    fn value_only_reads(&self, name: NameId, graph: &mut Saturation<'_>) -> bool {
        let is_shared_view = match graph.names[name].kind {
            Kind::Variable(var) | Kind::Parameter(var) if !self.program[var].is_lent() => {
                matches!(self.program[self.program[var].ty], TyKind::Resource { id, view: true }
                    if self.program[id].kind == HostKind::Resource { sync: true })
            }
            _ => false,
        };
        is_shared_view || !graph.has_roots(name)
    }

    fn find_writers(&self, graph: &mut Saturation<'_>) -> HashSet<FnId> {
        let mut users: HashMap<FnId, Vec<FnId>> = HashMap::default();
        let mut todo = Vec::new();
        for (function, facts) in
            self.functions.iter().filter(|&(id, _)| self.program[id].kind != FnKind::Closure)
        {
            for &(name, _) in facts.used.iter() {
                let kind = graph.names[name].kind;
                match kind {
                    Kind::Function(used) => users.entry(used).or_default().push(function),
                    _ if self.value_only_reads(name, graph) => {}
                    _ => todo.push(function),
                }
            }
        }
        let mut writers = HashSet::default();
        while let Some(writer) = todo.pop() {
            if writers.insert(writer) {
                todo.extend(users.remove(&writer).unwrap_or_default());
            }
        }
        writers
    }
}
