//! Lets the qualifier of a result include the type parameters of the parameters that it names.
//!
//! A closure that calls `f: fn(A) -> B` has values of `A` and `B` in its body, and so observes both.
//! An author who writes `^f` for that closure means those too. This only widens what a function
//! claims of its result, so it is sound.
//!
//! But a caller may rely on the narrower claim. So a script is checked with its own results as they
//! are written, and only if that refuses it, once more with all of them widened.

use super::cover::{Absorb, Cover};
use super::names::Kind;
use super::set::{Member, Qualifier};
use super::signatures::Header;
use super::substitute::Position;
use super::types::{Origin, Qualified, Type};
use super::walk::Checker;

/// Whether one run of the pass widens the results that the script has written.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Widening {
    /// `matters` is set once some result would have been widened.
    Withheld {
        matters: bool,
    },
    Applied,
}

impl Type {
    /// Whether the type shows a function, or is a struct that may hide one.
    fn shows_function(&self) -> bool {
        match self {
            Type::Function(_) => true,
            Type::Container(container) => {
                container.opaque || container.parts.iter().any(|it| it.content.ty.shows_function())
            }
            _ => false,
        }
    }
}

impl Header {
    /// What the types of the parameters that the result names mention, if it can hold a closure.
    fn mentioned_by_named(
        &self,
        result: &Qualified,
        is_wanted: impl Fn(Member) -> bool,
    ) -> Qualifier {
        let mut found = Vec::new();
        let params = self.signature.params.iter().zip(&self.binders);
        let named = params.filter(|(_, binder)| result.qualifier.has(**binder));
        for (param, _) in named.filter(|_| result.ty.shows_function()) {
            param.value.ty.mentions(Position::TOP, &mut |member, _| {
                found.extend(is_wanted(member).then_some(member));
                false
            });
        }
        found.into_iter().collect()
    }

    /// Widens the result of a function whose body is not seen, by all of its own type parameters
    /// that a body could need.
    fn with_generics(&self, result: Qualified) -> Qualified {
        let generics = self.signature.generics.iter();
        let generics = generics.zip(&self.binders[self.signature.params.len()..]);
        let declared =
            generics.filter(|(generic, _)| matches!(generic.origin, Origin::Declared(_)));
        let declared: Qualifier = declared.map(|(_, &binder)| binder).collect();
        if declared.is_empty() {
            return result;
        }
        let added = self.mentioned_by_named(&result, |member| declared.has(member));
        Qualified::new(result.ty, result.qualifier.union(&added))
    }
}

impl Checker<'_> {
    /// Chooses between a result of the script's as it is written and as it is widened.
    fn as_widened(&self, written: Qualifier, widened: Qualifier) -> Qualifier {
        if self.widening.get() == Widening::Applied {
            return widened;
        }
        if widened.len() > written.len() {
            self.widening.set(Widening::Withheld { matters: true });
        }
        written
    }

    /// The result of a function type.
    pub fn result_of_type(&self, header: &Header, self_reference: Member) -> Qualified {
        let written = self.default_result(header, self_reference);
        let widened = header.with_generics(written.clone()).qualifier;
        Qualified::new(written.ty, self.as_widened(written.qualifier, widened))
    }

    /// The result of a library function, which is always widened.
    pub fn trusted_result(&self, header: &Header, self_reference: Member) -> Qualified {
        header.with_generics(self.default_result(header, self_reference))
    }

    /// Widens the written result of a function by only those type parameters that the qualifiers of
    /// its `values` need, so that its callers lose no precision.
    pub fn with_needed_generics(
        &mut self,
        header: &Header,
        written: &Qualified,
        values: &Qualifier,
    ) -> Qualifier {
        let allowed = header.mentioned_by_named(written, |member| {
            member
                .name()
                .is_some_and(|it| matches!(self.names[it].kind, Kind::Generic(Origin::Declared(_))))
        });
        let mut widened = written.qualifier.clone();
        for member in values.members().filter(|_| !allowed.is_empty()) {
            while self.budget.spend(widened.len())
                && let Some(cause) =
                    Cover::new(&widened, Absorb::All).gap(member, &mut self.names, &mut self.budget)
                && let Some(needed) =
                    [member, cause].into_iter().find(|&it| allowed.has(it) && !widened.has(it))
            {
                widened = widened.with(needed);
            }
        }
        self.as_widened(written.qualifier.clone(), widened)
    }
}
