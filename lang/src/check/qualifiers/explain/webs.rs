//! Explains the errors that are about a web. No source names one, so a message speaks of the
//! objects that are linked with some variable.

use super::super::finding::{Blame, Mistake, NotOwned, Witness};
use super::super::names::{Kind, NameId};
use super::super::set::Member;
use super::super::types::Type;
use super::Explainer;
use super::words::listed;
use crate::diagnostic::{Code, Diagnostic};
use crate::hir::VarKind;
use crate::source::Span;

/// The most links of one web that are labelled.
const MAX_LINKS: usize = 2;

const ONE_GROUP: &str = "objects that can link to each other count as one group once they are linked, or are put in one list or variable, and each may reach all that the group holds";

impl Explainer<'_> {
    pub fn is_web(&self, name: NameId) -> bool {
        self.names[name].kind == Kind::Web
    }

    /// The web of the linked values that a name holds.
    fn web_held_by(&self, name: NameId) -> Option<NameId> {
        let mut ty = &self.names[name].ty;
        while let Type::Region(region) = ty {
            ty = &self.names[*region].ty;
        }
        ty.held_web().map(|web| self.names.merged_web(web))
    }

    /// The first variable that holds values of the web.
    fn member_of(&self, web: NameId) -> Option<NameId> {
        let members = self.names.ids().filter(|&name| {
            matches!(
                self.names[name].kind,
                Kind::Variable(_) | Kind::Parameter(_) | Kind::Content(_)
            ) && self.spelling(name).is_some()
                && self.web_held_by(name) == Some(web)
        });
        members.min_by_key(|&name| (self.names[name].depth, self.names[name].span))
    }

    pub fn web_noun(&self, web: NameId) -> String {
        match self.member_of(self.names.merged_web(web)) {
            Some(member) => format!("the group of objects linked with {}", self.owner(member)),
            None => "a group of linked objects".to_string(),
        }
    }

    /// A web, in a sentence that is about one of the names which reach it.
    pub fn group(&self, web: NameId, subject: NameId) -> String {
        match self.member_of(web) == Some(subject) {
            true => "all the objects that it is linked with".to_string(),
            false => self.web_noun(web),
        }
    }

    /// Where to point for a web, and the parameter that has it, if it is a function's.
    pub fn web_holder(&self, web: NameId) -> (Span, Option<&str>) {
        let var = self.member_of(web).and_then(|member| self.var_of(member));
        let Some(var) = var.map(|var| &self.program[var]) else {
            return (self.names[web].span, None);
        };
        (var.span, matches!(var.kind, VarKind::Param(_)).then_some(&*var.name))
    }

    pub fn linked(&self, span: Span, separate: NameId, other: NameId) -> Diagnostic {
        let what = self.member_of(separate).map_or("a parameter".to_string(), |it| self.owner(it));
        let message =
            format!("{what} must stay separate, but this joins it to {}", self.noun(other));
        Diagnostic::error(Code::Escape, span, message)
            .with_label(self.names[separate].span, "this is declared `fresh`, which means separate")
            .with_help(format!(
                "leave `fresh` off {what}, and off any other parameter that it is linked with"
            ))
    }

    /// Adds to any error what its author needs to know if a web is behind it.
    pub fn with_web_advice(
        &self,
        diagnostic: Diagnostic,
        blame: Blame,
        mistake: &Mistake,
    ) -> Diagnostic {
        let is_about_web = |Witness(first, second)| self.is_web(first) || self.is_web(second);
        match *mistake {
            Mistake::Overlap { witness, .. } | Mistake::Race { witness, .. } if is_about_web(witness) => {
                let is_race = matches!(mistake, Mistake::Race { .. });
                match self.fresh_webs_help(witness) {
                    Some(help) => diagnostic.with_help(help),
                    None if is_race => self.with_links(diagnostic, witness.0).with_help(
                        "do the two one after the other, or give each side objects that are never linked with the other's",
                    ),
                    None => self.with_links(diagnostic, witness.0),
                }
            }
            Mistake::LentWithinReach { witness, .. } if is_about_web(witness) => diagnostic
                .with_note("any two objects of one group may be the same one")
                .with_help("copy the value into a `let mut` variable, lend that, and assign it back afterwards"),
            Mistake::NotCovered { culprit: Member::Name(web), .. } if self.is_web(web) => {
                let diagnostic = diagnostic.with_note(ONE_GROUP);
                match self.written_limit(blame) {
                    Some(_) => diagnostic.with_help("leave the qualifier out, since none can name that group"),
                    None => diagnostic,
                }
            }
            Mistake::NotOwned(why @ (NotOwned::Var(_) | NotOwned::Expression)) => {
                let is_in_web = |name| self.is_web(name) || self.names[name].reaches().any(|it| self.is_web(it));
                let value = blame.value.map(|value| &self.qualifiers[value]);
                let is_owned = matches!(why, NotOwned::Var(var) if self.names[NameId::of_var(var)].owned);
                match !is_owned && value.is_some_and(|it| it.names().any(is_in_web)) {
                    true => diagnostic.with_help("it belongs to a group of linked objects, which share it, so store or pass it without `move`"),
                    false => diagnostic,
                }
            }
            _ => diagnostic,
        }
    }

    /// If the overlap is only that callers may pass linked objects, the advice to forbid that.
    fn fresh_webs_help(&self, Witness(first, second): Witness) -> Option<String> {
        let generic = [first, second].into_iter().filter(|&it| {
            first != second && self.is_web(it) && self.names[it].assumptions.is_some()
        });
        let params = generic.filter_map(|web| match self.names[self.member_of(web)?].kind {
            Kind::Parameter(var) if !self.program[var].is_lent() => {
                Some(self.declaration(var, "fresh"))
            }
            _ => None,
        });
        let params: Vec<String> = params.collect();
        (!params.is_empty()).then(|| {
            format!("write {}, so that callers have to pass separate objects", listed(&params))
        })
    }

    /// Labels the code that made one web of several.
    fn with_links(&self, mut diagnostic: Diagnostic, web: NameId) -> Diagnostic {
        let links = self.links.iter().filter(|link| self.names.merged_web(link.0) == web);
        let mut links: Vec<Span> = links.map(|link| link.1).collect();
        // One call can make several merges, each blamed on another part of it.
        links.dedup_by_key(|span| (span.source, self.line(*span)));
        for span in links.into_iter().take(MAX_LINKS) {
            diagnostic = diagnostic.with_label(span, "this joins two groups of objects");
        }
        diagnostic.with_note(ONE_GROUP)
    }
}
