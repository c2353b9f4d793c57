//! Plain types, as the writer of random code knows them.

use std::rc::Rc;

pub use lozenge_lang::hir::Mode;

pub type Name = Rc<str>;

/// A type of more nodes than this is not built upon.
const MAX_SIZE: usize = 7;

#[derive(Clone, Debug, PartialEq)]
pub enum Head {
    Int,
    Top,
    /// The capability of random programs.
    Gauge,
    /// A type that can be passed on, but not built or taken apart. It holds its spelling.
    Other {
        text: Name,
        is_data: bool,
    },
    Param(Name),
    Ref,
    List,
    /// Its keys are strings.
    Map,
    Option,
    Tuple,
    Adt(Name),
    /// Its arguments are the parameters, and then the result.
    Fn {
        generics: Rc<[Generic]>,
        modes: Rc<[Mode]>,
    },
}

#[derive(Clone, Debug, PartialEq)]
pub struct Type {
    pub head: Head,
    pub args: Rc<[Type]>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Generic {
    pub name: Name,
    pub bound: Type,
}

/// A struct, which has one variant, or an enum.
#[derive(Clone)]
pub struct Adt {
    pub name: Name,
    pub generics: Vec<Name>,
    pub is_struct: bool,
    pub variants: Vec<Variant>,
}

#[derive(Clone)]
pub struct Variant {
    pub path: Name,
    /// The fields of a tuple variant are named by digits.
    pub fields: Vec<(Name, Type)>,
}

/// What each generic stands for, so far as that is known.
pub type Bindings = Vec<(Name, Option<Type>)>;

impl Type {
    pub fn new(head: Head, args: impl IntoIterator<Item = Type>) -> Type {
        Type { head, args: args.into_iter().collect() }
    }

    pub fn unit() -> Type {
        Type::new(Head::Tuple, [])
    }

    pub fn cell() -> Type {
        Type::new(Head::Ref, [Head::Int.into()])
    }

    pub fn function(generics: Vec<Generic>, params: Vec<(Mode, Type)>, result: Type) -> Type {
        let (modes, types): (Vec<_>, Vec<_>) = params.into_iter().unzip();
        let head = Head::Fn { generics: generics.into(), modes: modes.into() };
        Type::new(head, types.into_iter().chain([result]))
    }

    /// Structs and enums count as tracked, which most of those in random programs are.
    pub fn is_data(&self) -> bool {
        match self.head {
            Head::Int => true,
            Head::Other { is_data, .. } => is_data,
            Head::List | Head::Map | Head::Option | Head::Tuple => {
                self.args.iter().all(Type::is_data)
            }
            _ => false,
        }
    }

    fn size(&self) -> usize {
        1 + self.args.iter().map(Type::size).sum::<usize>()
    }

    pub fn is_small(&self) -> bool {
        self.size() <= MAX_SIZE
    }

    pub fn is_polymorphic(&self) -> bool {
        matches!(&self.head, Head::Fn { generics, .. } if !generics.is_empty())
    }

    pub fn mentions(&self, generic: &Name) -> bool {
        matches!(&self.head, Head::Param(name) if name == generic)
            || self.args.iter().any(|arg| arg.mentions(generic))
    }

    /// The bindings of a function type's generics before anything is known of them.
    pub fn unbound(&self) -> Bindings {
        let Head::Fn { generics, .. } = &self.head else { return Vec::new() };
        generics.iter().map(|generic| (generic.name.clone(), None)).collect()
    }

    /// Whether this type can be made into `target` by adding to the bindings.
    pub fn unifies(&self, target: &Type, bindings: &mut Bindings) -> bool {
        let is_same_head = match (&self.head, &target.head) {
            (Head::Param(name), _)
                if let Some((_, bound)) = bindings.iter_mut().find(|it| it.0 == *name) =>
            {
                return !target.is_polymorphic()
                    && bound.get_or_insert_with(|| target.clone()) == target;
            }
            (Head::Fn { modes, .. }, Head::Fn { modes: others, .. }) => modes == others,
            (head, other) => head == other && self.args.len() == target.args.len(),
        };
        is_same_head && self.args.iter().zip(&*target.args).all(|(a, b)| a.unifies(b, bindings))
    }

    pub fn substitute(&self, bindings: &Bindings) -> Type {
        match &self.head {
            _ if bindings.is_empty() => self.clone(),
            Head::Param(name) => {
                let bound = bindings.iter().find(|it| it.0 == *name).and_then(|it| it.1.as_ref());
                bound.unwrap_or(self).clone()
            }
            head => Type::new(head.clone(), self.args.iter().map(|arg| arg.substitute(bindings))),
        }
    }
}

impl From<Head> for Type {
    fn from(head: Head) -> Type {
        Type::new(head, [])
    }
}

impl Adt {
    /// The fields of a variant of the instance `ty`.
    pub fn fields(&self, variant: usize, ty: &Type) -> Vec<(Name, Type)> {
        let bindings = self.generics.iter().cloned().zip(ty.args.iter().cloned().map(Some));
        let bindings = bindings.collect();
        let fields = self.variants[variant].fields.iter();
        fields.map(|(name, ty)| (name.clone(), ty.substitute(&bindings))).collect()
    }
}

impl Variant {
    /// The variant as an expression or a pattern, with this text for each field.
    pub fn spell(&self, parts: &[String]) -> String {
        let path = &self.path;
        match self.fields.first() {
            None => path.to_string(),
            Some((name, _)) if &**name == "0" => format!("{path}({})", parts.join(", ")),
            Some(_) => {
                let fields = self.fields.iter().zip(parts);
                let fields: Vec<_> = fields.map(|(it, part)| format!("{}: {part}", it.0)).collect();
                format!("({path} {{ {} }})", fields.join(", "))
            }
        }
    }
}
