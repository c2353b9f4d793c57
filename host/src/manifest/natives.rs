//! The manifest's `natives`: shared libraries that add capability types.
//!
//! Invariant: without the operator's opt-in, no library is so much as read.

use std::path::PathBuf;

use lozenge_lang::diagnostic::{Code, Diagnostic};

use super::Loader;
use super::document::NativeEntry;

impl Loader {
    /// Adds the library's types to the engine and its constructors to the factories, and gives the
    /// path of the file that was loaded.
    pub(super) fn load_native(&mut self, entry: &NativeEntry) -> Result<PathBuf, Diagnostic> {
        let path = entry.library.path.display();
        let refusal = |message| Diagnostic::error(Code::Native, entry.library.span, message);
        if !self.allow_native {
            return Err(refusal(format!("the native library `{path}` needs your permission to load"))
                .with_note("native code is fully trusted, and runs outside the sandbox")
                .with_help("if you trust it, pass `--allow-native`"));
        }
        let digest = entry.sha256.as_ref().map_or("", |digest| digest.name());
        Err(refusal(format!("this build cannot load the native library `{path}` {digest}")))
    }
}
