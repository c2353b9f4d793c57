//! The script type of a Rust type, as a constant.
//!
//! Constants let a call by name compare types without allocating, and let one description serve
//! the signature, the definitions file and the conversion.

use std::any::{Any, TypeId};
use std::fmt::{self, Display};

use lozenge_lang::hir::Shape;
use lozenge_lang::library::HostKind;

use super::IntoScript;
use crate::declare::resource::weight;
use crate::error::guarded;
use crate::{Borrowing, Members, Opaque, Resource};

/// The type that scripts see for a Rust type. It prints as a script would write it.
///
/// ```
/// use lozenge::IntoScript;
///
/// assert_eq!(<Vec<(u8, Option<String>)>>::TYPE.to_string(), "List<(Int, Option<String>)>");
/// ```
#[derive(Clone, Copy)]
pub struct Type(pub(crate) Kind);

#[derive(Clone, Copy)]
pub(crate) enum Kind {
    Int,
    Float,
    Bool,
    String,
    Bytes,
    Range,
    Tuple(&'static [Type]),
    List(&'static Type),
    Set(&'static Type),
    /// A lazy sequence. Like a resource it has identity, and reaches what it was made from.
    Iter(&'static Type),
    /// The capability to pause with a value of that type, which only the store can make.
    Task(&'static Type),
    Map(&'static Type, &'static Type),
    Option(&'static Type),
    Result(&'static Type, &'static Type),
    /// A struct or an enum. It is reached through a function so that it can mention itself.
    Data(fn() -> &'static DataType),
    Opaque(&'static HostType),
    Resource(&'static HostType, Passing),
    /// The copy of a borrowed value that holds resources. Each of them is only a view.
    Borrowed(&'static Type),
    /// A handle whose type is known only at run time.
    AnyHandle,
    /// Any plain data, converted by the type that the script gives it.
    Dynamic(Natural),
    Generic(usize),
    Callback(&'static [Type], &'static Type),
    Handler(&'static [Type], &'static Type),
    /// A parameter that scripts do not see. Through a reentrant one the function calls handlers.
    Context {
        is_reentrant: bool,
    },
}

impl Kind {
    /// Whether it is a `&R` or a `&mut R`.
    pub(crate) fn is_borrow(self) -> bool {
        matches!(self, Kind::Resource(_, Passing::View | Passing::Exclusive))
    }
}

/// The type of a dynamic value in a host function's result.
#[derive(Clone, Copy)]
pub(crate) enum Natural {
    /// The script chooses the type, as a type argument of the call.
    Chosen,
    #[cfg(feature = "serde")]
    Json,
}

/// What to look for inside a type. A `const fn` cannot call a closure, so this stands in for one.
#[derive(Clone, Copy)]
pub(crate) enum Sought {
    Open,
    Resource,
    /// A resource that is handed over with all its authority.
    Owned,
    Handler,
    Callback,
    /// A [`Calls`](crate::Calls).
    Reentrant,
    /// A struct or an enum, whose fields are known only at run time.
    Record,
    /// What lasts for one call of a host function: a context or a generic value.
    Scoped,
}

/// How a resource crosses.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Passing {
    View,
    Exclusive,
    Owned,
    /// Given to the script, which may only read it.
    OwnedView,
    Handle,
}

impl Passing {
    pub(crate) fn is_view(self) -> bool {
        matches!(self, Passing::View | Passing::OwnedView)
    }

    /// Whether it is a view, given whether it lies inside a [`Kind::Borrowed`]. There an owned
    /// resource becomes a view, but a handle does not, since a copy of a key is the same key.
    pub(crate) fn is_view_within(self, is_copy: bool) -> bool {
        self.is_view() || is_copy && self == Passing::Owned
    }
}

/// Gives `None` if the host's code panics.
type Weigh = fn(&dyn Any) -> Option<usize>;

/// A resource type or an opaque one.
pub(crate) struct HostType {
    pub(crate) name: &'static str,
    pub(crate) kind: HostKind,
    pub(crate) id: TypeId,
    pub(crate) members: fn() -> Members,
    /// The memory that a stored object of the type holds, if that can change.
    pub(crate) weigh: Option<Weigh>,
    pub(crate) restore: Option<super::opaque::RestoreFn>,
}

impl Type {
    pub(crate) const UNIT: Type = Type(Kind::Tuple(&[]));
    pub(crate) const DYNAMIC: Type = Type(Kind::Dynamic(Natural::Chosen));

    /// A struct or an enum. Keep the declaration in a `static`.
    pub const fn data(declaration: fn() -> &'static DataType) -> Type {
        Type(Kind::Data(declaration))
    }

    /// A resource that is handed over to the script.
    pub const fn resource<R: Resource>() -> Type {
        Type::passing::<R>(Passing::Owned)
    }

    /// An immutable value with methods.
    pub const fn opaque<T: Opaque>() -> Type {
        Type(Kind::Opaque(
            &const {
                let id = TypeId::of::<T>();
                HostType {
                    name: T::NAME,
                    kind: HostKind::Opaque,
                    id,
                    members: T::members,
                    restore: Some(super::opaque::restore::<T>),
                    weigh: None,
                }
            },
        ))
    }

    pub(crate) const fn passing<R: Resource>(passing: Passing) -> Type {
        let ty = &const {
            let kind = HostKind::Resource { sync: R::SHARING.is_sync() };
            let weigh: Weigh =
                |it| guarded("memory", || it.downcast_ref().map(weight::<R>)).ok()?;
            let weigh = if R::HAS_FIXED_SIZE { None } else { Some(weigh) };
            HostType {
                name: R::NAME,
                kind,
                id: TypeId::of::<R>(),
                members: R::members,
                restore: None,
                weigh,
            }
        };
        Type(Kind::Resource(ty, passing))
    }

    pub(crate) const fn borrowing<B: Borrowing>(passing: Passing) -> Type {
        let ty = &const {
            let kind = HostKind::Resource { sync: false };
            HostType {
                name: B::NAME,
                kind,
                id: TypeId::of::<B>(),
                members: B::members,
                restore: None,
                weigh: None,
            }
        };
        Type(Kind::Resource(ty, passing))
    }

    /// What scripts see of a copy that was made through a shared borrow of `ty`.
    pub(crate) const fn borrowed(ty: &'static Type) -> Type {
        if ty.holds(Sought::Owned) { Type(Kind::Borrowed(ty)) } else { *ty }
    }

    /// For a parameter that is an `Option<&R>` or an `Option<&mut R>`, the borrow in it.
    #[inline(always)]
    pub(crate) const fn optional_borrow(&self) -> Option<&'static Type> {
        match self.0 {
            Kind::Option(it @ Type(Kind::Resource(_, Passing::View | Passing::Exclusive))) => {
                Some(it)
            }
            _ => None,
        }
    }

    /// Its [`Type::optional_borrow`], or else the type itself.
    #[inline(always)]
    pub(crate) const fn as_required(&self) -> &Type {
        if let Some(borrow) = self.optional_borrow() { borrow } else { self }
    }

    /// Whether converting it needs the description of the type that the script has there.
    pub(crate) const fn is_open(&self) -> bool {
        self.holds(Sought::Open)
    }

    pub(crate) const fn has_resource(&self) -> bool {
        self.holds(Sought::Resource)
    }

    /// Whether it holds a resource or a handler.
    pub(crate) const fn is_tracked(&self) -> bool {
        self.has_resource() || self.has_handler()
    }

    pub(crate) const fn has_handler(&self) -> bool {
        self.holds(Sought::Handler)
    }

    /// Whether a value of the type can be the key of a heap object, which is so for all but numbers,
    /// `Bool` and `()`. The type must not be open.
    pub(crate) const fn is_boxed(&self) -> bool {
        !matches!(self.0, Kind::Int | Kind::Float | Kind::Bool | Kind::Tuple([]))
    }

    /// Looks through containers, but not into functions, structs or enums.
    pub(crate) const fn holds(&self, sought: Sought) -> bool {
        match self.0 {
            Kind::Resource(_, Passing::Owned) if matches!(sought, Sought::Owned) => true,
            Kind::Borrowed(copied) => !matches!(sought, Sought::Owned) && copied.holds(sought),
            Kind::Dynamic(_) | Kind::AnyHandle => matches!(sought, Sought::Open),
            Kind::Resource(..) => matches!(sought, Sought::Resource),
            Kind::Iter(item) => matches!(sought, Sought::Resource) || item.holds(sought),
            Kind::Handler(..) => matches!(sought, Sought::Handler),
            Kind::Callback(..) => matches!(sought, Sought::Callback),
            Kind::Data(_) => matches!(sought, Sought::Record),
            Kind::Context { is_reentrant: true } if matches!(sought, Sought::Reentrant) => true,
            Kind::Context { .. } | Kind::Generic(_) => matches!(sought, Sought::Scoped),
            Kind::Tuple(parts) => Type::any_holds(parts, sought),
            Kind::List(part) | Kind::Set(part) | Kind::Option(part) => part.holds(sought),
            Kind::Map(one, two) | Kind::Result(one, two) => one.holds(sought) || two.holds(sought),
            _ => false,
        }
    }

    pub(crate) const fn any_holds(types: &[Type], sought: Sought) -> bool {
        matches!(types, [first, rest @ ..] if first.holds(sought) || Type::any_holds(rest, sought))
    }

    /// The types directly inside this one. A struct or an enum keeps its own.
    pub(crate) fn parts(&self) -> impl Iterator<Item = &'static Type> + use<> {
        let (many, few): (&'static [Type], _) = match self.0 {
            Kind::Tuple(parts) => (parts, [None, None]),
            Kind::List(part)
            | Kind::Set(part)
            | Kind::Option(part)
            | Kind::Iter(part)
            | Kind::Task(part)
            | Kind::Borrowed(part) => (&[], [Some(part), None]),
            Kind::Map(one, two) | Kind::Result(one, two) => (&[], [Some(one), Some(two)]),
            Kind::Callback(parameters, result) | Kind::Handler(parameters, result) => {
                (parameters, [Some(result), None])
            }
            _ => (&[], [None, None]),
        };
        many.iter().chain(few.into_iter().flatten())
    }

    /// Whether a value of the type can hold one whose kind passes the test. It looks through
    /// containers, structs and enums, but not into the signature of a function.
    pub(crate) fn may_hold(&self, test: impl Fn(Kind) -> bool) -> bool {
        let (mut pending, mut seen) = (vec![*self], Vec::new());
        while let Some(ty) = pending.pop() {
            match ty.0 {
                kind if test(kind) => return true,
                Kind::Handler(..) | Kind::Callback(..) => {}
                Kind::Data(declaration) if !seen.contains(&std::ptr::from_ref(declaration())) => {
                    seen.push(std::ptr::from_ref(declaration()));
                    pending.extend(declaration().fields().map(|field| field.ty));
                }
                _ => pending.extend(ty.parts()),
            }
        }
        false
    }

    /// As [`Type::has_handler`], also for one in a field.
    pub(crate) fn keeps_handler(&self) -> bool {
        self.may_hold(|kind| matches!(kind, Kind::Handler(..)))
    }

    /// Whether this type or one inside it passes the test.
    pub(crate) fn contains(&self, test: &impl Fn(Kind) -> bool) -> bool {
        test(self.0) || self.parts().any(|part| part.contains(test))
    }

    /// The type as text that tells a `&mut R` from a handle.
    pub(crate) fn as_rust_argument(&self) -> String {
        match self.0 {
            Kind::Resource(ty, Passing::Exclusive) => format!("&mut {}", ty.name),
            Kind::Resource(ty, Passing::Handle) => format!("Handle<{}>", ty.name),
            _ => self.to_string(),
        }
    }

    /// Whether the two have one layout in the script.
    #[inline]
    pub(crate) fn is(&self, other: &Type) -> bool {
        std::mem::discriminant(&self.0) == std::mem::discriminant(&other.0)
            && match (self.0, other.0) {
                (Kind::Int | Kind::Float | Kind::Bool | Kind::String | Kind::Bytes, _) => true,
                _ => self.has_the_parts_of(other),
            }
            || matches!(self.0, Kind::Borrowed(copied) if copied.is(other))
            || matches!(other.0, Kind::Borrowed(copied) if self.is(copied))
    }

    /// Whether a value of this type would gain authority as one of `other`, which has its layout.
    pub(crate) fn widens_to(&self, other: &Type) -> bool {
        self.widens_within(false, other)
    }

    fn widens_within(&self, is_copy: bool, other: &Type) -> bool {
        match (self.0, other.0) {
            (Kind::Borrowed(copied), _) => copied.widens_within(true, other),
            (_, Kind::Borrowed(_)) => false,
            (Kind::Resource(_, from), Kind::Resource(_, to)) => {
                from.is_view_within(is_copy) && !to.is_view()
            }
            (Kind::Callback(..) | Kind::Handler(..), _) => self.to_string() != other.to_string(),
            _ => self.parts().zip(other.parts()).any(|(from, to)| from.widens_within(is_copy, to)),
        }
    }

    fn has_the_parts_of(&self, other: &Type) -> bool {
        match (self.0, other.0) {
            (Kind::Data(one), Kind::Data(two)) => one().name == two().name,
            (Kind::Opaque(one), Kind::Opaque(two))
            | (Kind::Resource(one, _), Kind::Resource(two, _)) => one.id == two.id,
            (Kind::Generic(one), Kind::Generic(two)) => one == two,
            _ => {
                self.parts().count() == other.parts().count()
                    && self.parts().zip(other.parts()).all(|(one, two)| one.is(two))
            }
        }
    }
}

/// The name of a host function's type parameter.
pub(crate) fn generic_name(position: usize) -> String {
    match position {
        0..8 => char::from(b'A' + position as u8).to_string(),
        _ => format!("A{position}"),
    }
}

pub(crate) fn comma_separated<T: Display>(items: impl IntoIterator<Item = T>) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(", ")
}

/// A type as text. In a host function's result, `chosen` names the type that the script chooses.
#[derive(Clone, Copy)]
pub(crate) struct Spelling<'a> {
    pub(crate) ty: &'a Type,
    pub(crate) chosen: Option<&'a str>,
    /// It lies inside a [`Kind::Borrowed`].
    pub(crate) is_copy: bool,
}

impl Display for Spelling<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let spell = |ty| Spelling { ty, ..*self };
        let all = || comma_separated(self.ty.parts().map(spell));
        match self.ty.0 {
            Kind::Int => f.write_str("Int"),
            Kind::Float => f.write_str("Float"),
            Kind::Bool => f.write_str("Bool"),
            Kind::String => f.write_str("String"),
            Kind::Bytes => f.write_str("Bytes"),
            Kind::Range => f.write_str("Range"),
            Kind::Tuple([_]) => write!(f, "({},)", all()),
            Kind::Tuple(_) | Kind::Context { .. } => write!(f, "({})", all()),
            Kind::List(_) => write!(f, "List<{}>", all()),
            Kind::Iter(_) => write!(f, "Iter<{}>", all()),
            Kind::Task(_) => write!(f, "Task<{}>", all()),
            Kind::Set(_) => write!(f, "Set<{}>", all()),
            Kind::Map(..) => write!(f, "Map<{}>", all()),
            Kind::Option(_) => write!(f, "Option<{}>", all()),
            Kind::Result(value, Type(Kind::String)) => write!(f, "Result<{}>", spell(value)),
            Kind::Result(..) => write!(f, "Result<{}>", all()),
            Kind::Data(declaration) => f.write_str(declaration().name),
            Kind::Borrowed(ty) => Spelling { ty, is_copy: true, ..*self }.fmt(f),
            Kind::Resource(ty, passing) if passing.is_view_within(self.is_copy) => {
                write!(f, "&{}", ty.name)
            }
            Kind::Opaque(ty) | Kind::Resource(ty, _) => f.write_str(ty.name),
            Kind::AnyHandle => f.write_str("Top"),
            #[cfg(feature = "serde")]
            Kind::Dynamic(Natural::Json) if self.chosen.is_some() => f.write_str("json::Value"),
            Kind::Dynamic(_) => f.write_str(self.chosen.unwrap_or("Data")),
            Kind::Generic(position) => f.write_str(&generic_name(position)),
            Kind::Callback(parameters, result) | Kind::Handler(parameters, result) => {
                write!(f, "fn({})", comma_separated(parameters))?;
                if result.is(&Type::UNIT) { Ok(()) } else { write!(f, " -> {result}") }
            }
        }
    }
}

impl Display for Type {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Spelling { ty: self, chosen: None, is_copy: false }.fmt(f)
    }
}

impl fmt::Debug for Type {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Display::fmt(self, f)
    }
}

/// The declaration of a struct or an enum, for a type that does without
/// [`#[derive(Data)]`](derive@crate::Data). [`IntoScript`] has an example.
#[derive(Debug)]
pub struct DataType {
    pub(crate) name: &'static str,
    pub(crate) doc: &'static str,
    pub(crate) is_struct: bool,
    pub(crate) variants: &'static [Variant],
    pub(crate) non_exhaustive: bool,
    pub(crate) members: fn() -> Members,
}

impl DataType {
    /// A struct with the name, the fields and the doc of this one variant.
    pub const fn structure(variant: &'static Variant) -> DataType {
        let ty = DataType::enumeration(variant.name, std::slice::from_ref(variant));
        DataType { doc: variant.doc, is_struct: true, ..ty }
    }

    /// An enum.
    pub const fn enumeration(name: &'static str, variants: &'static [Variant]) -> DataType {
        let (is_struct, non_exhaustive) = (false, false);
        DataType { name, doc: "", is_struct, variants, non_exhaustive, members: Members::new }
    }

    /// Gives the type functions and constants. If a struct has a function `default` without
    /// parameters, scripts may leave its fields out, and they then come from that.
    pub const fn members(self, members: fn() -> Members) -> DataType {
        DataType { members, ..self }
    }

    /// Says that an enum may gain variants, so that a script's `match` on it needs a `_` arm.
    pub const fn non_exhaustive(self) -> DataType {
        DataType { non_exhaustive: !self.is_struct, ..self }
    }

    /// Sets what editors show for the type.
    pub const fn doc(self, doc: &'static str) -> DataType {
        DataType { doc, ..self }
    }

    pub(crate) fn fields(&self) -> impl Iterator<Item = &'static Field> + use<> {
        self.variants.iter().flat_map(|variant| variant.fields)
    }
}

/// The item as a script would declare it.
impl Display for DataType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.variants {
            [only] if self.is_struct => {
                f.write_str("struct ")?;
                only.write(f, "")?;
                f.write_str(if only.shape == Shape::Named { "" } else { ";" })
            }
            variants => {
                writeln!(f, "enum {} {{", self.name)?;
                for variant in variants {
                    write!(f, "{}    ", doc_comment(variant.doc, "    "))?;
                    variant.write(f, "    ")?;
                    writeln!(f, ",")?;
                }
                f.write_str("}")
            }
        }
    }
}

/// `doc` as whole lines of `///` comment.
pub(crate) fn doc_comment(doc: &str, indent: &str) -> String {
    let line = |text: &str| format!("{indent}/// {text}").trim_end().to_string() + "\n";
    doc.lines().flat_map(|text| text.split('\r')).map(line).collect()
}

/// One variant of a [`DataType`].
#[derive(Debug)]
pub struct Variant {
    pub(crate) name: &'static str,
    doc: &'static str,
    pub(crate) shape: Shape,
    pub(crate) fields: &'static [Field],
}

impl Variant {
    /// `Name`.
    pub const fn unit(name: &'static str) -> Variant {
        Variant { name, doc: "", shape: Shape::Unit, fields: &[] }
    }

    /// `Name(A, B)`. The names of the fields are not used.
    pub const fn tuple(name: &'static str, fields: &'static [Field]) -> Variant {
        Variant { name, doc: "", shape: Shape::Tuple, fields }
    }

    /// `Name { a: A, b: B }`.
    pub const fn named(name: &'static str, fields: &'static [Field]) -> Variant {
        Variant { name, doc: "", shape: Shape::Named, fields }
    }

    /// Sets what editors show for the variant.
    pub const fn doc(self, doc: &'static str) -> Variant {
        Variant { doc, ..self }
    }

    fn write(&self, f: &mut fmt::Formatter<'_>, indent: &str) -> fmt::Result {
        f.write_str(self.name)?;
        match self.shape {
            Shape::Unit => Ok(()),
            Shape::Tuple => write!(f, "({})", comma_separated(self.fields.iter().map(|it| it.ty))),
            Shape::Named => {
                writeln!(f, " {{")?;
                let inner = format!("{indent}    ");
                for Field { name, doc, ty } in self.fields {
                    writeln!(f, "{}{inner}{name}: {ty},", doc_comment(doc, &inner))?;
                }
                write!(f, "{indent}}}")
            }
        }
    }
}

/// One field of a [`Variant`].
#[derive(Debug)]
pub struct Field {
    pub(crate) name: &'static str,
    doc: &'static str,
    pub(crate) ty: Type,
}

impl Field {
    /// A field that holds a `T`.
    pub const fn new<T: IntoScript>(name: &'static str) -> Field {
        Field { name, doc: "", ty: T::TYPE }
    }

    /// Sets what editors show for the field.
    pub const fn doc(self, doc: &'static str) -> Field {
        Field { doc, ..self }
    }
}
