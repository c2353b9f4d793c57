//! Runs a script a line at a time, as a REPL does.
//!
//! Each line is one more module. All of them are checked and compiled again, so the promises hold
//! across lines; the new instance shares the globals of the last, and runs only what is new.

use std::cell::RefCell;
use std::collections::HashMap;
use std::sync::Arc;

use lozenge_lang::check::Analysis;
use lozenge_lang::check::qualifiers::Binder;
use lozenge_lang::compile::describe;
use lozenge_lang::hir::{FormatSpec, ModuleId, Style, Ty};
use lozenge_lang::source::Source;
use lozenge_lang::store::Word;
use lozenge_lang::vm::{InstanceKey, Mode};

use super::Store;
use super::call::returned;
use crate::{CompileOptions, Grants, Module, ModuleLoader, Result, Script};

/// The value of a line that ends in an expression.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Answer {
    /// As `{:?}` shows it. A tracked value has no text, so it is `<` its plain type `>`.
    pub value: String,
    /// With its qualifiers.
    pub ty: String,
}

/// A script that grows by one line at a time, as in a REPL, and the store that its lines run in.
pub struct Session {
    store: Store,
    grants: Grants,
    modules: Remembered,
    lines: Vec<Arc<Source>>,
    /// The lines that failed while running. What they did stands, but their names are hidden.
    failed: Vec<usize>,
    latest: Option<(InstanceKey, Script)>,
}

/// A module that has run must stay as it was, even if its file changes.
struct Remembered {
    loader: Box<dyn ModuleLoader>,
    loaded: RefCell<HashMap<String, Module>>,
}

impl ModuleLoader for Remembered {
    fn load(&self, path: &[&str]) -> Result<Option<Module>, String> {
        if let Some(module) = self.loaded.borrow().get(&path.join("::")) {
            return Ok(Some(module.clone()));
        }
        let module = self.loader.load(path)?;
        self.loaded.borrow_mut().extend(module.clone().map(|module| (path.join("::"), module)));
        Ok(module)
    }
}

impl Session {
    /// A line that has `needs` takes from `grants`.
    pub fn new(store: Store, grants: Grants, loader: Box<dyn ModuleLoader>) -> Session {
        let modules = Remembered { loader, loaded: RefCell::default() };
        Session { store, grants, modules, lines: Vec::new(), failed: Vec::new(), latest: None }
    }

    /// The store that the lines run in.
    pub fn store(&mut self) -> &mut Store {
        &mut self.store
    }

    fn with_line(&self, text: &str) -> Vec<Arc<Source>> {
        let line = Source::new(format!("<line {}>", self.lines.len() + 1), text);
        self.lines.iter().cloned().chain([Arc::new(line)]).collect()
    }

    /// Checks a line after those so far, and runs nothing.
    #[cfg(feature = "tooling")]
    pub fn analyse(&self, text: &str) -> crate::tooling::Analysis {
        crate::tooling::Analysis::from_checker(&self.store.engine, self.check(text, true))
    }

    fn check(&self, text: &str, tolerant: bool) -> Analysis {
        let has_run = |path: &String| {
            let mut modules =
                self.latest.iter().flat_map(|(_, script)| script.interface().modules.values());
            modules.any(|module| *module.path == **path)
        };
        self.modules.loaded.borrow_mut().retain(|path, _| has_run(path));
        let options = CompileOptions::new().modules(&self.modules);
        self.store.engine.check(&self.with_line(text), options, Some(&self.failed), tolerant)
    }

    /// Checks and runs a line. One that is refused changes nothing.
    pub fn run(&mut self, text: &str) -> Result<Option<Answer>> {
        let analysis = self.check(text, false);
        let ty = answer_type(&analysis);
        let script = self.store.engine.finish(analysis, true)?;
        let (program, lines) = (script.executable()?.program.clone(), self.with_line(text));
        self.store.as_call(|store| {
            let known: Vec<Word> = (self.latest.iter())
                .flat_map(|(key, earlier)| {
                    earlier.needs().iter().filter_map(|it| store.machine.global(*key, it.var))
                })
                .collect();
            let words = store.grant(&script, &mut self.grants, &known)?;
            let (key, first) = match &self.latest {
                Some((key, earlier)) => (
                    store.machine.add_instance_sharing(program, *key),
                    earlier.interface().modules.next_id(),
                ),
                None => (store.machine.add_instance(program), ModuleId(0)),
            };
            store.bind_needs(key, &script, words);
            (self.lines, self.latest) = (lines, Some((key, script.clone())));
            let env = store.roots.environment();
            let outcome = store.machine.run_top_level(&env, key, first, Mode::Blocking);
            returned(outcome).inspect_err(|_| self.failed.push(self.lines.len() - 1))?;
            Ok(store.answer(&script, key)?.zip(ty).map(|(value, ty)| Answer { value, ty }))
        })
    }
}

/// The qualified type of the latest line's last expression, if it ends in one and is accepted.
pub(crate) fn answer_type(analysis: &Analysis) -> Option<String> {
    let answer = analysis.program.entry()?.answer.filter(|_| !analysis.has_errors())?;
    Some(analysis.qualifiers.as_ref()?.show(&analysis.program, Binder::Var(answer)))
}

impl Store {
    /// The value of the line that has just run, unless that is `()`.
    fn answer(&self, script: &Script, key: InstanceKey) -> Result<Option<String>> {
        let (interface, types) = (script.interface(), script.interface().types());
        let answer = interface.answer.map(|var| (var, interface.globals[&var].ty));
        let Some((var, ty)) = answer.filter(|&(_, ty)| ty != Ty::UNIT) else { return Ok(None) };
        let Some(word) = self.machine.global(key, var).filter(|_| types.is_data(ty)) else {
            return Ok(Some(format!("<{}>", types.show(ty))));
        };
        let spec = FormatSpec { style: Style::Debug, ..FormatSpec::default() };
        let mut text = String::new();
        self.heap().format(&mut text, word, &describe(types, ty, &[]), &spec)?;
        Ok(Some(text))
    }
}
