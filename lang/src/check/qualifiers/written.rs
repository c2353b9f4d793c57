//! Turns a written type into a qualified type, and fills in the qualifiers that it leaves out.
//!
//! Where no type is written, the plain type is used instead and gets the same defaults.

use super::finding::{Blame, Mistake, Miswritten, Role};
use super::memory::share;
use super::names::{Kind, NameId};
use super::set::{Member, Qualifier};
use super::signatures::Header;
use super::types::{Head, Origin, Qualified, Type, Variance};
use super::walk::Checker;
use crate::hir::{self, QualifierName, Ty, TyKind, TypeParamId, VarId, WrittenId, WrittenKind};
use crate::source::Span;
use crate::stack;

#[derive(Clone, Copy)]
pub enum Source {
    Written(WrittenId),
    Plain(Ty),
}

/// A type, with its outermost qualifier if that is written or follows from what is.
#[derive(Clone, Debug)]
pub struct Annotation {
    pub ty: Type,
    pub qualifier: Option<Qualifier>,
}

impl Annotation {
    fn bare(ty: Type) -> Annotation {
        Annotation { ty, qualifier: None }
    }

    fn data() -> Annotation {
        Annotation { ty: Type::Data, qualifier: Some(Qualifier::empty()) }
    }

    /// The type with no more of a qualifier than is written.
    pub fn as_written(&self) -> Qualified {
        Qualified::new(self.ty.clone(), self.qualifier.clone().unwrap_or_default())
    }

    /// The qualifier, or else the union of the parts if each has one.
    pub fn known_qualifier(&self) -> Option<Qualifier> {
        self.qualifier.clone().or_else(|| self.ty.union_of_parts())
    }
}

/// What the content of a cell reaches if the type does not say.
pub enum Holes<'h> {
    /// Unknown: it is taken from the value's type if possible, and is otherwise whatever the cell
    /// reaches.
    Unknown,
    /// The web of a linked type, and otherwise nothing: the rule for fields.
    Field,
    /// The web of the type that is being read.
    Web,
    /// A new region of the current block.
    Region,
    /// A new generic of the function that has this parameter.
    Parameter(&'h mut Header, Option<VarId>),
}

/// A parameter, generic or self-reference of the signature that is being read.
pub struct Bound {
    pub name: QualifierName,
    pub member: Member,
    /// For a `&mut` or `Ref` parameter, what its content reaches.
    pub content: Option<Qualifier>,
}

/// The binders and alias arguments around a written type. Other names are those of the context.
#[derive(Default)]
pub struct Env<'e> {
    pub outer: Option<&'e Env<'e>>,
    pub bound: Vec<Bound>,
    /// The arguments of a type alias. They are read in `outer` at each use, so that each use gets
    /// its own defaults.
    pub arguments: Vec<(TypeParamId, WrittenId)>,
}

impl<'e> Env<'e> {
    pub fn within(outer: &'e Env<'e>) -> Env<'e> {
        Env { outer: Some(outer), ..Env::default() }
    }

    fn chain(&self) -> impl Iterator<Item = &Env<'e>> {
        std::iter::successors(Some(self), |env| env.outer)
    }

    pub fn find(&self, name: QualifierName) -> Option<&Bound> {
        self.chain().find_map(|env| env.bound.iter().rfind(|bound| bound.name == name))
    }

    fn argument(&self, param: TypeParamId) -> Option<(WrittenId, &Env<'e>)> {
        self.chain().find_map(|env| {
            let &(_, written) = env.arguments.iter().find(|&&(id, _)| id == param)?;
            Some((written, env.outer?))
        })
    }
}

impl Checker<'_> {
    pub fn miswritten(&mut self, span: Span, mistake: Miswritten) {
        self.blaming(Blame::new(span, Role::Other, None), |this| {
            this.refuse(Mistake::Miswritten(mistake))
        });
    }

    pub fn span_of(&self, source: Source) -> Span {
        match source {
            Source::Written(written) => self.program[written].span,
            Source::Plain(_) => self.blame.span,
        }
    }

    /// The type of a `let` or a type argument, unless it is just `_`.
    pub fn annotation(
        &mut self,
        written: WrittenId,
        mut holes: Holes<'_>,
    ) -> (Option<Type>, Option<Qualifier>) {
        self.read_webs_of_annotation(written);
        let annotation = self.closed_type(Source::Written(written), &Env::default(), &mut holes);
        self.observe_type(&annotation.as_written(), self.program[written].span);
        let inferred =
            matches!(self.program[written].kind, WrittenKind::Infer) && !annotation.ty.is_data();
        ((!inferred).then_some(annotation.ty), annotation.qualifier)
    }

    /// A type in any position but a parameter's.
    pub fn closed_type(
        &mut self,
        source: Source,
        env: &Env<'_>,
        holes: &mut Holes<'_>,
    ) -> Annotation {
        let mut annotation = self.read_type(source, env, holes);
        if let Some(qualifier) =
            annotation.qualifier.as_mut().filter(|qualifier| qualifier.has(Member::Any))
        {
            *qualifier = qualifier.without(Member::Any).with(Member::Fresh);
            self.miswritten(self.span_of(source), Miswritten::AnyOutsideParameter);
        }
        let Annotation { ty, qualifier } = annotation;
        Annotation { qualifier: qualifier.map(|qualifier| self.with_co_owners(qualifier, &ty)), ty }
    }

    pub fn read_type(
        &mut self,
        source: Source,
        env: &Env<'_>,
        holes: &mut Holes<'_>,
    ) -> Annotation {
        let annotation = self.parameter_type(source, env, holes);
        if let Source::Written(written) = source
            && let Some(qualifier) = &self.program[written].qualifier
            && !qualifier.kept_in.is_empty()
        {
            self.miswritten(qualifier.span, Miswritten::KeptOutsideParameter);
            return Annotation::bare(annotation.ty);
        }
        annotation
    }

    /// Like [`Checker::read_type`], but it leaves an outermost `*x` for the caller to handle.
    pub fn parameter_type(
        &mut self,
        source: Source,
        env: &Env<'_>,
        holes: &mut Holes<'_>,
    ) -> Annotation {
        let program = self.program;
        let ty = match source {
            Source::Written(written) => program[written].ty,
            Source::Plain(ty) => ty,
        };
        if ty == Ty::NEVER {
            return Annotation { ty: Type::Never, ..Annotation::data() };
        }
        if program.is_data(ty) || !self.budget.spend_on_type(ty) {
            return Annotation::data();
        }
        let Source::Written(written) = source else {
            return stack::grow(|| self.plain_type(ty, env, holes));
        };
        let mut annotation = stack::grow(|| self.written_type(&program[written], env, holes));
        if let Some(written) =
            program[written].qualifier.as_ref().filter(|_| !annotation.ty.is_data())
        {
            // A `fresh` or `any` on a part belongs to the container, whatever is written there.
            let marks =
                annotation.qualifier.filter(|_| matches!(annotation.ty, Type::Container(_)));
            let marks = marks.unwrap_or_default().filter(Member::is_mark);
            annotation.qualifier = Some(self.written_qualifier(written, env).union(&marks));
        }
        annotation
    }

    fn written_qualifier(&mut self, written: &hir::Qualifier, env: &Env<'_>) -> Qualifier {
        let mut members = Vec::new();
        for &(name, _) in &written.names {
            match (env.find(name), name) {
                (_, QualifierName::TypeParam(param)) => {
                    let argument = self.type_parameter(param, env, &mut Holes::Field);
                    members.extend(argument.known_qualifier().unwrap_or_default().members());
                }
                (Some(bound), _) => members.push(bound.member),
                (_, QualifierName::Fresh) => members.push(Member::Fresh),
                (_, QualifierName::Any) => members.push(Member::Any),
                (_, QualifierName::Var(var)) if self.is_untracked(var) => {}
                (_, QualifierName::Var(var)) => members.push(Member::Name(NameId::of_var(var))),
                (_, QualifierName::Function(id)) => {
                    members.push(Member::Name(self.names.of_function(id)))
                }
                (_, QualifierName::Host) => members.push(Member::Name(NameId::HOST)),
            }
        }
        members.into_iter().collect()
    }

    /// Whether the variable is plain data and not a cell, so that no qualifier lists it.
    pub fn is_untracked(&self, var: VarId) -> bool {
        let var = &self.program[var];
        !var.mutable && !var.is_lent() && self.program.is_data(var.ty)
    }

    fn written_type(
        &mut self,
        written: &hir::Written,
        env: &Env<'_>,
        holes: &mut Holes<'_>,
    ) -> Annotation {
        let sources =
            |parts: &[WrittenId]| parts.iter().copied().map(Source::Written).collect::<Vec<_>>();
        match &written.kind {
            WrittenKind::Infer | WrittenKind::Simple | WrittenKind::Host(_) => {
                self.plain_type(written.ty, env, holes)
            }
            WrittenKind::Tuple(parts) => {
                self.container_type(Head::Tuple, &sources(parts), env, holes)
            }
            WrittenKind::List(part) | WrittenKind::Set(part) => {
                self.container_type(Head::List, &sources(&[*part]), env, holes)
            }
            WrittenKind::Map(key, value) => {
                self.container_type(Head::Map, &sources(&[*key, *value]), env, holes)
            }
            WrittenKind::Adt(adt, args) => {
                self.container_type(Head::Adt(*adt), &sources(args), env, holes)
            }
            WrittenKind::Ref(content) => self.ref_type(Source::Written(*content), env, holes),
            WrittenKind::Param(param) => self.type_parameter(*param, env, holes),
            WrittenKind::Fn(function) => {
                Annotation::bare(self.written_function_type(function, written.span, env))
            }
            WrittenKind::Alias(alias, args) => {
                let alias = &self.program[*alias];
                let arguments = alias.generics.iter().copied().zip(args.iter().copied()).collect();
                self.read_type(
                    Source::Written(alias.written),
                    &Env { arguments, ..Env::within(env) },
                    holes,
                )
            }
        }
    }

    fn plain_type(&mut self, ty: Ty, env: &Env<'_>, holes: &mut Holes<'_>) -> Annotation {
        let program = self.program;
        if let Some(head) = head_of(&program[ty]) {
            let mut parts = Vec::new();
            program[ty].each_child(|part| parts.push(Source::Plain(part)));
            return self.container_type(head, &parts, env, holes);
        }
        match &program[ty] {
            TyKind::Ref(content) => self.ref_type(Source::Plain(*content), env, holes),
            TyKind::Resource { view, .. } => Annotation::bare(Type::Resource { view: *view }),
            TyKind::Param(param) => self.type_parameter(*param, env, holes),
            TyKind::Fn(function) => Annotation::bare(self.plain_function_type(function, env)),
            _ => Annotation::bare(Type::Top),
        }
    }

    fn type_parameter(
        &mut self,
        param: TypeParamId,
        env: &Env<'_>,
        holes: &mut Holes<'_>,
    ) -> Annotation {
        if let Some((argument, env)) = env.argument(param) {
            return self.read_type(Source::Written(argument), env, holes);
        }
        let bound = env.find(QualifierName::TypeParam(param)).map(|bound| bound.member);
        match bound.or_else(|| self.type_params.get(&param).copied().map(Member::Name)) {
            Some(member) => {
                let qualifier = self.qualifier_of_generic(member, Some(param));
                Annotation { ty: Type::Param(member), qualifier: Some(qualifier.into()) }
            }
            None => Annotation::bare(Type::Top),
        }
    }

    fn ref_type(&mut self, content: Source, env: &Env<'_>, holes: &mut Holes<'_>) -> Annotation {
        let annotation = self.read_type(content, env, holes);
        // A cell that holds linked values is in their web, unless its type says otherwise.
        if !self.webs.linked.is_empty()
            && let Some(web) = annotation.ty.held_web().map(Qualifier::from)
            && annotation.qualifier.as_ref().is_none_or(|written| *written == web)
        {
            let ty = Type::Ref(share(Qualified::new(annotation.ty, web.clone())));
            return Annotation { ty, qualifier: Some(web) };
        }
        Annotation::bare(Type::Ref(share(self.cell_content(annotation, content, holes))))
    }

    /// The content of a cell, or any other position whose qualifier cannot be the container's.
    fn cell_content(
        &mut self,
        content: Annotation,
        source: Source,
        holes: &mut Holes<'_>,
    ) -> Qualified {
        let mut known = content.known_qualifier();
        if known.take_if(|qualifier| qualifier.is_open()).is_some() {
            self.miswritten(self.span_of(source), Miswritten::OpenContent);
        }
        let qualifier = known.unwrap_or_else(|| match holes {
            Holes::Unknown => Member::Unknown.into(),
            Holes::Field => self.fill_hole(&content.ty),
            Holes::Web => self.written_web().into(),
            Holes::Region => self.hidden(Kind::RefContent, self.scope.block).into(),
            Holes::Parameter(header, var) => {
                self.implicit_generic(header, Origin::Held(*var)).into()
            }
        });
        Qualified::new(content.ty, qualifier)
    }

    fn container_type(
        &mut self,
        head: Head,
        parts: &[Source],
        env: &Env<'_>,
        holes: &mut Holes<'_>,
    ) -> Annotation {
        if let Some(web) = self.web_of(head) {
            let parts = parts.iter().map(|&part| self.read_type(part, env, &mut Holes::Web).ty);
            let parts = parts.collect();
            return Annotation {
                ty: self.linked_type(head, parts, web),
                qualifier: Some(web.into()),
            };
        }
        let mut contents = Vec::with_capacity(parts.len());
        let mut written = Qualifier::empty();
        for (index, &source) in parts.iter().enumerate() {
            let part = self.read_type(source, env, holes);
            if self.layouts.usage(head, index).variance != Variance::Covariant {
                contents.push(self.cell_content(part, source, holes));
                continue;
            }
            let qualifier = part.known_qualifier();
            written = written.union(qualifier.as_ref().unwrap_or(&Qualifier::empty()));
            // A part never has `fresh`, or each read of it would seem new.
            let qualifier = match qualifier {
                Some(qualifier) if !qualifier.is_open() => qualifier,
                open => open.unwrap_or_default().without_marks().with(Member::SELF),
            };
            contents.push(Qualified::new(part.ty, qualifier));
        }
        if contents.iter().all(|content| content.ty.is_data()) && !self.layouts.is_opaque(head) {
            return Annotation::data();
        }
        let ty = self.layouts.container(head, contents.into_iter());
        Annotation { ty, qualifier: written.is_open().then_some(written) }
    }
}

pub fn head_of(kind: &TyKind) -> Option<Head> {
    match kind {
        TyKind::Tuple(_) => Some(Head::Tuple),
        TyKind::List(_) | TyKind::Set(_) => Some(Head::List),
        TyKind::Map(..) => Some(Head::Map),
        TyKind::Adt(adt, _) => Some(Head::Adt(*adt)),
        _ => None,
    }
}
