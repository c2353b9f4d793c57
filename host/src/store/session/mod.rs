//! Runs a script a line at a time, as a REPL does.
//!
//! Each line is one more module. It is checked together with the earlier lines that bear on it, so
//! the promises hold across lines. Its program holds only its own code and the functions that this
//! calls, and runs as a new instance that shares the globals of the last.
//!
//! Invariant: an earlier instance stays only while a function value may need its code.

mod history;
mod uses;

use std::cell::RefCell;
use std::collections::HashMap;
use std::sync::Arc;

use lozenge_lang::check::Analysis;
use lozenge_lang::check::qualifiers::Binder;
use lozenge_lang::compile::describe;
use lozenge_lang::diagnostic::Code;
use lozenge_lang::hir::{FormatSpec, ModuleId, Style, Ty};
use lozenge_lang::source::Source;
use lozenge_lang::store::Word;
use lozenge_lang::vm::{InstanceKey, Mode};

use super::Store;
use super::call::returned;
use crate::engine::accepted;
use crate::{CompileOptions, Grants, Module, ModuleLoader, Result, Script};
use history::{History, Selection};

/// The fewest instances that are worth a look at the whole heap, to find the unused among them.
const FEWEST_SWEPT: usize = 16;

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
    history: History,
    instances: Instances,
}

#[derive(Default)]
struct Instances {
    /// Each with its line in the history. The latest is the last, and keeps the globals alive.
    all: Vec<(InstanceKey, usize)>,
    /// How many the last sweep left.
    survivors: usize,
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
        Session {
            store,
            grants,
            modules,
            history: History::default(),
            instances: Instances::default(),
        }
    }

    /// The store that the lines run in.
    pub fn store(&mut self) -> &mut Store {
        &mut self.store
    }

    /// Checks a line after all those so far, and runs nothing.
    #[cfg(feature = "tooling")]
    pub fn analyse(&self, text: &str) -> crate::tooling::Analysis {
        let analysis = self.check(&self.history.all(), text, true);
        crate::tooling::Analysis::from_checker(&self.store.engine, analysis)
    }

    fn check(&self, earlier: &Selection, text: &str, tolerant: bool) -> Analysis {
        self.modules.loaded.borrow_mut().retain(|path, _| self.history.has_module(path));
        let line = Source::new(format!("<line {}>", self.history.lines() + 1), text);
        let lines: Vec<_> = earlier.sources.iter().cloned().chain([Arc::new(line)]).collect();
        let options = CompileOptions::new().modules(&self.modules);
        self.store.engine.check(&lines, options, Some(&earlier.failed), tolerant)
    }

    /// Checks and runs a line. One that is refused changes nothing.
    pub fn run(&mut self, text: &str) -> Result<Option<Answer>> {
        let mut earlier = self.history.bearing_on(text);
        let mut analysis = self.check(&earlier, text, false);
        // What a misspelt name was meant to be may stand in any line.
        if analysis.diagnostics.iter().any(|found| found.code == Code::Name) {
            earlier = self.history.all();
            analysis = self.check(&earlier, text, false);
        }
        let ty = answer_type(&analysis);
        let placed = self.history.place(&mut analysis.program, &earlier);
        let checked = accepted(analysis)?;
        let script = self.store.engine.compile_checked(&checked, true)?;
        let Session { store, grants, history, instances, .. } = self;
        store.as_call(|store| {
            let key = instances.add(store, &script, grants)?;
            let env = store.roots.environment();
            let outcome = store.machine.run_top_level(&env, key, ModuleId(0), Mode::Blocking);
            let outcome = returned(outcome);
            instances.all.push((key, history.record(checked.program(), &placed, outcome.is_err())));
            let value = outcome.and_then(|_| store.answer(&script, key));
            instances.tidy(store, history, key);
            Ok(value?.zip(ty).map(|(value, ty)| Answer { value, ty }))
        })
    }
}

impl Instances {
    /// Makes the instance of a line, with the needs of the last and any that are new.
    fn add(&self, store: &mut Store, script: &Script, grants: &mut Grants) -> Result<InstanceKey> {
        let program = script.executable()?.program.clone();
        let latest = self.all.last().map(|&(key, _)| key);
        let mut known: Vec<Word> = Vec::new();
        if let Some(key) = latest {
            let needs = store.scripts[key].needs().iter();
            known.extend(needs.filter_map(|need| store.machine.global(key, need.var)));
        }
        let words = store.grant(script, grants, &known)?;
        let key = match latest {
            Some(latest) => store.machine.add_instance_sharing(program, latest),
            None => store.machine.add_instance(program),
        };
        store.bind_needs(key, script, words);
        Ok(key)
    }

    /// Releases the values and the code that nothing can use any more.
    fn tidy(&mut self, store: &mut Store, history: &mut History, latest: InstanceKey) {
        let release = |store: &mut Store, globals: &[u32]| {
            globals.iter().rev().for_each(|&global| store.machine.release_global(latest, global));
        };
        release(store, &history.take_hidden());
        if !history.has_hidden_captures() && self.all.len() < FEWEST_SWEPT.max(2 * self.survivors) {
            return;
        }
        // A released value may have been the last function value of an instance.
        loop {
            let keys: Vec<InstanceKey> = self.all.iter().map(|&(key, _)| key).collect();
            let in_use = store.machine.instances_in_use(&keys);
            let is_unused = |key: InstanceKey| key != latest && !in_use.contains(&key);
            for (key, _) in self.all.extract_if(.., |(key, _)| is_unused(*key)) {
                store.machine.remove_instance(key);
                store.scripts.remove(key);
            }
            self.survivors = self.all.len();
            let running = self.all.iter().filter(|(key, _)| in_use.contains(key));
            let useless = history.take_hidden_captures(running.map(|&(_, line)| line));
            if useless.is_empty() {
                return;
            }
            release(store, &useless);
        }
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Engine, Modules};

    const SEEDS: u64 = 10;
    /// Each `$` stands for one of a few names.
    const TEMPLATES: &[&str] = &[
        "let $ = Ref(1);",
        "let mut $ = Ref(2);",
        "let $ = Ref($);",
        "let mut $ = 3;",
        "let mut $ = [];",
        "let mut $ = None;",
        "let $ = $;",
        "let mut $ = $;",
        "let $ = move $;",
        "let $ = ($, $);",
        "let mut $ = || { $; };",
        "let $ = || { $ = $; };",
        "let $ = || $;",
        "let $ = $();",
        "let $ = *$;",
        "fn $() { $; }",
        "fn $() { $ = $; }",
        "fn $() -> _ { $ }",
        "$ = $;",
        "$ = Some($);",
        "$ = || { $; };",
        "*$ = $;",
        "$.push($);",
        "$ = $; let $ = 0; panic(\"late\");",
        "{ let _gone = move $; }",
        "$()",
        "$",
        "apart($, $)",
        "par(|| { $; }, || { $ = $; })",
    ];

    #[test]
    fn leaving_out_the_lines_that_do_not_bear_on_one_changes_no_verdict() {
        let verdict = |analysis: Analysis| {
            (answer_type(&analysis), analysis.diagnostics.first().map(|found| found.code))
        };
        let (engine, mut verdicts) = (Engine::new(), Vec::new());
        for seed in 0..SEEDS {
            let mut random = fastrand::Rng::with_seed(seed);
            let mut session =
                Session::new(Store::new(&engine), Grants::new(), Box::new(Modules::new()));
            let mut lines = vec![
                "fn apart(x: Top^fresh, y: Top^fresh) {}".to_owned(),
                "let mut a = Ref(0);".into(),
                "let mut b = Ref(0);".into(),
                "let mut c = 0;".into(),
                "let mut d = [];".into(),
            ];
            for _ in 0..60 {
                let template = TEMPLATES[random.usize(..TEMPLATES.len())].chars();
                let name = |c| if c == '$' { random.char('a'..='d') } else { c };
                lines.push(template.map(name).collect());
            }
            for (at, line) in lines.iter().enumerate() {
                let [some, all] = [session.history.bearing_on(line), session.history.all()]
                    .map(|earlier| verdict(session.check(&earlier, line, false)));
                assert_eq!(some, all, "{}", lines[..=at].join("\n"));
                verdicts.extend(all.1);
                if let Err(error) = session.run(line) {
                    assert_ne!(error.code(), "internal", "{}", lines[..=at].join("\n"));
                }
            }
        }
        assert!([Code::Overlap, Code::Moved].iter().all(|code| verdicts.contains(code)));
    }

    /// What a line costs is what it is checked with, and what it leaves is its instance.
    #[test]
    fn ordinary_lines_cost_the_same_however_many_came_before() {
        let store = Store::new(&Engine::new());
        let mut session = Session::new(store, Grants::new(), Box::new(Modules::new()));
        for line in ["let mut all = [];", "fn add(n: Int) { all.push(n); }"] {
            session.run(line).unwrap();
        }
        for n in 0..40 {
            let lines = [
                format!("let v{n} = [{n}].map(|x| x + 1);"),
                format!("let x = v{n}[0];"),
                "let f = || x;".into(),
                "add(f())".into(),
                format!("add({n})"),
            ];
            for line in lines {
                assert!(session.history.bearing_on(&line).sources.len() <= 8, "{line}");
                session.run(&line).unwrap();
                assert!(session.store.scripts.len() <= FEWEST_SWEPT);
            }
        }
        assert_eq!(session.run("all.len()").unwrap().unwrap().value, "80");
    }
}
