//! The declarations that the compiler itself carries out: control flow that a script cannot spell,
//! and the methods that are single instructions.

use super::FunctionKind::{self, Method};
use super::Receiver::{Mutable, Value};
use super::{Body, FunctionDecl, HostKind, ImplTarget, Library, Owner, TypeBody, TypeDecl};

/// A library function that the compiler turns into instructions.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Intrinsic {
    Attempt,
    Throw,
    Par,
    ParMap,
    /// Of a list, a map, a set, a string or bytes.
    Length,
    ListPush,
    ListPop,
    ListGet,
    ListSwap,
    MapGet,
    /// Of a map or a set.
    Contains,
    MapInsert,
    StringPush,
    SquareRoot,
    Floor,
    FloatAbs,
    WrappingAdd,
    WrappingSubtract,
    WrappingMultiply,
}

/// The `impl` blocks that this module and the standard library declare functions in.
impl Owner {
    pub const LIST: Owner = Owner::new("List", "impl<A> List<A>", ImplTarget::Named);
    pub const DATA_LIST: Owner = Owner::new("List", "impl<A <: Data> List<A>", ImplTarget::Named);
    pub const MAP: Owner = Owner::new("Map", "impl<K <: Data, V> Map<K, V>", ImplTarget::Named);
    pub const SET: Owner = Owner::new("Set", "impl<A <: Data> Set<A>", ImplTarget::Named);
    pub const STRING: Owner = Owner::new("String", "impl String", ImplTarget::Named);
    pub const BYTES: Owner = Owner::new("Bytes", "impl Bytes", ImplTarget::Named);
    pub const FLOAT: Owner = Owner::new("Float", "impl Float", ImplTarget::Named);
    pub const INT: Owner = Owner::new("Int", "impl Int", ImplTarget::Named);
    const CAN_THROW: Owner = Owner::new("CanThrow", "impl CanThrow", ImplTarget::Named);
}

/// The kind, the name, the signature, the doc line and what the compiler emits. A test of the
/// standard library holds the kind and the name against the signature.
const INTRINSICS: &[(FunctionKind, &str, &str, &str, Intrinsic)] = &[
    (
        FunctionKind::Function,
        "attempt",
        "fn attempt<A>(body: fn(t: CanThrow^fresh) -> A) -> Result<A>",
        "Runs `body`, which may leave early with `t.throw(message)` to give `Err(message)`.",
        Intrinsic::Attempt,
    ),
    (
        Method(Owner::CAN_THROW, Value),
        "throw",
        "fn throw(self, message: String) -> Never",
        "Leaves the `attempt` that made this capability, with `Err(message)`.",
        Intrinsic::Throw,
    ),
    (
        FunctionKind::Function,
        "par",
        "fn par<A, B>(left: (fn() -> A)^fresh, right: (fn() -> B)^fresh) -> (A, B)",
        "Runs both functions at once and waits for both. If both fail, `left`'s failure counts.",
        Intrinsic::Par,
    ),
    (
        Method(Owner::DATA_LIST, Value),
        "par_map",
        "fn par_map<B>(self, f: (fn(A) -> B)^{}) -> List<B>",
        "Like `map`, with the calls run as `par` runs its sides.",
        Intrinsic::ParMap,
    ),
    (
        Method(Owner::LIST, Value),
        "len",
        "fn len(self) -> Int",
        "The number of elements.",
        Intrinsic::Length,
    ),
    (
        Method(Owner::LIST, Mutable),
        "push",
        "fn push(&mut self, x: A)",
        "Appends an element.",
        Intrinsic::ListPush,
    ),
    (
        Method(Owner::LIST, Mutable),
        "pop",
        "fn pop(&mut self) -> Option<A>",
        "Removes the last element.",
        Intrinsic::ListPop,
    ),
    (
        Method(Owner::LIST, Value),
        "get",
        "fn get(self, index: Int) -> Option<A>",
        "The element at `index`, if there is one.",
        Intrinsic::ListGet,
    ),
    (
        Method(Owner::LIST, Mutable),
        "swap",
        "fn swap(&mut self, a: Int, b: Int)",
        "Exchanges two elements.",
        Intrinsic::ListSwap,
    ),
    (
        Method(Owner::MAP, Value),
        "len",
        "fn len(self) -> Int",
        "The number of entries.",
        Intrinsic::Length,
    ),
    (
        Method(Owner::MAP, Value),
        "get",
        "fn get(self, key: K) -> Option<V>",
        "The value for `key`, if any.",
        Intrinsic::MapGet,
    ),
    (
        Method(Owner::MAP, Value),
        "contains_key",
        "fn contains_key(self, key: K) -> Bool",
        "Whether there is an entry for `key`.",
        Intrinsic::Contains,
    ),
    (
        Method(Owner::MAP, Mutable),
        "insert",
        "fn insert(&mut self, key: K, value: V) -> Option<V>",
        "Sets the value for `key`, and gives the one that it replaces.",
        Intrinsic::MapInsert,
    ),
    (
        Method(Owner::SET, Value),
        "len",
        "fn len(self) -> Int",
        "The number of members.",
        Intrinsic::Length,
    ),
    (
        Method(Owner::SET, Value),
        "contains",
        "fn contains(self, x: A) -> Bool",
        "Whether `x` is a member.",
        Intrinsic::Contains,
    ),
    (
        Method(Owner::STRING, Value),
        "len",
        "fn len(self) -> Int",
        "The length in bytes.",
        Intrinsic::Length,
    ),
    (
        Method(Owner::STRING, Mutable),
        "push_str",
        "fn push_str(&mut self, text: String)",
        "Appends `text`.",
        Intrinsic::StringPush,
    ),
    (
        Method(Owner::BYTES, Value),
        "len",
        "fn len(self) -> Int",
        "The number of bytes.",
        Intrinsic::Length,
    ),
    (
        Method(Owner::FLOAT, Value),
        "sqrt",
        "fn sqrt(self) -> Float",
        "The square root; NaN below zero.",
        Intrinsic::SquareRoot,
    ),
    (
        Method(Owner::FLOAT, Value),
        "floor",
        "fn floor(self) -> Float",
        "The nearest whole number not above.",
        Intrinsic::Floor,
    ),
    (
        Method(Owner::FLOAT, Value),
        "abs",
        "fn abs(self) -> Float",
        "The absolute value.",
        Intrinsic::FloatAbs,
    ),
    (
        Method(Owner::INT, Value),
        "wrapping_add",
        "fn wrapping_add(self, other: Int) -> Int",
        "The sum, wrapping round on overflow.",
        Intrinsic::WrappingAdd,
    ),
    (
        Method(Owner::INT, Value),
        "wrapping_sub",
        "fn wrapping_sub(self, other: Int) -> Int",
        "The difference, wrapping round on overflow.",
        Intrinsic::WrappingSubtract,
    ),
    (
        Method(Owner::INT, Value),
        "wrapping_mul",
        "fn wrapping_mul(self, other: Int) -> Int",
        "The product, wrapping round on overflow.",
        Intrinsic::WrappingMultiply,
    ),
];

impl Library {
    /// The least library that a script can be checked against. All others are built on it.
    pub fn core() -> Library {
        let mut library = Library::default();
        let doc = "The capability to leave one `attempt` early.";
        let resource = TypeBody::Host(HostKind::Resource { sync: false });
        library.add_type(TypeDecl::new("CanThrow", doc, resource));
        for &(ref kind, name, signature, doc, intrinsic) in INTRINSICS {
            let body = Body::Intrinsic(intrinsic);
            library
                .add_function(FunctionDecl::new(kind.clone(), name, signature, body).with_doc(doc));
        }
        let mut method = |owner, name, signature, body: &str, doc| {
            let function = FunctionDecl::new(Method(owner, Value), name, signature, Body::Script);
            library.add_function(
                function.with_text(format!("{signature} {{ {body} }}")).with_doc(doc),
            );
        };
        for owner in [Owner::LIST, Owner::MAP, Owner::SET, Owner::STRING, Owner::BYTES] {
            let doc = "Whether `len` is 0.";
            method(owner, "is_empty", "fn is_empty(self) -> Bool", "self.len() == 0", doc);
        }
        let doc = "The first element, if any.";
        method(Owner::LIST, "first", "fn first(self) -> Option<A>", "self.get(0)", doc);
        let doc = "The last element, if any.";
        method(Owner::LIST, "last", "fn last(self) -> Option<A>", "self.get(self.len() - 1)", doc);
        library
    }
}
