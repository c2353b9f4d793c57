//! Descriptions of types, for the few operations that need one while running.
//!
//! A description refers to no program, so it can outlive a reload or cross to another store.
//! Structs and enums that refer to each other share one group of definitions and name each other
//! by position in it. That is why a recursive type does not make a cycle of `Arc`s.

use std::fmt;
use std::sync::{Arc, LazyLock};

use foldhash::HashSet;

use super::{Fault, Heap};
use crate::diagnostic::Code;

/// The most nodes that a description may get by substitution. Only a function or a type that
/// recurses at an ever larger type comes near it.
const MAX_SIZE: usize = 1024;
/// How many nodes of a description one unit of fuel builds or compares.
const NODES_PER_UNIT: usize = 2;

#[derive(Clone, Debug)]
pub enum Type {
    /// It has no value, so nothing converts to it.
    Never,
    Unit,
    Bool,
    Int,
    Float,
    String,
    Bytes,
    Range,
    /// A box that carries the description of its content.
    Data,
    Tuple(Arc<[Type]>),
    List(Arc<Type>),
    Set(Arc<Type>),
    /// The key and the value.
    Map(Arc<[Type; 2]>),
    /// A struct or an enum.
    Named {
        group: Arc<[Definition]>,
        index: u32,
        arguments: Arc<[Type]>,
    },
    /// An opaque value type of the host's, by name.
    Host(Arc<str>),
    /// Not plain data: a resource, a `Ref`, a function or `Top`, as it is written.
    Tracked(Arc<str>),
    /// In a definition or a template, the type argument at that position.
    Parameter(u32),
    /// In a definition, a member of the same group.
    Sibling {
        index: u32,
        arguments: Arc<[Type]>,
    },
}

/// A struct, which has one variant of the same name, or an enum.
#[derive(Clone, Debug)]
pub struct Definition {
    pub name: Box<str>,
    pub kind: DefinitionKind,
    /// In the order of their tags.
    pub variants: Vec<Variant>,
}

/// Which declaration a [`Definition`] describes. The enums that appear as data in a way of their
/// own are marked when they are described, so nothing has to recognise them by their variants.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DefinitionKind {
    Struct,
    /// Any enum but those below.
    Enum,
    Option,
    Result,
    /// The standard library's `json::Value`.
    Json,
}

#[derive(Clone, Debug)]
pub struct Variant {
    pub name: Box<str>,
    pub fields: Fields,
}

/// The types are as written: [`Type::part`] gives them for one instantiation.
#[derive(Clone, Debug)]
pub enum Fields {
    /// `Circle(Float)`, or with none, `Dot`.
    Positional(Vec<Type>),
    Named(Vec<(Box<str>, Type)>),
}

impl Fields {
    pub fn len(&self) -> usize {
        match self {
            Fields::Positional(types) => types.len(),
            Fields::Named(fields) => fields.len(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn name(&self, index: usize) -> Option<&str> {
        match self {
            Fields::Positional(_) => None,
            Fields::Named(fields) => Some(&fields[index].0),
        }
    }

    fn written(&self, index: usize) -> &Type {
        match self {
            Fields::Positional(types) => &types[index],
            Fields::Named(fields) => &fields[index].1,
        }
    }
}

static CORE: LazyLock<Arc<[Definition]>> = LazyLock::new(|| {
    let variant = |name: &str, parameter: Option<u32>| Variant {
        name: name.into(),
        fields: Fields::Positional(parameter.map(Type::Parameter).into_iter().collect()),
    };
    let define = |name: &str, kind, variants| Definition { name: name.into(), kind, variants };
    Arc::new([
        define(
            "Option",
            DefinitionKind::Option,
            vec![variant("None", None), variant("Some", Some(0))],
        ),
        define(
            "Result",
            DefinitionKind::Result,
            vec![variant("Ok", Some(0)), variant("Err", Some(1))],
        ),
    ])
});

impl Type {
    pub fn list(element: Type) -> Type {
        Type::List(Arc::new(element))
    }

    pub fn set(element: Type) -> Type {
        Type::Set(Arc::new(element))
    }

    pub fn map(key: Type, value: Type) -> Type {
        Type::Map(Arc::new([key, value]))
    }

    pub fn option(payload: Type) -> Type {
        Type::Named { group: CORE.clone(), index: 0, arguments: Arc::new([payload]) }
    }

    pub fn result(payload: Type, error: Type) -> Type {
        Type::Named { group: CORE.clone(), index: 1, arguments: Arc::new([payload, error]) }
    }

    pub fn definition(&self) -> Option<&Definition> {
        match self {
            Type::Named { group, index, .. } => Some(&group[*index as usize]),
            _ => None,
        }
    }

    /// The type arguments, or the members of a tuple.
    pub fn arguments(&self) -> &[Type] {
        match self {
            Type::Tuple(types) => types,
            Type::List(element) | Type::Set(element) => std::slice::from_ref(element),
            Type::Map(pair) => &**pair,
            Type::Named { arguments, .. } | Type::Sibling { arguments, .. } => arguments,
            _ => &[],
        }
    }

    /// The type of field `index` of variant `tag`. The parts of a map or a set are its key (0) and
    /// its value (1), and a list has one part, whatever the index.
    #[inline]
    pub fn part(&self, tag: u32, index: usize) -> Result<Type, Fault> {
        match self {
            Type::Named { group, index: member, arguments } => {
                let fields = &group[*member as usize].variants[tag as usize].fields;
                fields.written(index).instantiate(arguments, Some(group), &mut { MAX_SIZE })
            }
            Type::List(element) => Ok((**element).clone()),
            Type::Range => Ok(if index < 2 { Type::Int } else { Type::Bool }),
            _ => Ok(self.arguments().get(index).cloned().unwrap_or(Type::Unit)),
        }
    }

    /// The type of a field of a tuple, a struct or a variant. Unlike [`Type::part`] it copies
    /// nothing, so a type parameter is replaced only where it is the whole type of the field.
    #[inline]
    pub(super) fn shallow_field(&self, tag: u32, index: usize) -> Option<&Type> {
        match self.definition().map(|it| it.variants[tag as usize].fields.written(index)) {
            Some(Type::Parameter(position)) => self.arguments().get(*position as usize),
            written => written.or_else(|| self.arguments().get(index)),
        }
    }

    /// Fills in the parameters of a template.
    pub fn substitute(&self, arguments: &[Type]) -> Result<Type, Fault> {
        self.instantiate(arguments, None, &mut { MAX_SIZE })
    }

    fn instantiate(
        &self,
        given: &[Type],
        home: Option<&Arc<[Definition]>>,
        budget: &mut usize,
    ) -> Result<Type, Fault> {
        let mut one = |ty: &Type| ty.instantiate(given, home, budget);
        let mut all = |types: &Arc<[Type]>| match types.is_empty() {
            true => Ok(types.clone()),
            false => types.iter().map(&mut one).collect(),
        };
        Ok(match (self, home) {
            (Type::Parameter(index), _) => {
                let argument = &given[*index as usize];
                *budget = budget.checked_sub(argument.size()).ok_or_else(too_large)?;
                argument.clone()
            }
            (Type::Tuple(members), _) => Type::Tuple(all(members)?),
            (Type::List(element), _) => Type::list(one(element)?),
            (Type::Set(element), _) => Type::set(one(element)?),
            (Type::Map(pair), _) => Type::map(one(&pair[0])?, one(&pair[1])?),
            (Type::Named { group, index, arguments }, _)
            | (Type::Sibling { index, arguments }, Some(group)) => {
                Type::Named { group: group.clone(), index: *index, arguments: all(arguments)? }
            }
            _ => self.clone(),
        })
    }

    fn size(&self) -> usize {
        let mut size = 1;
        for argument in self.arguments() {
            size += argument.size();
        }
        size
    }

    pub(super) fn footprint(&self) -> usize {
        (self.size() - 1) * 2 * size_of::<Type>()
    }

    /// Whether two types have the same names and structure all the way down, so that a value of
    /// one is a value of the other.
    pub fn same_shape(&self, other: &Type) -> bool {
        self.count_same_shape(other, &mut 0)
    }

    /// As [`Type::same_shape`], and adds the number of types and variants that it looked at.
    fn count_same_shape(&self, other: &Type, nodes: &mut usize) -> bool {
        let mut pending = vec![(self, None, other, None)];
        let mut assumed = HashSet::default();
        while let Some((left, left_home, right, right_home)) = pending.pop() {
            if left.arguments().len() != right.arguments().len() {
                return false;
            }
            *nodes += 1 + left.arguments().len();
            let arguments = left.arguments().iter().zip(right.arguments());
            pending.extend(arguments.map(|(a, b)| (a, left_home, b, right_home)));
            match (left.resolve(left_home), right.resolve(right_home)) {
                (Some((a, left_home)), Some((b, right_home))) => {
                    if std::ptr::eq(a, b) || !assumed.insert((&raw const *a, &raw const *b)) {
                        continue;
                    }
                    *nodes += a.variants.iter().map(|it| 1 + it.fields.len()).sum::<usize>();
                    if !a.same_names(b) {
                        return false;
                    }
                    let fields = a.field_types().zip(b.field_types());
                    pending.extend(fields.map(|(a, b)| (a, Some(left_home), b, Some(right_home))));
                }
                (None, None) if left.same_head(right) => {}
                _ => return false,
            }
        }
        true
    }

    /// The definition of a struct or an enum, and the group that its fields refer to.
    fn resolve<'t>(
        &'t self,
        home: Option<&'t [Definition]>,
    ) -> Option<(&'t Definition, &'t [Definition])> {
        match self {
            Type::Named { group, index, .. } => Some((&group[*index as usize], group)),
            Type::Sibling { index, .. } => home.map(|group| (&group[*index as usize], group)),
            _ => None,
        }
    }

    fn same_head(&self, other: &Type) -> bool {
        match (self, other) {
            (Type::Host(a), Type::Host(b)) | (Type::Tracked(a), Type::Tracked(b)) => a == b,
            (Type::Parameter(a), Type::Parameter(b)) => a == b,
            _ => std::mem::discriminant(self) == std::mem::discriminant(other),
        }
    }
}

/// The operations on descriptions that a running script causes, which pay for large ones.
impl Heap {
    /// As [`Type::part`]. Only the part of a struct or an enum has to be built.
    #[inline]
    pub fn part_type(&self, whole: &Type, tag: u32, index: usize) -> Result<Type, Fault> {
        let part = whole.part(tag, index)?;
        if matches!(whole, Type::Named { .. }) && !part.arguments().is_empty() {
            self.charge_nodes(part.size())?;
        }
        Ok(part)
    }

    /// As [`Type::substitute`].
    pub fn substitute(&self, template: &Type, arguments: &[Type]) -> Result<Type, Fault> {
        let ty = template.substitute(arguments)?;
        self.charge_nodes(ty.size()).map(|()| ty)
    }

    /// As [`Type::same_shape`].
    pub(super) fn same_type(&self, left: &Type, right: &Type) -> Result<bool, Fault> {
        let mut nodes = NODES_PER_UNIT;
        let is_same = left.count_same_shape(right, &mut nodes);
        self.charge_nodes(nodes).map(|()| is_same)
    }

    /// The first node is free, so that a type such as `List<Int>` costs nothing.
    fn charge_nodes(&self, nodes: usize) -> Result<(), Fault> {
        self.meter.charge(((nodes - 1) / NODES_PER_UNIT) as u64)
    }
}

impl Definition {
    fn is_struct(&self) -> bool {
        self.kind == DefinitionKind::Struct
    }

    fn same_names(&self, other: &Definition) -> bool {
        let same_variant = |(a, b): (&Variant, &Variant)| {
            (&a.name, a.fields.len()) == (&b.name, b.fields.len())
                && (0..a.fields.len()).all(|index| a.fields.name(index) == b.fields.name(index))
        };
        (&self.name, self.is_struct()) == (&other.name, other.is_struct())
            && self.variants.len() == other.variants.len()
            && self.variants.iter().zip(&other.variants).all(same_variant)
    }

    fn field_types(&self) -> impl Iterator<Item = &Type> {
        let fields = self.variants.iter().map(|variant| &variant.fields);
        fields.flat_map(|fields| (0..fields.len()).map(|index| fields.written(index)))
    }
}

#[cold]
fn too_large() -> Fault {
    Fault::new(Code::Depth, format!("recursion has grown a type to more than {MAX_SIZE} parts"))
}

/// The type as a script writes it. `{:#}` spells out the `String` that `Result<T>` leaves implied.
impl fmt::Display for Type {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = match self {
            Type::Never => "Never",
            Type::Unit => "()",
            Type::Bool => "Bool",
            Type::Int => "Int",
            Type::Float => "Float",
            Type::String => "String",
            Type::Bytes => "Bytes",
            Type::Range => "Range",
            Type::Data => "Data",
            Type::Tuple(_) => "",
            Type::List(_) => "List",
            Type::Set(_) => "Set",
            Type::Map(_) => "Map",
            Type::Named { group, index, .. } => &group[*index as usize].name,
            Type::Host(name) | Type::Tracked(name) => name,
            Type::Parameter(_) | Type::Sibling { .. } => "_",
        };
        let (open, close) = match (self, self.arguments()) {
            (Type::Tuple(_), [_]) => ("(", ",)"),
            (Type::Tuple(_), _) => ("(", ")"),
            (_, []) => ("", ""),
            _ => ("<", ">"),
        };
        let is_result = self.definition().is_some_and(|it| it.kind == DefinitionKind::Result);
        let arguments = match self.arguments() {
            [payload, Type::String] if is_result && !f.alternate() => std::slice::from_ref(payload),
            all => all,
        };
        write!(f, "{name}{open}")?;
        for (index, argument) in arguments.iter().enumerate() {
            f.write_str(if index == 0 { "" } else { ", " })?;
            argument.fmt(f)?;
        }
        f.write_str(close)
    }
}
