//! Brings a library declaration into the program when a script first uses it.

use std::sync::Arc;

use super::Checker;
use super::functions::Header;
use super::scope::{Home, TypeName, Value};
use crate::diagnostic::{Code, Diagnostic};
use crate::hir::{FnId, HostType, Name};
use crate::library::{FunctionDecl, TypeBody};
use crate::source::Source;
use crate::syntax::{self, ast};

/// The ids of these and of their variants are constants of `AdtId` and `VariantId`.
const OPTION_AND_RESULT: &str = "\
/// A value, or none.
enum Option<A> { None, Some(A) }
/// A value, or the error that took its place. `Result<A>` means `Result<A, String>`.
enum Result<A, E> { Ok(A), Err(E) }";

impl<'a> Checker<'a> {
    pub(super) fn declare_option_and_result(&mut self) {
        for statement in self.parse_declaration("Option and Result", OPTION_AND_RESULT.into()) {
            self.declare_library_type(statement, "");
        }
    }

    fn parse_declaration(&mut self, name: &str, text: String) -> &'a [ast::Stmt] {
        let name = format!("<{name}>");
        // When the library itself is checked, its text is what the errors have to show.
        let source = if self.program.verify_library {
            Source::new(name, text)
        } else {
            Source::builtin(name, text)
        };
        let source = Arc::new(source);
        let parsed = syntax::parse(&source.text, self.program.sources.add(source.clone()));
        if !parsed.diagnostics.is_empty() {
            self.diagnostics.extend(parsed.diagnostics);
            return &[];
        }
        &self.trees.alloc(parsed.file).statements
    }

    fn declare_library_type(
        &mut self,
        statement: &'a ast::Stmt,
        module: &'a str,
    ) -> Option<TypeName> {
        let home = Home::Library(module);
        let (name, ty) = self.declare_type(statement, home)?;
        // The type is registered before its fields are resolved, since they may name it.
        self.library_types.insert(name.text.as_str().into(), Some(ty.clone()));
        self.complete_types(&[(statement, ty.clone())], home);
        Some(ty)
    }

    pub(super) fn library_type(&mut self, name: &str) -> Option<TypeName> {
        if let Some(known) = self.library_types.get(name) {
            return known.clone();
        }
        let declaration = self.library.find_type(name)?;
        let doc = Name::from(&*declaration.doc);
        let ty = match &declaration.body {
            TypeBody::Host(kind) => Some(TypeName::Host(self.program.host_types.push(HostType {
                name: name.into(),
                doc,
                kind: *kind,
            }))),
            TypeBody::Script(text) => {
                let statement = self.parse_declaration(name, text.to_string()).first();
                let ty = statement.and_then(|statement| {
                    self.declare_library_type(statement, &declaration.module)
                });
                match ty {
                    Some(TypeName::Adt(adt)) => {
                        self.program[adt].doc = doc;
                        self.program[adt].is_open = declaration.non_exhaustive;
                        self.program[adt].is_json = self.library.is_json(declaration);
                        self.program[adt].is_iter = self.library.is_iter(declaration);
                    }
                    Some(TypeName::Alias(alias)) => self.program[alias].doc = doc,
                    _ => {}
                }
                ty
            }
        };
        self.library_types.insert(name.into(), ty.clone());
        ty
    }

    /// The error for a module of the standard library that the host was built without.
    pub(super) fn left_out(&self, module: &ast::Name) -> Option<Diagnostic> {
        let name = &module.text;
        self.library.is_left_out(name).then(|| {
            let message = format!("this host was built without the module `{name}`");
            Diagnostic::error(Code::Name, module.span, message).with_help(format!(
                "its maker can turn on the feature `{name}` of the `lozenge` crate"
            ))
        })
    }

    fn can_name(&self, declaration: &FunctionDecl) -> bool {
        !declaration.private || self.context.module().is_none()
    }

    /// A function or constant of a library module, or with `""` one that is always in scope.
    pub(super) fn library_value(&mut self, module: &str, name: &str) -> Option<Value> {
        let fits = |&position: &usize| {
            let found = self.library.function(position);
            found.owner().is_none() && found.module == module && self.can_name(found)
        };
        let own = || self.library.functions_named(name).map(|(position, _)| position).find(fits);
        let added = || self.library.extension_functions(module, name).into_iter().find(fits);
        // The library's own code must not change its meaning with the host's functions.
        let is_inside = !module.is_empty() && self.context.home == Home::Library(module);
        match if is_inside { added().or_else(own) } else { own().or_else(added) } {
            Some(position) => {
                Some(self.library_function(position).map_or(Value::Unknown, Value::Function))
            }
            None => {
                let mut constants = self.library.constants().iter();
                constants
                    .position(|constant| constant.scope == module && constant.name == name)
                    .map(Value::Constant)
            }
        }
    }

    /// The positions in the library of the methods of that name and owner.
    pub(super) fn library_methods(&self, owner: &str, name: &str) -> Vec<usize> {
        let functions = self.library.functions_named(name);
        let mut methods: Vec<usize> = functions
            .filter(|(_, found)| found.owner_name() == Some(owner) && self.can_name(found))
            .map(|(position, _)| position)
            .collect();
        if methods.is_empty() {
            methods = self.library.extension_functions(owner, name);
            methods.retain(|&position| {
                let found = self.library.function(position);
                found.owner().is_some() && self.can_name(found)
            });
        }
        methods
    }

    /// The names of the functions and constants of a module, or of a type that is `owner`.
    pub(super) fn library_names<'s>(
        &'s self,
        module: &'s str,
        owner: Option<&'s str>,
    ) -> impl Iterator<Item = &'s str> {
        let functions = self.library.expanded().functions().iter();
        let functions = functions.filter(move |found| {
            found.owner_name() == owner && (owner.is_some() || found.module == module)
        });
        let constants = self
            .library
            .constants()
            .iter()
            .filter(move |constant| constant.scope == owner.unwrap_or(module));
        functions
            .filter(|found| !found.private && found.has_callable_name())
            .map(|found| found.name())
            .chain(constants.map(|constant| &*constant.name))
    }

    /// Adds the function to the program and resolves its signature. Its body is checked at the end
    /// of the pass.
    pub(super) fn library_function(&mut self, position: usize) -> Option<FnId> {
        if let Some(&known) = self.library_functions.get(&position) {
            return known;
        }
        let declaration = self.library.function(position);
        let function = self.parse_library_function(declaration).map(|header| {
            let id = self.declare_function(header);
            self.program[id].declaration = Some(declaration.clone());
            self.program[id].is_built_in = self.library.is_built_in(position);
            // The function is registered before its signature is resolved, since a qualifier in the
            // signature may name it.
            self.library_functions.insert(position, Some(id));
            self.resolve_item_signature(id);
            id
        });
        self.library_functions.insert(position, function);
        function
    }

    fn parse_library_function(&mut self, declaration: &'a FunctionDecl) -> Option<Header<'a>> {
        let statements = self.parse_declaration(declaration.name(), declaration.statement());
        let (syntax, block) = match statements {
            [ast::Stmt { kind: ast::StmtKind::Function(function), .. }] => (&**function, None),
            [ast::Stmt { kind: ast::StmtKind::Impl(block), .. }] if block.methods.len() == 1 => {
                (&block.methods[0].function, Some(&**block))
            }
            _ => {
                self.error(
                    Code::Syntax,
                    statements.last()?.span,
                    "a declaration must be exactly one function",
                );
                return None;
            }
        };
        let home = Home::Library(&declaration.module);
        Some(Header {
            syntax,
            block,
            home,
            span: statements[0].span,
            doc: &declaration.doc,
            public: true,
        })
    }
}
