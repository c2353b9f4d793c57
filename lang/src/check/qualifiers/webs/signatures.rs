//! The webs of written types, and the copies that each use of a function gets.
//!
//! Each parameter of a declared function starts with a web of its own, and so does the result. The
//! body merges those that it links. The function's type lists them as free names, which are deeper
//! than the function's own. A function type binds no web: it has that of the type around it.
//!
//! Invariant: the value of an expression mentions the generic webs of no function but those that
//! the expression is in.

use super::super::linked::Reason;
use super::super::memory::share;
use super::super::names::{Assumptions, Facet, NameId, Site};
use super::super::set::{Member, Qualifier};
use super::super::signatures::Purpose;
use super::super::substitute::{Position, Rewrite};
use super::super::types::{Head, Parameter, Qualified, Signature, Type};
use super::super::walk::Checker;
use super::super::written::{Env, Holes, Source};
use super::{Birth, Standing};
use crate::hir::{AdtId, FnId, Mode, Ty, TypeParamId, WrittenId};
use crate::source::Span;

/// The serial numbers of a function's webs. Those of its parameters follow that of its result.
const RESULT: u32 = 0;
const BOUNDS: u32 = u32::MAX;
const FIRST_HOME: u32 = 1 << 31;

impl Checker<'_> {
    /// Prepares to read the type of a parameter, or with `None` the bounds of the generics.
    pub fn read_webs_of_input(&mut self, purpose: Purpose, position: Option<usize>, span: Span) {
        let serial = position.map_or(BOUNDS, |position| RESULT + 1 + position as u32);
        self.read_webs_of_signature(purpose, serial, Standing::Given, span);
    }

    pub fn read_webs_of_result(&mut self, purpose: Purpose) {
        self.read_webs_of_signature(purpose, RESULT, Standing::Returned, self.blame.span);
    }

    fn read_webs_of_signature(
        &mut self,
        purpose: Purpose,
        serial: u32,
        standing: Standing,
        span: Span,
    ) {
        let local = Birth { span, ..self.local_birth(serial) };
        match purpose {
            Purpose::Type => {}
            Purpose::Body => self.webs.reading = Some(local),
            Purpose::KeepingBody => {
                self.webs.reading = Some(Birth { depth: self.scope.depth, standing, ..local })
            }
        }
    }

    /// Prepares to read the type of a `let` or a type argument.
    pub fn read_webs_of_annotation(&mut self, written: WrittenId) {
        let span = self.program[written].span;
        self.webs.reading = Some(Birth { span, ..self.local_birth(u32::MAX - written.0) });
    }

    /// Prepares to read the fields of a type, or with `None` ends that.
    pub fn read_webs_of_fields(&mut self, adt: Option<AdtId>) {
        self.webs.declaring = adt;
        self.webs.reading = Some(placeholder());
    }

    /// The web of the type that is being read.
    pub fn written_web(&mut self) -> NameId {
        self.web(self.webs.reading.unwrap_or_else(|| self.local_birth(0)))
    }

    /// The web of the type that is being read, if that is linked.
    pub fn web_of(&mut self, head: Head) -> Option<NameId> {
        matches!(head, Head::Adt(adt) if self.webs.linked.has(adt)).then(|| self.written_web())
    }

    /// A linked type. The web covers the values of its type arguments too.
    pub fn linked_type(&self, head: Head, arguments: Vec<Type>, web: NameId) -> Type {
        let parts = arguments.into_iter().chain([Type::Top]).map(|ty| Qualified::new(ty, web));
        self.layouts.container(head, parts)
    }

    /// What a cell in a field may hold if its type does not say.
    pub fn fill_hole(&mut self, content: &Type) -> Qualifier {
        let Some(adt) = self.webs.declaring else { return Qualifier::empty() };
        if self.webs.linked.has(adt) {
            return self.written_web().into();
        }
        let reason = Reason::of_hole(content);
        self.webs.holes.entry(adt).and_modify(|it| *it = reason.min(*it)).or_insert(reason);
        Qualifier::empty()
    }

    /// The content of a new `Ref` of this type, if the cell is made in a web.
    pub fn content_in_web(&mut self, cell: Ty, expected: Option<&Qualified>) -> Option<Qualified> {
        let expected = expected.filter(|it| self.is_one_web(&it.qualifier) && !it.ty.has_unknown());
        if expected.is_some() || !self.webs.linked.is_held_by(cell) {
            return expected.cloned();
        }
        self.webs.reading = Some(self.local_birth(0));
        match self.read_type(Source::Plain(cell), &Env::default(), &mut Holes::Web).ty {
            Type::Ref(content) => Some(Qualified::clone(&content)),
            _ => None,
        }
    }

    /// Makes the web of a `fresh` parameter one that must stay separate.
    pub fn keep_web_separate(&mut self, purpose: Purpose, param: &Qualified) {
        if purpose == Purpose::KeepingBody
            && param.qualifier.has_fresh()
            && let Some(web) = param.ty.held_web()
        {
            self.webs.entry(web).standing = Standing::Separate;
        }
    }

    /// What an inferred place of a kept parameter has become, if the parameter may still be kept there.
    pub fn current_place(&mut self, param: NameId, place: NameId) -> Option<NameId> {
        let place = self.current_web(place);
        let may_stay = !self.webs.capabilities.contains(&param)
            || self.is_only_returned(place, self.scope.depth);
        may_stay.then_some(place)
    }

    /// The web that a parameter reaches although its qualifier has only a mark such as `fresh`.
    pub fn web_behind(&self, param: &Qualified) -> Option<Member> {
        let is_hidden = param.qualifier.is_open() && !self.webs.linked.is_empty();
        is_hidden.then(|| param.ty.held_web())?.map(Member::Name)
    }

    pub(super) fn returned_web(&mut self, function: FnId, depth: u32) -> NameId {
        let (site, span) = (Site::Function(function), self.program[function].name_span);
        self.web(Birth { site, serial: RESULT, depth, standing: Standing::Returned, span })
    }

    pub(super) fn has_default_bound(&self, param: TypeParamId) -> bool {
        self.program[param].written_bound.is_none_or(|it| self.program[it].qualifier.is_none())
    }

    pub(super) fn make_home(&mut self, generic: NameId, function: FnId) {
        let (depth, span) = (self.names[generic].depth, self.names[generic].span);
        let (site, serial) = (Site::Function(function), FIRST_HOME + generic.index() as u32);
        let web = self.web(Birth { site, serial, depth, standing: Standing::Given, span });
        self.webs.homes.insert(generic, web);
    }

    /// Gives a type parameter of a declared function a web, if linked values may hold its values.
    pub fn declare_in_web(&mut self, purpose: Purpose, param: TypeParamId, generic: NameId) {
        if let (Purpose::KeepingBody, Site::Function(function)) = (purpose, self.site())
            && self.webs.linked.is_argument(param)
            && self.has_default_bound(param)
        {
            self.make_home(generic, function);
        }
    }

    /// What the values of a generic reach: its web if it has one, and otherwise the generic.
    pub fn qualifier_of_generic(&mut self, generic: Member, param: Option<TypeParamId>) -> Member {
        let is_fields = |adt: &AdtId| {
            self.webs.linked.has(*adt)
                && param.is_some_and(|param| self.program[*adt].generics.contains(&param))
        };
        match generic.name().and_then(|name| self.webs.homes.get(&name).copied()) {
            Some(home) => Member::Name(self.current_web(home)),
            None if self.webs.declaring.as_ref().is_some_and(is_fields) => {
                Member::Name(self.written_web())
            }
            None => generic,
        }
    }

    /// Records what a body may assume of its generic webs, and returns those that are like `any`
    /// parameters. `names` has the function's parameters and generics.
    pub fn assume_webs(
        &mut self,
        function: FnId,
        signature: &Signature,
        names: &[NameId],
    ) -> Qualifier {
        let Some(mut webs) = self.webs.of_function.get(&function).cloned() else {
            return Qualifier::empty();
        };
        webs.iter_mut().for_each(|web| *web = self.current_web(*web));
        webs.retain(|&web| {
            self.names[web].depth == self.scope.depth
                && self.webs.standing(web) != Standing::Separate
        });
        // A call lets the web of `x: T^{fresh, q}` hold `q`, and so whatever may overlap `q`.
        let mut sharing = Vec::new();
        for Parameter { value, .. } in &signature.params {
            let permitted = value.qualifier.without_marks();
            if value.qualifier.has_fresh()
                && !permitted.is_empty()
                && let Some(web) = value.ty.held_web().map(|web| self.current_web(web))
                && self.names[web].depth == self.scope.depth
            {
                webs.push(web);
                sharing.push((web, permitted));
            }
        }
        let is_unseparated = |&(index, _): &(usize, &NameId)| {
            signature
                .params
                .get(index)
                .is_none_or(|param| param.mode != Mode::Lent && !param.value.qualifier.has_fresh())
        };
        let others = names.iter().enumerate().filter(is_unseparated).map(|(_, name)| name);
        let overlaps = others.chain(&webs).copied().collect();
        let overlaps_outside = self.scope.depth;
        let assumptions =
            share(Assumptions { overlaps, overlaps_outside, ..Assumptions::default() });
        // Only the final graph is judged by these, so no walk has to be woken.
        webs.iter().for_each(|&web| self.names[web].assumptions = Some(assumptions.clone()));
        for (web, permitted) in sharing {
            let overlaps = assumptions.overlaps.union(&permitted);
            self.names[web].assumptions =
                Some(share(Assumptions { overlaps, overlaps_outside, ..Assumptions::default() }));
        }
        webs.into_iter().collect()
    }

    /// A field, as it is declared, of a value of this web.
    pub fn field_in_web(&mut self, declared: &Qualified, web: NameId) -> Qualified {
        let pair = [(self.web(placeholder()), self.current_web(web))];
        declared.rewrite(Position::TOP, &mut Rename(&pair))
    }

    /// One use of a constructor, or of a function that is declared at this depth. It gets a copy of
    /// each generic web, into which flows all that the body stores in that web.
    pub fn with_own_webs(&mut self, function: Qualified, depth: u32) -> Qualified {
        if self.webs.linked.is_empty() {
            return function;
        }
        let mut listed = Vec::new();
        function.ty.mentions(Position::TOP, &mut |member, _| {
            listed.extend(member.name().filter(|&name| self.is_web(name)));
            false
        });
        listed.sort_unstable();
        listed.dedup();
        let mut todo = Vec::new();
        let pairs: Vec<_> =
            listed.iter().map(|&web| (web, self.copy_of_web(web, depth, &mut todo))).collect();
        // The body assumes that its `fresh` and `&mut` parameters are separate from its webs, so
        // the function reaches them, and a call checks that.
        let mut reached: Vec<Member> = function.qualifier.members().collect();
        let mut copied = 0;
        while let Some(&(generic, copy)) = todo.get(copied) {
            copied += 1;
            self.note_copy_of_web(generic, copy);
            if self.flows.tied_webs.contains(&generic) {
                self.flow_fresh_into_web(copy);
            }
            if self.webs.standing(generic) != Standing::Separate {
                reached.push(Member::Name(copy));
            }
            let stored = self.names.read(generic, Facet::Set).set();
            for name in stored.names() {
                let name = match self.is_web(name) {
                    true => self.copy_of_web(name, depth, &mut todo),
                    false if self.names[name].depth <= depth => name,
                    // An earlier walk added it, before the web was generic.
                    false => continue,
                };
                self.require_within(&name.into(), None, &copy.into());
            }
        }
        let function = function.rewrite(Position::TOP, &mut Rename(&pairs));
        Qualified::new(function.ty, reached.into_iter().collect::<Qualifier>())
    }

    fn copy_of_web(&mut self, web: NameId, depth: u32, made: &mut Vec<(NameId, NameId)>) -> NameId {
        let web = self.current_web(web);
        if self.names[web].depth <= depth || !self.budget.spend(1 + made.len()) {
            return web;
        }
        let copy = self.web(self.local_birth(web.index() as u32));
        if !made.iter().any(|&(generic, _)| generic == web) {
            made.push((web, copy));
        }
        copy
    }
}

/// The web in the fields of every linked type. It is replaced wherever a field is used.
fn placeholder() -> Birth {
    let (site, span) = (Site::Declarations, Span::default());
    Birth { site, serial: 0, depth: u32::MAX, standing: Standing::Local, span }
}

/// Replaces the first name of each pair by the second. The pairs are sorted.
struct Rename<'a>(&'a [(NameId, NameId)]);

impl Rename<'_> {
    fn member(&self, member: Member) -> Member {
        let found = self.0.binary_search_by_key(&member, |&(name, _)| Member::Name(name));
        found.map_or(member, |at| Member::Name(self.0[at].1))
    }
}

impl Rewrite for Rename<'_> {
    fn affects(&self, member: Member, _: Position) -> bool {
        self.member(member) != member
    }

    fn qualifier(&mut self, qualifier: &Qualifier, _: Position) -> Qualifier {
        qualifier.members().map(|member| self.member(member)).collect()
    }

    fn reference(&mut self, ty: &Type, _: Position) -> Type {
        ty.clone()
    }
}
