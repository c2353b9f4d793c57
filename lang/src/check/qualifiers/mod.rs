//! The second pass: qualifiers.

#[derive(Clone, Copy, Debug, Default)]
pub struct Options {}

pub struct Qualifiers {}

pub fn check(
    _: &crate::hir::Program,
    _: Options,
) -> (Qualifiers, Vec<crate::diagnostic::Diagnostic>) {
    (Qualifiers {}, Vec::new())
}
