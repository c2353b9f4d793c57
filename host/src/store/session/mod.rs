//! Runs a script a line at a time, as a REPL does.
//!
//! Each line is one more module. It is checked together with the earlier lines that bear on it, so
//! the promises hold across lines. Its program holds only its own code and the functions that this
//! calls, and runs as a new instance that shares the globals of the last. If it determines a type that
//! the code of an earlier instance depends on, that code is compiled again and replaced.
//!
//! Invariant: an earlier instance stays only while a function value may need its code.

mod form;
mod history;
mod summary;
mod uses;

use std::cell::RefCell;
use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use lozenge_lang::check::Analysis;
use lozenge_lang::check::qualifiers::Binder;
use lozenge_lang::compile::describe;
use lozenge_lang::diagnostic::{Code, Diagnostic};
use lozenge_lang::hir::{FormatSpec, ModuleId, Program, Style, Ty};
use lozenge_lang::source::{Source, Span};
use lozenge_lang::store::Word;
use lozenge_lang::vm::{InstanceKey, Mode};

use super::Store;
use super::call::returned;
use crate::engine::accepted;
use crate::{CompileOptions, Error, Grants, Module, ModuleLoader, Result, Script};
use history::{History, Placed, Selection};
use summary::{Summary, declares_the_same};

/// The fewest instances that are worth a look at the whole heap, to find the unused among them.
const FEWEST_SWEPT: usize = 16;
/// A value that waits for the last closure that uses it gets such a look once there is one new
/// instance for this many old ones.
const SURVIVORS_PER_LINE: usize = 16;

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
        // A reentrant function runs handlers, which any line may have registered.
        let has_reentrant = self.store.engine.library().has_reentrant();
        let mut earlier = match has_reentrant {
            true => self.history.all(),
            false => self.history.bearing_on(text),
        };
        let mut analysis = self.check(&earlier, text, false);
        if needs_all_lines(&analysis, &earlier) {
            earlier = self.history.all();
            analysis = self.check(&earlier, text, false);
        }
        let ty = answer_type(&analysis);
        let placed = self.history.place(&mut analysis.program, &earlier);
        let renewed = self.compile_again(&analysis, &earlier, &placed)?;
        let checked = accepted(analysis)?;
        let script = self.store.engine.compile_checked(&checked, true)?;
        // A line that depends on no other is as cheap as its summary.
        let is_wanted = !has_reentrant && !earlier.sources.is_empty();
        let summary = Summary::of(checked.program())
            .filter(|summary| is_wanted && self.can_stand_for(summary, checked.program()));
        let Session { store, grants, history, instances, .. } = self;
        store.as_call(|store| {
            let key = instances.add(store, &script, grants)?;
            for (old, script) in renewed {
                store.machine.replace_program(old, script.executable()?.program.clone());
                store.roots.scripts.insert(old, script);
            }
            let env = store.roots.environment();
            let outcome = store.machine.run_top_level(&env, key, ModuleId(0), Mode::Blocking);
            let outcome = returned(outcome);
            instances.all.push((key, history.record(&checked, &placed, summary, outcome.is_err())));
            let value = outcome.and_then(|_| store.answer(&script, key));
            instances.tidy(store, history, key);
            Ok(value?.zip(ty).map(|(value, ty)| Answer { value, ty }))
        })
    }

    fn can_stand_for(&self, summary: &Summary, program: &Program) -> bool {
        let analysis = self.check(&self.history.bearing_on(&summary.types), &summary.text, false);
        !analysis.has_errors() && declares_the_same(&analysis.program, program)
    }

    /// New code for the instances that function values belong to, if the last line of the program
    /// has changed the types in them. After `let add = |a, b| a + b`, the first call does that.
    fn compile_again(
        &mut self,
        analysis: &Analysis,
        earlier: &Selection,
        placed: &Placed,
    ) -> Result<Vec<(InstanceKey, Script)>> {
        let mut renewed = Vec::new();
        if analysis.has_errors() || !self.history.changes_types(&analysis.program, placed) {
            return Ok(renewed);
        }
        let in_use = self.store.as_call(|store| Ok(self.instances.in_use(store)))?;
        for &(key, line) in &self.instances.all {
            if !in_use.contains(&key) || !earlier.has_whole(line) {
                continue;
            }
            let mut again = analysis.clone();
            self.history.rewind(&mut again.program, placed, line);
            let script = self.store.engine.compile_checked(&accepted(again)?, true)?;
            let old = &self.store.roots.scripts[key].executable()?.program;
            if !script.executable()?.program.can_replace(old) {
                return Err(too_late(&analysis.program));
            }
            renewed.push((key, script));
        }
        Ok(renewed)
    }
}

/// Whether an error is better explained with every line as it was written. What a misspelt name was
/// meant to be may stand in any line, and a summary must not be shown.
fn needs_all_lines(analysis: &Analysis, earlier: &Selection) -> bool {
    analysis.diagnostics.iter().any(|found| {
        let mut labels = found.primary.iter().chain(&found.labels);
        found.code == Code::Name
            || labels.any(|it| earlier.is_summary(analysis.program.sources.get(it.span.source)))
    })
}

/// The error for a line that determines a type which an existing function value cannot take on.
fn too_late(program: &Program) -> Error {
    let line = program.entry().map(|line| Span::new(line.source, 0, 0)).unwrap_or_default();
    let message = "this decides a type that an earlier function value was made without";
    let diagnostic = Diagnostic::error(Code::Type, line, message)
        .with_help("declare that function again, with the types of its parameters and variables");
    Error::from_lang(vec![diagnostic], &program.sources)
}

impl Instances {
    /// Makes the instance of a line, with the needs of the last and any that are new.
    fn add(&self, store: &mut Store, script: &Script, grants: &mut Grants) -> Result<InstanceKey> {
        let program = script.executable()?.program.clone();
        let latest = self.all.last().map(|&(key, _)| key);
        let mut known: Vec<Word> = Vec::new();
        if let Some(key) = latest {
            let needs = store.roots.scripts[key].needs().iter();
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

    /// Those that a function value still needs.
    fn in_use(&self, store: &mut Store) -> HashSet<InstanceKey> {
        let keys: Vec<InstanceKey> = self.all.iter().map(|&(key, _)| key).collect();
        store.machine.instances_in_use(&keys)
    }

    /// Releases the values and the code that nothing can use any more.
    fn tidy(&mut self, store: &mut Store, history: &mut History, latest: InstanceKey) {
        let release = |store: &mut Store, globals: &[u32]| {
            globals.iter().rev().for_each(|&global| store.machine.release_global(latest, global));
        };
        release(store, &history.take_hidden());
        let due = match history.has_hidden_captures() {
            true => self.survivors + self.survivors / SURVIVORS_PER_LINE,
            false => FEWEST_SWEPT.max(2 * self.survivors),
        };
        if self.all.len() < due {
            return;
        }
        // A released value may have been the last function value of an instance.
        loop {
            let in_use = self.in_use(store);
            let is_unused = |key: InstanceKey| key != latest && !in_use.contains(&key);
            for (key, _) in self.all.extract_if(.., |(key, _)| is_unused(*key)) {
                store.machine.remove_instance(key);
                store.roots.scripts.remove(key);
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

    const SEEDS: u64 = 12;
    /// Each `$` stands for one of a few names, and each `#` for a digit.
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
        "let $ = $ + #;",
        "let mut $ = ($, #);",
        "let $ = *$ + #;",
        "let $ = { $ = $; # };",
        "*$ += #;",
        "$ = Ref(#);",
        "$.push(Ref(#));",
        "$.push(|| { $; #; });",
        "let mut $ = #; $.push(|| { $; });",
        "let $ = |x| { x; $; };",
        "$($)",
        "apart($[#], $)",
        "struct P(Int); let $ = P(#);",
        "let $ = P(#);",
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
            let mut shapes: Vec<String> = Vec::new();
            for _ in 0..80 {
                let template = TEMPLATES[random.usize(..TEMPLATES.len())].chars();
                let name = |c| if c == '$' { random.char('a'..='d') } else { c };
                let new = template.map(name).collect();
                // One line in three repeats a recent one.
                let repeated = shapes.iter().rev().nth(random.usize(..6));
                let shape = repeated.filter(|_| random.usize(..3) == 0).cloned().unwrap_or(new);
                lines.push(shape.replace('#', &random.u8(..3).to_string()));
                shapes.push(shape);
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
                assert!(session.store.roots.scripts.len() <= FEWEST_SWEPT);
            }
        }
        assert_eq!(session.run("all.len()").unwrap().unwrap().value, "80");
    }

    #[test]
    fn lines_that_build_on_each_other_are_checked_with_few_others() {
        let store = Store::new(&Engine::new());
        let mut session = Session::new(store, Grants::new(), Box::new(Modules::new()));
        let start = [
            "struct P { x: Int }",
            "let x = 0; let p = P { x };",
            "let cell = Ref(0);",
            "let mut fs = [];",
            "let note = |text: String| { *cell += text.len(); *cell };",
        ];
        for line in start {
            session.run(line).unwrap();
        }
        for n in 0..30 {
            let lines = [
                "let x = x + 1;".into(),
                "let p = P { x: p.x + x };".into(),
                format!("*cell += {n} * x;"),
                format!("let seen{n} = note(f\"line {n}: {{x}}\");"),
                format!("fs.push(|| seen{n} + {n})"),
                format!("fs[{n}]()"),
            ];
            for line in lines {
                assert!(session.history.bearing_on(&line).sources.len() <= 16, "{line}");
                session.run(&line).unwrap();
            }
        }
        assert_eq!(session.run("(x, p.x, fs.len())").unwrap().unwrap().value, "(30, 465, 30)");
    }
}
