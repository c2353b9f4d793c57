//! Plans inlining, for the whole program, before any of it is lowered. The plan also says which
//! variables are shared with closures, since a closure that is inlined captures nothing.
//!
//! Invariant: whether a call is inlined depends on its callee alone. In each cycle of calls, the
//! first function that is reached again is never inlined, so inlining terminates.

use foldhash::HashMap;

use super::Options;
use super::chain::{self, Chain, Origin, SteppingLoop};
use crate::hir::{
    ExprId, ExprKind, FnId, FnKind, Literal, Mode, ModuleId, PatternKind, Program, Stmt, Table,
    TyKind, VarId, VarKind,
};
use crate::stack;

/// A function is inlined if it has at most this many expressions, counting all that is inlined into
/// it.
const SMALL: usize = 40;
/// The limit for a function that can have a closure inlined into it. It is higher because that
/// saves a call for each element of a loop.
const SMALL_WITH_CALLBACK: usize = 120;
/// The size that the code of one stage of a chain counts as.
const STAGE: usize = 6;
/// If inlining would grow a program beyond twice its size plus this many expressions, nothing in it
/// is inlined.
const MAX_GROWTH: usize = 200_000;

#[derive(Clone, Copy, Default)]
pub struct VarFacts {
    /// Code that runs in another frame uses the variable.
    pub shared: bool,
    pub moved: bool,
    pub mentions: u32,
    /// The variable is used inside a loop or a closure.
    pub in_loop: bool,
    /// The variable is a parameter that is called in at most one place, and used in no other way. A
    /// closure literal that is passed for it is inlined at that call.
    pub is_callback: bool,
    /// The variable is a parameter that is a list or an `Iter`, and is only looped over, at most once. The
    /// result of an adapter that is passed for it is not made.
    pub is_walked: bool,
    calls: u32,
    is_used_as_value: bool,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Decision {
    #[default]
    Unseen,
    InProgress,
    /// The function is inlined, and has this size.
    Inlined(usize),
    Called,
}

pub struct InlinePlan {
    pub vars: Table<VarId, VarFacts>,
    decisions: Table<FnId, Decision>,
    /// The immutable top-level variables that are set to a scalar literal.
    pub constants: HashMap<VarId, Literal>,
    /// Whether the closures of a [`Chain`] are inlined where it is consumed.
    pub fuses_chains: bool,
    /// Whether a call could pause a task. A `Task` is never kept, so it can only come in through a
    /// parameter, by itself or in a closure of another script's.
    pub may_pause: bool,
}

struct Planner<'p> {
    program: &'p Program,
    inlines: bool,
    plan: InlinePlan,
    /// For each closure and local function, how many closures that are not inlined enclose its
    /// body, itself included.
    depths: Table<FnId, u32>,
    modules: HashMap<VarId, ModuleId>,
    context: Context,
}

#[derive(Clone, Copy, Default)]
struct Context {
    depth: u32,
    in_loop: bool,
    /// Whether this is inside a `move` closure.
    moving: bool,
    /// The module whose top level this code belongs to, if it runs in that top level's frame.
    top_level: Option<ModuleId>,
}

impl InlinePlan {
    pub fn of(program: &Program, options: Options) -> InlinePlan {
        let (mut plan, size) = Planner::plan(program, options.optimise);
        if size > 2 * program.exprs.len() + MAX_GROWTH {
            plan = Planner::plan(program, false).0;
        }
        if options.optimise && !options.keep_globals {
            let statements = program.modules.values().flat_map(|module| &module.statements);
            plan.constants = statements.filter_map(|it| constant(program, it)).collect();
        }
        plan
    }

    pub fn is_inlined(&self, function: FnId) -> bool {
        matches!(self.decisions[function], Decision::Inlined(_))
    }

    /// Whether a closure literal that is passed as this argument of `function` is inlined.
    pub fn takes_callback(&self, program: &Program, function: FnId, argument: usize) -> bool {
        self.is_inlined(function) && self.vars[program[function].params[argument].var].is_callback
    }

    /// Whether `function` is inlined, and only loops over this argument.
    pub fn only_walks(&self, program: &Program, function: FnId, argument: usize) -> bool {
        self.is_inlined(function) && self.vars[program[function].params[argument].var].is_walked
    }
}

fn constant(program: &Program, statement: &Stmt) -> Option<(VarId, Literal)> {
    let &Stmt::Let { pattern, value, .. } = statement else { return None };
    let PatternKind::Bind { var, inner: None } = program[pattern].kind else { return None };
    match &program[value].kind {
        ExprKind::Literal(Literal::String(_)) => None,
        ExprKind::Literal(literal) if !program[var].mutable => Some((var, literal.clone())),
        _ => None,
    }
}

/// The function that a callee expression names, unless it is a local function, which may have
/// captures.
pub fn direct_callee(program: &Program, callee: ExprId) -> Option<FnId> {
    match program[callee].kind {
        ExprKind::Function(function) if program[function].kind != FnKind::Local => Some(function),
        _ => None,
    }
}

impl<'p> Planner<'p> {
    /// Makes a plan. Also returns the size of all the script's code after inlining.
    fn plan(program: &'p Program, inlines: bool) -> (InlinePlan, usize) {
        let own = program.functions.values().filter(|it| it.module.is_some());
        let plan = InlinePlan {
            vars: program.vars.map(|_| VarFacts::default()),
            decisions: program.functions.map(|_| Decision::Unseen),
            constants: HashMap::default(),
            fuses_chains: inlines,
            may_pause: own
                .flat_map(|it| &it.params)
                .map(|it| program[it.var].ty)
                .any(|ty| !program.is_data(ty) && !matches!(program[ty], TyKind::Resource { .. })),
        };
        let modules =
            program.modules.iter().flat_map(|(id, it)| it.vars.iter().map(move |&var| (var, id)));
        let (depths, context) = (program.functions.map(|_| 0), Context::default());
        let mut planner =
            Planner { program, inlines, plan, depths, modules: modules.collect(), context };
        let mut size = 0;
        for (id, module) in program.modules.iter() {
            size += module.functions.iter().map(|&it| planner.declared(it)).sum::<usize>();
            planner.context = Context { top_level: Some(id), ..Context::default() };
            size += module.statements.iter().map(|it| planner.statement(it)).sum::<usize>();
        }
        (planner.plan, size)
    }

    /// Decides whether to inline a function that captures nothing. Returns its size on the first
    /// visit, and 0 on later ones.
    fn declared(&mut self, id: FnId) -> usize {
        let decision = &mut self.plan.decisions[id];
        let function = &self.program[id];
        let (Decision::Unseen, Some(body)) = (*decision, function.body) else {
            if !matches!(decision, Decision::Inlined(_)) {
                *decision = Decision::Called;
            }
            return 0;
        };
        *decision = Decision::InProgress;
        let size = self.within(Context::default(), body);
        let mut limit = SMALL;
        for param in &function.params {
            let (var, facts) = (&self.program[param.var], &mut self.plan.vars[param.var]);
            let needs_no_value = (param.mode, var.mutable, param.pattern)
                == (Mode::Value, false, None)
                && (facts.calls <= 1 && !facts.is_used_as_value && !facts.shared);
            let is_iter = self.program.item_type(var.ty).is_some();
            match &self.program[var.ty] {
                TyKind::Fn(it) => facts.is_callback = needs_no_value && it.generics.is_empty(),
                TyKind::List(_) => facts.is_walked = needs_no_value,
                _ if is_iter => facts.is_walked = needs_no_value,
                _ => {}
            }
            if facts.is_callback || is_iter && facts.is_walked {
                limit = SMALL_WITH_CALLBACK;
            }
        }
        let decision = &mut self.plan.decisions[id];
        let is_inlined = self.inlines && *decision == Decision::InProgress && size <= limit;
        *decision = if is_inlined { Decision::Inlined(size) } else { Decision::Called };
        size
    }

    fn within(&mut self, context: Context, body: ExprId) -> usize {
        let outer = std::mem::replace(&mut self.context, context);
        let size = self.expression(body);
        self.context = outer;
        size
    }

    fn closure(&mut self, id: FnId, is_inlined: bool) -> usize {
        let (function, outer) = (&self.program[id], self.context);
        let depth = outer.depth + u32::from(!is_inlined);
        self.depths[id] = depth;
        let top_level = outer.top_level.filter(|_| is_inlined);
        let context =
            Context { depth, in_loop: true, moving: outer.moving || function.moves, top_level };
        function.body.map_or(0, |body| self.within(context, body))
    }

    fn statement(&mut self, statement: &Stmt) -> usize {
        let mut size = 1;
        match *statement {
            Stmt::Function(function) => size += self.closure(function, false),
            _ => statement.each_child(|child| size += self.expression(child)),
        }
        size
    }

    fn mention(&mut self, id: VarId) -> &mut VarFacts {
        let (var, facts) = (&self.program[id], &mut self.plan.vars[id]);
        let is_elsewhere = match var.kind {
            VarKind::TopLevel | VarKind::Needs => {
                self.context.top_level != self.modules.get(&id).copied()
            }
            _ => self.context.depth > var.function.map_or(0, |function| self.depths[function]),
        };
        facts.mentions += 1;
        facts.shared |= is_elsewhere;
        facts.moved |= is_elsewhere && self.context.moving && var.kind == VarKind::Local;
        facts.in_loop |= self.context.in_loop;
        facts
    }

    /// Notes a loop over a variable. A list that may be walked again is quicker to make once.
    fn walk(&mut self, id: VarId) -> &mut VarFacts {
        let may_repeat = self.context.in_loop;
        let facts = self.mention(id);
        facts.is_used_as_value |= may_repeat || facts.mentions > 1;
        facts
    }

    fn mark_moved(&mut self, value: ExprId) {
        if let ExprKind::Var(var) = self.program[value].kind {
            self.plan.vars[var].moved |= !self.program.is_data(self.program[var].ty);
        }
    }

    fn expression(&mut self, id: ExprId) -> usize {
        stack::grow(|| {
            let (program, outer) = (self.program, self.context);
            let mut size = 1;
            match program[id].kind {
                ExprKind::Var(var) => self.mention(var).is_used_as_value = true,
                ExprKind::Closure(function) => size += self.closure(function, false),
                ExprKind::Function(_) => _ = direct_callee(program, id).map(|it| self.declared(it)),
                _ if self.inlines
                    && let Some(chain) = chain::stepped_once(program, id) =>
                {
                    return size + self.chain(chain);
                }
                _ if self.inlines
                    && let Some(it) = SteppingLoop::of(program, id) =>
                {
                    size += self.chain(it.source);
                    return size + self.within(Context { in_loop: true, ..outer }, it.body);
                }
                ExprKind::Call { callee, ref args, .. } => return size + self.call(callee, args),
                ExprKind::Move(value) => self.mark_moved(value),
                ExprKind::For { source, body, .. }
                    if let ExprKind::Var(var) = program[source].kind =>
                {
                    self.walk(var).in_loop = true;
                    self.context.in_loop = true;
                    size += 1 + self.expression(body);
                    self.context = outer;
                    return size;
                }
                ExprKind::Loop(_) | ExprKind::For { .. } => self.context.in_loop = true,
                ExprKind::Block { ref statements, tail } => {
                    size += statements.iter().map(|it| self.statement(it)).sum::<usize>();
                    return size + tail.map_or(0, |tail| self.expression(tail));
                }
                ExprKind::Match { ref arms, .. } => size += arms.len(),
                _ => {}
            }
            program[id].kind.each_child(|child| size += self.expression(child));
            self.context = outer;
            size
        })
    }

    /// Plans an `Iter` that is consumed where it is written.
    fn chain(&mut self, id: ExprId) -> usize {
        let Chain { origin, stages } = Chain::of(self.program, id);
        let callback = |this: &mut Self, id: ExprId| match this.program[id].kind {
            ExprKind::Closure(function) => this.closure(function, true),
            _ => this.expression(id),
        };
        let mut size = match origin {
            Origin::Value(it) if let ExprKind::Var(var) = self.program[it].kind => {
                self.walk(var).in_loop = true;
                1
            }
            Origin::Value(it) | Origin::Collection { collection: it, .. } => self.expression(it),
            Origin::Function(it) => callback(self, it),
        };
        for stage in stages {
            // The adapter itself is called if its argument is out of range.
            self.declared(stage.function);
            size += STAGE + stage.operand.map_or(0, |it| self.expression(it));
            size += stage.callback.map_or(0, |it| callback(self, it));
        }
        size
    }

    fn call(&mut self, callee: ExprId, args: &[ExprId]) -> usize {
        let program = self.program;
        let mut size = 0;
        match program[callee].kind {
            ExprKind::Var(var) => self.mention(var).calls += 1,
            _ => size += self.expression(callee),
        }
        let direct = direct_callee(program, callee);
        if let Some(Decision::Inlined(inlined)) = direct.map(|it| self.plan.decisions[it]) {
            size += inlined;
        }
        for (index, &arg) in args.iter().enumerate() {
            let is_callback = direct.is_some_and(|it| self.plan.takes_callback(program, it, index));
            let is_walked = direct.is_some_and(|it| self.plan.only_walks(program, it, index));
            match program[arg].kind {
                _ if is_walked && chain::is_iter(program, arg) => size += self.chain(arg),
                ExprKind::Var(var) if is_walked => {
                    self.walk(var);
                    size += 1;
                }
                ExprKind::Closure(function) if is_callback => size += self.closure(function, true),
                ExprKind::Var(var) if is_callback => self.mention(var).calls += 1,
                _ => size += self.expression(arg),
            }
            if matches!(program.type_of(callee), TyKind::Fn(it) if it.params[index].0 == Mode::Move)
            {
                self.mark_moved(arg);
            }
        }
        size
    }
}
