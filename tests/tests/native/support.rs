//! Builds the plugins, and runs manifests.

use std::env::consts::{DLL_PREFIX, DLL_SUFFIX};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::{Arc, LazyLock, Mutex};

use lozenge::manifest::{Loader, Manifest};
use lozenge::native::Library;
use lozenge::{Engine, Error, Store};
use tempfile::TempDir;

pub const PROBE: &str = "tests/tests/native/fixtures/probe.c";

pub fn repository() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

fn succeed(command: &mut Command) {
    let output = command.output().unwrap_or_else(|error| panic!("cannot run {command:?}: {error}"));
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
}

/// The Rust plugin, built once as a user's crate would be: outside the workspace, with another
/// profile, and without the feature `native`. Its own target folder keeps it clear of cargo's lock.
pub static RUST_PLUGIN: LazyLock<Library> = LazyLock::new(|| {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join("native-plugin");
    let (source, host) =
        (repository().join("tests/tests/native/fixtures/lib.rs"), repository().join("host"));
    let manifest = format!(
        r#"
        package = {{ name = "probe", edition = "2024" }}
        lib = {{ path = {source:?}, crate-type = ["cdylib"] }}
        profile.release = {{ opt-level = 0, strip = "debuginfo" }}
        workspace = {{}}

        [dependencies]
        anyhow = "1"
        lozenge = {{ path = {host:?}, default-features = false, features = ["macros"] }}
        "#
    );
    std::fs::create_dir_all(&folder).unwrap();
    std::fs::write(folder.join("Cargo.toml"), manifest).unwrap();
    std::fs::copy(repository().join("Cargo.lock"), folder.join("Cargo.lock")).unwrap();
    let arguments = ["build", "--offline", "--release", "--target-dir", "target"];
    succeed(Command::new(env!("CARGO")).args(arguments).current_dir(&folder));
    Library::load(folder.join("target/release/probe")).unwrap()
});

/// A temporary folder for a manifest and what it names.
pub struct Project(TempDir);

impl Project {
    pub fn new() -> Project {
        Project(TempDir::new().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> PathBuf {
        std::fs::write(self.path(name), content).unwrap();
        self.path(name)
    }

    /// Builds the library `name` from a C file of the repository, against the header alone.
    pub fn compile(&self, source: &str, name: &str, defines: &[&str]) -> PathBuf {
        self.compile_against(lozenge::native::HEADER, source, name, defines)
    }

    pub fn compile_against(
        &self,
        header: &str,
        source: &str,
        name: &str,
        defines: &[&str],
    ) -> PathBuf {
        self.write("lozenge.h", header);
        let library = self.path(&format!("{DLL_PREFIX}{name}{DLL_SUFFIX}"));
        succeed(
            Command::new(std::env::var_os("CC").unwrap_or("cc".into()))
                .args(["-std=c11", "-Wall", "-Wextra", "-Werror", "-pedantic", "-shared", "-fPIC"])
                .args(defines.iter().map(|define| format!("-D{define}")))
                .args([
                    "-I".as_ref(),
                    self.0.path(),
                    "-o".as_ref(),
                    &library,
                    &repository().join(source),
                ]),
        );
        library
    }

    pub fn check(&self, manifest: &str) -> Result<Manifest, Error> {
        Loader::new(Engine::builder()).allow_native(true).load(self.write("lozenge.yaml", manifest))
    }
}

/// What a store prints from now on.
pub fn listen(store: &mut Store) -> impl Fn() -> String + use<> {
    let printed = Arc::new(Mutex::new(Vec::new()));
    let sink = printed.clone();
    store.on_print(move |line| sink.lock().unwrap().push(line.to_string()));
    move || printed.lock().unwrap().join("\n")
}

#[track_caller]
pub fn assert_fails<T>(result: Result<T, Error>, code: &str, words: &str) -> Error {
    let Err(error) = result else { panic!("expected `{code}`: {words}") };
    assert_eq!(error.code(), code, "{error}");
    assert!(error.to_string().contains(words), "expected `{words}` in: {error}");
    error
}
