//! Lists the capabilities that each entry point of a script can reach.
//!
//! Invariant: the answer may say too much but never too little.

use lozenge_lang::check::qualifiers::{self, Access, Binder, Qualifiers};
use lozenge_lang::hir::{Holding, Program, VarId, VarKind};

use super::Analysis;

/// A way in which the host can start a script's code.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct EntryPoint {
    /// That of a `pub fn`, `main` or a tracked `pub let`; or `(top level)`; or `(handlers)` for all the
    /// functions that the script hands to the host.
    pub name: String,
    /// Every capability that it may touch.
    pub reaches: Vec<Reached>,
}

/// A `needs` or a parameter that holds a resource, a link, or what a link leads to.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Reached {
    /// What the script that holds it calls it.
    pub name: String,
    /// If it lies behind a link, the name of the link to the plugin that holds it.
    pub holder: Option<String>,
    /// Its type, without qualifiers. That of a link is `mod`.
    pub type_text: String,
    /// It is a `needs`, and not a parameter of the entry point.
    pub is_granted: bool,
    /// Every way to it leads through a view, so it can be read but not changed.
    pub is_read_only: bool,
}

impl Analysis {
    /// What each entry point can reach. There are none if the script has an error.
    pub fn entry_points(&self) -> Vec<EntryPoint> {
        let program = &self.checked.program;
        let qualifiers = self.checked.qualifiers.as_ref().filter(|_| !self.has_errors());
        let Some((qualifiers, module)) = qualifiers.zip(program.entry()) else { return Vec::new() };
        let point = |name: &str, (accesses, linked): (Vec<Access>, Vec<Holding>)| {
            let own = accesses.into_iter().map(|access| Reached::new(program, access));
            let reaches = own.chain(linked.into_iter().map(Reached::linked)).collect();
            EntryPoint { name: name.into(), reaches }
        };
        let of = |entry| {
            let way = qualifiers.way(program, entry);
            (way.access, way.linked)
        };
        let mut points = vec![point("(top level)", of(qualifiers::EntryPoint::TopLevel))];
        for &id in module.functions.iter().filter(|&&id| program[id].is_exported()) {
            points.push(point(&program[id].name, of(qualifiers::EntryPoint::Function(id))));
        }
        // The host can take a function out of a `pub let` too.
        let is_exported = |&&id: &&VarId| program[id].public && !program.is_data(program[id].ty);
        for &id in module.vars.iter().filter(is_exported) {
            points.push(point(&program[id].name, grants_behind(program, qualifiers, id)));
        }
        let handlers = point("(handlers)", of(qualifiers::EntryPoint::Handlers));
        points.extend((!handlers.reaches.is_empty()).then_some(handlers));
        points
    }
}

fn grants_behind(
    program: &Program,
    qualifiers: &Qualifiers,
    variable: VarId,
) -> (Vec<Access>, Vec<Holding>) {
    let reach = qualifiers.reach(program, Binder::Var(variable));
    let mut linked = Vec::new();
    if reach.handlers {
        linked = qualifiers.linked_by_values(program);
        let through = |&id| qualifiers.way(program, qualifiers::EntryPoint::Function(id)).linked;
        linked.extend(reach.functions.iter().flat_map(through));
        linked.sort();
        linked.dedup();
    }
    let granted = reach.vars.into_iter().filter_map(|var| {
        let holds = program.types.holds(program[var].ty);
        let is_granted = program[var].kind == VarKind::Needs && holds.resource;
        is_granted.then_some(Access { var, view_only: !holds.capability })
    });
    (granted.collect(), linked)
}

impl Reached {
    /// Whether it is a link to another plugin.
    pub fn is_link(&self) -> bool {
        self.type_text == "mod"
    }

    fn linked(Holding { holder, name, type_text, view_only }: Holding) -> Reached {
        let (holder, name) = (holder.map(|it| it.to_string()), name.to_string());
        Reached { name, holder, type_text, is_granted: true, is_read_only: view_only }
    }

    fn new(program: &Program, access: Access) -> Reached {
        let var = &program[access.var];
        Reached {
            name: var.name.to_string(),
            holder: None,
            type_text: program.show(var.ty),
            is_granted: var.kind == VarKind::Needs,
            is_read_only: access.view_only,
        }
    }
}
