//! Turns the checker's types into descriptions, which stand alone and can be used while running.

use std::cell::{OnceCell, RefCell};
use std::sync::Arc;

use foldhash::HashMap;

use crate::hir::{self, AdtId, Shape, Ty, TyKind, TypeParamId, TypeView, Types};
use crate::stack;
use crate::store::{Definition, DefinitionKind, Fields, Type, Variant};

/// Describes the types of one program. The descriptions share their definitions.
pub struct Describer<'p> {
    program: TypeView<'p>,
    /// One group defines all the program's structs and enums, in the order of their ids.
    group: OnceCell<Arc<[Definition]>>,
    /// The program's types without parameters that are already described, outside and inside a
    /// definition. Many descriptions can have one large part in common.
    shared: [RefCell<HashMap<Ty, Type>>; 2],
}

/// The description of `ty`. Each of `generics` becomes the [`Type::Parameter`] of its position.
/// To describe many types, make one [`Describer`].
pub fn describe<'p>(program: impl Into<TypeView<'p>>, ty: Ty, generics: &[TypeParamId]) -> Type {
    Describer::new(program).describe(ty, generics)
}

/// One description that is being made.
struct Translation<'a> {
    describer: &'a Describer<'a>,
    types: &'a Types,
    generics: &'a [TypeParamId],
    in_definition: bool,
    /// The parts that are already described. The checker's types share their parts, and a
    /// description that did not share them too could be exponentially larger.
    done: HashMap<Ty, Type>,
}

impl<'p> Describer<'p> {
    pub fn new(program: impl Into<TypeView<'p>>) -> Describer<'p> {
        Describer { program: program.into(), group: Default::default(), shared: Default::default() }
    }

    /// See [`describe`].
    pub fn describe(&self, ty: Ty, generics: &[TypeParamId]) -> Type {
        self.describe_in(self.program.types, ty, generics)
    }

    /// The same for a type of an interner that extends the program's.
    pub(super) fn describe_in(&self, types: &Types, ty: Ty, generics: &[TypeParamId]) -> Type {
        let done = HashMap::default();
        Translation { describer: self, types, generics, in_definition: false, done }.translate(ty)
    }

    /// The definitions of all the structs and enums of the program, in the order of their ids.
    pub fn group(&self) -> Arc<[Definition]> {
        let define_all = || self.program.adts.ids().map(|adt| self.define(adt)).collect();
        self.group.get_or_init(define_all).clone()
    }

    fn kind(&self, id: AdtId) -> DefinitionKind {
        match id {
            AdtId::OPTION => DefinitionKind::Option,
            AdtId::RESULT => DefinitionKind::Result,
            _ if self.program[id].is_json => DefinitionKind::Json,
            _ if self.program[id].is_struct => DefinitionKind::Struct,
            _ if self.redeclares_option(&self.program[id]) => DefinitionKind::Option,
            _ => DefinitionKind::Enum,
        }
    }

    /// Whether a script has shadowed `Option` with a copy of its declaration. Such scripts and
    /// their manifests rely on the copy appearing as data just as the original does.
    fn redeclares_option(&self, adt: &hir::Adt) -> bool {
        let (&[none, some], &[payload, ..]) = (&adt.variants[..], &adt.generics[..]) else {
            return false;
        };
        let (none, some) = (&self.program[none], &self.program[some]);
        &*adt.name == "Option"
            && none.fields.is_empty()
            && some.shape == Shape::Tuple
            && matches!(&some.fields[..], [only] if self.program[only.ty] == TyKind::Param(payload))
    }

    fn define(&self, id: AdtId) -> Definition {
        let adt = &self.program[id];
        let (types, generics, done) = (self.program.types, &adt.generics[..], HashMap::default());
        let mut translation =
            Translation { describer: self, types, generics, in_definition: true, done };
        let variants = adt.variants.iter().map(|&variant| {
            let variant = &self.program[variant];
            let fields =
                variant.fields.iter().map(|it| ((*it.name).into(), translation.translate(it.ty)));
            let fields = match variant.shape {
                Shape::Named => Fields::Named(fields.collect()),
                Shape::Unit | Shape::Tuple => Fields::Positional(fields.map(|it| it.1).collect()),
            };
            Variant { name: (*variant.name).into(), fields }
        });
        Definition { name: (*adt.name).into(), kind: self.kind(id), variants: variants.collect() }
    }
}

impl Translation<'_> {
    fn translate(&mut self, ty: Ty) -> Type {
        let shared = &self.describer.shared[usize::from(self.in_definition)];
        if let Some(done) = self.done.get(&ty).or(shared.borrow().get(&ty)) {
            return done.clone();
        }
        let description = stack::grow(|| self.translate_new(ty));
        match self.is_programs(ty) && !self.types.has_params(ty) {
            true => shared.borrow_mut().insert(ty, description.clone()),
            false => self.done.insert(ty, description.clone()),
        };
        description
    }

    /// Whether the type is in the program's own interner, and not only in one that extends it.
    fn is_programs(&self, ty: Ty) -> bool {
        self.describer.program.types.ids().size_hint().0 > ty.0 as usize
    }

    fn translate_all(&mut self, types: &[Ty]) -> Arc<[Type]> {
        types.iter().map(|&ty| self.translate(ty)).collect()
    }

    fn translate_new(&mut self, ty: Ty) -> Type {
        let program = self.describer.program;
        match *self.types.kind(ty) {
            TyKind::Int => Type::Int,
            TyKind::Float => Type::Float,
            TyKind::Bool => Type::Bool,
            TyKind::String => Type::String,
            TyKind::Bytes => Type::Bytes,
            TyKind::Range => Type::Range,
            TyKind::Data => Type::Data,
            TyKind::Never | TyKind::Infer(_) | TyKind::Error => Type::Never,
            TyKind::Tuple(ref parts) if parts.is_empty() => Type::Unit,
            TyKind::Tuple(ref parts) => Type::Tuple(self.translate_all(parts)),
            TyKind::List(element) => Type::list(self.translate(element)),
            TyKind::Set(element) => Type::set(self.translate(element)),
            TyKind::Map(key, value) => Type::map(self.translate(key), self.translate(value)),
            TyKind::Adt(AdtId::OPTION, ref args) => Type::option(self.translate(args[0])),
            TyKind::Adt(AdtId::RESULT, ref args) => {
                Type::result(self.translate(args[0]), self.translate(args[1]))
            }
            TyKind::Adt(AdtId(index), ref args) if self.in_definition => {
                Type::Sibling { index, arguments: self.translate_all(args) }
            }
            TyKind::Adt(AdtId(index), ref args) => Type::Named {
                group: self.describer.group(),
                index,
                arguments: self.translate_all(args),
            },
            TyKind::Opaque(id) => Type::Host(program[id].name.clone()),
            TyKind::Param(id) => match self.generics.iter().position(|&generic| generic == id) {
                Some(position) => Type::Parameter(position as u32),
                None if program[id].bound != Ty::TOP && program[id].bound != Ty::DATA => {
                    self.translate(program[id].bound)
                }
                None => Type::Tracked(program[id].name.clone()),
            },
            TyKind::Top | TyKind::Ref(_) | TyKind::Resource { .. } | TyKind::Fn(_) => {
                Type::Tracked(if self.is_programs(ty) {
                    program.show(ty).into()
                } else {
                    "_".into()
                })
            }
        }
    }
}
