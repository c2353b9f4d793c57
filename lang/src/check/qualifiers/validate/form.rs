//! Checks that the type of each value is well formed where the value stands.

use foldhash::HashSet;

use super::super::names::{Kind, NameId};
use super::super::set::Member;
use super::super::substitute::Position;
use super::super::types::{Qualified, Type, Variance};
use super::{Fault, Validator};
use crate::hir::{ExprId, ExprKind};
use crate::stack;

impl Validator<'_> {
    pub(super) fn check_forms(&self) -> Result<(), Fault> {
        let mut followed = HashSet::default();
        for (expr, value, depth) in self.values() {
            if gives_unknown(value) {
                return Err((expr, "what this gives has an unknown qualifier"));
            }
            if self.is_made_outside_its_web(expr, value) {
                return Err((expr, "this linked value does not belong to its web"));
            }
            let (mut fault, mut mentioned) = (None, Vec::new());
            value.mentions(Position::TOP, &mut |member, at| {
                mentioned.extend(member.name());
                fault = self.misplaced(member, at, depth);
                fault.is_some()
            });
            if let Some(fault) = fault.or_else(|| self.dangling_edge(mentioned, &mut followed)) {
                return Err((expr, fault));
            }
        }
        Ok(())
    }

    /// Whether the expression makes a linked value that has anything but its web for a qualifier.
    fn is_made_outside_its_web(&self, expr: ExprId, value: &Qualified) -> bool {
        let (ExprKind::Make { .. }, Type::Container(container)) =
            (&self.program[expr].kind, &value.ty)
        else {
            return false;
        };
        container.web().is_some_and(|web| {
            !value.qualifier.is_only(Member::Name(web)) || !self.names[web].is_root()
        })
    }

    /// Why the member cannot stand at this position, in a scope of this depth.
    fn misplaced(&self, member: Member, at: Position, depth: u32) -> Option<&'static str> {
        match member {
            Member::Any if at.depth == 0 => Some("this value has the qualifier of a parameter"),
            Member::Pending(_) => Some("the type of this has a binder that was never closed"),
            Member::Bound { depth, .. } if depth >= at.depth => {
                Some("the type of this has a binder that was never opened")
            }
            Member::Name(name) if self.names[name].depth > depth => {
                Some("the type of this mentions a name that has ended")
            }
            _ => None,
        }
    }

    /// Follows each name once, to see that it reaches only names that end no sooner than it does.
    fn dangling_edge(
        &self,
        mut todo: Vec<NameId>,
        followed: &mut HashSet<NameId>,
    ) -> Option<&'static str> {
        while let Some(name) = todo.pop() {
            if !followed.insert(name) {
                continue;
            }
            let name = &self.names[name];
            for member in name.members() {
                match member {
                    Member::Fresh | Member::Any => {}
                    // No use of the function would let the parameter flow into its copy of the web.
                    Member::Name(next)
                        if name.kind == Kind::Web
                            && name.depth > 0
                            && self.names[next].depth == name.depth
                            && self.names[next].kind.is_abstract() =>
                    {
                        return Some("this reaches a web that lists a parameter of its function");
                    }
                    Member::Name(next) if self.names[next].depth <= name.depth => todo.push(next),
                    Member::Name(_) => return Some("this reaches a name that has ended"),
                    _ => return Some("this reaches a name with an unknown qualifier"),
                }
            }
        }
        None
    }
}

/// Whether the value, one of its parts or one of its results has an unknown qualifier.
fn gives_unknown(value: &Qualified) -> bool {
    value.qualifier.has(Member::Unknown)
        || stack::grow(|| match &value.ty {
            Type::Function(signature) => gives_unknown(&signature.result),
            Type::Container(container) => container.parts.iter().any(|part| {
                part.usage.variance == Variance::Covariant && gives_unknown(&part.content)
            }),
            _ => false,
        })
}
