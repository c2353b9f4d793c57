//! The declarations that the compiler itself carries out: control flow that a script cannot spell,
//! and the methods that are single instructions.

use super::{Body, FunctionDecl, HostKind, Library, TypeBody, TypeDecl};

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

const LIST: &str = "impl<A> List<A>";
const MAP: &str = "impl<K <: Data, V> Map<K, V>";
const SET: &str = "impl<A <: Data> Set<A>";
const STRING: &str = "impl String";
const BYTES: &str = "impl Bytes";
const FLOAT: &str = "impl Float";
const INT: &str = "impl Int";

/// The head of the `impl`, the signature, the doc line and what the compiler emits.
const INTRINSICS: &[(&str, &str, &str, Intrinsic)] = &[
    (
        "",
        "fn attempt<A>(body: fn(t: CanThrow^fresh) -> A) -> Result<A>",
        "Runs `body`, which may leave early with `t.throw(message)` to give `Err(message)`.",
        Intrinsic::Attempt,
    ),
    (
        "impl CanThrow",
        "fn throw(self, message: String) -> Never",
        "Leaves the `attempt` that made this capability, with `Err(message)`.",
        Intrinsic::Throw,
    ),
    (
        "",
        "fn par<A, B>(left: (fn() -> A)^fresh, right: (fn() -> B)^fresh) -> (A, B)",
        "Runs both functions at once and waits for both. If both fail, `left`'s failure counts.",
        Intrinsic::Par,
    ),
    (
        "impl<A <: Data> List<A>",
        "fn par_map<B>(self, f: (fn(A) -> B)^{}) -> List<B>",
        "Like `map`, with the calls run as `par` runs its sides.",
        Intrinsic::ParMap,
    ),
    (LIST, "fn len(self) -> Int", "The number of elements.", Intrinsic::Length),
    (LIST, "fn push(&mut self, x: A)", "Appends an element.", Intrinsic::ListPush),
    (LIST, "fn pop(&mut self) -> Option<A>", "Removes the last element.", Intrinsic::ListPop),
    (
        LIST,
        "fn get(self, index: Int) -> Option<A>",
        "The element at `index`, if there is one.",
        Intrinsic::ListGet,
    ),
    (LIST, "fn swap(&mut self, a: Int, b: Int)", "Exchanges two elements.", Intrinsic::ListSwap),
    (MAP, "fn len(self) -> Int", "The number of entries.", Intrinsic::Length),
    (MAP, "fn get(self, key: K) -> Option<V>", "The value for `key`, if any.", Intrinsic::MapGet),
    (
        MAP,
        "fn contains_key(self, key: K) -> Bool",
        "Whether there is an entry for `key`.",
        Intrinsic::Contains,
    ),
    (
        MAP,
        "fn insert(&mut self, key: K, value: V) -> Option<V>",
        "Sets the value for `key`, and gives the one that it replaces.",
        Intrinsic::MapInsert,
    ),
    (SET, "fn len(self) -> Int", "The number of members.", Intrinsic::Length),
    (SET, "fn contains(self, x: A) -> Bool", "Whether `x` is a member.", Intrinsic::Contains),
    (STRING, "fn len(self) -> Int", "The length in bytes.", Intrinsic::Length),
    (STRING, "fn push_str(&mut self, text: String)", "Appends `text`.", Intrinsic::StringPush),
    (BYTES, "fn len(self) -> Int", "The number of bytes.", Intrinsic::Length),
    (FLOAT, "fn sqrt(self) -> Float", "The square root; NaN below zero.", Intrinsic::SquareRoot),
    (FLOAT, "fn floor(self) -> Float", "The nearest whole number not above.", Intrinsic::Floor),
    (FLOAT, "fn abs(self) -> Float", "The absolute value.", Intrinsic::FloatAbs),
    (
        INT,
        "fn wrapping_add(self, other: Int) -> Int",
        "The sum, wrapping round on overflow.",
        Intrinsic::WrappingAdd,
    ),
    (
        INT,
        "fn wrapping_sub(self, other: Int) -> Int",
        "The difference, wrapping round on overflow.",
        Intrinsic::WrappingSubtract,
    ),
    (
        INT,
        "fn wrapping_mul(self, other: Int) -> Int",
        "The product, wrapping round on overflow.",
        Intrinsic::WrappingMultiply,
    ),
];

impl Library {
    /// The least library that a script can be checked against. All others are built on it.
    pub fn core() -> Library {
        let mut library = Library::default();
        library.add_type(TypeDecl {
            module: "".into(),
            name: "CanThrow".into(),
            doc: "The capability to leave one `attempt` early.".into(),
            body: TypeBody::Host(HostKind::Resource { sync: false }),
        });
        for &(header, text, doc, intrinsic) in INTRINSICS {
            let function = FunctionDecl::new(text, doc, Body::Intrinsic(intrinsic));
            library.add_function(function.in_impl(header));
        }
        let mut declare = |header: &'static str, text: &'static str, doc: &'static str| {
            library.add_function(FunctionDecl::new(text, doc, Body::Script).in_impl(header));
        };
        for header in [LIST, MAP, SET, STRING, BYTES] {
            declare(header, "fn is_empty(self) -> Bool { self.len() == 0 }", "Whether `len` is 0.");
        }
        declare(LIST, "fn first(self) -> Option<A> { self.get(0) }", "The first element, if any.");
        let last = "fn last(self) -> Option<A> { self.get(self.len() - 1) }";
        declare(LIST, last, "The last element, if any.");
        library
    }
}
