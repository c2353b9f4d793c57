//! The lines of a session so far: which of them bear on a new one, and which of their variables
//! nothing can use any more.
//!
//! A variable is *settled* if it is plain data of a known type. Using one tells the checker nothing
//! about it, whereas a line that uses any other may move it, link it to something or decide its type.
//!
//! Invariant: a line is checked with each line that declares one of its words, or with the summary
//! of that line. It is also checked with each line that has used one of its unsettled names, or with
//! an earlier line of the same form. So leaving out the rest changes no verdict.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::sync::Arc;

use lozenge_lang::check::Checked;
use lozenge_lang::hir::{FnKind, Module, ModuleId, Name, Program, Table, VarId, VarKind};
use lozenge_lang::source::Source;

use super::form::Form;
use super::summary::{Summary, declares_only_data, identity, named};
use super::uses::{Uses, words, words_for_method};

/// A line, or a module that one has imported.
struct Unit {
    /// `None` for a module, which the checker loads by itself.
    line: Option<Arc<Source>>,
    has_failed: bool,
    /// The position among the session's globals of its first variable.
    first_global: u32,
    /// The units that declare its words.
    declaring: Vec<usize>,
    /// The later units that have used its unsettled names.
    users: Vec<usize>,
    /// Its summary, with the units that declare the words of that.
    summary: Option<(Arc<Source>, Vec<usize>)>,
    /// Its functions use nothing unsettled, so calling them tells the checker nothing either.
    is_settled: bool,
    /// How many of its functions and methods a later line can name.
    named_functions: usize,
    /// The units whose functions it names.
    callees: Vec<usize>,
    /// The globals that its functions and closures use.
    captures: Vec<u32>,
}

#[derive(Clone, Default)]
struct Global {
    is_settled: bool,
    /// While a later line may determine its type, the identity of the type that it has until then.
    provisional: Option<String>,
    /// Some function or closure uses it.
    is_captured: bool,
}

#[derive(Clone, Copy)]
enum Meaning {
    Function,
    Variable(u32),
    Need,
}

#[derive(Default)]
pub(super) struct History {
    units: Vec<Unit>,
    lines: usize,
    globals: Vec<Global>,
    /// The lines with a `use` or a `needs`, which are always checked.
    essential: Vec<usize>,
    modules: HashMap<Name, usize>,
    /// The latest function or variable of each name, with its unit.
    values: HashMap<Name, (usize, Meaning)>,
    /// All the units that declare a type or a method of each name.
    items: HashMap<Name, Vec<usize>>,
    /// The form of each line that is a user of another, with what gave the form its meaning: the
    /// units that declare its words, and the number of essential lines.
    forms: HashSet<(Form, BTreeSet<usize>, usize)>,
    /// The globals that no later line can name, and that still have their values. The second list
    /// has those that a function or a closure uses.
    hidden: Vec<u32>,
    hidden_captures: Vec<u32>,
}

/// Some of the lines so far, in their order.
#[derive(Default)]
pub(super) struct Selection {
    units: Vec<usize>,
    pub sources: Vec<Arc<Source>>,
    /// The positions in `sources` of the lines that failed while running.
    pub failed: Vec<usize>,
    /// The positions in `sources` of the summaries.
    summaries: Vec<usize>,
}

/// How much of a line is checked.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Detail {
    Summary,
    Whole,
}

impl Selection {
    pub fn has_whole(&self, unit: usize) -> bool {
        self.units.binary_search(&unit).is_ok_and(|at| self.summaries.binary_search(&at).is_err())
    }

    pub fn is_summary(&self, source: &Arc<Source>) -> bool {
        self.summaries.iter().any(|&at| Arc::ptr_eq(&self.sources[at], source))
    }
}

impl History {
    pub fn lines(&self) -> usize {
        self.lines
    }

    pub fn has_module(&self, path: &str) -> bool {
        self.modules.contains_key(path)
    }

    pub fn all(&self) -> Selection {
        self.selection((0..self.units.len()).map(|unit| (unit, Detail::Whole)))
    }

    /// The lines that a new one must be checked with.
    pub fn bearing_on(&self, text: &str) -> Selection {
        let always = self.essential.iter().chain(self.modules.values());
        let mut todo: Vec<_> = always.map(|&unit| (unit, Detail::Whole)).collect();
        let briefly = |&unit: &usize| (unit, Detail::Summary);
        todo.extend(self.declaring(words(text).map(|(_, word)| word)).iter().map(briefly));
        let mut chosen = BTreeMap::new();
        while let Some((position, detail)) = todo.pop() {
            let unit = &self.units[position];
            let summary = unit.summary.as_ref().filter(|_| detail == Detail::Summary);
            let detail = if summary.is_some() { Detail::Summary } else { Detail::Whole };
            if chosen.get(&position) < Some(&detail) {
                chosen.insert(position, detail);
                let declaring = summary.map_or(&unit.declaring, |(_, declaring)| declaring);
                todo.extend(declaring.iter().map(briefly));
                todo.extend(unit.users.iter().map(|&user| (user, Detail::Whole)));
            }
        }
        self.selection(chosen.into_iter())
    }

    fn selection(&self, chosen: impl Iterator<Item = (usize, Detail)>) -> Selection {
        let mut selection = Selection::default();
        for (position, detail) in chosen {
            let unit = &self.units[position];
            let Some(line) = &unit.line else { continue };
            let summary = unit.summary.as_ref().filter(|_| detail == Detail::Summary);
            selection.failed.extend(unit.has_failed.then_some(selection.units.len()));
            selection.summaries.extend(summary.map(|_| selection.units.len()));
            selection.units.push(position);
            selection.sources.push(summary.map_or(line, |(source, _)| source).clone());
        }
        selection
    }

    fn declaring<'a>(&self, words: impl Iterator<Item = &'a str>) -> BTreeSet<usize> {
        let mut units = BTreeSet::new();
        for word in BTreeSet::from_iter(words) {
            units.extend(self.values.get(word).map(|&(unit, _)| unit));
            units.extend(self.items.get(word).into_iter().flatten());
        }
        units
    }

    /// Gives each module of a program its place among the globals, and says whether it has run. The
    /// program is that of the selected lines and a new one.
    pub fn place(&self, program: &mut Program, selection: &Selection) -> Placed {
        let (mut lines, mut new_units) = (selection.units.iter(), self.units.len()..);
        let (mut placed, mut next_global) = (Placed::default(), self.globals.len() as u32);
        for id in program.modules.ids() {
            let module = &mut program[id];
            let known = match &*module.path {
                "" => lines.next(),
                path => self.modules.get(path),
            };
            let first = known.map_or(next_global, |&unit| self.units[unit].first_global);
            (module.first_global, module.has_run) = (Some(first), known.is_some());
            if known.is_none() {
                next_global += module.vars.len() as u32;
            }
            let unit = known.copied().or_else(|| new_units.next()).unwrap_or_default();
            placed.units.push(unit);
            let globals = module.vars.iter().zip(first..);
            placed.globals.extend(globals.map(|(&var, global)| (var, (unit, global))));
        }
        placed
    }

    /// Whether the last line of a program changes a type that earlier ones were compiled with.
    pub fn changes_types(&self, program: &Program, placed: &Placed) -> bool {
        placed.globals.iter().any(|(&var, &(_, global))| {
            let before = self.globals.get(global as usize).and_then(|it| it.provisional.as_ref());
            before.is_some_and(|before| *before != identity(program, program[var].ty))
        })
    }

    /// Has a program compile what an earlier line did: itself, and the modules that it was the
    /// first to import.
    pub fn rewind(&self, program: &mut Program, placed: &Placed, line: usize) {
        let modules = self.units[..line].iter().rev().take_while(|it| it.line.is_none()).count();
        for id in program.modules.ids() {
            program[id].has_run = !(line - modules..=line).contains(&placed.units[id]);
        }
    }

    /// Adds the last line of a program, which has run, and the modules that it was the first to
    /// import. Returns the line's unit.
    pub fn record(
        &mut self,
        checked: &Checked,
        placed: &Placed,
        mut summary: Option<Summary>,
        has_failed: bool,
    ) -> usize {
        let program = checked.program();
        let was_open = self.provisional(placed);
        let was_settled = self.update_globals(program, placed);
        let new: Vec<ModuleId> = program.modules.ids().filter(|&id| !program[id].has_run).collect();
        for (&id, uses) in new.iter().zip(Uses::of(program, &new)) {
            let (module, unit) = (&program[id], self.units.len());
            let source = program.sources.get(module.source);
            self.units.push(Unit {
                line: module.path.is_empty().then(|| source.clone()),
                has_failed,
                first_global: module.first_global.unwrap_or_default(),
                declaring: Vec::new(),
                users: Vec::new(),
                summary: None,
                is_settled: (module.functions.iter())
                    .all(|&it| program[it].written_result.is_some()),
                named_functions: 0,
                callees: Vec::new(),
                captures: Vec::new(),
            });
            let affected = self.note_uses(program, placed, &uses, &was_settled);
            // Earlier lines decide whether a capitalised name in a pattern is a new variable.
            let foreign = words(&source.text).filter(|(at, word)| {
                !uses.own_words.contains(at) || word.starts_with(char::is_uppercase)
            });
            let foreign: Vec<_> = foreign.collect();
            let is_repetition = !affected.is_empty()
                && self.can_repeat(checked, placed, module, &uses, &was_open)
                && !self.note_form(program, module, &foreign);
            if !is_repetition {
                affected.into_iter().for_each(|other| self.units[other].users.push(unit));
            }
            if !module.path.is_empty() {
                self.modules.insert(module.path.clone(), unit);
                continue;
            }
            let declaring = self.declaring(foreign.iter().map(|&(_, word)| word));
            self.units[unit].declaring.extend(declaring);
            // Later lines must see which closures reach a mutable variable.
            let is_reached =
                |var: VarId| program[var].mutable && uses.vars_in_functions.contains(&var);
            if let Some(summary) = summary.take().filter(|_| !named(module).any(is_reached)) {
                let declaring = self.declaring(words(&summary.types).map(|(_, word)| word));
                let source = Arc::new(Source::new(&*source.name, summary.text));
                self.units[unit].summary = Some((source, Vec::from_iter(declaring)));
            }
            let has_needs = module.vars.iter().any(|&var| program[var].kind == VarKind::Needs);
            if has_needs || words(&source.text).any(|(_, word)| word == "use") {
                self.essential.push(unit);
            }
            self.declare(program, id, has_failed);
            self.lines += 1;
        }
        self.units.len() - 1
    }

    /// Notes which variables are settled now, and gives those that already were.
    fn update_globals(&mut self, program: &Program, placed: &Placed) -> BTreeSet<VarId> {
        let mut was_settled = BTreeSet::new();
        for module in program.modules.values() {
            if !module.has_run {
                self.globals.resize(self.globals.len() + module.vars.len(), Global::default());
            }
            for &var in &module.vars {
                let global = &mut self.globals[placed.globals[&var].1 as usize];
                let is_determined = module.undetermined.binary_search(&var).is_err();
                was_settled.extend(global.is_settled.then_some(var));
                global.is_settled = program.is_data(program[var].ty) && is_determined;
                global.provisional = (!is_determined).then(|| identity(program, program[var].ty));
            }
        }
        was_settled
    }

    /// Notes what the latest unit uses, and gives the earlier units whose unsettled names it uses.
    fn note_uses(
        &mut self,
        program: &Program,
        placed: &Placed,
        uses: &Uses,
        was_settled: &BTreeSet<VarId>,
    ) -> BTreeSet<usize> {
        let unit = self.units.len() - 1;
        let (mut affected, mut is_settled) = (BTreeSet::new(), self.units[unit].is_settled);
        for var in &uses.vars {
            let Some(&(owner, global)) = placed.globals.get(var) else { continue };
            affected.extend((!was_settled.contains(var)).then_some(owner));
            is_settled &= self.globals[global as usize].is_settled;
            if uses.vars_in_functions.contains(var) {
                self.globals[global as usize].is_captured = true;
                self.units[unit].captures.push(global);
            }
        }
        let modules = uses.functions.iter().filter_map(|&function| program[function].module);
        let callees = BTreeSet::from_iter(modules.map(|module| placed.units[module]));
        for callee in callees.into_iter().filter(|&callee| callee != unit) {
            if !self.units[callee].is_settled {
                affected.insert(callee);
                is_settled = false;
            }
            self.units[unit].callees.push(callee);
        }
        self.units[unit].is_settled = is_settled;
        affected.remove(&unit);
        affected
    }

    /// The variables of earlier lines whose types are not determined.
    fn provisional(&self, placed: &Placed) -> BTreeSet<VarId> {
        let is_open = |global: u32| {
            self.globals.get(global as usize).is_some_and(|it| it.provisional.is_some())
        };
        placed.globals.iter().filter(|(_, at)| is_open(at.1)).map(|(&var, _)| var).collect()
    }

    /// Whether an earlier line of the same form would stand for the latest unit. That is not so if
    /// later lines can name a location of its own, if the order of the lines matters because of a
    /// move, or if its code may have to be compiled again with other types.
    fn can_repeat(
        &self,
        checked: &Checked,
        placed: &Placed,
        module: &Module,
        uses: &Uses,
        was_open: &BTreeSet<VarId>,
    ) -> bool {
        let program = checked.program();
        let is_moved =
            |var| placed.globals.contains_key(&var) && checked.qualifiers().is_moved(var);
        let mut callees = self.units.last().into_iter().flat_map(|unit| &unit.callees);
        module.path.is_empty()
            && declares_only_data(program, module)
            && named(module).all(|var| !program[var].mutable)
            && !uses.vars.iter().any(|&var| was_open.contains(&var) || is_moved(var))
            && (was_open.is_empty() || callees.all(|&callee| self.units[callee].is_settled))
    }

    /// Notes the form of the latest line, and says whether it is new. `foreign` has the words that
    /// earlier lines may declare.
    fn note_form(&mut self, program: &Program, line: &Module, foreign: &[(usize, &str)]) -> bool {
        let (form, replaced) = Form::of(program, line);
        let stays = |at: &usize| {
            let next = replaced.get(replaced.partition_point(|range| range.end <= *at));
            next.is_none_or(|range| !range.contains(at))
        };
        let words = foreign.iter().filter(|(at, _)| stays(at)).map(|&(_, word)| word);
        self.forms.insert((form, self.declaring(words), self.essential.len()))
    }

    /// Makes the names of the latest unit known, unless it has failed, and hides what they shadow.
    fn declare(&mut self, program: &Program, id: ModuleId, has_failed: bool) {
        let (module, unit) = (&program[id], self.units.len() - 1);
        if !has_failed {
            let adts = program.adts.values().map(|adt| (&adt.name, adt.span));
            let aliases = program.aliases.values().map(|alias| (&alias.name, alias.span));
            for (name, _) in adts.chain(aliases).filter(|(_, span)| span.source == module.source) {
                self.items.entry(name.clone()).or_default().push(unit);
            }
            self.units[unit].named_functions = module.functions.len();
            for function in module.functions.iter().map(|&function| &program[function]) {
                match function.kind {
                    FnKind::Method => {
                        for word in words_for_method(&function.name) {
                            self.items.entry(word.into()).or_default().push(unit);
                        }
                    }
                    _ => self.bind(&function.name, Meaning::Function),
                }
            }
        }
        for (&var, global) in module.vars.iter().zip(self.units[unit].first_global..) {
            let meaning = match program[var].kind {
                VarKind::Needs => Meaning::Need,
                _ => Meaning::Variable(global),
            };
            if has_failed || module.answer == Some(var) {
                self.hide(unit, meaning);
            } else {
                self.bind(&program[var].name, meaning);
            }
        }
    }

    fn bind(&mut self, name: &Name, meaning: Meaning) {
        if let Some((unit, old)) = self.values.insert(name.clone(), (self.units.len() - 1, meaning))
        {
            self.hide(unit, old);
        }
    }

    fn hide(&mut self, unit: usize, meaning: Meaning) {
        match meaning {
            Meaning::Function => self.units[unit].named_functions -= 1,
            Meaning::Variable(global) if self.globals[global as usize].is_captured => {
                self.hidden_captures.push(global)
            }
            Meaning::Variable(global) => self.hidden.push(global),
            // Each later program is given its needs again.
            Meaning::Need => {}
        }
    }

    /// The globals that have become useless, because nothing names them at all.
    pub fn take_hidden(&mut self) -> Vec<u32> {
        std::mem::take(&mut self.hidden)
    }

    pub fn has_hidden_captures(&self) -> bool {
        !self.hidden_captures.is_empty()
    }

    /// The globals that have become useless, because only code that can never run names them.
    /// `running` has the units that function values belong to.
    pub fn take_hidden_captures(&mut self, running: impl Iterator<Item = usize>) -> Vec<u32> {
        let mut may_run: Vec<bool> = self.units.iter().map(|it| it.named_functions > 0).collect();
        running.for_each(|unit| may_run[unit] = true);
        let mut is_used = vec![false; self.globals.len()];
        for (position, unit) in self.units.iter().enumerate().rev() {
            if may_run[position] {
                unit.callees.iter().for_each(|&callee| may_run[callee] = true);
                unit.captures.iter().for_each(|&global| is_used[global as usize] = true);
            }
        }
        self.hidden_captures.extract_if(.., |global| !is_used[*global as usize]).collect()
    }
}

/// Where the parts of one program stand in the history.
#[derive(Default)]
pub(super) struct Placed {
    units: Table<ModuleId, usize>,
    /// The unit and the global of each top-level variable.
    globals: HashMap<VarId, (usize, u32)>,
}
