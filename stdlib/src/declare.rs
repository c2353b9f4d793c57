//! Declares natives through typed adapters, so that none of them handles a reference count by hand.

use std::ops::{Deref, Range};

use lozenge_lang::diagnostic::Code;
use lozenge_lang::hir::Literal;
use lozenge_lang::library::{
    Body, ConstantDecl, FunctionDecl, FunctionKind, Library, Owner, Receiver, Role,
};
use lozenge_lang::store::{Call, Elements, Fault, Heap, IntoValue, Native, Type, Word};

use crate::search::Side;

/// Declares natives in a [`Scope`]. One without a doc line is private to the library.
///
/// The signature is written as in a script. The macro takes the function's name and receiver from
/// its tokens, so nothing has to be parsed at start-up. A body may use `?`, and has one of three
/// forms:
///
/// - `read |text: &str, n: i64| ..` borrows each [`Argument`] from the heap.
/// - `edit |heap, this, n: i64| ..` may change the heap, and is given the receiver's place.
/// - `call |call| ..` is given the whole [`Call`].
macro_rules! natives {
    ($library:expr, $scope:ident($within:expr); $(
        $(#[doc = $doc:literal])*
        fn $function:ident $(<$generic:ident <: $bound:ident>)? ($($parameters:tt)*) $(-> $result:ty)?
            => $form:ident |$($name:ident $(: $ty:ty)?),*| $body:expr;
    )*) => {
        let scope = $crate::declare::Scope::$scope($within);
        $(scope.declare(
            $library,
            stringify!($function),
            $crate::declare::natives!(@receiver $($parameters)*),
            concat!(
                "fn ", stringify!($function),
                $("<", stringify!($generic), " <: ", stringify!($bound), ">",)?
                "(", $crate::declare::natives!(@parameters $($parameters)*), ")",
                $(" -> ", stringify!($result))?
            ),
            concat!($($doc),*),
            lozenge_lang::store::Native::new(|call| {
                let result = $crate::declare::natives!(@$form call, $($name $(: $ty)?),* => $body);
                call.give(result)
            }),
        );)*
    };
    (@receiver self $($rest:tt)*) => { Some(lozenge_lang::library::Receiver::Value) };
    (@receiver &mut self $($rest:tt)*) => { Some(lozenge_lang::library::Receiver::Mutable) };
    (@receiver $($rest:tt)*) => { None };
    (@parameters) => { "" };
    (@parameters &mut $($rest:tt)*) => {
        concat!("&mut ", $crate::declare::natives!(@parameters $($rest)*))
    };
    (@parameters $first:ident $(: $first_ty:ty)? $(, $name:ident: $ty:ty)*) => {
        concat!(
            stringify!($first), $(": ", stringify!($first_ty),)?
            $(", ", stringify!($name), ": ", stringify!($ty),)*
        )
    };
    (@read $call:ident, $($name:ident: $ty:ty),* => $body:expr) => {{
        let next = &mut 0;
        $(let $name: $ty = $crate::declare::Argument::take($call, next);)*
        $body
    }};
    (@edit $call:ident, $heap:ident, $this:ident $(, $name:ident: $ty:ty)* => $body:expr) => {{
        let _next = &mut 1;
        $(let $name: $ty = $crate::declare::Argument::take($call, _next);)*
        let ($heap, $this) = (&mut $call.state.heap, &mut $call.args[0]);
        $body
    }};
    (@call $call:ident, $name:ident => $body:expr) => {{
        let $name = &mut *$call;
        $body
    }};
}
pub(crate) use natives;

/// Where natives are declared.
pub enum Scope {
    /// A module, or with the empty name the functions that are always in scope.
    Module(&'static str),
    Impl(Owner),
    /// The methods that an operator such as `+` stands for.
    Operator((Owner, &'static str)),
}

impl Scope {
    pub fn declare(
        &self,
        library: &mut Library,
        name: &'static str,
        receiver: Option<Receiver>,
        signature: &'static str,
        doc: &'static str,
        code: Native,
    ) {
        let (module, owner, role) = match self {
            Scope::Module(module) => (*module, None, Role::Function),
            Scope::Impl(owner) => ("", Some(owner), Role::Function),
            Scope::Operator((owner, symbol)) => ("", Some(owner), Role::Operator((*symbol).into())),
        };
        let kind = FunctionKind::new(owner.cloned(), receiver);
        let mut function = FunctionDecl::new(kind, name, signature, Body::Native(code));
        function.role = role;
        add_function(library, module, function.with_doc(doc.trim_start()));
    }
}

/// Adds a built-in, which is private if it has no doc. `module` applies unless it belongs to a type.
pub fn add_function(library: &mut Library, module: &'static str, mut function: FunctionDecl) {
    function.private = function.doc.is_empty();
    if function.owner().is_none() {
        function.module = module.into();
    }
    library.add_function(function);
}

pub fn constant(
    library: &mut Library,
    scope: &'static str,
    name: &'static str,
    doc: &'static str,
    value: Literal,
) {
    let (scope, name, doc) = (scope.into(), name.into(), doc.into());
    library.add_constant(ConstantDecl { scope, name, doc, value });
}

/// A parameter of a native. Most take the next argument; `&Heap` and the types take none.
pub trait Argument<'c> {
    fn take(call: &'c Call<'_>, next: &mut usize) -> Self;
}

macro_rules! arguments {
    ($($ty:ty),*) => {$(
        impl<'c> Argument<'c> for $ty {
            #[inline(always)]
            fn take(call: &'c Call<'_>, next: &mut usize) -> Self {
                *next += 1;
                call.arg(*next - 1)
            }
        }
    )*};
}

arguments!(Word, bool, i64, f64, &'c str, &'c [u8], Elements<'c>);

impl<'c> Argument<'c> for &'c Heap {
    #[inline(always)]
    fn take(call: &'c Call<'_>, _: &mut usize) -> Self {
        call.heap()
    }
}

/// The last type argument that is bounded by `Data`.
impl<'c> Argument<'c> for &'c Type {
    fn take(call: &'c Call<'_>, _: &mut usize) -> Self {
        call.type_argument(call.types.len() - 1)
    }
}

impl Argument<'_> for Type {
    fn take(call: &Call<'_>, next: &mut usize) -> Self {
        <&Type>::take(call, next).clone()
    }
}

/// Which parts of a text the caller will use. The compiler may pass this after the declared arguments:
/// see `LangItem::Split`.
#[derive(Clone, Copy)]
pub struct Demand {
    parts: usize,
    /// Whether the text that holds any further parts must follow as one more.
    takes_rest: bool,
}

impl Demand {
    pub const ALL: Demand = Demand { parts: usize::MAX, takes_rest: false };
}

impl Argument<'_> for Demand {
    fn take(call: &Call<'_>, next: &mut usize) -> Self {
        let given = call.args.get(*next).and_then(|last| usize::try_from(last.as_int()).ok());
        let parts = given.map_or(usize::MAX, |last| last.saturating_add(1));
        Demand { parts, takes_rest: call.args.len() > *next + 1 }
    }
}

/// A string argument of which parts can be returned.
#[derive(Clone, Copy)]
pub struct Str<'c> {
    value: Word,
    pub text: &'c str,
}

impl<'c> Argument<'c> for Str<'c> {
    #[inline(always)]
    fn take(call: &'c Call<'_>, next: &mut usize) -> Self {
        Str::of(call.heap(), Word::take(call, next))
    }
}

impl Deref for Str<'_> {
    type Target = str;

    fn deref(&self) -> &str {
        self.text
    }
}

impl<'c> Str<'c> {
    #[inline(always)]
    pub fn of(heap: &'c Heap, value: Word) -> Str<'c> {
        Str { value, text: heap.str(value) }
    }

    /// `part` must be a slice of this very string.
    pub fn part(self, part: &str) -> Part {
        let start = part.as_ptr().addr() - self.text.as_ptr().addr();
        Part { whole: self.value, range: start..start + part.len() }
    }

    /// Collects slices of this string, paying for each.
    pub fn parts<'a>(
        self,
        heap: &Heap,
        parts: impl Iterator<Item = Result<&'a str, Fault>>,
    ) -> Result<Vec<Part>, Fault> {
        gather(heap, parts.map(|part| Ok(self.part(part?))))
    }

    /// As [`Str::parts`], for as many as are demanded. They begin at the side `from`.
    pub fn demanded<'a>(
        self,
        heap: &Heap,
        parts: impl Iterator<Item = Result<&'a str, Fault>>,
        from: Side,
        demand: Demand,
    ) -> Result<Vec<Part>, Fault> {
        let mut parts =
            self.parts(heap, parts.take(demand.parts.saturating_add(demand.takes_rest.into())))?;
        match (parts.get_mut(demand.parts), from) {
            (Some(rest), Side::Start) => rest.range.end = self.len(),
            (Some(rest), Side::End) => rest.range.start = 0,
            (None, _) => {}
        }
        Ok(parts)
    }
}

/// Collects the items of a result, paying for each and keeping within the memory limit.
pub fn gather<T>(
    heap: &Heap,
    items: impl Iterator<Item = Result<T, Fault>>,
) -> Result<Vec<T>, Fault> {
    let mut gathered = Vec::new();
    heap.grow(&mut gathered, items.size_hint().0)?;
    for item in items {
        heap.meter.charge(1)?;
        heap.grow(&mut gathered, 1)?;
        gathered.push(item?);
    }
    Ok(gathered)
}

/// A part of a string argument, to be taken once the heap is no longer borrowed.
pub struct Part {
    whole: Word,
    range: Range<usize>,
}

impl IntoValue for Part {
    fn into_value(self, heap: &mut Heap) -> Result<Word, Fault> {
        if self.range.len() == heap.str(self.whole).len() {
            return Ok(heap.retain(self.whole));
        }
        heap.string_slice(self.whole, self.range)
    }
}

/// A value that the native owns, wrapped in the expression that returns it.
pub struct Owned(pub Word);

impl IntoValue for Owned {
    #[inline(always)]
    fn into_value(self, _: &mut Heap) -> Result<Word, Fault> {
        Ok(self.0)
    }
}

/// Fills a new container, which is released if that fails.
pub fn fill(
    heap: &mut Heap,
    mut container: Word,
    fill: impl FnOnce(&mut Heap, &mut Word) -> Result<(), Fault>,
) -> Result<Owned, Fault> {
    let filled = fill(heap, &mut container);
    heap.or_release(filled, &[container]).map(|()| Owned(container))
}

/// An argument that counts something, and so may not be negative.
pub fn count(n: i64, what: &str) -> Result<usize, Fault> {
    if n < 0 {
        return Err(Fault::new(Code::Panic, format!("{what} may not be negative, but is {n}")));
    }
    Ok(usize::try_from(n).unwrap_or(usize::MAX))
}

/// A position between two of `len` items, or at either end.
pub fn position(index: i64, len: usize) -> Result<usize, Fault> {
    let inside = usize::try_from(index).ok().filter(|&index| index <= len);
    inside.ok_or_else(|| Fault::out_of_bounds(index, len))
}

pub fn radix(radix: i64) -> Result<u32, Fault> {
    match radix {
        2..=36 => Ok(radix as u32),
        _ => Err(Fault::new(Code::Panic, format!("a radix must be from 2 to 36, but is {radix}"))),
    }
}
