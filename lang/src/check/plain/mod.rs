//! The first pass: names and plain types.

use super::Request;
use crate::diagnostic::Diagnostic;
use crate::hir::Program;
use crate::library::Library;

pub(super) fn check(_: &Request<'_>) -> (Program, Vec<Diagnostic>) {
    Default::default()
}

pub(super) fn check_library(_: &Library, _: usize) -> (Program, Vec<Diagnostic>) {
    Default::default()
}
