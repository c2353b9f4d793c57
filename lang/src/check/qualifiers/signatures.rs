//! Reads the parameters and the result of a function, a function type, a constructor or the script.

use super::finding::Miswritten;
use super::memory::share;
use super::names::{Kind, NameId};
use super::set::{Member, Qualifier};
use super::substitute::Position;
use super::types::{Generic, Head, Origin, Parameter, Qualified, Signature, Type, Variance};
use super::walk::Checker;
use super::written::{Annotation, Bound, Env, Holes, Source};
use crate::hir::{self, FnTy, Mode, QualifierName, TyKind, TypeParamId, VarId, VariantId};
use crate::source::Span;

/// A parameter as it is declared.
#[derive(Clone, Copy)]
pub struct Declared {
    pub var: Option<VarId>,
    pub mode: Mode,
    pub source: Source,
}

/// What the signature is for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    /// A type, whose binders are placeholders.
    Type,
    /// A body, whose binders are names of the current scope.
    Body,
    /// The body of a declared function, for which kept parameters (`*x`) are inferred.
    KeepingBody,
}

/// A signature in terms of its binders, before they are made into slots.
pub struct Header {
    purpose: Purpose,
    pub signature: Signature,
    /// The parameters, and then the generics.
    pub binders: Vec<Member>,
    /// For each binder, whether the body may add to what its qualifier says.
    pub keepable: Vec<bool>,
    /// The result as it is written, if it is.
    pub result: Option<Annotation>,
    /// What the expected type says of the result.
    pub expected: Option<Type>,
}

impl Header {
    pub fn close(&self, self_reference: Member, result: Qualified) -> Type {
        self.signature
            .close(&result, std::iter::once(self_reference).chain(self.binders.iter().copied()))
    }

    /// Like [`Header::close`], for a function whose results are known to be newly made or not.
    pub fn close_as(&self, self_reference: Member, result: Qualified, is_new: bool) -> Type {
        let has_co_owners = result.qualifier.has_fresh() && result.qualifier.len() > 1;
        match self.close(self_reference, result) {
            Type::Function(signature) if is_new && has_co_owners => {
                let signature = Signature::clone(&signature);
                Type::Function(share(Signature { has_new_result: true, ..signature }))
            }
            ty => ty,
        }
    }

    /// Whether the body can add nothing to the signature.
    pub fn is_all_data(&self) -> bool {
        self.signature.params.iter().all(|param| param.value.ty.is_data())
            && self.result.as_ref().is_some_and(|result| result.ty.is_data())
    }

    pub fn names(&self) -> Vec<NameId> {
        self.binders.iter().filter_map(|binder| binder.name()).collect()
    }
}

impl Checker<'_> {
    /// The result of a function whose body is not seen: unless it says otherwise, it may be new, or
    /// reach the function or any parameter.
    pub fn default_result(&self, header: &Header, self_reference: Member) -> Qualified {
        let Some(result) = &header.result else { return Qualified::data() };
        let qualifier = result.known_qualifier().unwrap_or_else(|| {
            let mut members = vec![Member::Fresh, self_reference];
            for (param, &binder) in header.signature.params.iter().zip(&header.binders) {
                match param.mode {
                    _ if param.value.ty.is_data() => {}
                    Mode::Lent => members.extend(param.value.qualifier.members()),
                    Mode::Value => members.push(binder),
                    Mode::Move => {
                        let argument = Qualified::new(param.value.ty.clone(), binder);
                        members.extend(self.owned(argument).qualifier.members());
                    }
                }
            }
            self.with_co_owners(members.into_iter().collect(), &result.ty)
        });
        Qualified::new(result.ty.clone(), qualifier)
    }

    pub fn declared(&self, params: &[hir::Param]) -> Vec<Declared> {
        let source = |param: &hir::Param| {
            param.written.map_or(Source::Plain(self.program[param.var].ty), Source::Written)
        };
        params
            .iter()
            .map(|param| Declared { var: Some(param.var), mode: param.mode, source: source(param) })
            .collect()
    }

    /// `expected` gives their qualifiers to the parameters that have no written type.
    pub fn header(
        &mut self,
        purpose: Purpose,
        (generics, params, result): (&[TypeParamId], &[Declared], Option<Source>),
        expected: Option<&Signature>,
        mut env: Env<'_>,
    ) -> Header {
        let binders = params.iter().map(|param| self.parameter_binder(purpose, param)).collect();
        let signature = Signature::default();
        let mut header = Header {
            purpose,
            signature,
            binders,
            keepable: Vec::new(),
            result: None,
            expected: None,
        };
        let expected = expected.map(|expected| in_terms_of(expected, &header.binders));
        self.read_webs_of_input(purpose, None, self.blame.span);
        for &generic in generics {
            self.declared_generic(generic, &mut header, &mut env);
        }
        for (index, param) in params.iter().enumerate() {
            let offered = expected.as_ref().map(|expected| &expected.params[index].value);
            let span = param.var.map_or(self.blame.span, |var| self.program[var].span);
            self.read_webs_of_input(purpose, Some(index), span);
            self.parameter(index, param, offered, &mut header, &mut env);
        }
        // `*x` may name a later parameter.
        for (index, param) in params.iter().enumerate() {
            let places = self.places_of(param, header.binders[index], &env);
            let param = &mut header.signature.params[index];
            if !places.is_empty() && !param.value.ty.is_data() {
                param.value.qualifier = Qualifier::union_of(&places);
                param.places = places;
            }
        }
        self.refuse_circular_places(params, &header);
        let may_keep = purpose == Purpose::KeepingBody;
        header.keepable.extend(
            header
                .signature
                .generics
                .iter()
                .map(|generic| may_keep && matches!(generic.origin, Origin::Lent(_))),
        );
        self.read_webs_of_result(purpose);
        header.result = result.map(|result| self.closed_type(result, &env, &mut Holes::Unknown));
        header.expected = expected.map(|expected| expected.result.ty);
        header
    }

    fn parameter_binder(&mut self, purpose: Purpose, param: &Declared) -> Member {
        let Some(var) = param.var.filter(|_| purpose != Purpose::Type) else {
            return self.pending();
        };
        if self.program[var].mutable || param.mode == Mode::Move {
            let name = self.hidden(Kind::Argument(var), self.scope.depth);
            self.names[name].span = self.program[var].span;
            return Member::Name(name);
        }
        let name = &mut self.names[NameId::of_var(var)];
        (name.kind, name.depth) = (Kind::Parameter(var), self.scope.depth);
        Member::Name(NameId::of_var(var))
    }

    fn add_generic(&mut self, header: &mut Header, origin: Origin, bound: Qualified) -> Member {
        let binder = match header.purpose {
            Purpose::Type => self.pending(),
            _ => Member::Name(self.hidden(Kind::Generic(origin), self.scope.depth)),
        };
        header.signature.generics.push(Generic { origin, bound });
        header.binders.push(binder);
        binder
    }

    /// A generic for what a parameter's cell holds, where its type does not say, or the web that
    /// stands in for it.
    pub fn implicit_generic(&mut self, header: &mut Header, origin: Origin) -> Member {
        let generic = self.add_generic(header, origin, Qualified::new(Type::Top, Member::Any));
        self.qualifier_of_generic(generic, None)
    }

    /// The qualifier of a `&mut` parameter's content: an implicit generic for whatever the caller's
    /// place holds, and the names that earlier walks saw the body store in it.
    fn lent_content(&mut self, header: &mut Header, var: Option<VarId>) -> Qualifier {
        let content = self.implicit_generic(header, Origin::Lent(var));
        let stored = content.name().and_then(|name| self.stored_generics.get(&name));
        stored.cloned().unwrap_or_default().with(content)
    }

    fn declared_generic(&mut self, param: TypeParamId, header: &mut Header, env: &mut Env<'_>) {
        let declared = &self.program[param];
        let source = declared.written_bound.map_or(Source::Plain(declared.bound), Source::Written);
        let Annotation { ty, qualifier } = self.read_type(source, env, &mut Holes::Unknown);
        let bound = Qualified::new(ty, qualifier.unwrap_or_else(|| Member::Any.into()));
        let member = self.add_generic(header, Origin::Declared(param), bound);
        if let Member::Name(name) = member {
            self.names[name].span = declared.span;
            self.type_params.insert(param, name);
            self.declare_in_web(header.purpose, param, name);
            let web = self.qualifier_of_generic(member, None);
            if let Some(generic) = header.signature.generics.last_mut().filter(|_| web != member) {
                generic.bound.qualifier = web.into();
            }
        }
        env.bound.push(Bound { name: QualifierName::TypeParam(param), member, content: None });
    }

    fn parameter(
        &mut self,
        index: usize,
        param: &Declared,
        offered: Option<&Qualified>,
        header: &mut Header,
        env: &mut Env<'_>,
    ) {
        self.budget.spend(index);
        let is_inferred = matches!(param.source, Source::Plain(ty) if !self.program.is_data(ty));
        let is_known = |offered: &&Qualified| {
            !offered.mentions(Position::TOP, &mut |member, _| member == Member::Unknown)
        };
        let mut keepable = false;
        let value =
            offered.filter(|_| is_inferred).filter(is_known).cloned().unwrap_or_else(|| {
                let annotation = self.parameter_type(
                    param.source,
                    env,
                    &mut Holes::Parameter(header, param.var),
                );
                let mut known = annotation.known_qualifier();
                if param.mode == Mode::Lent
                    && known.take_if(|qualifier| qualifier.is_open()).is_some()
                {
                    self.miswritten(self.span_of(param.source), Miswritten::OpenContent);
                }
                let qualifier = known.unwrap_or_else(|| {
                    let holds = self.layouts.resources_in(&annotation.ty);
                    let may_keep =
                        header.purpose == Purpose::KeepingBody && param.mode != Mode::Lent;
                    keepable = may_keep && !holds.resource;
                    if may_keep && holds.resource && !self.webs.linked.is_empty() {
                        self.webs.capabilities.extend(header.binders[index].name());
                    }
                    match param.mode {
                        Mode::Lent => self.lent_content(header, param.var),
                        _ if holds.capability && annotation.ty.held_web().is_none() => {
                            Member::Fresh.into()
                        }
                        _ => Member::Any.into(),
                    }
                });
                Qualified::new(annotation.ty, qualifier)
            });
        self.keep_web_separate(header.purpose, &value);
        if let Some(var) = param.var {
            let content = content_of_parameter(param.mode, &value);
            env.bound.push(Bound {
                name: QualifierName::Var(var),
                member: header.binders[index],
                content,
            });
        }
        header.keepable.push(keepable);
        header.signature.params.push(Parameter {
            var: param.var,
            mode: param.mode,
            value,
            places: Vec::new(),
        });
    }

    /// Where a parameter is kept: as it is written, or else as earlier walks have found.
    fn places_of(&mut self, param: &Declared, binder: Member, env: &Env<'_>) -> Vec<Qualifier> {
        let written = match param.source {
            Source::Written(written) => self.program[written].qualifier.as_ref(),
            Source::Plain(_) => None,
        };
        let Some(written) = written.filter(|written| !written.kept_in.is_empty()) else {
            let Some(name) = binder.name() else { return Vec::new() };
            let kept = self.kept.get(&name).cloned().unwrap_or_default();
            let places = kept.iter().filter_map(|&(place, _)| self.current_place(name, place));
            return places.collect::<Qualifier>().names().map(Qualifier::from).collect();
        };
        if !written.names.is_empty() {
            self.miswritten(written.span, Miswritten::KeptBesideNames);
        }
        if param.mode == Mode::Lent {
            self.miswritten(written.span, Miswritten::KeptLentParameter);
            return Vec::new();
        }
        let places = written.kept_in.iter().filter_map(|&(name, span)| {
            let is_itself = param.var.is_some_and(|var| name == QualifierName::Var(var));
            let place = self.place_named(name, env).filter(|_| !is_itself);
            if place.is_none() {
                self.miswritten(span, Miswritten::NotAPlace);
            }
            place
        });
        places.collect()
    }

    /// Refuses a parameter that is kept in a place whose content lists that same parameter. It
    /// would be bounded only by itself, and so would seem to reach nothing.
    fn refuse_circular_places(&mut self, params: &[Declared], header: &Header) {
        let declared = &header.signature.params;
        let position =
            |member| header.binders[..declared.len()].iter().position(|&it| it == member);
        for kept in (0..declared.len()).filter(|&at| !declared[at].places.is_empty()) {
            let (mut todo, mut is_listed) = (vec![kept], vec![false; declared.len()]);
            while let Some(at) = todo.pop().filter(|_| self.budget.spend(declared.len())) {
                let listed = declared[at].value.qualifier.members().filter_map(position);
                todo.extend(listed.filter(|&at| !std::mem::replace(&mut is_listed[at], true)));
            }
            if is_listed[kept] {
                self.miswritten(self.span_of(params[kept].source), Miswritten::KeptInItself);
            }
        }
    }

    fn place_named(&mut self, name: QualifierName, env: &Env<'_>) -> Option<Qualifier> {
        if let Some(bound) = env.find(name) {
            return bound.content.clone();
        }
        match name {
            QualifierName::Host => Some(NameId::HOST.into()),
            QualifierName::Var(id) => match &self.program[id] {
                var if var.mutable || var.is_lent() => Some(self.content_of(id).qualifier),
                var if matches!(self.program[var.ty], TyKind::Ref(it) if !self.program.is_data(it))
                    || self.webs.linked.is_held_by(var.ty) =>
                {
                    let ty = self.resolve(&Type::Region(NameId::of_var(id)));
                    Some(
                        content_of_parameter(Mode::Value, &Qualified::new(ty, Qualifier::empty()))
                            .unwrap_or_default(),
                    )
                }
                _ => None,
            },
            _ => None,
        }
    }

    pub fn written_function_type(
        &mut self,
        function: &hir::WrittenFn,
        span: Span,
        env: &Env<'_>,
    ) -> Type {
        let self_reference = self.pending();
        let mut env = Env::within(env);
        if let Some(var) = function.self_reference {
            env.bound.push(Bound {
                name: QualifierName::Var(var),
                member: self_reference,
                content: None,
            });
        }
        let params = self.declared(&function.params);
        let declared =
            (&function.generics[..], &params[..], Some(Source::Written(function.result)));
        let header = self.header(Purpose::Type, declared, None, env);
        self.require_covariant(self_reference, &header, span);
        let written = self.program[function.result].qualifier.as_ref();
        let is_new = written.is_some_and(|it| matches!(it.names[..], [(QualifierName::Fresh, _)]));
        header.close_as(self_reference, self.result_of_type(&header, self_reference), is_new)
    }

    pub fn plain_function_type(&mut self, function: &FnTy, env: &Env<'_>) -> Type {
        let params = function.params.iter().map(|&(mode, ty)| Declared {
            var: None,
            mode,
            source: Source::Plain(ty),
        });
        let params: Vec<Declared> = params.collect();
        let declared = (&function.generics[..], &params[..], Some(Source::Plain(function.result)));
        let header = self.header(Purpose::Type, declared, None, Env::within(env));
        let self_reference = self.pending();
        header.close(self_reference, self.result_of_type(&header, self_reference))
    }

    /// Refuses a self-reference in a position that is not covariant. It stands for more as the
    /// value's qualifier is widened, so it cannot be a bound on inputs.
    pub fn require_covariant(&mut self, self_reference: Member, header: &Header, span: Span) {
        let in_parameters =
            header.signature.mentions(Position::TOP, &mut |member, _| member == self_reference);
        let mut misplaced =
            |member, at: Position| member == self_reference && at.variance != Variance::Covariant;
        if in_parameters
            || header
                .result
                .as_ref()
                .is_some_and(|result| result.ty.mentions(Position::TOP, &mut misplaced))
        {
            self.miswritten(span, Miswritten::SelfNotCovariant);
        }
    }

    /// The type of a variant's constructor, which is a function of its fields. A field without a
    /// qualifier accepts any value.
    pub fn constructor_type(&mut self, variant: VariantId) -> Type {
        let program = self.program;
        let adt = program[variant].adt;
        let mut signature = Signature::default();
        let mut env = Env::default();
        for &param in &program[adt].generics {
            let bound = Qualified::new(Type::Top, Member::Any);
            signature.generics.push(Generic { origin: Origin::Declared(param), bound });
            env.bound.push(Bound {
                name: QualifierName::TypeParam(param),
                member: self.pending(),
                content: None,
            });
        }
        self.read_webs_of_fields(Some(adt));
        let web = self.web_of(Head::Adt(adt));
        for field in &program[variant].fields {
            let Annotation { ty, mut qualifier } =
                self.read_type(Source::Written(field.written), &env, &mut Holes::Field);
            if qualifier.take_if(|qualifier| qualifier.is_open()).is_some() {
                self.miswritten(program[field.written].span, Miswritten::OpenField);
            }
            let unwritten = Qualifier::from(web.map_or(Member::Any, Member::Name));
            let value = Qualified::new(ty, qualifier.unwrap_or_else(|| unwritten.clone()));
            // A field of a linked type goes into the web, whatever else its qualifier demands.
            let places = match web {
                Some(_) if value.qualifier != unwritten && !value.ty.is_data() => {
                    vec![value.qualifier.clone(), unwritten]
                }
                _ => Vec::new(),
            };
            signature.params.push(Parameter { var: None, mode: Mode::Value, value, places });
        }
        self.read_webs_of_fields(None);
        let fields: Vec<Member> = signature.params.iter().map(|_| self.pending()).collect();
        let generics = || env.bound.iter().map(|bound| bound.member);
        let result = if let Some(web) = web {
            let arguments = generics().map(Type::Param).collect();
            Qualified::new(self.linked_type(Head::Adt(adt), arguments, web), web)
        } else {
            let parts = generics().map(|generic| Qualified::new(Type::Param(generic), generic));
            let ty = self.layouts.container(Head::Adt(adt), parts);
            Qualified::new(ty, fields.iter().copied().collect::<Qualifier>())
        };
        signature.close(&result, std::iter::once(self.pending()).chain(fields).chain(generics()))
    }
}

fn content_of_parameter(mode: Mode, value: &Qualified) -> Option<Qualifier> {
    match &value.ty {
        _ if mode == Mode::Lent => Some(value.qualifier.clone()),
        Type::Ref(content) => Some(content.qualifier.without_marks()),
        ty => ty.held_web().map(Qualifier::from),
    }
}

/// Substitutes `params` for the parameters of an expected signature. Its other binders have no
/// meaning here, so they become `Unknown`.
fn in_terms_of(expected: &Signature, params: &[Member]) -> Signature {
    let mut slots =
        vec![Qualified::new(Type::Param(Member::Unknown), Member::Unknown); expected.slot_count()];
    for (slot, &param) in slots[1..].iter_mut().zip(params) {
        slot.qualifier = param.into();
    }
    expected.open(&slots)
}
