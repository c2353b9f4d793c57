//! The manifest's `natives`: shared libraries that add capability types.
//!
//! Invariant: without the operator's opt-in, no library is even read.

use std::path::PathBuf;

use lozenge_lang::diagnostic::{Code, Diagnostic};

use super::Loader;
use super::document::NativeEntry;

fn refusal(entry: &NativeEntry, message: impl Into<String>) -> Diagnostic {
    Diagnostic::error(Code::Native, entry.library.span, message)
}

impl Loader {
    /// Adds the library's types to the engine and its constructors to the factories, and gives the
    /// path of the file that was loaded.
    pub(super) fn load_native(&mut self, entry: &NativeEntry) -> Result<PathBuf, Diagnostic> {
        if !self.allow_native {
            let path = entry.library.path.display();
            let message = format!("the native library `{path}` needs your permission to load");
            return Err(refusal(entry, message)
                .with_note("native code is fully trusted, and runs outside the sandbox")
                .with_help("if you trust it, pass `--allow-native`"));
        }
        self.add_library(entry, entry.sha256.as_ref().map(|digest| digest.name()))
    }

    #[cfg(not(feature = "native"))]
    fn add_library(&mut self, entry: &NativeEntry, _: Option<&str>) -> Result<PathBuf, Diagnostic> {
        let refusal = refusal(entry, "this application cannot load native libraries");
        Err(refusal.with_help("build it with the feature `native` of `lozenge`"))
    }
}

#[cfg(feature = "native")]
mod loading {
    use std::sync::Arc;

    use anyhow::anyhow;
    use lozenge_lang::diagnostic::closest;

    use super::super::factory::Placed;
    use super::super::yaml::{Kind, Node};
    use super::super::{Capability, Options, config};
    use super::{Code, Diagnostic, Loader, NativeEntry, PathBuf, refusal};
    use crate::native::{Constructor, Grant, Library};
    use crate::{Error, Value};

    /// The key that every native type has.
    const ACCESS: &str = "access";

    impl Loader {
        pub(super) fn add_library(
            &mut self,
            entry: &NativeEntry,
            sha256: Option<&str>,
        ) -> Result<PathBuf, Diagnostic> {
            let placed = |error: Error| Diagnostic {
                help: error.first().help.clone(),
                ..refusal(entry, &error.first().message)
            };
            let path = &entry.library.path;
            let library = match sha256 {
                Some(sha256) => Library::load_verified(path, sha256),
                None => Library::load(path),
            };
            let library = library.map_err(placed)?;
            // The engine is built now so that a clash of names is reported at this library's line.
            // A mistake in the application's own declarations is
            // reported by the loader's last build.
            let builder = self.builder.clone().native(&library);
            if let Err(error) = builder.clone().build()
                && (error.first().code == Code::Native || self.builder.clone().build().is_ok())
            {
                return Err(placed(error));
            }
            let mut names = library.constructors().iter().map(|constructor| constructor.name());
            if let Some(name) = names.find(|&name| self.factories.contains_key(name)) {
                let path = library.path().display();
                let message =
                    format!("`{path}` adds the capability type `{name}`, and there is already one");
                return Err(refusal(entry, message));
            }
            self.builder = builder;
            for constructor in library.constructors() {
                let (name, constructor) = (constructor.name().into(), constructor.clone());
                self.factories.insert(name, Arc::new(move |options| plan(&constructor, options)));
            }
            Ok(library.path().to_owned())
        }
    }

    fn plan(constructor: &Arc<Constructor>, options: &Options<'_>) -> anyhow::Result<Capability> {
        let grant = Grant::new(options.path(""));
        let grant = match options.node.get(ACCESS) {
            Some(access) if access.name() == "write" => grant,
            Some(access) if access.name() != "read" => {
                return Err(Placed(access.mismatch("`read` or `write`")).into());
            }
            _ => grant.read_only(),
        };
        let values = own_options(constructor, options).map_err(Placed)?;
        let plain = |error: Error| anyhow!("{}", error.first().message);
        let footprint = constructor.plan(&values, &grant).map_err(plain)?;
        let (opener, read_only) = (constructor.clone(), grant.is_read_only());
        let open = move || opener.open(&values, &grant).map_err(plain);
        let capability = Capability::of_type(&constructor.resource, open).with_footprint(footprint);
        Ok(if read_only { capability.read_only() } else { capability })
    }

    /// Reads the entry's other keys as the struct that the constructor declares.
    fn own_options(constructor: &Constructor, options: &Options<'_>) -> Result<Value, Diagnostic> {
        options.parsed.set(true);
        let entries = options.node.entries()?;
        let own = entries.iter().filter(|(key, _)| key.name() != ACCESS).cloned().collect();
        let mut reader = config::Reader::default();
        let value = reader
            .value(&Node { span: options.node.span, kind: Kind::Map(own) }, &constructor.options);
        let Some(mistake) = reader.mistakes.into_iter().next() else { return Ok(value) };
        let blamed = entries.iter().find(|(key, _)| Some(key.span) == mistake.span());
        Err(match blamed.and_then(|(key, _)| closest(key.name(), [ACCESS])) {
            Some(key) => mistake.with_help(format!("did you mean `{key}`?")),
            None => mistake,
        })
    }
}
