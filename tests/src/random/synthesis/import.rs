//! Gives a writer the scope of some place in a checked program.

use lozenge_lang::check::qualifiers::Binder;
use lozenge_lang::hir::{AdtId, FnId, Program, Ty, TyKind, TypeParamId};

use super::types::{Adt, Generic, Head, Name, Type, Variant};
use super::{Kind, Variable, Writer};

impl Writer {
    /// Makes the script's structs and enums known.
    pub fn import_adts(&mut self, program: &Program) {
        let adts = program.adts.values().filter(|adt| adt.module.is_some()).map(|adt| {
            let variants = adt.variants.iter().map(|&variant| {
                let variant = &program[variant];
                let path = match adt.is_struct {
                    true => Name::from(&*adt.name),
                    false => format!("{}::{}", adt.name, variant.name).into(),
                };
                let fields = variant.fields.iter();
                let fields = fields.map(|it| (Name::from(&*it.name), Type::of(program, it.ty)));
                Variant { path, fields: fields.collect() }
            });
            Adt {
                name: Name::from(&*adt.name),
                generics: adt.generics.iter().map(|&id| Name::from(&*program[id].name)).collect(),
                is_struct: adt.is_struct,
                variants: variants.collect(),
            }
        });
        self.adts = adts.collect();
    }

    /// Replaces the scope by these names, which are seen from inside `function`.
    pub fn import_scope(&mut self, program: &Program, names: &[Binder], function: Option<FnId>) {
        let around = std::iter::successors(function, |&id| program[id].parent);
        let generics = around.flat_map(|id| &program[id].generics);
        self.generics = generics.map(|&id| Generic::of(program, id)).collect();
        self.variables.clear();
        self.first_local = 0;
        for &binder in names {
            let (variable, is_local) = Variable::of(program, binder, function);
            if &*variable.name != "_" {
                self.variables.retain(|shadowed| shadowed.name != variable.name);
                self.variables.push(variable);
                self.first_local = if is_local { self.first_local } else { self.variables.len() };
            }
        }
        self.first_local = self.first_local.min(self.variables.len());
        self.palette = vec![Type::cell()];
        self.palette.extend(self.generics.iter().map(|it| Head::Param(it.name.clone()).into()));
    }
}

impl Variable {
    /// The name, and whether it is a local of `function`.
    fn of(program: &Program, binder: Binder, function: Option<FnId>) -> (Variable, bool) {
        let (name, ty, kind, is_local) = match binder {
            Binder::Function(id) => {
                let declared = &program[id];
                let owner = declared.owner.iter().map(|owner| format!("{owner}::"));
                (owner.collect::<String>() + &declared.name, declared.ty, Kind::Function, false)
            }
            Binder::Var(id) => {
                let var = &program[id];
                let kind = match (var.mutable, var.is_lent()) {
                    (true, _) => Kind::Mutable,
                    (_, true) => Kind::Lent,
                    _ => Kind::Fixed,
                };
                (var.name.to_string(), var.ty, kind, var.function == function)
            }
        };
        (Variable { name: name.into(), ty: Type::of(program, ty), kind }, is_local)
    }
}

impl Generic {
    fn of(program: &Program, id: TypeParamId) -> Generic {
        Generic {
            name: Name::from(&*program[id].name),
            bound: Type::of(program, program[id].bound),
        }
    }
}

impl Type {
    pub fn of(program: &Program, ty: Ty) -> Type {
        let head = match &program[ty] {
            TyKind::Int => Head::Int,
            TyKind::Top => Head::Top,
            TyKind::Resource { id, view: false } if &*program[*id].name == "Gauge" => Head::Gauge,
            TyKind::Param(id) => Head::Param(Name::from(&*program[*id].name)),
            TyKind::Ref(_) => Head::Ref,
            TyKind::List(_) => Head::List,
            &TyKind::Map(Ty::STRING, value) => {
                return Type::new(Head::Map, [Type::of(program, value)]);
            }
            TyKind::Tuple(parts) if parts.len() != 1 => Head::Tuple,
            TyKind::Adt(AdtId::OPTION, _) => Head::Option,
            TyKind::Adt(id, _) if program[*id].module.is_some() => {
                Head::Adt(Name::from(&*program[*id].name))
            }
            TyKind::Fn(function) => Head::Fn {
                generics: function.generics.iter().map(|&id| Generic::of(program, id)).collect(),
                modes: function.params.iter().map(|&(mode, _)| mode).collect(),
            },
            _ => {
                return Head::Other { text: program.show(ty).into(), is_data: program.is_data(ty) }
                    .into();
            }
        };
        let mut args = Vec::new();
        program[ty].each_child(|arg| args.push(Type::of(program, arg)));
        Type::new(head, args)
    }
}
