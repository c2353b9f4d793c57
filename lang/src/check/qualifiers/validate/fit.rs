//! Checks that no location is dropped from a qualifier where a value is returned, bound or put into
//! a container.
//!
//! Qualifiers are compared by their *roots*: the names with locations of their own that they lead
//! to. That is weaker than the checker's rule of cover, and needs none of its special cases.

use foldhash::HashSet;

use super::super::names::{Kind, NameId};
use super::super::set::{Member, Qualifier};
use super::super::substitute::Position;
use super::super::types::{Container, Qualified, Type, Variance};
use super::{Fault, Validator};
use crate::hir::{ExprId, ExprKind, PatternKind, Stmt};
use crate::stack;

/// Each comparison searches the graph of names, so a huge program is checked only in part.
const MAX_COMPARISONS: usize = 2_000;

/// A value, what it is declared to fit, and what to say if it does not.
type Comparison<'a> = (ExprId, &'a Qualified, Qualified, &'static str);

impl Validator<'_> {
    pub(super) fn check_fits(&self) -> Result<(), Fault> {
        let comparisons = self.results().chain(self.bindings()).chain(self.operands());
        for (expr, value, declared, fault) in comparisons.take(MAX_COMPARISONS) {
            if !self.is_covered(value, &declared.qualifier) || !self.fits(&value.ty, &declared.ty) {
                return Err((expr, fault));
            }
        }
        Ok(())
    }

    fn results(&self) -> impl Iterator<Item = Comparison<'_>> {
        let fault = "this result does not fit the type of its function";
        self.functions.iter().flat_map(move |(id, facts)| {
            let results = self.inferred.results.get(&id).into_iter().flatten();
            results
                .filter_map(move |(expr, value)| Some((*expr, value, facts.result.clone()?, fault)))
        })
    }

    fn bindings(&self) -> impl Iterator<Item = Comparison<'_>> {
        let program = self.program;
        let top_level = program.modules.values().flat_map(|module| &module.statements);
        let in_blocks = program.exprs.values().flat_map(|expr| match &expr.kind {
            ExprKind::Block { statements, .. } => &statements[..],
            _ => &[],
        });
        top_level.chain(in_blocks).filter_map(move |statement| {
            let Stmt::Let { pattern, value: expr, .. } = *statement else { return None };
            let PatternKind::Bind { var, .. } = program[pattern].kind else { return None };
            // A lent name gets no value: each use of it reads its place.
            let is_lent = program.lent_names.names.contains_key(&var);
            let (value, _) = self.inferred.values.get(&expr).filter(|_| !is_lent)?;
            // A `let mut` variable is a cell, and its region has the value.
            let mut name = NameId::of_var(var);
            if program[var].mutable {
                name = self.names[name].reaches().next()?;
            }
            let declared = Qualified::new(self.names[name].ty.clone(), name);
            Some((expr, value, declared, "the variable that gets this value does not cover it"))
        })
    }

    fn operands(&self) -> impl Iterator<Item = Comparison<'_>> {
        self.values().flat_map(move |(expr, whole, _)| {
            let mut operands = Vec::new();
            match &self.program[expr].kind {
                ExprKind::Make { fields, .. } => operands.extend(fields.iter().map(|it| it.1)),
                kind @ (ExprKind::Tuple(_)
                | ExprKind::List(_)
                | ExprKind::Repeat { .. }
                | ExprKind::Map(_)
                | ExprKind::NewRef(_)) => kind.each_child(|operand| operands.push(operand)),
                _ => {}
            }
            operands.into_iter().filter_map(move |operand| {
                let (value, _) = self.inferred.values.get(&operand)?;
                let whole = Qualified::new(Type::Top, whole.qualifier.clone());
                Some((operand, value, whole, "the container that holds this does not cover it"))
            })
        })
    }

    /// The roots that a qualifier leads to. For a value, the search stops at a kept parameter: that
    /// is covered by each of its places, so it need not reach all that they do.
    fn roots(&self, qualifier: &Qualifier, of_value: bool) -> HashSet<NameId> {
        let is_kept = |name: NameId| of_value && !self.names[name].places().is_empty();
        let names = self.names.saturate(qualifier.names(), is_kept);
        names.into_iter().filter(|&name| self.names[name].is_root()).collect()
    }

    fn is_within(&self, qualifier: &Qualifier, allowed: &Qualifier) -> bool {
        let owners = self.roots(allowed, false);
        let has_owner = !qualifier.has_fresh() || allowed.has_fresh() || !owners.is_empty();
        // A fresh argument or type argument belongs to the region that has adopted it.
        let is_adopted = |root: &NameId| {
            let is_owner =
                |name: NameId| self.names[name].kind.is_region() && owners.contains(&name);
            let is_web = |name: NameId| self.names[name].kind == Kind::Web && is_owner(name);
            match self.names[*root].kind {
                Kind::Temporary | Kind::TypeArgument(_) => {
                    self.names[*root].reaches().any(is_owner)
                }
                Kind::Scrutinee | Kind::Content(_) | Kind::RefContent => {
                    self.names[*root].reaches().any(is_web)
                }
                _ => false,
            }
        };
        has_owner && self.roots(qualifier, true).difference(&owners).all(is_adopted)
    }

    /// The value is within `allowed` as a whole, or else part by part.
    fn is_covered(&self, value: &Qualified, allowed: &Qualifier) -> bool {
        let by_parts = |container: &Container| {
            container.parts.iter().map(|part| &part.content).all(|part| {
                let needs_whole = part.qualifier.has(Member::Unknown)
                    || part.mentions(Position::TOP, &mut |it, at| at.outer_slot(it).is_some());
                !needs_whole && stack::grow(|| self.is_covered(part, allowed))
            })
        };
        match self.shape(&value.ty) {
            Type::Never | Type::Data => true,
            _ if self.is_within(&value.qualifier, allowed) => true,
            Type::Container(it) if let Some(web) = it.web() => self.is_within(&web.into(), allowed),
            Type::Container(container) => !container.opaque && by_parts(container),
            _ => false,
        }
    }

    fn shape<'t>(&'t self, mut ty: &'t Type) -> &'t Type {
        while let Type::Region(region) = ty {
            ty = &self.names[*region].ty;
        }
        ty
    }

    /// Compares the cells that two types have in the same place. Functions are not looked into.
    fn fits(&self, actual: &Type, declared: &Type) -> bool {
        stack::grow(|| match (self.shape(actual), self.shape(declared)) {
            (Type::Ref(actual), Type::Ref(declared)) => self.is_same_content(actual, declared),
            (Type::Container(actual), Type::Container(declared)) => {
                actual.parts.iter().zip(&declared.parts).all(|(have, want)| {
                    match want.usage.variance {
                        Variance::Covariant => self.fits(&have.content.ty, &want.content.ty),
                        Variance::Contravariant => true,
                        Variance::Invariant => self.is_same_content(&have.content, &want.content),
                    }
                })
            }
            _ => true,
        })
    }

    fn is_same_content(&self, actual: &Qualified, declared: &Qualified) -> bool {
        let is_untracked = |it: &Qualified| matches!(self.shape(&it.ty), Type::Never | Type::Data);
        let (have, want) = (&actual.qualifier, &declared.qualifier);
        let is_same = || self.is_within(have, want) && self.is_within(want, have);
        is_untracked(actual)
            || is_untracked(declared)
            || want.has(Member::Unknown)
            || !have.has(Member::Unknown) && is_same()
    }
}
