//! Name resolution. A name is looked up among the locals, then in the module, and then in the
//! library.

use foldhash::HashMap;

use super::Checker;
use super::budget::{BYTES_PER_OPEN_ITEM, name_bytes};
use super::control::LoopState;
use super::copies::Binding;
use super::unify::GenericScope;
use super::written::Signature;
use crate::diagnostic::{Code, Diagnostic};
use crate::hir::{
    AdtId, AliasId, FnId, HostTypeId, ModuleId, Name, QualifierName, Ty, TypeParamId, Var, VarId,
    VarKind, VariantId, WrittenId,
};
use crate::source::Span;
use crate::syntax::ast;

/// What a name in an expression stands for.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Value {
    Var(VarId),
    Function(FnId),
    Variant(VariantId),
    /// A constant of the library, by its position there.
    Constant(usize),
    /// A name whose declaration had an error, which has been reported.
    Unknown,
}

/// What a name in a type, or before a `::`, stands for.
#[derive(Clone, PartialEq)]
pub(super) enum TypeName {
    Simple(Ty),
    Container(Container),
    Adt(AdtId),
    Alias(AliasId),
    Host(HostTypeId),
    Param(TypeParamId),
    /// `Self`.
    Own(WrittenId),
    Module(ModuleId),
    LibraryModule(Name),
    Unknown,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Container {
    List,
    Set,
    Map,
    Ref,
}

const BUILT_IN_TYPES: [(&str, TypeName); 13] = [
    ("Int", TypeName::Simple(Ty::INT)),
    ("Float", TypeName::Simple(Ty::FLOAT)),
    ("Bool", TypeName::Simple(Ty::BOOL)),
    ("String", TypeName::Simple(Ty::STRING)),
    ("Bytes", TypeName::Simple(Ty::BYTES)),
    ("Range", TypeName::Simple(Ty::RANGE)),
    ("Never", TypeName::Simple(Ty::NEVER)),
    ("Top", TypeName::Simple(Ty::TOP)),
    ("Data", TypeName::Simple(Ty::DATA)),
    ("List", TypeName::Container(Container::List)),
    ("Set", TypeName::Container(Container::Set)),
    ("Map", TypeName::Container(Container::Map)),
    ("Ref", TypeName::Container(Container::Ref)),
];

const CONSTRUCTORS: [(&str, VariantId); 4] = [
    ("None", VariantId::NONE),
    ("Some", VariantId::SOME),
    ("Ok", VariantId::OK),
    ("Err", VariantId::ERR),
];

#[derive(Clone)]
pub(super) struct Item<T> {
    pub meaning: T,
    pub public: bool,
    pub span: Span,
}

#[derive(Default)]
pub(super) struct ModuleScope {
    pub values: HashMap<Name, Item<Value>>,
    pub types: HashMap<Name, Item<TypeName>>,
    /// Each top-level declaration of a variable, by name.
    pub vars: HashMap<Name, Vec<VarId>>,
    /// The modules and enums that were imported with `use path::*`.
    pub globs: Vec<TypeName>,
    /// The session's line before this one.
    pub previous: Option<ModuleId>,
}

/// The module in which the code that is being checked was declared.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Home<'a> {
    Module(ModuleId),
    /// A declaration in this module of the library.
    Library(&'a str),
}

impl Home<'_> {
    pub fn module(self) -> Option<ModuleId> {
        match self {
            Home::Module(module) => Some(module),
            Home::Library(_) => None,
        }
    }
}

#[derive(Clone, Copy)]
pub(super) enum Local {
    Value(Value),
    /// A name that only qualifiers can use.
    Qualifier(QualifierName),
}

/// A stack of scopes, in which a later binding of a name shadows an earlier one.
pub(super) struct Shadowing<T> {
    latest: HashMap<Name, usize>,
    /// Each binding, with the index of the binding that it shadows.
    entries: Vec<(Name, T, Option<usize>)>,
}

impl<T: Copy> Shadowing<T> {
    fn new() -> Self {
        Shadowing { latest: HashMap::default(), entries: Vec::new() }
    }

    pub fn bind(&mut self, name: Name, meaning: T) {
        let hidden = self.latest.insert(name.clone(), self.entries.len());
        self.entries.push((name, meaning, hidden));
    }

    /// Every meaning of the name, the innermost first.
    pub fn meanings(&self, name: &str) -> impl Iterator<Item = T> {
        std::iter::successors(self.latest.get(name).copied(), |&at| self.entries[at].2)
            .map(|at| self.entries[at].1)
    }

    fn truncate(&mut self, length: usize) {
        for (name, _, hidden) in self.entries.drain(length..).rev() {
            match hidden {
                Some(at) => self.latest.insert(name, at),
                None => self.latest.remove(&name),
            };
        }
    }
}

/// The state that depends on the checker's position in the source. Each top-level item gets a new
/// one.
pub(super) struct Context<'a> {
    pub home: Home<'a>,
    /// Inside a top-level item, the offset at which it begins. An item sees every top-level
    /// variable, and top-level statements see only the earlier ones.
    pub item_start: Option<u32>,
    /// The top-level function whose body this is in.
    pub item: Option<FnId>,
    /// The innermost function or closure.
    pub function: Option<FnId>,
    pub locals: Shadowing<Local>,
    pub type_params: Shadowing<TypeParamId>,
    pub generics: GenericScope,
    pub own_type: Option<WrittenId>,
    /// The blocks that are open in this item, the innermost last.
    pub blocks: Vec<&'a ast::Block>,
    pub loops: Vec<LoopState<'a>>,
    /// The patterns of this item that have taken a value apart so far.
    pub bindings: Vec<Binding>,
    pub signature: Signature<'a>,
}

impl<'a> Context<'a> {
    pub fn new(home: Home<'a>) -> Context<'a> {
        Context {
            home,
            item_start: None,
            item: None,
            function: None,
            locals: Shadowing::new(),
            type_params: Shadowing::new(),
            generics: GenericScope::default(),
            own_type: None,
            blocks: Vec::new(),
            loops: Vec::new(),
            bindings: Vec::new(),
            signature: Signature::default(),
        }
    }

    pub fn module(&self) -> Option<ModuleId> {
        self.home.module()
    }
}

impl<'a> Checker<'a> {
    /// Runs `check` in a scope of its own: the names that it binds end with it.
    pub(super) fn scoped<R>(&mut self, check: impl FnOnce(&mut Self) -> R) -> R {
        let context = &self.context;
        let (locals, type_params, generics) =
            (context.locals.entries.len(), context.type_params.entries.len(), context.generics);
        let result = check(self);
        self.context.locals.truncate(locals);
        self.context.type_params.truncate(type_params);
        self.context.generics = generics;
        result
    }

    /// Runs `check` in a new context for the top-level item at `span`, and then restores the
    /// current context.
    pub(super) fn in_item<R>(
        &mut self,
        home: Home<'a>,
        span: Span,
        check: impl FnOnce(&mut Self) -> R,
    ) -> R {
        let context = Context { item_start: Some(span.start), ..Context::new(home) };
        let outer = std::mem::replace(&mut self.context, context);
        self.hold(BYTES_PER_OPEN_ITEM);
        let result = crate::stack::grow(|| check(self));
        self.release(BYTES_PER_OPEN_ITEM);
        self.context = outer;
        result
    }

    pub(super) fn new_var(
        &mut self,
        name: &str,
        span: Span,
        ty: Ty,
        kind: VarKind,
        mutable: bool,
    ) -> VarId {
        self.hold(name_bytes(name));
        let function = self.context.function;
        self.program.vars.push(Var {
            name: name.into(),
            span,
            ty,
            kind,
            mutable,
            public: false,
            function,
        })
    }

    pub(super) fn bind_var(&mut self, var: VarId) {
        self.context.locals.bind(self.program[var].name.clone(), Local::Value(Value::Var(var)));
    }

    /// Whether the private items of `module` can be used from here.
    pub(super) fn is_inside(&self, module: Option<ModuleId>) -> bool {
        let is_entry = |module: ModuleId| self.program[module].path.is_empty();
        match (module, self.context.module()) {
            (Some(theirs), Some(ours)) => theirs == ours || is_entry(theirs) && is_entry(ours),
            _ => true,
        }
    }

    /// This module and the session's earlier lines.
    fn visible_modules(&self) -> impl Iterator<Item = ModuleId> {
        std::iter::successors(self.context.module(), |&module| self.scopes[module].previous)
    }

    pub(super) fn find_value(&mut self, name: &ast::Name) -> Option<Value> {
        let local = self.context.locals.meanings(&name.text).find_map(|local| match local {
            Local::Value(value) => Some(value),
            Local::Qualifier(_) => None,
        });
        if local.is_some() {
            return local;
        }
        let mut module = self.context.module();
        while let Some(current) = module {
            if let Some(value) = self.module_level_value(current, name) {
                return Some(value);
            }
            module = self.scopes[current].previous;
        }
        if let Some(&(_, variant)) = CONSTRUCTORS.iter().find(|(known, _)| *known == name.text) {
            return Some(Value::Variant(variant));
        }
        let own = match self.context.home {
            Home::Library(module) => self.library_value(module, &name.text),
            Home::Module(_) => None,
        };
        own.or_else(|| self.library_value("", &name.text))
    }

    fn module_level_value(&mut self, module: ModuleId, name: &ast::Name) -> Option<Value> {
        let scope = &self.scopes[module];
        let item = scope.values.get(&*name.text);
        self.named.extend(item.map(|item| item.span));
        let item = item.map(|item| item.meaning);
        let vars = scope.vars.get(&*name.text).map_or(&[][..], Vec::as_slice);
        let earlier_line = self.context.module() != Some(module);
        match (vars, self.context.item_start) {
            ([.., last], _) if earlier_line => return Some(Value::Var(*last)),
            // A variable hides a function of the same name only from its `let` on.
            ([only], Some(start)) if item.is_none() || self.program[*only].span.start < start => {
                return Some(Value::Var(*only));
            }
            (&[first, second, ..], Some(_)) => {
                let message = format!(
                    "a function cannot use `{}`, which is declared twice at the top level",
                    name.text
                );
                let diagnostic = Diagnostic::error(Code::Name, name.span, message)
                    .with_label(self.program[first].span, "declared here")
                    .with_label(self.program[second].span, "and again here")
                    .with_help("give one of them another name, or pass the value as an argument");
                self.report(diagnostic);
                return Some(Value::Unknown);
            }
            _ => {}
        }
        item.or_else(|| {
            let globs = self.scopes[module].globs.clone();
            globs
                .iter()
                .find_map(|glob| self.member_value(glob, &name.text).filter(|item| item.public))
                .map(|item| item.meaning)
        })
    }

    pub(super) fn find_type(&mut self, name: &str) -> Option<TypeName> {
        if let Some(param) = self.context.type_params.meanings(name).next() {
            return Some(TypeName::Param(param));
        }
        if name == "Self" {
            return self.context.own_type.map(TypeName::Own);
        }
        let mut module = self.context.module();
        while let Some(current) = module {
            if let Some(item) = self.scopes[current].types.get(name) {
                self.named.insert(item.span);
                return Some(item.meaning.clone());
            }
            for glob in self.scopes[current].globs.clone() {
                if let Some(item) = self.member_type(&glob, name).filter(|item| item.public) {
                    // A glob of the host's module `time` must not hide the host's own `Date`.
                    let yields = matches!(glob, TypeName::LibraryModule(_))
                        && matches!(item.meaning, TypeName::Host(_))
                        && self.library.type_named(name).is_some_and(|ty| ty.module.is_empty());
                    if yields {
                        continue;
                    }
                    return Some(item.meaning);
                }
            }
            module = self.scopes[current].previous;
        }
        if let Some((_, built_in)) = BUILT_IN_TYPES.iter().find(|(known, _)| *known == name) {
            return Some(built_in.clone());
        }
        // A script names the types of a library module by their paths.
        let in_scope = self.context.module().is_none()
            || self.library.type_named(name).is_none_or(|ty| ty.module.is_empty());
        if in_scope && let Some(ty) = self.library_type(name) {
            return Some(ty);
        }
        let mut modules = self
            .library
            .modules()
            .chain(self.library.constants().iter().map(|constant| &*constant.scope));
        modules.any(|module| module == name).then(|| TypeName::LibraryModule(name.into()))
    }

    /// The names that could stand in an expression here, for suggestions.
    pub(super) fn values_in_scope(&self) -> Vec<&str> {
        let mut names: Vec<&str> = self.context.locals.latest.keys().map(|name| &**name).collect();
        for module in self.visible_modules() {
            let scope = &self.scopes[module];
            names.extend(scope.values.keys().chain(scope.vars.keys()).map(|name| &**name));
        }
        names.extend(self.library_names("", None));
        names.extend(CONSTRUCTORS.map(|(name, _)| name));
        names.push("Ref");
        self.suggestion_candidates(names)
    }

    pub(super) fn types_in_scope(&self) -> Vec<&str> {
        let mut names: Vec<&str> =
            self.context.type_params.latest.keys().map(|name| &**name).collect();
        for module in self.visible_modules() {
            names.extend(self.scopes[module].types.keys().map(|name| &**name));
        }
        names.extend(BUILT_IN_TYPES.map(|(name, _)| name));
        names.extend(["Option", "Result"]);
        names.extend(
            self.library
                .expanded()
                .types()
                .iter()
                .filter(|ty| ty.module.is_empty())
                .map(|ty| &*ty.name),
        );
        names.extend(self.library.modules());
        self.suggestion_candidates(names)
    }

    /// The enum in scope that has a variant of this name, for a hint.
    pub(super) fn enum_with_variant(&self, name: &str) -> Option<Name> {
        let variant = self.program.variants.values().find(|variant| &*variant.name == name)?;
        let adt = &self.program[variant.adt];
        (!adt.is_struct).then(|| adt.name.clone())
    }
}
