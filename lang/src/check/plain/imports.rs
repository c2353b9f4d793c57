//! Resolves imports: binds the names that a module's `use`s ask for, and looks up the members of
//! modules and enums.

use super::load::{Import, with_chain};
use super::scope::{Item, TypeName, Value};
use super::{Checker, rust_hints};
use crate::diagnostic::{Code, Diagnostic};
use crate::hir::{ModuleId, UnusedItem};
use crate::source::Span;
use crate::syntax::ast;

/// What a path means as a value and as a type.
type Meaning = (Option<Value>, Option<TypeName>);

const UNKNOWN: Meaning = (Some(Value::Unknown), Some(TypeName::Unknown));

impl Checker<'_> {
    pub(super) fn import(&mut self, module: ModuleId, import: &Import<'_>) {
        let meaning = self.resolve_import(import).unwrap_or(UNKNOWN);
        self.bind_import(module, import, meaning);
    }

    fn bind_import(&mut self, module: ModuleId, import: &Import<'_>, (value, ty): Meaning) {
        let Some(name) = import.name else {
            return self.scopes[module].globs.extend(ty);
        };
        if !import.public {
            let file = if let Some(TypeName::Module(file)) = ty { Some(file) } else { None };
            self.program.unused_items.push((name.span, UnusedItem::Import(file)));
        }
        if let Some(value) = value {
            self.define_value(module, name, value, import.public);
        }
        if let Some(ty) = ty {
            self.define_type(module, name, ty, import.public);
        }
    }

    /// Resolves a `use` inside a block. It can only abbreviate a path that is already valid, and
    /// never loads a file.
    pub(super) fn import_in_block(&mut self, module: ModuleId, import: &Import<'_>) {
        let first = import.path[0];
        if self.find_type(&first.text).is_some()
            || self.library.is_left_out(&first.text)
            || rust_hints::for_module(&first.text).is_some()
        {
            return self.import(module, import);
        }
        let diagnostic =
            Diagnostic::error(Code::Name, first.span, format!("cannot find `{}`", first.text));
        self.report(
            diagnostic
                .with_help("a file can be imported only at the top level: move this `use` there"),
        );
        self.bind_import(module, import, UNKNOWN);
    }

    /// Resolves the path of an import. Returns `None` after reporting an error.
    fn resolve_import(&mut self, import: &Import<'_>) -> Option<Meaning> {
        let (mut scope, used) = match import.file {
            Some((module, used)) => (TypeName::Module(module), used),
            None => match self.find_type(&import.path[0].text) {
                Some(scope) => (scope, 1),
                None => {
                    self.report_missing_module(import);
                    return None;
                }
            },
        };
        let Some((last, between)) = import.path[used..].split_last() else {
            return Some((None, Some(scope)));
        };
        for name in between {
            let member = self.member_type(&scope, &name.text);
            scope = self.accessible(member, &scope, name)?;
        }
        let (value, ty) =
            (self.member_value(&scope, &last.text), self.member_type(&scope, &last.text));
        match (value, ty) {
            (Some(value), Some(ty)) if value.public && ty.public => {
                Some((Some(value.meaning), Some(ty.meaning)))
            }
            (_, Some(ty)) if ty.public => Some((None, Some(ty.meaning))),
            (None, ty) => Some((None, Some(self.accessible(ty, &scope, last)?))),
            (value, _) => Some((Some(self.accessible(value, &scope, last)?), None)),
        }
    }

    fn report_missing_module(&mut self, import: &Import<'_>) {
        if let Some(left_out) = self.left_out(import.path[0]) {
            return self.report(with_chain(left_out, &import.chain));
        }
        let names: Vec<&str> = import.path.iter().map(|name| &*name.text).collect();
        let span = import.path[0].span.to(import.path[names.len() - 1].span);
        let files: Vec<String> =
            (1..=names.len()).rev().map(|end| names[..end].join("/") + ".loz").collect();
        let help = rust_hints::for_module(names[0]).map_or_else(
            || {
                format!(
                    "modules are files beside the entry script: looked for {}",
                    super::listing(files.iter().map(|file| &**file))
                )
            },
            str::to_owned,
        );
        let diagnostic = Diagnostic::error(
            Code::Name,
            span,
            format!("cannot find the module `{}`", names.join("::")),
        );
        self.report(with_chain(diagnostic.with_help(help), &import.chain));
    }

    pub(super) fn define_value(
        &mut self,
        module: ModuleId,
        name: &ast::Name,
        meaning: Value,
        public: bool,
    ) {
        let item = Item { meaning, public, span: name.span };
        if let Some(earlier) = self.scopes[module].values.insert(name.text.as_str().into(), item)
            && ![meaning, Value::Unknown].contains(&earlier.meaning)
            && meaning != Value::Unknown
        {
            self.report_duplicate(name, earlier.span);
        }
    }

    pub(super) fn define_type(
        &mut self,
        module: ModuleId,
        name: &ast::Name,
        meaning: TypeName,
        public: bool,
    ) {
        let item = Item { meaning: meaning.clone(), public, span: name.span };
        if let Some(earlier) = self.scopes[module].types.insert(name.text.as_str().into(), item)
            && meaning != TypeName::Unknown
            && ![meaning, TypeName::Unknown].contains(&earlier.meaning)
        {
            self.report_duplicate(name, earlier.span);
        }
    }

    pub(super) fn report_duplicate(&mut self, name: &ast::Name, other: Span) {
        let diagnostic = Diagnostic::error(
            Code::Name,
            name.span.max(other),
            format!("`{}` is declared twice", name.text),
        );
        self.report(diagnostic.with_label(name.span.min(other), "first declared here"));
    }

    /// A function, variable or constant of a module, or a variant of an enum.
    pub(super) fn member_value(&mut self, scope: &TypeName, name: &str) -> Option<Item<Value>> {
        let open = |meaning| Item { meaning, public: true, span: Span::default() };
        match scope {
            TypeName::Module(module) => {
                let scope = &self.scopes[*module];
                scope.values.get(name).cloned().or_else(|| {
                    let var = *scope.vars.get(name)?.last()?;
                    Some(Item {
                        meaning: Value::Var(var),
                        public: self.program[var].public,
                        span: self.program[var].span,
                    })
                })
            }
            TypeName::LibraryModule(module) => self.library_value(module, name).map(open),
            TypeName::Adt(adt) if !self.program[*adt].is_struct => {
                self.work(self.program[*adt].variants.len() / 64);
                let mut variants = self.program[*adt].variants.iter().copied();
                variants
                    .find(|&variant| &*self.program[variant].name == name)
                    .map(Value::Variant)
                    .map(open)
            }
            TypeName::Unknown => Some(open(Value::Unknown)),
            _ => None,
        }
    }

    pub(super) fn member_type(&mut self, scope: &TypeName, name: &str) -> Option<Item<TypeName>> {
        let open = |meaning| Item { meaning, public: true, span: Span::default() };
        match scope {
            TypeName::Module(module) => self.scopes[*module].types.get(name).cloned(),
            TypeName::LibraryModule(module) => {
                if self.library.type_named(name).is_some_and(|ty| *ty.module == **module) {
                    return self.library_type(name).map(open);
                }
                let path = format!("{module}::{name}");
                if let Some(ty) = self.library_type(&path) {
                    return Some(open(ty));
                }
                let exists = self.library.modules().any(|known| known == path);
                exists.then(|| open(TypeName::LibraryModule(path.into())))
            }
            TypeName::Unknown => Some(open(TypeName::Unknown)),
            _ => None,
        }
    }

    /// The member's meaning, or an error if it is missing or private.
    pub(super) fn accessible<T>(
        &mut self,
        member: Option<Item<T>>,
        scope: &TypeName,
        name: &ast::Name,
    ) -> Option<T> {
        match member {
            Some(item) if item.public => return Some(item.meaning),
            Some(item) => self.report_private(&name.text, name.span, item.span),
            None if name.text.is_empty() || !self.wants_diagnostics() => {}
            None if let Some(withheld) = self.withheld(scope, name) => self.report(withheld),
            None => {
                let (owner, members) = self.members(scope);
                let diagnostic = Diagnostic::error(
                    Code::Name,
                    name.span,
                    format!("`{owner}` has no member `{}`", name.text),
                );
                let is_library = matches!(scope, TypeName::LibraryModule(_));
                let diagnostic = match rust_hints::for_member(owner, &name.text)
                    .filter(|_| is_library)
                {
                    Some(help) => diagnostic.with_help(help),
                    None => diagnostic.suggesting(&name.text, self.suggestion_candidates(members)),
                };
                self.report(diagnostic);
            }
        }
        None
    }

    pub(super) fn report_private(&mut self, name: &str, span: Span, declared: Span) {
        let diagnostic =
            Diagnostic::error(Code::Name, span, format!("`{name}` is private to its module"))
                .with_label(declared, "declared here")
                .with_help("write `pub` before its declaration");
        self.report(diagnostic);
    }

    /// The name of a module or type, and the names of its members.
    fn members<'s>(&'s self, scope: &'s TypeName) -> (&'s str, Vec<&'s str>) {
        match scope {
            TypeName::Module(module) => {
                let scope = &self.scopes[*module];
                let names = scope.values.keys().chain(scope.types.keys()).chain(scope.vars.keys());
                (&self.program[*module].path, names.map(|name| &**name).collect())
            }
            TypeName::LibraryModule(module) => {
                let types =
                    self.library.expanded().types().iter().filter(|ty| *ty.module == **module);
                (
                    module,
                    self.library_names(module, None)
                        .chain(types.map(|ty| ty.short_name()))
                        .collect(),
                )
            }
            TypeName::Adt(adt) => {
                let variants = self.program[*adt].variants.iter();
                (
                    &self.program[*adt].name,
                    variants.map(|&variant| &*self.program[variant].name).collect(),
                )
            }
            _ => ("this type", Vec::new()),
        }
    }
}
