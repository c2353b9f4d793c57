//! Runs the Rust examples of the manual as doctests.
//!
//! They are included here because this crate is never published. A published crate cannot include a
//! file from outside its own folder, since its package would lack that file.

macro_rules! doctested {
    ($($name:ident = $page:literal,)*) => {
        /// The pages whose Rust blocks are doctests, by their paths from the repository's root.
        pub const DOCTESTED_PAGES: &[&str] = &[$($page),*];

        $(
            #[cfg(doctest)]
            #[doc = include_str!(concat!("../../", $page))]
            struct $name;
        )*
    };
}

doctested! {
    Readme = "README.md",
    Callbacks = "docs/callbacks.md",
    Capabilities = "docs/capabilities.md",
    Embedding = "docs/embedding.md",
    Evolving = "docs/evolving.md",
    Explanations = "host/cli/src/tools/explanations.md",
    Links = "docs/links.md",
    Manifest = "docs/manifest.md",
    Native = "docs/native.md",
    Parallel = "docs/parallel.md",
    Parts = "docs/parts.md",
    Plugins = "docs/plugins.md",
    Tasks = "docs/tasks.md",
    State = "docs/state.md",
    Tooling = "docs/tooling.md",
    Values = "docs/values.md",
}
