//! Keeps other code from a place for as long as a name stands for it.
//!
//! As in Rust, a loan lasts until the last use of its name. So this is a forward analysis over the
//! tree, in evaluation order. Code that may touch the place *breaks* the loan, and the error is to use
//! the name afterwards. To use a value that reaches the name, which only a closure can, uses it too.
//!
//! A closure that is written during a loan is walked where it stands. So only the names from before the
//! loan need to be searched for a way to its root.

use foldhash::{HashMap, HashSet};

use super::finding::{Blame, Mistake, Party, Refusal, Role, Root, Who};
use super::lending::Cells;
use super::names::NameId;
use super::reshaping::{Reshaping, Route};
use super::saturation::{Landmark, Saturation};
use super::schedule::{Unit, units};
use super::set::Qualifier;
use super::touch::Touches;
use crate::hir::{
    Anchor, Arm, Conduct, ExprId, ExprKind, FnId, Path, PatternId, Program, Stmt, Table, Ty, VarId,
    VarKind,
};
use crate::stack;

/// A logical clock, which orders the events of the walk.
type Time = u32;

/// A lent name that is in scope.
struct Loan {
    name: VarId,
    path: Path,
    root: Root,
    /// What the content of the root reaches, if that is a `Ref`.
    content: Qualifier,
    /// The way to its element, if it lies in a cell of a web.
    in_web: Option<Route>,
    began: Time,
    /// Its place is chosen, but its pattern has not matched yet. Only a change breaks it so far.
    is_reserved: bool,
    /// A closure uses it, so later code may without naming it.
    is_captured: bool,
    last_use: Option<(Time, ExprId)>,
}

/// Code that may have touched the place of a loan.
#[derive(Clone, Copy, PartialEq)]
struct Break {
    name: VarId,
    by: ExprId,
    /// Otherwise `by` only gave a value that reaches the root, which matters if unknown code runs.
    is_certain: bool,
}

/// What may have happened on the way to a point, or `None` if control does not get there.
type Breaks = Option<Vec<Break>>;

/// A loop, or a closure, whose body may run again too.
struct Repetition {
    target: Option<ExprId>,
    ends: Breaks,
    repeats: Breaks,
    thrown: Breaks,
}

struct Walk<'a, 'g, 'p> {
    program: &'p Program,
    graph: &'a mut Saturation<'g>,
    touches: &'a mut Touches<'p>,
    qualifiers: &'a Table<ExprId, Qualifier>,
    cells: &'a Cells,
    captured: HashSet<VarId>,
    /// Unknown code may pause or call back, and the host may then hand any resource to other code.
    yields_to_host: bool,
    /// It is computed only for a program that needs it.
    reshaping: Option<Reshaping>,
    loans: Vec<Loan>,
    breaks: Breaks,
    repetitions: Vec<Repetition>,
    now: Time,
    /// When a call last ran unknown code, and when one last did that or looked through a `Ref`.
    last_run: Time,
    last_look: Time,
    /// When each name was declared, for those that were during some loan.
    declared: HashMap<NameId, Time>,
    refused: HashSet<VarId>,
    refusals: Vec<Refusal>,
}

pub fn check(
    touches: &mut Touches<'_>,
    graph: &mut Saturation<'_>,
    qualifiers: &Table<ExprId, Qualifier>,
    cells: &Cells,
) -> Vec<Refusal> {
    let program = touches.program;
    if program.lent_names.names.is_empty() {
        return Vec::new();
    }
    let (loans, repetitions, declared, refused, refusals) = Default::default();
    let mut walk = Walk {
        program,
        graph,
        touches,
        qualifiers,
        cells,
        captured: captured_names(program),
        yields_to_host: program.may_pause()
            || program.functions.values().any(|it| it.is_reentrant()),
        reshaping: None,
        loans,
        breaks: Some(Vec::new()),
        repetitions,
        now: 0,
        last_run: 0,
        last_look: 0,
        declared,
        refused,
        refusals,
    };
    for unit in units(program) {
        if let Unit::Function(function) = unit {
            walk.function(function);
        }
    }
    program.modules.values().for_each(|module| walk.statements(&module.statements, 0));
    walk.end_of_top_level();
    walk.refusals
}

/// The lent names that a closure or a local function uses. In a loop, that one may run in code that
/// stands before it.
fn captured_names(program: &Program) -> HashSet<VarId> {
    let mut captured = HashSet::default();
    for (id, function) in program.functions.iter().filter(|(_, it)| it.module.is_some()) {
        let mut todo = Vec::from_iter(function.body);
        while let Some(expr) = todo.pop() {
            let names = program.lent_names.lineage(program.lent_names.through.get(&expr).copied());
            captured.extend(names.filter(|&name| program[name].function != Some(id)));
            program[expr].kind.each_child(|child| todo.push(child));
        }
    }
    captured
}

impl Walk<'_, '_, '_> {
    fn tick(&mut self) -> Time {
        self.now += 1;
        self.now
    }

    fn refuse(&mut self, name: VarId, at: ExprId, mistake: Mistake) {
        if self.refused.insert(name) {
            let blame = Blame::new(self.program[at].span, Role::Other, Some(at));
            self.refusals.push(Refusal { blame, mistake });
        }
    }

    fn end_of_top_level(&mut self) {
        let program = self.program;
        let functions = program.functions.ids().filter(|&id| program.is_entry_point(id));
        let functions = functions.map(|id| self.graph.names.of_function(id));
        let vars = program.vars.iter().filter(|it| it.1.public).map(|it| NameId::of_var(it.0));
        let keepers: Qualifier = functions.chain(vars).chain([NameId::HOST]).collect();
        for Loan { name, last_use, .. } in std::mem::take(&mut self.loans) {
            if let Some((_, at)) = last_use
                && self.graph.reaches(&keepers, NameId::of_var(name), Landmark::Root)
            {
                self.refuse(name, at, Mistake::LoanOutlived(name));
            }
        }
    }

    /// Adds the breaks of another way to the same point, as far as their loans have not ended.
    fn merge(&mut self, into: &mut Breaks, other: Breaks) {
        let Some(other) = other else { return };
        let into = into.get_or_insert_default();
        self.graph.budget.spend(other.len() * (into.len() + self.loans.len()));
        for it in other {
            let is_known =
                into.iter().any(|old| (old.name, old.is_certain) == (it.name, it.is_certain));
            if !is_known && self.loans.iter().any(|loan| loan.name == it.name) {
                into.push(it);
            }
        }
    }

    fn join(&mut self, other: Breaks) {
        let mut breaks = self.breaks.take();
        self.merge(&mut breaks, other);
        self.breaks = breaks;
    }

    /// Walks code that may or may not run, and returns the state after it.
    fn branch(&mut self, step: impl FnOnce(&mut Self)) -> Breaks {
        let before = self.breaks.clone();
        self.scoped(step);
        std::mem::replace(&mut self.breaks, before)
    }

    fn scoped(&mut self, step: impl FnOnce(&mut Self)) {
        let outer = self.loans.len();
        step(self);
        self.end_loans(outer, |_| true);
    }

    /// Ends those of the loans from position `first` on that pass the test.
    fn end_loans(&mut self, first: usize, has_ended: impl Fn(&Loan) -> bool) {
        if first < self.loans.len() {
            let ended = self.loans.extract_if(first.., |loan| has_ended(loan));
            let ended: HashSet<VarId> = ended.map(|loan| loan.name).collect();
            self.breaks.iter_mut().for_each(|all| all.retain(|it| !ended.contains(&it.name)));
        }
    }

    /// Walks a body that may run several times. `target` is the loop, or `None` for a closure.
    fn repeated(&mut self, target: Option<ExprId>, may_skip: bool, body: impl FnOnce(&mut Self)) {
        let (began, ends) = (self.tick(), self.breaks.clone().filter(|_| may_skip));
        self.repetitions.push(Repetition { target, ends, repeats: None, thrown: None });
        self.scoped(body);
        let Some(Repetition { ends, repeats, thrown, .. }) = self.repetitions.pop() else { return };
        self.join(repeats);
        self.join(thrown);
        for position in 0..self.loans.len() {
            if let Some((_, at)) = self.loans[position].last_use.filter(|it| it.0 > began) {
                self.require_unbroken(position, at);
            }
        }
        self.breaks = self.breaks.take().filter(|_| ends.is_some());
        self.join(ends);
        self.jump(None, |it| &mut it.thrown);
    }

    fn jump(&mut self, target: Option<ExprId>, to: fn(&mut Repetition) -> &mut Breaks) {
        if let Some(at) = self.repetitions.iter().rposition(|it| it.target == target) {
            let mut breaks = to(&mut self.repetitions[at]).take();
            self.merge(&mut breaks, self.breaks.clone());
            *to(&mut self.repetitions[at]) = breaks;
        }
    }

    fn function(&mut self, id: FnId) {
        let function = &self.program[id];
        self.note_declared(self.graph.names.of_function(id));
        self.repeated(None, true, |this| {
            for param in &function.params {
                this.note_declared(NameId::of_var(param.var));
                param.pattern.into_iter().for_each(|pattern| this.bind(pattern));
            }
            function.body.into_iter().for_each(|body| this.expr(body));
        });
    }

    fn note_declared(&mut self, name: NameId) {
        if !self.loans.is_empty() {
            let now = self.tick();
            self.declared.insert(name, now);
        }
    }

    fn bind(&mut self, pattern: PatternId) {
        let vars = self.program.bound_by(pattern);
        vars.iter().for_each(|&var| self.note_declared(NameId::of_var(var)));
        self.begin_loans(vars, false);
    }

    /// Begins the loans of a pattern early, since other code runs before it is matched.
    fn reserve(&mut self, pattern: PatternId) {
        self.begin_loans(self.program.bound_by(pattern), true);
    }

    fn begin_loans(&mut self, vars: impl IntoIterator<Item = VarId>, is_reserved: bool) {
        let program = self.program;
        for name in vars.into_iter().filter(|&var| program[var].kind == VarKind::LentName) {
            if let Some(position) = self.loans.iter().rposition(|loan| loan.name == name) {
                self.take_up(position);
                continue;
            }
            let path = self.program.path(self.program.lent_names.names[&name].place);
            let (root, content) = match path.anchor {
                Some(Anchor::Variable(var)) => (Root::Variable(NameId::of_var(var)), None),
                Some(Anchor::Cell(_)) if !self.cells.contains_key(&name) => {
                    (Root::Ref(Qualifier::empty()), None)
                }
                Some(Anchor::Cell(var) | Anchor::Resource(var)) => {
                    (Root::Ref(NameId::of_var(var).into()), self.cells.get(&name).cloned())
                }
                None => continue,
            };
            let (content, began) = (content.unwrap_or_default(), self.tick());
            let is_in_web =
                matches!(path.anchor, Some(Anchor::Cell(_))) && !self.cells.contains_key(&name);
            self.loans.push(Loan {
                name,
                path,
                root,
                content,
                in_web: is_in_web.then(|| Route::of_loan(program, name)).flatten(),
                began,
                is_reserved,
                is_captured: self.captured.contains(&name),
                last_use: None,
            });
        }
    }

    /// Makes a reserved loan a whole one. It keeps only what may have broken it by now.
    fn take_up(&mut self, position: usize) {
        let (name, has_run) = (self.loans[position].name, self.has_run(position));
        if let Some(breaks) = &mut self.breaks {
            breaks.retain(|it| it.name != name || it.is_certain || has_run);
            breaks.iter_mut().for_each(|it| it.is_certain |= it.name == name);
        }
        (self.loans[position].began, self.loans[position].is_reserved) = (self.tick(), false);
    }

    /// Whether code has run since the loan began that could use a value to get at its root.
    fn has_run(&self, position: usize) -> bool {
        let Loan { ref root, began, .. } = self.loans[position];
        began < if let Root::Ref(_) = root { self.last_look } else { self.last_run }
    }

    /// Walks the statements of a block, whose own loans are those from position `first` on.
    fn statements(&mut self, statements: &[Stmt], first: usize) {
        let program = self.program;
        for statement in statements {
            let span = match *statement {
                Stmt::Let { span, .. } => span,
                Stmt::Expr(expr) => program[expr].span,
                Stmt::Function(function) => program[function].span,
            };
            // A loan that nothing can use again is dropped, so that a long block costs linear time.
            self.graph.budget.spend(self.loans.len());
            self.end_loans(first, |loan| {
                span.start < span.end
                    && program.lent_names.names[&loan.name].end <= span.start
                    && !loan.is_captured
            });
            match *statement {
                Stmt::Function(function) => self.function(function),
                Stmt::Expr(expr) => self.expr(expr),
                Stmt::Let { pattern, value, otherwise, .. } => {
                    if let ExprKind::Tuple(_) = program[value].kind {
                        self.reserve(pattern);
                    }
                    self.expr(value);
                    otherwise.into_iter().for_each(|it| drop(self.branch(|this| this.expr(it))));
                    self.bind(pattern);
                }
            }
        }
    }

    fn expr(&mut self, id: ExprId) {
        self.graph.budget.at = self.program[id].span;
        if self.graph.budget.spend(self.loans.len()) {
            stack::grow(|| self.evaluate(id));
        }
        if self.program[id].ty == Ty::NEVER {
            self.breaks = None;
        }
    }

    fn evaluate(&mut self, id: ExprId) {
        match &self.program[id].kind {
            ExprKind::Var(_)
            | ExprKind::Field { .. }
            | ExprKind::Index { .. }
            | ExprKind::Deref(_)
            | ExprKind::HostPlace { .. } => {
                self.locate(id);
                self.access(id);
            }
            &ExprKind::Lend(place) => self.locate(place),
            &ExprKind::Function(function) => self.name_function(function, id),
            &ExprKind::Closure(closure) => self.function(closure),
            ExprKind::Call { callee, args, .. } => self.call(id, *callee, args),
            ExprKind::Split { parts, call } => {
                let parts: Vec<ExprId> = parts.iter().map(|part| part.1).collect();
                self.lending(&parts, None, |this| this.expr(*call));
            }
            ExprKind::Block { statements, tail } => self.scoped(|this| {
                this.statements(statements, this.loans.len());
                tail.iter().for_each(|&tail| this.expr(tail));
            }),
            &(ExprKind::And(first, second) | ExprKind::Or(first, second)) => {
                self.expr(first);
                let taken = self.branch(|this| this.expr(second));
                self.join(taken);
            }
            &ExprKind::If { condition, then, otherwise } => {
                self.expr(condition);
                let taken = self.branch(|this| this.expr(then));
                self.expr(otherwise);
                self.join(taken);
            }
            ExprKind::Match { scrutinee, arms } => self.scoped(|this| this.arms(*scrutinee, arms)),
            &ExprKind::Assign { place, value, .. } => {
                self.expr(value);
                self.expr(place);
                self.change(place, None);
            }
            &ExprKind::Loop(body) => self.repeated(Some(id), false, |this| this.expr(body)),
            &ExprKind::For { pattern, source, body } => {
                self.expr(source);
                self.repeated(Some(id), true, |this| {
                    this.bind(pattern);
                    this.expr(body);
                });
            }
            kind => {
                kind.each_child(|child| self.expr(child));
                match *kind {
                    ExprKind::Break { target, .. } => self.jump(Some(target), |it| &mut it.ends),
                    ExprKind::Continue { target } => self.jump(Some(target), |it| &mut it.repeats),
                    ExprKind::Return(_) | ExprKind::Try(_) => self.jump(None, |it| &mut it.repeats),
                    _ => {}
                }
            }
        }
    }

    fn arms(&mut self, scrutinee: ExprId, arms: &[Arm]) {
        let first_reserved = match self.program[scrutinee].kind {
            ExprKind::Tuple(_) => 0,
            _ => arms.iter().position(|arm| arm.guard.is_some()).map_or(arms.len(), |at| at + 1),
        };
        arms[first_reserved..].iter().for_each(|arm| self.reserve(arm.pattern));
        self.expr(scrutinee);
        let mut ends = None;
        for arm in arms {
            let mut guarded = None;
            let end = self.branch(|this| {
                this.bind(arm.pattern);
                arm.guard.iter().for_each(|&guard| this.expr(guard));
                guarded = arm.guard.and_then(|_| this.breaks.clone());
                this.expr(arm.body);
            });
            let names = self.program.bound_by(arm.pattern);
            self.end_loans(0, |loan| names.contains(&loan.name));
            self.merge(&mut ends, end);
            self.join(guarded);
        }
        self.breaks = ends;
    }

    fn call(&mut self, call: ExprId, callee: ExprId, args: &[ExprId]) {
        self.expr(callee);
        args.iter().for_each(|&arg| self.expr(arg));
        if self.loans.is_empty() {
            return;
        }
        self.lending(args, Some(callee), |this| {
            this.run_beside_webs(call, callee);
            let now = this.tick();
            match this.touches.of_call(callee, args).0 {
                Conduct::RunsAnything => {
                    (this.last_run, this.last_look) = (now, now);
                    this.run_beside_resources(callee);
                }
                Conduct::Dereferences => this.last_look = now,
                Conduct::Inert => {}
            }
        });
        // The call may run these after all the others.
        for &operand in args.iter().chain([&callee]) {
            self.use_reached(&self.qualifiers[operand].clone(), operand);
        }
    }

    /// Breaks each loan of a resource's field, if unknown code may let the host have that resource.
    fn run_beside_resources(&mut self, callee: ExprId) {
        for position in 0..self.loans.len() {
            let is_field = matches!(self.loans[position].path.anchor, Some(Anchor::Resource(_)));
            if is_field && self.yields_to_host {
                self.note_break(position, callee, true);
            }
        }
    }

    /// Breaks each loan in a web whose element the call may move or remove.
    fn run_beside_webs(&mut self, call: ExprId, callee: ExprId) {
        let program = self.program;
        for position in 0..self.loans.len() {
            let Some(route) = &self.loans[position].in_web else { continue };
            let reshaping = self.reshaping.get_or_insert_with(|| Reshaping::of(program));
            let runs = |callee, args: &[ExprId]| self.touches.of_call(callee, args);
            if reshaping.displaces(program, (call, route), runs, self.graph.budget) {
                self.note_break(position, callee, true);
            }
        }
    }

    /// Notes that a place is assigned, or lent to `callee`. It has been noted as an access too.
    fn change(&mut self, place: ExprId, callee: Option<ExprId>) {
        if self.loans.is_empty() {
            return;
        }
        let (program, path) = (self.program, self.program.path(place));
        let (through, route) =
            (program.lent_name_at(path.root), Route::of_change(program, place, callee));
        for position in 0..self.loans.len() {
            let Loan { name, is_reserved, ref in_web, .. } = self.loans[position];
            let displaces =
                route.as_ref().zip(in_web.as_ref()).is_some_and(|it| it.0.displaces(program, it.1));
            let breaks = match is_reserved {
                true => displaces || self.may_overlap(&path, position),
                false => displaces && !program.lent_names.lineage(through).any(|it| it == name),
            };
            if breaks {
                self.note_break(position, place, true);
            }
        }
    }

    /// Runs `during` while the places of the `&mut` arguments are lent on.
    fn lending(&mut self, args: &[ExprId], callee: Option<ExprId>, during: impl FnOnce(&mut Self)) {
        let program = self.program;
        let places = args.iter().filter_map(|&arg| match program[arg].kind {
            ExprKind::Lend(place) => Some(place),
            _ => None,
        });
        for place in places.clone() {
            self.access(place);
            self.change(place, callee);
        }
        during(self);
        places
            .for_each(|place| self.use_name(program.lent_name_at(program.path(place).root), place));
    }

    /// Evaluates the operands of a place, but not the variable at its root.
    fn locate(&mut self, place: ExprId) {
        let program = self.program;
        stack::grow(|| match program[place].kind {
            ExprKind::Var(_) => {}
            ExprKind::Field { base, .. } => self.locate(base),
            ExprKind::Index { base, index } => {
                self.locate(base);
                // An index that no text stands for belongs to a lent name.
                if program[index].span.start < program[index].span.end {
                    self.expr(index);
                }
            }
            ref root @ (ExprKind::Deref(_) | ExprKind::HostPlace { .. }) => root.each_child(|it| {
                if it != program.holder(place) || !matches!(program[it].kind, ExprKind::Var(_)) {
                    self.expr(it);
                }
            }),
            _ => self.expr(place),
        });
    }

    fn access(&mut self, place: ExprId) {
        if self.loans.is_empty() {
            return;
        }
        let (program, path) = (self.program, self.program.path(place));
        let through = program.lent_name_at(path.root);
        self.use_name(through, place);
        let variable = match program[program.holder(path.root)].kind {
            ExprKind::Var(var) => Some(var),
            _ => None,
        };
        let gives_tracked = !program.is_data(program[place].ty);
        let is_in_resource = matches!(program[path.root].kind, ExprKind::HostPlace { .. });
        let value =
            variable.filter(|_| gives_tracked || is_in_resource).map(|var| self.value_of(var));
        value.iter().for_each(|value| self.use_reached(value, place));
        for position in 0..self.loans.len() {
            let is_own = self.is_related(through, self.loans[position].name);
            if !is_own && !self.loans[position].is_reserved && self.may_overlap(&path, position) {
                self.note_break(position, place, true);
            } else if let Some((var, value)) = variable.zip(value.as_ref()) {
                self.expose(position, (var, value), is_own, place);
            }
        }
    }

    /// What a variable's value reaches.
    fn value_of(&self, var: VarId) -> Qualifier {
        let name = NameId::of_var(var);
        match self.program[var].mutable || self.program[var].is_lent() {
            true => self.graph.names[name].reaches().collect(),
            false => name.into(),
        }
    }

    /// Whether an access through the first name leaves the loan of the second intact: it is a part of
    /// that, or one pattern has taken the two from different parts of a value.
    fn is_related(&mut self, through: Option<VarId>, loan: VarId) -> bool {
        let names = &self.program.lent_names;
        let are_siblings =
            |a: VarId, b: VarId| a != b && names.names[&a].origin == names.names[&b].origin;
        names.lineage(through).any(|ours| {
            let mut theirs = names.lineage(Some(loan)).take_while(|_| self.graph.budget.spend(1));
            ours == loan || theirs.any(|theirs| are_siblings(ours, theirs))
        })
    }

    fn may_overlap(&mut self, path: &Path, position: usize) -> bool {
        let (program, loan) = (self.program, &self.loans[position]);
        if path.anchor == loan.path.anchor {
            return !path.parts_from(&loan.path);
        }
        // To look through the `Ref` or the resource that a variable holds is to read that variable.
        if let ExprKind::Var(holder) = program[program.holder(path.root)].kind
            && loan.path.anchor == Some(Anchor::Variable(holder))
        {
            return true;
        }
        let (&ExprKind::Deref(cell), Some(Anchor::Cell(_))) =
            (&program[path.root].kind, loan.path.anchor)
        else {
            return false;
        };
        let [ours, theirs] = [path.root, loan.path.root].map(|root| program[root].ty);
        let may_be_same = match ours == theirs {
            true => !path.parts_from(&loan.path),
            false => program.types.has_params(ours) || program.types.has_params(theirs),
        };
        may_be_same
            && self.graph.reaches_root(&loan.root, &loan.content, &self.qualifiers[cell]).is_some()
    }

    /// Notes that the code has a value of the variable, which may lead to the root of a loan.
    fn expose(
        &mut self,
        position: usize,
        (var, value): (VarId, &Qualifier),
        is_own: bool,
        at: ExprId,
    ) {
        let Loan { root, content, path, began, .. } = &self.loans[position];
        let is_older = self.declared.get(&NameId::of_var(var)).is_none_or(|time| time < began);
        // Any code that has a resource can use its fields.
        let is_certain = matches!(path.anchor, Some(Anchor::Resource(_)));
        let witness = match path.anchor {
            Some(Anchor::Resource(_)) if is_own => None,
            Some(Anchor::Cell(cell))
                if cell == var && !matches!(self.program[at].kind, ExprKind::Var(_)) =>
            {
                let place = Party { who: Who::Callee, expr: None, qualifier: content.clone() };
                self.graph.holds_itself(root, &place)
            }
            _ if is_older => self.graph.reaches_root(root, content, value),
            _ => None,
        };
        if witness.is_some() {
            self.note_break(position, at, is_certain);
        }
    }

    fn name_function(&mut self, function: FnId, at: ExprId) {
        let name = match &self.program[function] {
            _ if self.loans.is_empty() => return,
            it if it.module.is_some() => self.graph.names.of_function(function),
            it if it.is_reentrant() => NameId::HOST,
            _ => return,
        };
        self.use_reached(&name.into(), at);
        for position in 0..self.loans.len() {
            let Loan { root, content, path, began, .. } = &self.loans[position];
            if self.declared.get(&name).is_some_and(|time| time > began)
                || self.graph.reaches_root(root, content, &name.into()).is_none()
            {
                continue;
            }
            let is_certain = match *root {
                Root::Variable(cell) => self.touches.names(vec![function], cell, self.graph),
                Root::Ref(_) => matches!(path.anchor, Some(Anchor::Resource(_))),
            };
            self.note_break(position, at, is_certain);
        }
    }

    fn note_break(&mut self, position: usize, by: ExprId, is_certain: bool) {
        let name = self.loans[position].name;
        if let Some(breaks) = &mut self.breaks
            && self.graph.budget.spend(breaks.len())
            && !breaks.iter().any(|it| (it.name, it.is_certain) == (name, is_certain))
        {
            breaks.push(Break { name, by, is_certain });
            // A throw may end the closure at any later call, and its caller then goes on.
            self.jump(None, |it| &mut it.thrown);
        }
    }

    /// Uses each loan that a closure in the value may use.
    fn use_reached(&mut self, value: &Qualifier, at: ExprId) {
        for position in 0..self.loans.len() {
            let Loan { name, is_captured, .. } = self.loans[position];
            if is_captured && self.graph.reaches(value, NameId::of_var(name), Landmark::Root) {
                self.use_name(Some(name), at);
            }
        }
    }

    fn use_name(&mut self, name: Option<VarId>, at: ExprId) {
        for name in self.program.lent_names.lineage(name) {
            self.graph.budget.spend(self.loans.len());
            if let Some(position) = self.loans.iter().rposition(|loan| loan.name == name) {
                self.loans[position].last_use = Some((self.tick(), at));
                self.require_unbroken(position, at);
            }
        }
    }

    fn require_unbroken(&mut self, position: usize, used: ExprId) {
        let (name, has_run) = (self.loans[position].name, self.has_run(position));
        let own =
            self.breaks.iter().flatten().filter(|it| it.name == name && (it.is_certain || has_run));
        if let Some(&Break { by, .. }) = own.max_by_key(|it| it.is_certain) {
            self.refuse(name, by, Mistake::LoanBroken { name, by, used });
        }
    }
}
