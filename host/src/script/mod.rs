//! A compiled program, and the interface through which the host calls it.
//!
//! Invariant: a script keeps nothing of the checker's typed tree, which is several times larger.

mod boundary;
mod entry_points;
pub(crate) mod interface;
mod links;
mod lookup;
mod need;

use std::fmt;
use std::sync::{Arc, OnceLock};

use lozenge_lang::audit::Plan;
use lozenge_lang::check::Checked;
use lozenge_lang::compile::Program;
use lozenge_lang::diagnostic::{self as lang, Code};
use lozenge_lang::hir;
use lozenge_lang::library::Body;

use boundary::Boundary;
pub(crate) use entry_points::{EntryPoint, Expected};
use interface::Interface;
pub(crate) use links::{Link, link_name};
pub(crate) use lookup::RustSignature;
pub use need::Need;

use crate::{Arguments, Diagnostic, Error, FromScript, Result};

/// Checked and compiled code, which only [`Engine::compile`](crate::Engine::compile) can make. It
/// is cheap to clone, and any number of stores and threads can share it.
///
/// ```
/// let script = lozenge::Engine::new().compile("greet.loz", r#"
///     needs name: String;
///     pub fn greet(times: Int) -> String { f"hello {name}".repeat(times) }
/// "#)?;
/// assert_eq!(script.needs()[0].name(), "name");
/// assert!(script.require::<(i64,), String>("greet").is_ok());
/// # Ok::<(), lozenge::Error>(())
/// ```
#[derive(Clone)]
pub struct Script(Arc<Compiled>);

struct Compiled {
    /// An error if the script calls a function that only a definitions file declares.
    executable: Result<Executable, Diagnostic>,
    interface: Interface,
    warnings: Vec<Diagnostic>,
    needs: Vec<Need>,
    links: Vec<Link>,
    offer: OnceLock<Arc<hir::Offer>>,
    entry_points: Arc<Vec<EntryPoint>>,
    /// One for each function, and a last one for the script itself, whose parameters are its
    /// `needs`.
    boundaries: Box<[OnceLock<Box<Boundary>>]>,
}

/// What the machine runs.
pub(crate) struct Executable {
    pub(crate) program: Arc<Program>,
    /// What its probes mean, if it was compiled for the audit.
    pub(crate) audit: Option<Arc<Plan>>,
}

impl Script {
    pub(crate) fn new(
        checked: &Checked,
        entry_points: Arc<Vec<EntryPoint>>,
        compile: impl FnOnce(&Checked) -> Result<Executable, lang::Diagnostic>,
    ) -> Result<Script> {
        let program = checked.program();
        let sources = &program.sources;
        let executable = match only_defined(program) {
            Some(diagnostic) => Err(Diagnostic::from_lang(diagnostic, sources)),
            None => Ok(compile(checked).map_err(|limit| Error::from_lang(vec![limit], sources))?),
        };
        let interface = Interface::new(checked);
        Ok(Script(Arc::new(Compiled {
            executable,
            warnings: Diagnostic::all(checked.warnings().to_vec(), sources),
            entry_points,
            needs: Need::all(program, &interface),
            links: Link::all(program),
            offer: OnceLock::new(),
            boundaries: (0..=interface.functions.len()).map(|_| OnceLock::new()).collect(),
            interface,
        })))
    }

    /// The name that it was compiled under.
    pub fn name(&self) -> &str {
        let interface = self.interface();
        interface.entry().map_or("", |entry| &interface.sources.get(entry.source).name)
    }

    /// The warnings that the checker reported.
    pub fn warnings(&self) -> &[Diagnostic] {
        &self.0.warnings
    }

    /// What the script must be granted, in the order of its `needs`.
    pub fn needs(&self) -> &[Need] {
        &self.0.needs
    }

    /// Whether the host can call a function of that name: a `pub fn`, or `main`.
    pub fn has_function(&self, name: &str) -> bool {
        self.exported(name).is_some()
    }

    /// Fails unless the script has a `pub fn` of this name that can be called with these types.
    pub fn require<Args: Arguments, Ret: FromScript>(&self, name: &str) -> Result<()> {
        self.find(name, RustSignature::of::<Args, Ret>()).map(drop)
    }

    #[inline]
    pub(crate) fn interface(&self) -> &Interface {
        &self.0.interface
    }

    pub(crate) fn executable(&self) -> Result<&Executable> {
        self.0.executable.as_ref().map_err(|diagnostic| vec![diagnostic.clone()].into())
    }

    #[cold]
    pub(crate) fn refuse(&self, diagnostic: lang::Diagnostic) -> Error {
        Error::from_lang(vec![diagnostic], &self.interface().sources)
    }
}

impl fmt::Debug for Script {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Script").field(&self.name()).finish()
    }
}

/// Why the program cannot run, if it uses a function that a definitions file declared.
fn only_defined(program: &hir::Program) -> Option<lang::Diagnostic> {
    let mut declarations = program.functions.values().filter_map(|it| it.declaration.as_ref());
    let absent = declarations.find(|declaration| matches!(declaration.body, Body::Absent))?;
    let message = format!(
        "`{}` is only defined here, so this script can be checked but not run",
        absent.full_name()
    );
    Some(
        lang::Diagnostic::unplaced(Code::Grant, message)
            .with_help("run it in the application that wrote the definitions"),
    )
}
