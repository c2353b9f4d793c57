//! Copies the claims that the audit will test from the checker's results.

use foldhash::{HashMap, HashSet};

use crate::audit::plan::{Claim, Demands, Separate};
use crate::audit::uses::{Uses, intrinsic, is_variable};
use crate::check::qualifiers::{Binder, Demand, Qualifiers, Reach};
use crate::hir::{ExprKind, FnId, Mode, Name, Program, QualifierName, Ty, TyKind, VarId, VarKind};
use crate::library::core::Intrinsic;

#[derive(Default)]
pub(super) struct Claims {
    /// For each tracked variable that a `let`, an arm or a `for` binds.
    pub variables: HashMap<VarId, Claim>,
    /// For each of the script's functions whose result is tracked.
    pub results: HashMap<FnId, Claim>,
    /// For each of the script's functions that assumes anything of a value that it is given.
    pub demands: HashMap<FnId, Demands>,
    /// For each of the library's functions whose arguments must be separate from each other, and
    /// for `par_map`, whose function must be separate from itself.
    pub library: HashMap<FnId, Demands>,
    /// A function in `library` is used as a value, so any call of a function value may be a call of
    /// it.
    pub library_is_passed: bool,
    /// The variables that any claim names.
    pub named: HashSet<VarId>,
}

struct Reader<'a> {
    program: &'a Program,
    qualifiers: &'a Qualifiers,
    uses: &'a Uses,
    named: HashSet<VarId>,
    inexact: HashSet<VarId>,
}

impl Claims {
    pub fn new(program: &Program, qualifiers: &Qualifiers, uses: &Uses) -> Claims {
        let (named, inexact) = (HashSet::default(), inexact_parameters(program));
        let mut reader = Reader { program, qualifiers, uses, named, inexact };
        let mut claims = Claims::default();
        let mut in_parameters = HashSet::default();
        for (id, function) in program.functions.iter() {
            let mut demands = reader.demands(id);
            if function.module.is_none() {
                demands.separate.retain(|it| !it.from.is_empty() || function.is_reentrant());
                if !demands.separate.is_empty() || intrinsic(program, id) == Some(Intrinsic::ParMap)
                {
                    claims.library.insert(id, demands);
                }
                continue;
            }
            if !(demands.separate.is_empty() && demands.covered.is_empty()) {
                claims.demands.insert(id, demands);
            }
            if !program.is_data(function.result) {
                let mut claim = reader.claim(&qualifiers.result_reach(id));
                // A value that was moved into a parameter is fresh, although it is older than the
                // call.
                let is_given = function.params.iter().any(|param| param.mode == Mode::Move);
                claim.open |= claim.fresh && is_given;
                claims.results.insert(id, claim);
            }
            let patterns = function.params.iter().filter_map(|param| param.pattern);
            in_parameters.extend(patterns.flat_map(|pattern| program.bound_by(pattern)));
        }
        for (id, var) in program.vars.iter() {
            let is_bound = matches!(var.kind, VarKind::Local | VarKind::TopLevel)
                && !in_parameters.contains(&id);
            let is_own = var.function.is_none_or(|function| program[function].module.is_some());
            if is_bound && is_own && !program.is_data(var.ty) {
                let reach = qualifiers.reach(program, Binder::Var(id));
                let webs = reach.has_web.then(|| qualifiers.top_level_webs(program, id)).flatten();
                claims
                    .variables
                    .insert(id, Claim { webs: webs.unwrap_or_default(), ..reader.claim(&reach) });
            }
        }
        claims.library_is_passed = claims.passes_library_function(program);
        Claims { named: reader.named, ..claims }
    }

    /// Whether a function in `library` is used as a value: it is named more often than it is called
    /// by name.
    fn passes_library_function(&self, program: &Program) -> bool {
        let is_demanding = |kind: &ExprKind| matches!(kind, ExprKind::Function(id) if self.library.contains_key(id));
        let kinds = || program.exprs.values().map(|expr| &expr.kind);
        let calls = kinds().filter(|kind| matches!(kind, ExprKind::Call { callee, .. } if is_demanding(&program[*callee].kind)));
        kinds().filter(|kind| is_demanding(kind)).count() > calls.count()
    }
}

impl Reader<'_> {
    fn claim(&mut self, reach: &Reach) -> Claim {
        let mut claim = Claim { fresh: reach.fresh, open: reach.unnamed, ..Claim::default() };
        let whole = reach.vars.iter().map(|&var| (var, true));
        for (var, with_cell) in whole.chain(reach.contents.iter().map(|&var| (var, false))) {
            if self.program[var].kind == VarKind::LentName {
                continue;
            }
            let is_tracked = !self.program.is_data(self.program[var].ty);
            if is_tracked || (with_cell && self.uses.is_location(self.program, var)) {
                claim.names.push((var, with_cell));
                claim.open |= is_tracked && is_variable(self.program, var);
                claim.open |= self.inexact.contains(&var);
                self.named.insert(var);
            }
        }
        claim
    }

    fn demands(&mut self, function: FnId) -> Demands {
        let params = self.qualifiers.contract(self.program, function).params;
        let names = params.iter().map(|param| param.name.clone()).collect();
        let mut demands =
            Demands { function: title(self.program, function), names, ..Demands::default() };
        for (position, param) in params.into_iter().enumerate() {
            let var = self.program[function].params[position].var;
            match param.demand {
                _ if param.mode == Mode::Lent || self.program.is_data(self.program[var].ty) => {}
                // A permitted parameter stands for its argument's qualifier, which the callee cannot see.
                Demand::Separate if param.permitted_params.is_empty() => {
                    self.named.insert(var);
                    let mut permitted = self.claim(&param.permitted);
                    // Nor can it see the qualifier that a generic stands for.
                    permitted.open |= param.permits_generic;
                    demands.separate.push(Separate {
                        param: position,
                        from: param.separate_from,
                        permitted,
                        lent: param.mode == Mode::Value && !param.kept,
                    });
                }
                Demand::Covered if param.mode == Mode::Value && !param.kept => {
                    // The parameter's own name has the saturation, qualifier parameters included.
                    let reach = self.qualifiers.reach(self.program, Binder::Var(var));
                    let claim = self.claim(&reach);
                    demands.covered.extend((!claim.open).then_some((position, claim)));
                }
                _ => {}
            }
        }
        demands
    }
}

/// The parameters under whose names a function may be given more than their arguments reach.
///
/// A parameter stands for its argument's qualifier, not its value: `f(if c { x } else { y }, y)` is
/// a valid call of `fn f(a: T, b: T^a)`. The function can receive the rest of that qualifier only
/// where a written type names the parameter, or through a result that accepts tracked values.
fn inexact_parameters(program: &Program) -> HashSet<VarId> {
    let results: HashSet<_> = program.functions.values().flat_map(|it| it.written_result).collect();
    let written = program.written.iter().filter(|(id, _)| !results.contains(id));
    let names = written.flat_map(|(_, it)| &it.qualifier).flat_map(|it| &it.names);
    let named = names.filter_map(|&(name, _)| match name {
        QualifierName::Var(var) => Some(var),
        _ => None,
    });
    let mut inexact = HashSet::default();
    let mut is_in_function_type = false;
    for var in named {
        is_in_function_type |= program[var].kind == VarKind::InType;
        inexact.extend(matches!(program[var].kind, VarKind::Param(_)).then_some(var));
    }
    // A closure's parameter without a type may get one from such a function type.
    let params = program.functions.values().flat_map(|function| &function.params);
    inexact
        .extend(params.filter(|it| is_in_function_type && it.written.is_none()).map(|it| it.var));
    for function in program.functions.values().filter(|it| takes_values_in(program, it.result)) {
        inexact.extend(function.params.iter().map(|param| param.var));
    }
    inexact
}

/// Whether a value of the type may have a function or a cell that can be given something tracked.
fn takes_values_in(program: &Program, ty: Ty) -> bool {
    let mut todo = vec![ty];
    while let Some(ty) = todo.pop() {
        match &program[ty] {
            _ if program.is_data(ty) => {}
            TyKind::Ref(content) if !program.is_data(*content) => return true,
            TyKind::Fn(it) if it.params.iter().any(|&(_, ty)| !program.is_data(ty)) => return true,
            TyKind::Adt(adt, _) if program[*adt].module.is_some() => return true,
            kind => kind.each_child(|part| todo.push(part)),
        }
    }
    false
}

/// What messages call a function.
pub(super) fn title(program: &Program, function: FnId) -> Name {
    match &*program[function].name {
        "" => "a closure".into(),
        name => format!("`{name}`").into(),
    }
}
