//! Explains why two parts of one resource cannot meet in a call of the host's.

use super::super::finding::{Party, Who, Witness};
use super::Explainer;
use crate::hir::{Function, TyKind};

impl Explainer<'_> {
    /// The signature that would do, if one of the two arguments is a part of what they share.
    pub fn parts_help(
        &self,
        callee: &Function,
        parties: [&Party; 2],
        witness: Witness,
    ) -> Option<String> {
        let program = self.program;
        let shared = self.var_of(witness.0).map(|var| program.type_name(program[var].ty));
        let accessors = parties.map(|party| self.accessor_of(party, shared));
        let whole = accessors.into_iter().flatten().next()?.owner.as_deref()?;
        let mut params = vec!["self".to_owned()];
        for param in &callee.params {
            let var = &program[param.var];
            let is_its = |party: &&Party| party.who == Who::Parameter(Some(param.var));
            let Some(side) = parties.iter().position(is_its) else {
                params.push(format!("{}: {}", var.name, program.show(var.ty)));
                continue;
            };
            let prefix =
                if &*var.name == "self" { String::new() } else { format!("{}_", var.name) };
            let Some(accessor) = accessors[side] else { continue };
            if accessor.params.len() == 1 {
                params.push(format!("{prefix}index: Int"));
            }
            for key in accessor.params.iter().skip(1) {
                let key = &program[key.var];
                params.push(format!("{prefix}{}: {}", key.name, program.show(key.ty)));
            }
        }
        Some(format!(
            "a part borrows its whole `{whole}`: use them in separate calls, or have the host give \
             `{whole}` a method that finds both, as in `fn {}({})`",
            callee.name,
            params.join(", ")
        ))
    }

    /// An accessor that the script uses, and that gives parts of the argument's type. Of several,
    /// it is the one with the most arguments, which are what tells its parts apart.
    fn accessor_of(&self, party: &Party, shared: Option<&str>) -> Option<&Function> {
        let ty = self.program[party.expr?].ty;
        let name = self.program.type_name(ty);
        if !matches!(self.program[ty], TyKind::Resource { .. }) || shared == Some(name) {
            return None;
        }
        let spelling = format!("{name}^self");
        let gives_it = |function: &&Function| {
            function.declaration.as_ref().is_some_and(|it| it.signature().contains(&spelling))
        };
        self.program.functions.values().filter(gives_it).max_by_key(|it| it.params.len())
    }
}
