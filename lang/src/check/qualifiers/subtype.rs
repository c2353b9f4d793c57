//! Fits a value to a qualified type: the rules sq-sub, s-ref, s-fun, s-all, s-tvar and s-top.
//!
//! The first pass has made sure that the plain types fit, so only qualifiers are compared. If the
//! two types differ in structure nevertheless, the value is refused.

use super::calls::{Application, Form, Operand};
use super::finding::{Blame, Mistake};
use super::names::{Kind, NameId};
use super::set::{Member, Qualifier};
use super::substitute::Position;
use super::types::{Container, Parameter, Qualified, Signature, Type, Usage, Variance};
use super::walk::Checker;
use crate::hir::Mode;

impl Checker<'_> {
    /// Requires that the value have the type, and reach no more than its qualifier.
    pub fn fit(&mut self, value: &Qualified, expected: &Qualified) {
        let value = self.upcast(value, &expected.ty);
        if !expected.is_bounded_by_parts() {
            self.fit_qualifier(&value, &expected.qualifier);
        }
    }

    /// Requires that the value have the type, and returns the value with all that it then reaches.
    ///
    /// A region in the type may adopt the value's fresh locations. The next holder of the value is
    /// then not their only owner, so the returned value reaches that region.
    pub fn upcast(&mut self, value: &Qualified, expected: &Type) -> Qualified {
        let has_parts =
            matches!(expected, Type::Container(_) | Type::Function(_) | Type::Region(_));
        if !value.qualifier.has_fresh() || !has_parts || value.ty == *expected {
            self.subtype(value, expected);
            return value.clone();
        }
        let whole = self.scoped(|this| {
            let named = this.name_if_fresh(value.clone(), Kind::Temporary);
            this.subtype(&named, expected);
            Qualified::new(Type::Top, named.qualifier)
        });
        Qualified::new(value.ty.clone(), whole.qualifier)
    }

    pub fn fit_qualifier(&mut self, value: &Qualified, allowed: &Qualifier) {
        let ty = self.resolve(&value.ty);
        if ty.is_data() {
            return;
        }
        // A web owns new cells and resources without more ado. Only a function can tie a knot.
        if value.qualifier.has_fresh() && self.is_one_web(allowed) && !ty.may_hold_function() {
            let rest = value.qualifier.without(Member::Fresh);
            return self.require_within(&rest, ty.union_of_parts(), allowed);
        }
        self.require_within(&value.qualifier, ty.union_of_parts(), allowed);
    }

    /// Requires that the value have the type. The value's qualifier gives the meaning of its
    /// self-reference, and must have no `fresh` if the type has parts: see [`Checker::upcast`].
    pub fn subtype(&mut self, value: &Qualified, expected: &Type) {
        match (&value.ty, expected) {
            (_, Type::Region(region)) => self.descend(|this| this.flow_shape(value, *region)),
            (Type::Never, _) | (_, Type::Top | Type::Data | Type::Resource { .. }) => {}
            (ty, _) if ty == expected => {}
            _ => self.descend(|this| this.compare(value, expected)),
        }
    }

    fn compare(&mut self, value: &Qualified, expected: &Type) {
        match (&value.ty, expected) {
            (Type::Region(name) | Type::Param(Member::Name(name)), _) => {
                let ty = self.resolve(&Type::Region(*name));
                self.subtype(&Qualified::new(ty, value.qualifier.clone()), expected);
            }
            (Type::Data, Type::Container(container)) => {
                for part in &container.parts {
                    self.subtype(value, &part.content.open_self(&Qualifier::empty()).ty);
                }
            }
            (Type::Data, _) | (Type::Resource { .. }, Type::Never) => {}
            (Type::Ref(actual), Type::Ref(expected)) => self.equate(actual, expected, false),
            (Type::Container(actual), Type::Container(expected))
                if actual.head == expected.head && actual.parts.len() == expected.parts.len() =>
            {
                self.nested(|this| this.compare_containers(actual, &value.qualifier, expected));
            }
            (Type::Function(actual), Type::Function(expected))
                if actual.params.len() == expected.params.len() =>
            {
                if !is_all_data(actual) || !is_all_data(expected) {
                    let blame = Blame { trial: true, ..self.blame };
                    self.blaming(blame, |this| {
                        this.nested(|this| this.try_function(value, actual, expected))
                    });
                }
            }
            _ => self.refuse(Mistake::Incomparable),
        }
    }

    /// Requires that the contents of two cells be equivalent, since cells are invariant. If the
    /// content is plain data, its qualifier is compared only if `is_used_elsewhere`.
    fn equate(&mut self, actual: &Qualified, expected: &Qualified, is_used_elsewhere: bool) {
        let forgets = expected.qualifier.has(Member::Unknown);
        if actual.qualifier.has(Member::Unknown) && !forgets {
            return self.refuse(Mistake::Incomparable);
        }
        let known = |content: &Qualified| {
            Qualified::new(content.ty.clone(), content.qualifier.without_marks())
        };
        self.subtype(&known(actual), &expected.ty);
        self.subtype(&known(expected), &actual.ty);
        let is_data = self.resolve(&actual.ty).is_data() || self.resolve(&expected.ty).is_data();
        if is_data && !is_used_elsewhere {
            return;
        }
        if !forgets {
            self.require_within(&actual.qualifier, None, &expected.qualifier);
        }
        // Values that reach the names listed next to `Unknown` can still be stored.
        let [stored, allowed] = [expected, actual].map(|it| it.qualifier.without(Member::Unknown));
        if !stored.is_empty() {
            self.require_within(&stored, None, &allowed);
        }
    }

    /// The self-reference of the type that a value with this qualifier is being fitted to.
    fn self_reference(&mut self, whole: &Qualifier) -> NameId {
        let self_reference = self.hidden(Kind::SelfReference, self.scope.depth);
        self.names.define_as(self_reference, whole, self.blame.span);
        self_reference
    }

    fn compare_containers(&mut self, actual: &Container, whole: &Qualifier, expected: &Container) {
        if let (Some(have), Some(want)) = (actual.web(), expected.web()) {
            self.merge_webs(have, want);
        }
        let self_reference = Qualifier::from(self.self_reference(whole));
        for (have, want) in actual.parts.iter().zip(&expected.parts).filter(|it| !it.1.usage.is_web)
        {
            let (usage, reaches_container) = (want.usage, want.content.qualifier.has(Member::SELF));
            let (have, want) =
                (have.content.open_self(whole), want.content.open_self(&self_reference));
            match usage.variance {
                Variance::Covariant if reaches_container && !usage.latent => {
                    self.subtype(&have, &want.ty)
                }
                Variance::Covariant => self.fit(&have, &want),
                Variance::Contravariant => self.fit(
                    &Qualified::new(want.ty.clone(), want.qualifier.without_marks()),
                    &Qualified::new(have.ty.clone(), have.qualifier.without_marks()),
                ),
                Variance::Invariant => {
                    // A value that is read from a part with an unknown qualifier is assumed to
                    // reach the container.
                    if usage.latent && want.qualifier.has(Member::Unknown) {
                        self.require_within(&have.qualifier.without_marks(), None, &self_reference);
                    }
                    self.equate(&have, &want, usage.requalified);
                }
            }
            if have.ty != want.ty && !(have.ty.is_simple() && want.ty.is_simple()) {
                self.compare_under_other_qualifiers(usage, &have, &want, whole);
            }
        }
    }

    /// Compares two types of a part under the other qualifiers that values of the part can have.
    /// They have already been compared with the part's own qualifier as their self-reference.
    fn compare_under_other_qualifiers(
        &mut self,
        usage: Usage,
        have: &Qualified,
        want: &Qualified,
        whole: &Qualifier,
    ) {
        let compare = |this: &mut Self, from: &Type, to: &Type, within: Option<&Qualifier>| {
            this.nested(|this| {
                let value = this.arbitrary_value(within);
                this.subtype(&Qualified::new(from.clone(), value), to);
            })
        };
        // A field may hold a function whose parameter stands for less than the part's qualifier.
        if usage.variance != Variance::Covariant
            && (usage.requalified || usage.latent && self.resolve(&have.ty).has_latent_self())
        {
            let known = want.qualifier.without_marks();
            compare(self, &want.ty, &have.ty, (!usage.requalified).then_some(&known));
        }
        if usage.variance != Variance::Contravariant && usage.requalified {
            compare(self, &have.ty, &want.ty, None);
        }
        // The qualifier of a held part can later be widened to that of the container.
        if usage.is_held() && have.qualifier != *whole && self.resolve(&want.ty).has_latent_self() {
            self.subtype(&Qualified::new(have.ty.clone(), whole.clone()), &want.ty);
        }
    }

    /// Checks the function value `f` as the closure `|x, ..| f(x, ..)` would be checked.
    fn try_function(&mut self, value: &Qualified, actual: &Signature, expected: &Signature) {
        let self_reference = self.self_reference(&value.qualifier);
        let depth = self.scope.depth;
        let mut binders = vec![self_reference];
        for (have, want) in actual.params.iter().zip(&expected.params) {
            let name = self.hidden(Kind::TrialArgument(have.var.or(want.var)), depth);
            self.note_trial_argument(name, want.var);
            binders.push(name);
        }
        for generic in &expected.generics {
            binders.push(self.hidden(Kind::Generic(generic.origin), depth));
        }
        let slots =
            binders.iter().map(|&name| Qualified::new(Type::Param(Member::Name(name)), name));
        let expected = expected.open(&slots.collect::<Vec<_>>());
        self.assume(&expected, &binders[1..], &value.qualifier, &[]);
        self.observe_parameters(&expected, self.blame.span);
        self.nested(|this| {
            this.start_block();
            let operands = expected.params.iter().zip(&binders[1..]);
            let operands = operands.map(|(param, &name)| this.trial_operand(param, name)).collect();
            let result = this.apply(Application::new(value.clone(), operands, Form::Trial));
            if expected.has_new_result && !actual.has_new_result {
                this.fit_qualifier(&result, &Member::Fresh.into());
            }
            this.fit(&result, &expected.result);
        });
    }

    fn trial_operand(&mut self, param: &Parameter, name: NameId) -> Operand {
        let value = Qualified::new(param.value.ty.clone(), name);
        match param.mode {
            Mode::Lent => Operand::Cell(name),
            _ if self.resolve(&value.ty).is_data() => Operand::Value(Qualified::data()),
            Mode::Value => Operand::Value(value),
            Mode::Move => Operand::Owned(self.owned(value)),
        }
    }

    /// Fits the value to its expected type early, and discards the findings, so that the expected
    /// type flows into the regions of the scope that is about to end. Their sets cannot grow after
    /// that, and the real check comes only later. The scopes of this depth must still be open.
    pub fn anticipate(&mut self, value: &Qualified, expected: Option<&Type>, depth: u32) {
        let Some(expected @ (Type::Ref(_) | Type::Container(_) | Type::Function(_))) = expected
        else {
            return;
        };
        let ty = self.resolve(&value.ty);
        let takes_flows = ty.mentions(Position::TOP, &mut |member, at| {
            let ends =
                |name: NameId| self.names[name].kind.is_region() && self.names[name].depth >= depth;
            at.variance != Variance::Covariant && member.name().is_some_and(ends)
        });
        let mut has_regions = |member: Member, _| {
            member
                .name()
                .is_some_and(|name| self.names[name].kind.is_region() && !self.is_web(name))
        };
        if takes_flows && !expected.mentions(Position::TOP, &mut has_regions) {
            let found = self.findings.len();
            self.upcast(value, expected);
            self.findings.truncate(found);
        }
    }
}

/// Whether nothing but plain data goes in and comes out, so that there is nothing to compare.
fn is_all_data(signature: &Signature) -> bool {
    signature.params.iter().all(|param| param.value.ty.is_data())
        && matches!(signature.result.ty, Type::Data | Type::Never)
}
