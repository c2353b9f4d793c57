//! Lists the built-ins that are declared only when a script first names one.

use lozenge_lang::library::{Extension, Library};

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

pub static EXTENSIONS: [Extension; 6] = [
    // It is declared at the start if at all, so this only tells a script that it was left out.
    Extension::module("regex", None),
    module!(time, "time"),
    module!(base64, "base64"),
    module!(hex, "hex"),
    module!(url, "url"),
    module!(hash, "hash"),
];
