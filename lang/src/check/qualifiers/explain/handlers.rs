//! Explains an `overlap` that arises because the host may run its handlers during a call.

use super::super::finding::{Mistake, Party, Witness};
use super::super::names::NameId;
use super::Explainer;
use crate::diagnostic::{Code, Diagnostic};
use crate::source::Span;

impl Explainer<'_> {
    /// For a local that a handler has carried out of its scope, and lends or keeps apart.
    pub fn handler_knot(&self, span: Span, carried: NameId) -> Diagnostic {
        let local = self.spelling(carried).map_or("a new value".into(), |_| self.owner(carried));
        let message = format!(
            "{local} must be separate from the host's handlers here, but one of them may come to hold it"
        );
        let label = "a function value captures this, and the host may keep that function";
        let help = format!(
            "this call may run that same function again: work on a copy of {local}, and store it back afterwards"
        );
        Diagnostic::error(Code::Overlap, span, message)
            .with_label(self.names[carried].span, label)
            .with_help(help)
    }

    /// The help for a mistake in which a party gets to the shared name by running a handler.
    pub fn handler_help(&self, mistake: &Mistake) -> Option<String> {
        let through_handler = |party: &Party, Witness(_, shared): Witness| {
            let path = self.path(party.qualifier.names(), shared)?;
            (shared != NameId::HOST && path.contains(&NameId::HOST)).then(|| self.owner(shared))
        };
        match mistake {
            Mistake::LentWithinReach { other: Some(other), witness, .. } => {
                let shared = through_handler(other, *witness)?;
                Some(format!(
                    "this call may run a handler that uses {shared}: have the host run its handlers before or after {shared} is lent"
                ))
            }
            Mistake::Overlap { other, witness, .. } => {
                let shared = through_handler(other, *witness)?;
                Some(format!(
                    "this call may run a handler that names {shared}: if the host passes it to that handler, use the parameter there"
                ))
            }
            _ => None,
        }
    }
}
