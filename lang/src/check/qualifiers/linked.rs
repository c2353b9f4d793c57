//! Decides which structs and enums are *linked*, so that their values live in webs.
//!
//! A `Ref` in a field whose type does not say what it holds is a *hole*. In a type that is not
//! linked, a hole admits only values that reach nothing, and in return the type's values can be
//! newly made and moved. So a script is first checked with no linked type. Only if that refuses it
//! is it checked again, with more types linked each time. Each run is sound by itself.

use foldhash::{HashMap, HashSet};

use super::types::Type;
use crate::hir::{AdtId, Program, Ty, TyKind, TypeParamId};
use crate::stack;

/// The linked types of one run.
#[derive(Clone, Default)]
pub struct Linked {
    adts: HashSet<AdtId>,
    /// The type parameters that occur in a type argument of a linked type.
    params: HashSet<TypeParamId>,
    /// The types whose values hold linked values, other than inside a function.
    holders: HashSet<Ty>,
}

/// Why a type may have to be linked. The surest reason comes first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Reason {
    /// A hole holds cells or resources, each of which reaches something.
    HoldsCells,
    /// A hole holds functions, which may all be pure.
    HoldsFunctions,
    /// It has no hole. But it holds functions and is put in a `Ref`, which those may use, or it holds
    /// a collection of cells, which other code may keep too.
    IsShared,
}

impl Reason {
    /// The reason that a hole with this content gives.
    pub fn of_hole(content: &Type) -> Reason {
        match content {
            Type::Ref(_) | Type::Resource { .. } => Reason::HoldsCells,
            Type::Container(container) if container.opaque => Reason::HoldsCells,
            Type::Container(container) => {
                let parts = container.parts.iter();
                let reasons = parts.map(|part| stack::grow(|| Reason::of_hole(&part.content.ty)));
                reasons.min().unwrap_or(Reason::HoldsFunctions)
            }
            _ => Reason::HoldsFunctions,
        }
    }
}

impl Linked {
    /// The choices to try for a refused script, each with more types than the one before.
    pub fn choices(program: &Program, holes: &HashMap<AdtId, Reason>) -> Vec<(Reason, Linked)> {
        let is_scripts = |adt: &AdtId| program[*adt].module.is_some();
        let mut users: HashMap<AdtId, Vec<AdtId>> = HashMap::default();
        let (mut with_functions, mut candidates) = (HashSet::default(), Vec::new());
        for adt in program.adts.ids().filter(is_scripts) {
            let fields = program[adt].variants.iter().flat_map(|&it| &program[it].fields);
            for ty in tracked_within(program, fields.map(|field| field.ty)) {
                match program[ty] {
                    TyKind::Adt(used, _) => users.entry(used).or_default().push(adt),
                    TyKind::Fn(_) => with_functions.extend([adt]),
                    TyKind::List(item) | TyKind::Map(_, item)
                        if matches!(program[item], TyKind::Ref(_)) =>
                    {
                        candidates.push((adt, Reason::IsShared))
                    }
                    _ => {}
                }
            }
        }
        let contents = program.types.ids().filter_map(|ty| match program[ty] {
            TyKind::Ref(content) => Some(content),
            _ => None,
        });
        let shared = contents.filter_map(|ty| match program[ty] {
            TyKind::Adt(adt, _) if with_functions.contains(&adt) => Some((adt, Reason::IsShared)),
            _ => None,
        });
        let holed = holes.iter().map(|(&adt, &reason)| (adt, reason));
        candidates.extend(holed.filter(|it| is_scripts(&it.0)).chain(shared));

        let (mut adts, mut choices) = (HashSet::default(), Vec::new());
        for reason in [Reason::HoldsCells, Reason::HoldsFunctions, Reason::IsShared] {
            let before = adts.len();
            let mut todo: Vec<AdtId> =
                candidates.iter().filter(|it| it.1 == reason).map(|it| it.0).collect();
            // A type that mentions a linked one has to pass the web on.
            while let Some(adt) = todo.pop() {
                if adts.insert(adt) {
                    todo.extend(users.get(&adt).into_iter().flatten());
                }
            }
            if adts.len() > before {
                choices.push((reason, Linked::of(program, adts.clone())));
            }
        }
        choices
    }

    fn of(program: &Program, adts: HashSet<AdtId>) -> Linked {
        let (mut holders, mut arguments) = (HashSet::default(), Vec::new());
        for ty in program.types.ids() {
            let mut holds = false;
            match &program[ty] {
                TyKind::Adt(adt, args) if adts.contains(adt) => {
                    holds = true;
                    arguments.extend_from_slice(args);
                }
                TyKind::Fn(_) => {}
                kind => kind.each_child(|child| holds |= holders.contains(&child)),
            }
            holders.extend(holds.then_some(ty));
        }
        let params = tracked_within(program, arguments).into_iter();
        let params = params.filter_map(|ty| match program[ty] {
            TyKind::Param(param) => Some(param),
            _ => None,
        });
        Linked { params: params.collect(), adts, holders }
    }

    pub fn is_empty(&self) -> bool {
        self.adts.is_empty()
    }

    pub fn has(&self, adt: AdtId) -> bool {
        self.adts.contains(&adt)
    }

    pub fn is_argument(&self, param: TypeParamId) -> bool {
        self.params.contains(&param)
    }

    pub fn is_held_by(&self, ty: Ty) -> bool {
        self.holders.contains(&ty)
    }
}

/// The tracked types among these and inside them. It does not look into the fields of a struct.
fn tracked_within(program: &Program, types: impl IntoIterator<Item = Ty>) -> HashSet<Ty> {
    let (mut todo, mut found) = (Vec::from_iter(types), HashSet::default());
    while let Some(ty) = todo.pop() {
        if !program.is_data(ty) && found.insert(ty) {
            program[ty].each_child(|child| todo.push(child));
            if let TyKind::Fn(function) = &program[ty] {
                todo.extend(function.generics.iter().map(|&generic| program[generic].bound));
            }
        }
    }
    found
}
