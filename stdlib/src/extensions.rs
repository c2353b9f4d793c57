//! Lists the built-ins that are declared only when a script first names one.

use std::sync::Arc;

use lozenge_lang::library::{self, Bodies, Extension, FunctionKind, Library};
use lozenge_lang::source::{Source, SourceId};

use crate::declare::add_function;
use crate::{extras, json};

/// The module of that name, if its feature is on.
macro_rules! module {
    ($module:ident, $feature:literal) => {{
        #[cfg(feature = $feature)]
        let declare: Option<fn(&mut Library)> = Some(crate::$module::declare);
        #[cfg(not(feature = $feature))]
        let declare: Option<fn(&mut Library)> = None;
        Extension::module($feature, declare)
    }};
}

pub static EXTENSIONS: [Extension; 14] = [
    extras::debugging(),
    extras::methods(),
    extras::heap(),
    json::index::extension(),
    // It is declared at the start if at all, so this only tells a script that it was left out.
    Extension::module("regex", None),
    module!(time, "time"),
    module!(base64, "base64"),
    module!(hex, "hex"),
    module!(url, "url"),
    module!(hash, "hash"),
    module!(csv, "csv"),
    module!(toml, "toml"),
    module!(yaml, "yaml"),
    Extension::items(&["Task"], crate::task::declare),
];

/// Declares an extension's functions that are written in Lozenge. They need no index, since they are
/// parsed only if a script names the extension.
pub fn declare_script(library: &mut Library, module: &'static str, text: &'static str) {
    let source = Arc::new(Source::builtin(module, text));
    let read = library::read(&source, SourceId::default(), Bodies::Allowed);
    for mut function in read.unwrap_or_else(|errors| panic!("{errors:?}")).functions {
        // The types of an extension's module go by their whole paths.
        if let FunctionKind::Method(owner, _) | FunctionKind::Associated(owner) = &mut function.kind
            && !module.is_empty()
        {
            owner.name = format!("{module}::{}", owner.name).into();
        }
        add_function(library, module, function);
    }
}
