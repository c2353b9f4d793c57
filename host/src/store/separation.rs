//! Makes the checker's assumptions true of the values that the host passes in.
//!
//! A function's body assumes what each call checks, and calls from the host are checked here. The
//! contract is the same as for a call in a script, but it is checked against real resources and
//! cells instead of names. The checks change nothing, so a refusal leaves the store as it was.

use std::cell::{LazyCell, OnceCell};

use lozenge_lang::check::qualifiers::{self, Demand, ParamContract, Promise, Shape};
use lozenge_lang::diagnostic::{self as lang, Code};
use lozenge_lang::hir::{FnId, Mode, VarId};
use lozenge_lang::store::HostStore;
use lozenge_lang::store::Word;
use lozenge_lang::store::resource::{Reach, ResourceKey};
use lozenge_lang::vm::{Generator, InstanceKey};

use super::parts;
use super::reach::{Contents, Inspector};
use crate::script::interface::Parameter;
use crate::{Error, Result, Script};

/// The function or script that is called.
#[derive(Clone, Copy)]
pub(super) struct Subject<'a> {
    pub(super) script: &'a Script,
    /// `None` while the `needs` are checked, since the instance does not exist yet.
    pub(super) instance: Option<InstanceKey>,
    /// `None` for the script itself, whose parameters are its `needs`.
    pub(super) function: Option<FnId>,
    /// A function value, which also reaches what it captured.
    pub(super) value: Option<Word>,
}

impl<'a> Inspector<'a> {
    /// The code behind a function value, through any adapters. A constructor has none.
    pub(super) fn subject(self, value: Word) -> Option<Subject<'a>> {
        let mut inner = value;
        loop {
            if let Some((instance, function)) = self.machine.function_of(inner) {
                let script = self.roots.scripts.get(instance)?;
                return Some(Subject {
                    script,
                    instance: Some(instance),
                    function: Some(function),
                    value: Some(value),
                });
            }
            inner = self
                .heap()
                .record(inner)
                .fields()
                .find(|&it| self.machine.instance_of(it).is_some())?;
        }
    }

    /// Whether a function value accepts its arguments whatever they reach. The masks are those of a
    /// [`Summary`](crate::arguments::Summary).
    #[inline(always)]
    pub(super) fn is_clear(self, function: Word, lent: u32, suspect: u32) -> bool {
        let allows = |it: Subject<'_>| lent & it.script.boundary(it.function).unlendable == 0;
        suspect == 0 && (lent == 0 || self.subject(function).is_some_and(allows))
    }

    /// As [`Inspector::check`], for a function value that may have no code.
    pub(super) fn check_subject(
        self,
        subject: Option<Subject<'_>>,
        arguments: &[Word],
        lent: u32,
    ) -> Result<Vec<ResourceKey>> {
        match subject {
            Some(subject) => self.check(subject, arguments, |position| lent >> position & 1 == 1),
            None if lent == 0 => Ok(Vec::new()),
            None => Err(Error::new(
                Code::Escape,
                "this function is a constructor, so its result would hold what is only lent",
            )),
        }
    }

    /// Checks the arguments of a call, and returns the resources that the call moves out of the
    /// host.
    pub(super) fn check(
        self,
        subject: Subject<'_>,
        arguments: &[Word],
        is_lent: impl Fn(usize) -> bool,
    ) -> Result<Vec<ResourceKey>> {
        let contract = &subject.script.boundary(subject.function).contract;
        let reaches = arguments.iter().map(|_| OnceCell::new()).collect();
        let call =
            Check { inspector: self, subject, contract, arguments, reaches, own: OnceCell::new() };
        let mut taken = Vec::new();
        for (position, param) in contract.params.iter().enumerate() {
            if param.demand == Demand::Nothing {
                continue;
            }
            let contents = self.contents(arguments[position]);
            if contents.resources.is_empty() && contents.functions.is_empty() {
                continue;
            }
            call.escape(position, is_lent(position))?;
            call.parts(position)?;
            if param.mode == Mode::Move {
                call.moved(position, &contents)?;
                taken.extend(&contents.resources);
            }
            match (param.demand, param.mode) {
                _ if call.declared(position).has_outer_type => call.covered(position)?,
                (Demand::Separate, _) => call.separate(position)?,
                (demand, Mode::Move) if demand == Demand::Covered || param.kept => {
                    call.independent(position, &contents)?
                }
                (Demand::Covered, _) => call.covered(position)?,
                _ => {}
            }
        }
        Ok(taken)
    }
}

/// The check of one call. What the function and each argument reach is computed lazily.
struct Check<'a> {
    inspector: Inspector<'a>,
    subject: Subject<'a>,
    contract: &'a qualifiers::Contract,
    arguments: &'a [Word],
    reaches: Vec<OnceCell<Reach>>,
    own: OnceCell<Reach>,
}

impl Check<'_> {
    fn param(&self, position: usize) -> &ParamContract {
        &self.contract.params[position]
    }

    fn declared(&self, position: usize) -> &Parameter {
        &self.subject.script.interface().parameters(self.subject.function)[position]
    }

    fn reach(&self, position: usize) -> &Reach {
        self.reaches[position].get_or_init(|| self.reach_of(self.arguments[position]))
    }

    /// A grant must stay separate for as long as the instance lives, and an argument only for the call.
    fn reach_of(&self, word: Word) -> Reach {
        let traversal = self.inspector.traverse().lasting(self.subject.function.is_none());
        traversal.given_to(self.subject.instance).values([word]).finish()
    }

    /// What the function itself reaches.
    fn own(&self) -> &Reach {
        let Subject { instance, value, .. } = self.subject;
        self.own.get_or_init(|| {
            self.inspector.traverse().names(instance, &self.contract.reaches).values(value).finish()
        })
    }

    /// What the parameter's qualifier lists.
    fn permitted(&self, position: usize) -> Reach {
        let param = self.param(position);
        self.listed(&param.permitted, &param.permitted_params)
    }

    /// What a qualifier reaches that lists these outside names and these parameters.
    fn listed(&self, names: &qualifiers::Reach, params: &qualifiers::Positions) -> Reach {
        let Subject { script, instance, function, .. } = self.subject;
        // A field may name a `needs`, which has no variable yet while the grants are checked.
        let needs = script.needs().iter().zip(self.arguments);
        let granted =
            needs.filter(|(need, _)| function.is_none() && names.vars.contains(&need.var));
        let named = params.iter().map(|at| self.arguments[at]).chain(granted.map(|it| *it.1));
        self.inspector.traverse().names(instance, names).values(named).finish()
    }

    /// The function, for a message.
    fn callee(&self) -> String {
        match self.subject.function.map(|id| &*self.subject.script.interface().functions[id].name) {
            None => "the script".into(),
            Some("") => "this closure".into(),
            Some(name) => format!("`{name}`"),
        }
    }

    #[cold]
    fn refusal(&self, code: Code, position: usize, message: String) -> lang::Diagnostic {
        lang::Diagnostic::error(code, self.declared(position).span, message)
    }

    fn refuse(&self, code: Code, position: usize, reason: &str, help: &str) -> Error {
        let (name, callee) = (&self.param(position).name, self.callee());
        let message = format!("the host cannot give this value to `{name}` of {callee}: {reason}");
        self.subject.script.refuse(self.refusal(code, position, message).with_help(help))
    }

    fn escape(&self, position: usize, is_lent: bool) -> Result<()> {
        let param = self.param(position);
        let by_handle = "put the resource in the store, and pass its handle";
        let (reason, help) = match param.mode {
            Mode::Move if is_lent => ("it is only lent, so it cannot be moved", by_handle),
            Mode::Move => return Ok(()),
            _ if param.kept => (
                "the parameter is kept after the call, where the script could not tell what it overlaps",
                "grant the value with `needs` instead",
            ),
            _ if is_lent && param.named_by_result => {
                ("it is only lent, but the result may reach it", by_handle)
            }
            _ => return Ok(()),
        };
        Err(self.refuse(Code::Escape, position, reason, help))
    }

    fn separate(&self, position: usize) -> Result<()> {
        let permitted = LazyCell::new(|| self.permitted(position));
        let overlaps = |other: &Reach| {
            !other.is_empty() && self.reach(position).overlaps_outside(other, &permitted)
        };
        if overlaps(self.own()) {
            return Err(self.overlaps_function(position, overlaps));
        }
        let mut others = self.param(position).separate_from.iter();
        match others.find(|&other| {
            self.param(other).demand != Demand::Nothing && overlaps(self.reach(other))
        }) {
            Some(other) => Err(self.overlaps_argument(position, other)),
            None => Ok(()),
        }
    }

    #[cold]
    fn overlaps_function(&self, position: usize, overlaps: impl Fn(&Reach) -> bool) -> Error {
        let Subject { script, instance, .. } = self.subject;
        let (name, callee) = (&self.param(position).name, self.callee());
        let message =
            format!("the host gave {callee} a `{name}` that overlaps what it already reaches");
        let mut refusal = self.refusal(Code::Overlap, position, message).saying("must be separate");
        let is_culprit = |var: &&VarId| {
            let names = qualifiers::Reach { vars: vec![**var], ..Default::default() };
            overlaps(&self.inspector.traverse().names(instance, &names).finish())
        };
        if let Some(var) = self.contract.reaches.vars.iter().find(is_culprit) {
            let var = &script.interface().globals[var];
            refusal = refusal.with_label(var.span, format!("it is reached through `{}`", var.name));
        } else if let Some(instance) = instance.filter(|_| self.contract.reaches.handlers) {
            let mut links =
                script.declared_links().iter().zip(self.inspector.roots.links(instance));
            let leads = |target| overlaps(&self.inspector.traverse().instances(&[target]).finish());
            if let Some((link, _)) = links.find(|it| leads(*it.1)) {
                refusal = refusal.with_label(link.span, "it is reached through this link");
            }
        }
        let help =
            format!("pass another value, or write `^any` after the type of `{name}` to allow this");
        script.refuse(refusal.with_help(help))
    }

    #[cold]
    fn overlaps_argument(&self, position: usize, other: usize) -> Error {
        let (name, callee) = (&self.param(position).name, self.callee());
        let second = self.declared(other);
        let message = format!(
            "the host gave {callee} values for `{name}` and `{}` that overlap",
            second.name
        );
        let refusal = self.refusal(Code::Overlap, position, message).saying("must be separate");
        let help = "give them separate values, or write `^any` after both types to allow this";
        self.subject.script.refuse(refusal.with_label(second.span, "from this").with_help(help))
    }

    fn covered(&self, position: usize) -> Result<()> {
        if self.reach(position).is_within(&self.permitted(position)) {
            return Ok(());
        }
        let help = "pass what the qualifier names, or leave the qualifier out";
        Err(self.refuse(
            Code::Qualifier,
            position,
            "it reaches more than the parameter's qualifier allows",
            help,
        ))
    }

    /// Checks an argument for a `move` parameter. The callee may destroy it, so nothing else may be
    /// able to use it.
    fn moved(&self, position: usize, contents: &Contents) -> Result<()> {
        let Inspector { machine, roots } = self.inspector;
        let heap = self.inspector.heap();
        let help = "remove what still reaches it first";
        for &function in &contents.functions {
            if !self.inspector.traverse().values([function]).finish().is_empty() {
                let reason = "a handler shares its state with its instance, so it cannot be moved";
                return Err(self.refuse(Code::Moved, position, reason, "take it without `move`"));
            }
        }
        for &key in &contents.resources {
            // The host's handle and this argument account for two references, so a search is needed
            // only if there is a third.
            let word = self.arguments[position];
            let alone = heap.resource(word) == Some(key) && heap.count(word.as_key()) <= 2;
            if !roots.holds(key) || alone && !heap.resources.has_descendants(key) {
                continue;
            }
            let globals = roots.scripts.keys().flat_map(|instance| machine.globals(instance));
            let others =
                (0..self.arguments.len()).filter(|&at| at != position).map(|at| self.arguments[at]);
            let everything = self.inspector.traverse().values(globals).values(others);
            let everything =
                everything.values(roots.words(key)).values(machine.held_by_tasks(None));
            if heap.resources.is_in(key, &everything.finish()) {
                let reason = "it is moved here, but an instance, a handler, a task, another handle or another argument still reaches it";
                return Err(self.refuse(Code::Moved, position, reason, help));
            }
        }
        Ok(())
    }

    /// Checks a moved argument for a parameter that is kept or has a closed qualifier. The callee
    /// assumes that the value is new, so it must overlap nothing else that the script holds.
    fn independent(&self, position: usize, contents: &Contents) -> Result<()> {
        let roots = self.inspector.roots;
        let permitted = self.permitted(position);
        let mut sources = Reach::default();
        contents
            .resources
            .iter()
            .for_each(|&key| self.inspector.heap().resources.reach_of_sources(key, &mut sources));
        if !sources.is_within(&permitted) {
            let reason =
                "it was made from a resource that the parameter's qualifier does not allow";
            return Err(self.refuse(
                Code::Qualifier,
                position,
                reason,
                "pass a resource that stands alone",
            ));
        }
        if contents.resources.iter().all(|&key| self.inspector.heap().resources.is_solitary(key)) {
            return Ok(());
        }
        let others =
            (0..self.arguments.len()).filter(|&at| at != position).map(|at| self.arguments[at]);
        let mut held = self.inspector.traverse().values(others);
        if let Some(instance) = self.subject.instance {
            // Each side of a link takes what it keeps to be separate from the other.
            held = held.instances(roots.links(instance));
            for holder in self.inspector.users_of(instance).into_iter().chain([instance]) {
                held = held.values(self.inspector.kept_by(holder));
            }
        }
        let held = held.finish();
        if self.reach(position).overlaps_outside(&held, &permitted) {
            let reason = "it overlaps something that the script already holds, or one that is linked with it";
            return Err(self.refuse(
                Code::Overlap,
                position,
                reason,
                "pass a resource that stands alone",
            ));
        }
        Ok(())
    }

    /// Checks the qualifiers inside the parameter's type, on which the body relies as much as on
    /// the outermost one.
    fn parts(&self, position: usize) -> Result<()> {
        let parts = self.subject.script.parts(self.subject.function, position);
        let permitted: Vec<OnceCell<Reach>> = parts.iter().map(|_| OnceCell::new()).collect();
        for (word, index) in parts::pair(self.inspector.heap(), parts, self.arguments[position]) {
            if let Some(permit) = &parts[index].permit {
                let permitted = permitted[index]
                    .get_or_init(|| self.listed(&permit.permitted, &permit.permitted_params));
                if !self.reach_of(word).is_within(permitted) {
                    let reason = "a part of it reaches more than that part's qualifier allows";
                    let help = "pass what the qualifier names, or leave the qualifier out";
                    return Err(self.refuse(Code::Qualifier, position, reason, help));
                }
            }
            let promised = match &parts[index].shape {
                Shape::Function { params, .. } => &params[..],
                Shape::Whole | Shape::Other => &[],
                _ => continue,
            };
            for function in self.inspector.contents(word).functions {
                self.function_argument(position, function, promised)?;
            }
        }
        Ok(())
    }

    /// Checks a script function that the host passes back in. The callee will call it as the
    /// parameter's type allows, but Rust types have no qualifiers to compare with that type. So the
    /// function must not keep or return tracked values, and must demand no more of its arguments
    /// than the type has `promised`.
    fn function_argument(
        &self,
        position: usize,
        function: Word,
        promised: &[Promise],
    ) -> Result<()> {
        let is_ordinary = self.inspector.subject(function).is_some_and(|given| {
            let (interface, Some(id)) = (given.script.interface(), given.function) else {
                return false;
            };
            let declared = &interface.functions[id];
            let mut params = given.script.boundary(Some(id)).contract.params.iter().enumerate();
            interface.types().is_data(declared.result)
                && params.all(|(at, param)| {
                    let is_met = match param.demand {
                        Demand::Nothing => return true,
                        Demand::Any => true,
                        Demand::Separate => promised.get(at) == Some(&Promise::Separate),
                        Demand::Covered => false,
                    };
                    is_met
                        && !param.kept
                        && param.mode == Mode::Value
                        && !declared.parameters[at].has_outer_type
                        && parts::are_unconditional(given.script.parts(Some(id), at))
                })
        });
        if is_ordinary || Generator::behind(self.inspector.heap(), function).is_some() {
            return Ok(());
        }
        let reason = "the function may keep or return tracked values in ways that the parameter's type does not say";
        Err(self.refuse(
            Code::Qualifier,
            position,
            reason,
            "call the function from the host instead",
        ))
    }
}
