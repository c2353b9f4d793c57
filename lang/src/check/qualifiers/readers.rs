//! The data-race check for `par` and `par_map`: if one side may write through a name, the other
//! side must not reach it. The check uses the names that each side mentions, and not its qualifier,
//! because `move` removes names from a closure's qualifier.
//!
//! A function *only reads* a variable of plain data, or an immutable name for a `Ref` of plain data,
//! if it does nothing with it but look at the content. That is a fact about its code, and no part of
//! any type.

use foldhash::{HashMap, HashSet};

use super::finding::Mistake;
use super::names::{Kind, NameId};
use super::saturation::Saturation;
use super::set::Qualifier;
use super::walk::FunctionFacts;
use crate::hir::{ExprId, ExprKind, FnId, FnKind, Program, Stmt, Table, TyKind, VarId};
use crate::library::HostKind;

pub struct Readers<'a> {
    program: &'a Program,
    functions: &'a Table<FnId, FunctionFacts>,
    /// The declared functions that use a name through which they may write. It is computed lazily.
    writers: Option<HashSet<FnId>>,
    /// For each function that was asked about, what [`Readers::more_than_read`] gives.
    more_than_read: HashMap<FnId, HashSet<VarId>>,
}

impl<'a> Readers<'a> {
    pub fn new(program: &'a Program, functions: &'a Table<FnId, FunctionFacts>) -> Readers<'a> {
        Readers { program, functions, writers: None, more_than_read: HashMap::default() }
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
                if self.only_reads(sides[mine].1, name, graph)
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

    fn only_reads(&mut self, side: FnId, name: NameId, graph: &mut Saturation<'_>) -> bool {
        let Kind::Function(function) = graph.names[name].kind else {
            return self.is_read_only(name, graph) || self.only_looks_at(side, name, graph);
        };
        if self.writers.is_none() {
            self.writers = Some(self.find_writers(graph));
        }
        self.writers.as_ref().is_some_and(|writers| !writers.contains(&function))
    }

    /// Whether nothing can be changed through the name, whatever the code does.
    fn is_read_only(&self, name: NameId, graph: &mut Saturation<'_>) -> bool {
        let is_shared_view = match graph.names[name].kind {
            Kind::Variable(var) | Kind::Parameter(var) if !self.program[var].is_lent() => {
                matches!(self.program[self.program[var].ty], TyKind::Resource { id, view: true }
                    if self.program[id].kind == HostKind::Resource { sync: true })
            }
            _ => false,
        };
        is_shared_view || !graph.has_roots(name)
    }

    /// Whether the name holds plain data, and the function does nothing but look at that.
    fn only_looks_at(&mut self, function: FnId, name: NameId, graph: &mut Saturation<'_>) -> bool {
        let program = self.program;
        let (Kind::Variable(var) | Kind::Cell(var) | Kind::Parameter(var)) = graph.names[name].kind
        else {
            return false;
        };
        let content = match program[program[var].ty] {
            _ if program[var].mutable || program[var].is_lent() => program[var].ty,
            TyKind::Ref(content) => content,
            _ => return false,
        };
        if !program.is_data(content) {
            return false;
        }
        if !self.more_than_read.contains_key(&function) {
            let found = self.more_than_read(function, graph);
            self.more_than_read.insert(function, found);
        }
        !self.more_than_read[&function].contains(&var)
    }

    /// The variables that the function, or one inside it, assigns to, lends or moves, and the `Ref`s
    /// that it changes or hands on.
    fn more_than_read(&self, function: FnId, graph: &mut Saturation<'_>) -> HashSet<VarId> {
        let program = self.program;
        let body =
            |id: FnId, moves: bool| program[id].body.map(|it| (it, moves || program[id].moves));
        let (mut found, mut todo) = (HashSet::default(), Vec::from_iter(body(function, false)));
        while let Some((expr, moves)) = todo.pop().filter(|_| graph.budget.spend(1)) {
            match program[expr].kind {
                ExprKind::Var(var) if moves || !program.is_data(program[var].ty) => {
                    found.insert(var);
                }
                ExprKind::Deref(cell)
                    if !moves && matches!(program[cell].kind, ExprKind::Var(_)) =>
                {
                    continue;
                }
                ExprKind::Assign { place, .. } | ExprKind::Lend(place) | ExprKind::Move(place) => {
                    found.extend(first_variable(program, place));
                }
                ExprKind::Closure(inner) => todo.extend(body(inner, moves)),
                ExprKind::Block { ref statements, .. } => {
                    todo.extend(statements.iter().filter_map(|statement| match *statement {
                        Stmt::Function(inner) => body(inner, moves),
                        _ => None,
                    }));
                }
                _ => {}
            }
            program[expr].kind.each_child(|child| todo.push((child, moves)));
        }
        found
    }

    fn find_writers(&mut self, graph: &mut Saturation<'_>) -> HashSet<FnId> {
        let mut users: HashMap<FnId, Vec<FnId>> = HashMap::default();
        let mut todo = Vec::new();
        let (program, functions) = (self.program, self.functions);
        for (function, facts) in
            functions.iter().filter(|&(id, _)| program[id].kind != FnKind::Closure)
        {
            for &(name, _) in facts.used.iter() {
                let kind = graph.names[name].kind;
                match kind {
                    Kind::Function(used) => users.entry(used).or_default().push(function),
                    _ if self.only_reads(function, name, graph) => {}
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

/// The variable that a place is written as starting from, even if it then looks through a `Ref`.
fn first_variable(program: &Program, mut place: ExprId) -> Option<VarId> {
    loop {
        place = match program[place].kind {
            ExprKind::Var(var) => return Some(var),
            ExprKind::Field { base, .. } | ExprKind::Index { base, .. } => base,
            ExprKind::Deref(inner) | ExprKind::Coerce(inner) => inner,
            _ => return None,
        };
    }
}
