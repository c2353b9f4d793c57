//! The links of a script, and whether another script can stand behind one.

use std::collections::HashSet;
use std::sync::Arc;

use lozenge_lang::diagnostic::{self as lang, Code};
use lozenge_lang::hir::{self, ExprKind, FnId, Mode, Name, Offer};
use lozenge_lang::source::Span;

use super::Script;
use crate::{Engine, Result};

/// What a script writes after `needs mod` for the plugin of this name.
pub(crate) fn link_name(plugin: &str) -> String {
    plugin.replace(['-', '.'], "_")
}

/// One `needs mod`.
pub(crate) struct Link {
    pub(crate) name: Name,
    pub(crate) span: Span,
    /// What the script was checked against.
    pub(crate) offer: Arc<Offer>,
    /// The functions that the script uses: its own id for each, the other script's key, and a use.
    calls: Vec<(FnId, String, Span)>,
}

impl Link {
    /// A method of a type that another link has brought in needs a link too.
    pub(super) fn all(program: &hir::Program) -> Vec<Link> {
        let mut all: Vec<_> = program.links.iter().map(|link| (link, Vec::new())).collect();
        let mut seen = HashSet::new();
        for expr in program.exprs.values().filter(|_| !program.links.is_empty()) {
            if let ExprKind::Function(id) = expr.kind
                && let Some((link, offered)) = program.offered(id)
                && seen.insert(id)
                && let Some((_, calls)) = all.iter_mut().find(|it| it.0.module == link.module)
            {
                calls.push((id, offered.key.clone(), expr.span));
            }
        }
        let link = |(link, calls): (&hir::Link, Vec<(FnId, String, Span)>)| {
            let span = link.span.or(calls.first().map(|call| call.2))?;
            Some(Link { name: link.name.clone(), span, offer: link.offer.clone(), calls })
        };
        all.into_iter().filter_map(link).collect()
    }
}

impl Script {
    /// The plugins that it must be linked to, one for each `needs mod`.
    pub fn links(&self) -> impl Iterator<Item = &str> {
        self.0.links.iter().map(|link| &*link.name)
    }

    pub(crate) fn declared_links(&self) -> &[Link] {
        &self.0.links
    }

    /// Its public side. Few scripts are asked, so this checks the script again.
    pub(crate) fn offer(&self, engine: &Engine) -> Result<Arc<Offer>> {
        if let Some(offer) = self.0.offer.get() {
            return Ok(offer.clone());
        }
        let offer = crate::engine::accepted(engine.check_again(self))?.offer();
        Ok(self.0.offer.get_or_init(|| Arc::new(offer)).clone())
    }

    /// Pairs each function that this script calls through the link with that of `target`. The error
    /// is at the first use of one that does not fit, and begins with `context`.
    pub(crate) fn resolve(
        &self,
        link: &Link,
        target: &Script,
        context: &str,
    ) -> Result<Vec<(FnId, FnId)>> {
        let pair = |(own, key, span): &(FnId, String, Span)| {
            let found = target.interface().linkable.get(key).copied();
            let why = match found {
                Some(found) if self.has_signature(*own, target, found) => return Ok((*own, found)),
                Some(found) => {
                    match [(self, *own), (target, found)].map(|(it, id)| it.show_type(id)) {
                        [was, now] if was == now => {
                            format!("a type in its `{was}` is declared differently there")
                        }
                        [was, now] => format!("it is `{now}` there, and not `{was}`"),
                    }
                }
                None => "there is no such function there".into(),
            };
            let (user, name) = (self.name(), &link.name);
            let message = format!("{context}: `{user}` uses `{name}::{key}`, and {why}");
            Err(self.refuse(lang::Diagnostic::error(Code::Type, *span, message)))
        };
        link.calls.iter().map(pair).collect()
    }

    /// As [`Script::resolve`], for a `target` that is to take the place of a running script.
    pub(crate) fn resolve_again(&self, link: &Link, target: &Script) -> Result<Vec<(FnId, FnId)>> {
        let context = format!("`{}` cannot be reloaded", target.name());
        let help = "keep the old function beside the new one until its users have been reloaded, or \
                    start them all again";
        self.resolve(link, target, &context).map_err(|error| error.with_help(help))
    }

    fn show_type(&self, id: FnId) -> String {
        self.interface().types().show(self.interface().functions[id].ty)
    }

    /// Whether the two take and give values of one layout, and a loan may go to each resource.
    fn has_signature(&self, own: FnId, target: &Script, theirs: FnId) -> bool {
        let modes = |script: &Script, id: FnId| {
            let parameters = script.interface().functions[id].parameters.iter();
            parameters.map(|it| it.mode == Mode::Lent).collect::<Vec<_>>()
        };
        let (ours, found) = (self.descriptions(own), target.descriptions(theirs));
        let mut parameters = ours.0.iter().zip(&found.0).take(modes(self, own).len()).enumerate();
        let is_lendable = |at: usize| {
            let ty = target.interface().functions[theirs].parameters[at].ty;
            target.interface().types().is_data(ty)
                || 1_u32.unbounded_shl(at as u32) & target.boundary(Some(theirs)).unlendable == 0
        };
        modes(self, own) == modes(target, theirs)
            && ours.1.same_shape(&found.1)
            && parameters.all(|(at, (one, other))| one.same_shape(other) && is_lendable(at))
    }
}
