//! Infers the variance of the type parameters of each struct and enum, and which tracked values it
//! holds apart from its type arguments.

use foldhash::HashSet;

use super::types::{Head, Part, Qualified, Type, Usage, Variance};
use crate::hir::{
    AdtId, AliasId, Holds, Mode, Program, QualifierName, Table, Ty, TyKind, TypeParamId, WrittenId,
    WrittenKind,
};

/// The ways in which a type parameter occurs in the fields. They only ever grow.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
struct Occurrences {
    covariant: bool,
    contravariant: bool,
    latent: bool,
    requalified: bool,
}

impl Occurrences {
    fn add(&mut self, usage: Usage) {
        self.covariant |= usage.variance != Variance::Contravariant;
        self.contravariant |= usage.variance != Variance::Covariant;
        self.latent |= usage.latent;
        self.requalified |= usage.requalified;
    }

    fn usage(self) -> Option<Usage> {
        let variance = match (self.covariant, self.contravariant) {
            (false, false) => return None,
            (true, false) => Variance::Covariant,
            (false, true) => Variance::Contravariant,
            (true, true) => Variance::Invariant,
        };
        Some(Usage { variance, latent: self.latent, requalified: self.requalified, is_web: false })
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
struct Layout {
    /// What its values hold even if every type argument is plain data.
    holds: Holds,
    params: Vec<Occurrences>,
}

pub struct Layouts(Table<AdtId, Layout>);

impl Layouts {
    /// Computes the least fixed point over all the declarations, which may be recursive, with a
    /// worklist.
    pub fn of(program: &Program) -> Layouts {
        let mut layouts = Layouts(program.adts.map(|adt| Layout {
            holds: Holds::default(),
            params: vec![Occurrences::default(); adt.generics.len()],
        }));
        let mut users = program.adts.map(|_| HashSet::default());
        let mut todo: Vec<AdtId> = program.adts.ids().rev().collect();
        while let Some(adt) = todo.pop() {
            let layout = layouts.scan(program, adt, &mut |used| users[used].extend([adt]));
            if layout != layouts.0[adt] {
                layouts.0[adt] = layout;
                todo.extend(users[adt].drain());
            }
        }
        layouts
    }

    fn scan(&self, program: &Program, adt: AdtId, uses: &mut impl FnMut(AdtId)) -> Layout {
        let generics = &program[adt].generics;
        let mut layout = self.0[adt].clone();
        let mut occurs = |param: TypeParamId, usage| {
            if let Some(index) = generics.iter().position(|&generic| generic == param) {
                layout.params[index].add(usage);
            }
        };
        let mut holds = Holds::default();
        for field in program[adt].variants.iter().flat_map(|&variant| &program[variant].fields) {
            let (written, requalified) = if generics.is_empty() {
                (Vec::new(), false)
            } else {
                qualifiers_in(program, field.written)
            };
            // In `A^x` the field reaches what its type argument does not account for.
            holds.tracked |= !written.is_empty();
            // Plain types do not show a use like `fn(Ref<Int>^a)`, so the strictest usage is
            // assumed for every type parameter.
            if written.iter().any(|name| matches!(name, QualifierName::TypeParam(_))) {
                let unknown = Usage {
                    variance: Variance::Invariant,
                    latent: true,
                    requalified: true,
                    is_web: false,
                };
                generics.iter().for_each(|&param| occurs(param, unknown));
            }
            holds = holds
                | self.scan_type(
                    program,
                    field.ty,
                    Usage { requalified, ..Usage::HELD },
                    &mut occurs,
                    uses,
                );
        }
        Layout { holds: layout.holds | holds, ..layout }
    }

    fn scan_type(
        &self,
        program: &Program,
        ty: Ty,
        usage: Usage,
        occurs: &mut impl FnMut(TypeParamId, Usage),
        uses: &mut impl FnMut(AdtId),
    ) -> Holds {
        let tracked = Holds { tracked: true, ..Holds::default() };
        let mut holds = Holds::default();
        let mut todo = vec![(ty, usage)];
        while let Some((ty, usage)) = todo.pop() {
            let within = |variance, latent: bool| Usage {
                variance: usage.variance.then(variance),
                latent: usage.latent || latent,
                ..usage
            };
            let mut own = Holds::default();
            match &program[ty] {
                _ if !program.types.has_params(ty) => own = program.types.holds(ty),
                TyKind::Param(param) => occurs(*param, usage),
                TyKind::Ref(content) => {
                    own = tracked;
                    todo.push((*content, within(Variance::Invariant, false)));
                }
                TyKind::Fn(function) => {
                    own = tracked;
                    let bounds = function.generics.iter().map(|&generic| program[generic].bound);
                    todo.extend(bounds.map(|bound| (bound, within(Variance::Invariant, true))));
                    for &(mode, param) in &function.params {
                        todo.push((param, within(Variance::of_parameter(mode), true)));
                    }
                    todo.push((function.result, within(Variance::Covariant, true)));
                }
                TyKind::Adt(adt, args) => {
                    uses(*adt);
                    own = self.0[*adt].holds;
                    for (&arg, occurrences) in args.iter().zip(&self.0[*adt].params) {
                        // A type parameter that is only passed on to an unused parameter, as in a
                        // recursive type, does not count as used.
                        match occurrences.usage() {
                            Some(inner) => {
                                let requalified = usage.requalified || inner.requalified;
                                let usage = within(inner.variance, inner.latent);
                                todo.push((arg, Usage { requalified, ..usage }));
                            }
                            None if !program.types.has_params(arg) => todo.push((arg, usage)),
                            None => {}
                        }
                    }
                }
                kind => kind.each_child(|child| todo.push((child, usage))),
            }
            if usage.is_held() {
                holds = holds | own;
            }
        }
        holds
    }

    pub fn usage(&self, head: Head, index: usize) -> Usage {
        match head {
            Head::Adt(adt) => match self.0[adt].params.get(index) {
                Some(occurrences) => occurrences.usage().unwrap_or(Usage::HELD),
                None => Usage::WEB,
            },
            _ => Usage::HELD,
        }
    }

    pub fn is_opaque(&self, head: Head) -> bool {
        matches!(head, Head::Adt(adt) if self.0[adt].holds.tracked)
    }

    /// For a linked type, the web comes after the contents of the type arguments.
    pub fn container(&self, head: Head, contents: impl Iterator<Item = Qualified>) -> Type {
        let parts = contents
            .enumerate()
            .map(|(index, content)| Part::new(self.usage(head, index), content));
        Type::container(head, self.is_opaque(head), parts.collect())
    }

    /// Whether values of the type are resources or hold some, which decides a parameter's default.
    pub fn resources_in(&self, ty: &Type) -> Holds {
        let mut holds = Holds::default();
        let mut todo = vec![ty];
        while let Some(ty) = todo.pop() {
            match ty {
                Type::Resource { view } => {
                    holds = holds | Holds { tracked: true, capability: !view, resource: true };
                }
                Type::Container(container) => {
                    if let Head::Adt(adt) = container.head {
                        holds = holds | self.0[adt].holds;
                    }
                    todo.extend(container.parts.iter().map(|part| &part.content.ty));
                }
                _ => {}
            }
        }
        holds
    }
}

/// Returns the names in the qualifiers inside a written type, except a type parameter's own name,
/// as in `A^A`. Also returns whether a value of a type parameter may have a qualifier other than
/// its own there.
fn qualifiers_in(program: &Program, written: WrittenId) -> (Vec<QualifierName>, bool) {
    let (mut names, mut requalified) = (Vec::new(), false);
    let is_param = |ty: Ty| matches!(program[ty], TyKind::Param(_));
    let mut aliases: HashSet<AliasId> = HashSet::default();
    let mut todo = vec![written];
    while let Some(written) = todo.pop() {
        let written = &program[written];
        let is_own = |name: &QualifierName| matches!(written.kind, WrittenKind::Param(own) if *name == QualifierName::TypeParam(own));
        let listed = written.qualifier.iter().flat_map(|qualifier| &qualifier.names);
        names.extend(listed.map(|&(name, _)| name).filter(|name| !is_own(name)));
        requalified |= is_param(written.ty)
            && written.qualifier.as_ref().is_some_and(|qualifier| {
                !qualifier.kept_in.is_empty()
                    || !matches!(&qualifier.names[..], [(name, _)] if is_own(name))
            });
        match &written.kind {
            WrittenKind::Tuple(parts) | WrittenKind::Adt(_, parts) => todo.extend(parts),
            WrittenKind::Alias(alias, args) => {
                todo.extend(args);
                todo.extend(aliases.insert(*alias).then(|| program[*alias].written));
            }
            WrittenKind::List(part) | WrittenKind::Set(part) | WrittenKind::Ref(part) => {
                todo.push(*part)
            }
            WrittenKind::Map(key, value) => todo.extend([key, value]),
            WrittenKind::Fn(function) => {
                todo.extend(function.generics.iter().filter_map(|&id| program[id].written_bound));
                todo.extend(function.params.iter().filter_map(|param| param.written));
                todo.push(function.result);
                let mut moved = function.params.iter().filter(|param| param.mode == Mode::Move);
                requalified |= moved.any(|param| is_param(program[param.var].ty))
                    || function.generics.iter().any(|&id| is_param(program[id].bound));
            }
            WrittenKind::Infer
            | WrittenKind::Simple
            | WrittenKind::Host(_)
            | WrittenKind::Param(_) => {}
        }
    }
    (names, requalified)
}
