//! What an editor, a REPL, a formatter or a test runner needs. The `lozenge` program uses nothing
//! but this module and the rest of the public API.
//!
//! **This module is unstable.** Unlike the rest of the crate, it may change in any release.
//!
//! ```
//! use lozenge::tooling::Analysis;
//! use lozenge::{CompileOptions, Engine};
//!
//! let source = "let count = Ref(0);\nlet bump = || { *count += 1; };\nbump();";
//! let analysis = Analysis::new(&Engine::new(), "count.loz", source, CompileOptions::new());
//! assert!(analysis.diagnostics().is_empty());
//!
//! let call = source.rfind("bump").unwrap();
//! assert!(analysis.hover(call).unwrap().markdown.contains("Reaches `count`."));
//! assert_eq!(analysis.definition(call).unwrap().line, 2);
//! ```

mod analysis;
mod ide;
mod outline;
mod reach;
mod text;

pub use analysis::{Analysis, Hover};
pub use ide::{Completion, CompletionKind, Signature};
use lozenge_lang::hir::is_test_name;
use lozenge_lang::internal::contain;
pub use outline::{Symbol, SymbolKind, outline};
pub use reach::{EntryPoint, Reached};
pub use text::{MAX_SOURCE_BYTES, Syntax, closest, format, neutralise, syntax};

#[cfg(feature = "fs")]
pub use crate::capability::fs::{discard_drafts, replace_file, source::read_source_from};
pub use crate::store::{Answer, Session};
use crate::{Instance, Result, Script, Store};

/// The names of the script's `test_` functions, in the order in which they are declared.
pub fn tests(script: &Script) -> Vec<&str> {
    let mut tests: Vec<_> = script.interface().items.iter().collect();
    tests.retain(|(name, _)| is_test_name(name));
    tests.sort_by_key(|&(_, id)| id);
    tests.into_iter().map(|(name, _)| &**name).collect()
}

/// Calls one of those functions, public or not. If it returns an `Err`, this fails with `error`.
pub fn run_test(instance: Instance, store: &mut Store, name: &str) -> Result<()> {
    instance.run(store, name)
}

/// Runs a tool's own work, and turns a panic in it into an error with the code `internal`.
pub fn catch_bug<T>(work: impl FnOnce() -> T) -> Result<T> {
    Ok(contain(work)?)
}
