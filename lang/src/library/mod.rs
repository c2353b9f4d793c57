//! Holds the declarations of the built-ins, of the host's types and functions, and of native
//! plugins. Nothing enters the language in any other way.
//!
//! A declaration has the parts by which it is looked up, such as its name and its owner, and its
//! text in Lozenge. The checker parses that text only when a script uses the name, so a large
//! library costs a small script nothing.

pub mod core;
mod extension;
mod function;
mod lang_item;
mod read;
mod shortcut;

use std::borrow::Cow;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use foldhash::HashMap;
use smallvec::SmallVec;

pub use extension::Extension;
pub use function::{
    Body, EVERY_TYPE, FunctionDecl, FunctionKind, ImplTarget, OPERATOR_METHODS, OPERATORS, Owner,
    Receiver, Role, Selector,
};
pub use lang_item::LangItem;
pub use read::{Bodies, Declarations, read};
pub use shortcut::Shortcut;

use crate::source::Source;
use crate::store::JsonKind;

pub type Text = Cow<'static, str>;

/// Where a declaration stands in the file that it was read from. The ranges are of bytes.
#[derive(Clone, Debug)]
pub struct Location {
    pub file: Arc<Source>,
    /// The whole declaration, without its doc comment.
    pub text: Range<usize>,
    pub name: Range<usize>,
    /// The header of the `impl` around it, or the name of the `mod`. Otherwise it is empty.
    pub header: Range<usize>,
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
    /// Unique in the library, whatever its module. In an [`Extension`]'s module it is the whole path.
    pub name: Text,
    pub doc: Text,
    pub body: TypeBody,
    /// It is an enum that may gain variants.
    pub non_exhaustive: bool,
    /// Where it stands, if it was read from a file.
    pub location: Option<Location>,
}

impl TypeDecl {
    /// A type that is always in scope.
    pub fn new(name: impl Into<Text>, doc: impl Into<Text>, body: TypeBody) -> TypeDecl {
        TypeDecl {
            module: Text::default(),
            name: name.into(),
            doc: doc.into(),
            body,
            non_exhaustive: false,
            location: None,
        }
    }

    pub fn in_module(self, module: impl Into<Text>) -> TypeDecl {
        TypeDecl { module: module.into(), ..self }
    }

    /// The name without its module.
    pub fn short_name(&self) -> &str {
        self.name.rsplit(':').next().unwrap_or_default()
    }

    /// The range in the declaration's file that a range of its [`TypeBody::Script`] came from.
    pub fn locate(&self, range: Range<usize>) -> Option<Range<usize>> {
        Some(function::part_of(&self.location.as_ref()?.text, range))
    }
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

const ITER: &str = "Iter";

/// The methods that the built-in types have gained since the first release, other than by an
/// [`Extension`]. A host could already have a function such as `Map::entry`.
const LATER_METHODS: &[&str] = &[
    "as_mut",
    "entry",
    "first_mut",
    "get_mut",
    "iter_mut",
    "last_mut",
    "lazy",
    "retain_mut",
    "values_mut",
];

/// A function of the script's that the host calls.
#[derive(Clone, Debug)]
pub struct EntryPointDecl {
    pub function: FunctionDecl,
    pub is_optional: bool,
}

/// All that scripts can use without declaring it. `Option` and `Result` belong to the language.
#[derive(Clone, Debug, Default)]
pub struct Library {
    /// The checker only looks for misspellings of the optional ones. The host compares the types.
    pub entry_points: Vec<EntryPointDecl>,
    functions: Vec<Arc<FunctionDecl>>,
    types: Vec<TypeDecl>,
    constants: Vec<ConstantDecl>,
    /// How many of the functions, from the first, are built in. The rest are the host's.
    built_ins: usize,
    /// The position of `json::Value` in `types`, if the library has it.
    json: Option<usize>,
    has_reentrant: bool,
    /// The position of `Iter` in `types`, and whether the host has taken its name.
    iter: Option<(usize, bool)>,
    /// Positions in `functions`, by name.
    by_name: HashMap<Text, SmallVec<[usize; 2]>>,
    /// The positions in `functions` of the operators, by the name of their type.
    operators: HashMap<String, Vec<usize>>,
    extensions: &'static [Extension],
    expanded: OnceLock<Box<Library>>,
}

impl Library {
    /// Several methods may share a name and an owner: a call takes the first whose `impl` type
    /// fits the receiver.
    pub fn add_function(&mut self, mut function: FunctionDecl) {
        if self.loses_iter_to(&function) {
            self.yield_iter();
        }
        self.yield_methods_to(&function);
        self.expanded.take();
        function.lang_item = LangItem::of(&function);
        self.has_reentrant |= function.is_reentrant;
        if let Role::Operator(_) = function.role {
            self.operators.entry(function.scope().into()).or_default().push(self.functions.len());
        }
        self.by_name.entry(function.key()).or_default().push(self.functions.len());
        self.functions.push(Arc::new(function));
    }

    /// Whether any function calls the handlers that the host keeps.
    pub fn has_reentrant(&self) -> bool {
        self.has_reentrant
    }

    /// Says that the functions so far touch nothing outside the script but its output.
    pub fn end_built_ins(&mut self) {
        self.built_ins = self.functions.len();
    }

    /// Whether the function at that position in [`Library::functions`] is one of those.
    pub fn is_built_in(&self, position: usize) -> bool {
        position < self.built_ins || Library::is_of_extension(position)
    }

    pub fn add_type(&mut self, ty: TypeDecl) {
        if ty.name == ITER {
            self.yield_iter();
        }
        self.expanded.take();
        self.types.push(ty);
    }

    /// Declares `Iter`, the one struct that `for` can loop over.
    pub fn add_iter_type(&mut self, doc: &'static str) {
        let body = TypeBody::Script(
            "struct Iter<A> { next: fn() -> Option<A>, peek: Option<fn() -> Option<A>> }".into(),
        );
        self.add_type(TypeDecl::new(ITER, doc, body));
        self.iter = Some((self.types.len() - 1, false));
    }

    /// Whether this is the built-in `Iter`, whose name a type or a module of the host's may take.
    pub fn is_iter(&self, ty: &TypeDecl) -> bool {
        self.iter.is_some_and(|(position, _)| std::ptr::eq(&self.types[position], ty))
    }

    /// Whether the function at that position is hidden by one of the host's that has its name.
    pub fn yields(&self, position: usize) -> bool {
        position < self.built_ins && {
            let function = &self.functions[position];
            function.owner_name() != Some(ITER) && LATER_METHODS.contains(&function.name())
        }
    }

    /// Whether this function of the host's hides the built-in `Iter`: by its module, or by taking the
    /// place of a `lazy`, with which the methods of `Iter` are written.
    pub fn loses_iter_to(&self, function: &FunctionDecl) -> bool {
        let is_displaced =
            |(at, it): (_, &Arc<FunctionDecl>)| self.yields(at) && it.clashes_with(function);
        function.module.split("::").next() == Some(ITER)
            || function.name() == "lazy" && self.functions_named("lazy").any(is_displaced)
    }

    fn yield_methods_to(&mut self, function: &FunctionDecl) {
        if self.built_ins == 0 || !LATER_METHODS.contains(&function.name()) {
            return;
        }
        let namesakes = self.functions_named(function.name());
        let rivals = namesakes.filter(|(at, it)| self.yields(*at) && it.clashes_with(function));
        for position in rivals.map(|it| it.0).collect::<Vec<_>>() {
            self.hide(position);
        }
    }

    fn hide(&mut self, position: usize) {
        let function = &mut self.functions[position];
        Arc::make_mut(function).private = true;
        self.by_name.entry(function.key()).or_default().retain(|it| *it != position);
    }

    /// Hides the built-in `Iter`, with each built-in function that takes or gives one.
    fn yield_iter(&mut self) {
        let Some((_, has_yielded @ false)) = &mut self.iter else { return };
        *has_yielded = true;
        for position in 0..self.built_ins {
            let function = &self.functions[position];
            if function.owner_name() == Some(ITER) || function.lang_item == Some(LangItem::Lazy) {
                self.hide(position);
            }
        }
    }

    /// Whether no other type can be given this name.
    pub fn is_taken(&self, name: &str) -> bool {
        self.type_named(name).is_some_and(|ty| !self.is_iter(ty))
    }

    /// Declares `json::Value`, the one type whose variants stand for the kinds of JSON data.
    pub fn add_json_type(&mut self, doc: &'static str) {
        self.json = Some(self.types.len());
        let body = TypeBody::Script(JsonKind::DECLARATION.into());
        self.add_type(TypeDecl::new("Value", doc, body).in_module("json"));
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

    /// The positions in [`Library::functions`] of a type's functions for the operator `symbol`.
    pub fn operators(&self, owner: &str, symbol: &str) -> Vec<usize> {
        let all = self.operators.get(owner).into_iter().flatten().copied();
        all.filter(|&at| matches!(&self.functions[at].role, Role::Operator(it) if it == symbol))
            .chain(self.extension_operators(owner, symbol))
            .collect()
    }

    /// Whether the type of that name has this lang item among its methods.
    pub fn has_lang_item(&self, owner: &str, item: LangItem) -> bool {
        self.functions_named(item.name())
            .any(|(_, it)| it.lang_item() == Some(item) && it.owner_name() == Some(owner))
    }

    pub fn type_named(&self, name: &str) -> Option<&TypeDecl> {
        let is_hidden = |ty| matches!(self.iter, Some((_, true))) && self.is_iter(ty);
        self.types.iter().find(|ty| ty.name == name && !is_hidden(ty))
    }

    /// The path of each module, such as `editor` and `editor::ui`, possibly more than once.
    pub fn modules(&self) -> impl Iterator<Item = &str> {
        let of_functions = self.functions.iter().map(|function| &*function.module);
        let paths = of_functions.chain(self.types.iter().map(|ty| &*ty.module));
        let paths = paths.chain(self.extension_modules());
        paths.filter(|path| !path.is_empty()).flat_map(|path| {
            std::iter::successors(Some(path), |path| {
                Some(path[..path.rfind(':')?].trim_end_matches(':'))
            })
        })
    }
}
