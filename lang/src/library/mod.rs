//! The one door by which built-ins, host resources and native plugins enter the language.
//!
//! A declaration is Lozenge text, plus a Rust function if the text has no body. The text is parsed
//! only when a script uses the name, so a large library costs a small script nothing.

pub mod core;

use std::borrow::Cow;
use std::sync::Arc;

use foldhash::HashMap;

use crate::store::{JsonKind, Native};

pub type Text = Cow<'static, str>;

/// The owner of the methods that every type has, declared in `impl<A> A`.
pub const EVERY_TYPE: &str = "_";

/// How a declared function runs.
#[derive(Clone)]
pub enum Body {
    /// The declaration's text has a body.
    Script,
    Native(Native),
    /// The compiler emits instructions for it.
    Intrinsic(core::Intrinsic),
    /// Only its signature is known, as from a definitions file: it can be checked but not run.
    Absent,
}

#[derive(Clone)]
pub struct FunctionDecl {
    /// `math` for `math::sqrt`; empty for a method, or a function that is always in scope.
    pub module: Text,
    /// For a method, the head of its `impl`: `impl<A> List<A>`. Otherwise empty.
    pub header: Text,
    /// `fn push(&mut self, x: A)`, with a body if it is written in Lozenge. In an `impl` of a
    /// resource, `&self` is a view, `self` the capability, and `move self` gives it up.
    pub text: Text,
    pub doc: Text,
    /// Only other declarations can name it.
    pub private: bool,
    pub body: Body,
}

impl FunctionDecl {
    /// A function that is always in scope.
    pub fn new(text: impl Into<Text>, doc: impl Into<Text>, body: Body) -> FunctionDecl {
        let (module, header) = (Text::default(), Text::default());
        FunctionDecl { module, header, text: text.into(), doc: doc.into(), private: false, body }
    }

    pub fn in_module(self, module: impl Into<Text>) -> FunctionDecl {
        FunctionDecl { module: module.into(), ..self }
    }

    pub fn in_impl(self, header: impl Into<Text>) -> FunctionDecl {
        FunctionDecl { header: header.into(), ..self }
    }

    pub fn private(self) -> FunctionDecl {
        FunctionDecl { private: true, ..self }
    }

    pub fn name(&self) -> &str {
        leading_name(self.text.trim_start().trim_start_matches("fn ").trim_start())
    }

    /// For a method, the name of its type (`List`), or [`EVERY_TYPE`].
    pub fn owner(&self) -> Option<&str> {
        let rest = self.header.strip_prefix("impl")?.trim_start();
        let mut depth = 0;
        let mut previous = ' ';
        let end_of_generics = rest.find(|c| {
            let inside = depth > 0 || c == '<';
            match (previous, c) {
                ('<', ':') => depth -= 1,
                (_, '<') => depth += 1,
                (before, '>') if before != '-' => depth -= 1,
                _ => {}
            }
            previous = c;
            !inside
        })?;
        let (generics, ty) = rest.split_at(end_of_generics);
        let path = ty.trim_start_matches([' ', '&']).split('<').next().unwrap_or_default();
        let name = leading_name(path.rsplit("::").next().unwrap_or_default());
        let is_generic = generics.split(['<', ',']).any(|param| leading_name(param.trim()) == name);
        Some(if is_generic { EVERY_TYPE } else { name })
    }

    /// The text without its body.
    pub fn signature(&self) -> &str {
        // A brace that follows `^` opens a qualifier.
        let mut braces = self.text.match_indices('{').map(|(at, _)| at);
        let body = braces.find(|&at| !self.text[..at].ends_with('^'));
        self.text[..body.unwrap_or(self.text.len())].trim().trim_end_matches(';')
    }
}

impl std::fmt::Debug for FunctionDecl {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}{} {}", self.module, self.header, self.signature())
    }
}

fn leading_name(text: &str) -> &str {
    text.split(|c: char| !c.is_alphanumeric() && c != '_').next().unwrap_or_default()
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum HostKind {
    /// A capability. The views of a `sync` one may be used on both sides of a `par`.
    Resource { sync: bool },
    /// An immutable value: plain data with methods.
    Opaque,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum TypeBody {
    Host(HostKind),
    /// A whole `struct`, `enum` or `type` item. Its fields count as public.
    Script(Text),
}

#[derive(Clone, Debug)]
pub struct TypeDecl {
    /// `json` for `json::Value`; empty for a type that is always in scope.
    pub module: Text,
    /// Unique in the library, whatever its module.
    pub name: Text,
    pub doc: Text,
    pub body: TypeBody,
}

/// A value that scripts name like a variable: `math::PI`, `Int::MAX`.
#[derive(Clone, Debug)]
pub struct ConstantDecl {
    /// The module or the type before the `::`.
    pub scope: Text,
    pub name: Text,
    pub doc: Text,
    pub value: crate::hir::Literal,
}

/// All that scripts can use without declaring it. `Option` and `Result` belong to the language.
#[derive(Clone, Debug, Default)]
pub struct Library {
    functions: Vec<Arc<FunctionDecl>>,
    types: Vec<TypeDecl>,
    constants: Vec<ConstantDecl>,
    /// How many of the functions, from the first, are built in. The rest are the host's.
    built_ins: usize,
    /// The position of `json::Value` in `types`, if the library has it.
    json: Option<usize>,
    /// Positions in `functions`, by name.
    by_name: HashMap<Box<str>, Vec<usize>>,
}

impl Library {
    /// Several methods may share a name and an owner: a call takes the first whose `impl` type
    /// fits the receiver.
    pub fn add_function(&mut self, function: FunctionDecl) {
        self.by_name.entry(function.name().into()).or_default().push(self.functions.len());
        self.functions.push(Arc::new(function));
    }

    /// Says that the functions so far touch nothing outside the script but its output.
    pub fn end_built_ins(&mut self) {
        self.built_ins = self.functions.len();
    }

    /// Whether the function at that position in [`Library::functions`] is one of those.
    pub fn is_built_in(&self, position: usize) -> bool {
        position < self.built_ins
    }

    pub fn add_type(&mut self, ty: TypeDecl) {
        self.types.push(ty);
    }

    /// Declares `json::Value`, the one type whose variants stand for the kinds of JSON data.
    pub fn add_json_type(&mut self, doc: &'static str) {
        self.json = Some(self.types.len());
        let body = TypeBody::Script(JsonKind::DECLARATION.into());
        self.add_type(TypeDecl {
            module: "json".into(),
            name: "Value".into(),
            doc: doc.into(),
            body,
        });
    }

    /// Whether one of this library's types is the one that [`Library::add_json_type`] declared.
    pub fn is_json(&self, ty: &TypeDecl) -> bool {
        self.json.is_some_and(|position| std::ptr::eq(ty, &self.types[position]))
    }

    pub fn add_constant(&mut self, constant: ConstantDecl) {
        self.constants.push(constant);
    }

    pub fn functions(&self) -> &[Arc<FunctionDecl>] {
        &self.functions
    }

    pub fn types(&self) -> &[TypeDecl] {
        &self.types
    }

    pub fn constants(&self) -> &[ConstantDecl] {
        &self.constants
    }

    /// The functions and methods of that name, with their positions in [`Library::functions`].
    pub fn functions_named<'a>(
        &'a self,
        name: &str,
    ) -> impl Iterator<Item = (usize, &'a Arc<FunctionDecl>)> + use<'a> {
        self.by_name.get(name).into_iter().flatten().map(|&at| (at, &self.functions[at]))
    }

    pub fn type_named(&self, name: &str) -> Option<&TypeDecl> {
        self.types.iter().find(|ty| ty.name == name)
    }

    /// The name of each module, possibly more than once.
    pub fn modules(&self) -> impl Iterator<Item = &str> {
        let of_functions = self.functions.iter().map(|function| &*function.module);
        of_functions.chain(self.types.iter().map(|ty| &*ty.module)).filter(|name| !name.is_empty())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_owner_is_read_from_the_header() {
        for (header, owner) in [
            ("", None),
            ("impl Int", Some("Int")),
            ("impl &Dir", Some("Dir")),
            ("impl json::Value", Some("Value")),
            ("impl<A <: Data, F <: fn() -> List<A>> Map<A, F>", Some("Map")),
            ("impl<A <: Data> A", Some(EVERY_TYPE)),
        ] {
            assert_eq!(
                FunctionDecl::new("fn f()", "", Body::Absent).in_impl(header).owner(),
                owner
            );
        }
    }

    #[test]
    fn the_signature_keeps_its_qualifiers() {
        let function = FunctionDecl::new("fn f<A>(x: A^{fresh}) -> A^{x} { x }", "", Body::Script);
        assert_eq!(
            (function.name(), function.signature()),
            ("f", "fn f<A>(x: A^{fresh}) -> A^{x}")
        );
    }
}
