//! Declares structs, enums and aliases, in three steps: their names, then their type parameters,
//! then their fields. That order lets them refer to each other.

use foldhash::HashMap;

use super::Checker;
use super::scope::{Home, TypeName};
use crate::diagnostic::{Code, Diagnostic};
use crate::hir::{
    Adt, AdtId, Alias, AliasId, Field, ModuleId, Name, Shape, Ty, TypeParamId, UnusedItem, Variant,
    VariantId, WrittenKind,
};
use crate::source::Span;
use crate::syntax::ast;

pub(super) enum AliasState<'a> {
    Waiting(&'a ast::Alias, Home<'a>),
    Resolving,
    Resolved,
}

/// How far the type parameters of a struct or an enum are, until they have been declared.
pub(super) enum GenericsState<'a> {
    Waiting(&'a ast::Stmt, Home<'a>),
    Resolving,
}

/// An argument that a type's declaration gives for a parameter which has no bound so far.
pub(super) struct Application {
    pub param: TypeParamId,
    pub arg: Ty,
    /// The argument, if it is a parameter of that declaration whose own bound can be implied.
    pub implies: Option<TypeParamId>,
    pub span: Span,
}

pub(super) fn doc(text: &Option<String>) -> Name {
    text.as_deref().map(Name::from).unwrap_or_default()
}

impl<'a> Checker<'a> {
    /// Gives the type that the statement declares an id, if it declares one.
    pub(super) fn declare_type(
        &mut self,
        statement: &'a ast::Stmt,
        home: Home<'a>,
    ) -> Option<(&'a ast::Name, TypeName)> {
        match &statement.kind {
            ast::StmtKind::Struct(item) => {
                let adt = self.declare_adt(&item.name, statement, home);
                self.declare_variant(adt, &item.name, &item.fields, &statement.doc);
                Some((&item.name, TypeName::Adt(adt)))
            }
            ast::StmtKind::Enum(item) => {
                let adt = self.declare_adt(&item.name, statement, home);
                self.require_distinct(item.variants.iter().map(|variant| &variant.name));
                for variant in &item.variants {
                    self.declare_variant(adt, &variant.name, &variant.fields, &variant.doc);
                }
                Some((&item.name, TypeName::Adt(adt)))
            }
            ast::StmtKind::Alias(item) => {
                let alias = Alias {
                    name: item.name.text.as_str().into(),
                    span: item.name.span,
                    doc: doc(&statement.doc),
                    generics: Vec::new(),
                    written: self.add_written(WrittenKind::Infer, Ty::ERROR, item.ty.span),
                };
                self.aliases.push(AliasState::Waiting(item, home));
                Some((&item.name, TypeName::Alias(self.program.aliases.push(alias))))
            }
            _ => None,
        }
    }

    fn declare_adt(&mut self, name: &ast::Name, statement: &'a ast::Stmt, home: Home<'a>) -> AdtId {
        if !generics_of(statement).is_empty() {
            let state = GenericsState::Waiting(statement, home);
            self.generics_states.insert(self.program.adts.next_id(), state);
        }
        self.program.adts.push(Adt {
            name: name.text.as_str().into(),
            span: name.span,
            doc: doc(&statement.doc),
            module: home.module(),
            is_struct: matches!(statement.kind, ast::StmtKind::Struct(_)),
            is_json: false,
            is_iter: false,
            is_open: false,
            generics: Vec::new(),
            variants: Vec::new(),
        })
    }

    fn declare_variant(
        &mut self,
        adt: AdtId,
        name: &ast::Name,
        fields: &ast::Fields,
        text: &Option<String>,
    ) {
        let shape = match fields.shape {
            ast::Shape::Unit => Shape::Unit,
            ast::Shape::Tuple => Shape::Tuple,
            ast::Shape::Named => Shape::Named,
        };
        let (tag, span) = (self.program[adt].variants.len() as u32, name.span);
        let variant = Variant {
            name: name.text.as_str().into(),
            span,
            doc: doc(text),
            adt,
            tag,
            shape,
            fields: Vec::new(),
        };
        let variant = self.program.variants.push(variant);
        self.program[adt].variants.push(variant);
    }

    pub(super) fn require_distinct<'n>(&mut self, names: impl Iterator<Item = &'n ast::Name>) {
        let mut seen: HashMap<&str, Span> = HashMap::default();
        for name in names.filter(|name| name.text != "_") {
            if let Some(earlier) = seen.insert(&name.text, name.span) {
                self.report_duplicate(name, earlier);
            }
        }
    }

    /// Adds the types that the statements declare to the module's scope, by name only.
    pub(super) fn declare_types(
        &mut self,
        module: ModuleId,
        statements: impl IntoIterator<Item = &'a ast::Stmt>,
    ) -> Vec<(&'a ast::Stmt, TypeName)> {
        let mut types = Vec::new();
        for statement in statements {
            if let Some((name, ty)) = self.declare_type(statement, Home::Module(module)) {
                self.define_type(module, name, ty.clone(), statement.public);
                self.program
                    .unused_items
                    .extend((!statement.public).then_some((name.span, UnusedItem::Type)));
                types.push((statement, ty));
            }
        }
        types
    }

    pub(super) fn complete_types(&mut self, types: &[(&'a ast::Stmt, TypeName)], home: Home<'a>) {
        let outer = self.applications.replace(Vec::new());
        types.iter().for_each(|(statement, ty)| self.complete_type(statement, ty, home));
        let applications = std::mem::replace(&mut self.applications, outer);
        self.apply_implied_bounds(applications.unwrap_or_default());
    }

    /// The parameters of a struct or an enum are declared on first use, because a bound may name a
    /// type that stands further down.
    pub(super) fn resolve_generics(&mut self, adt: AdtId, used_at: Span) {
        match self.generics_states.insert(adt, GenericsState::Resolving) {
            None => {}
            Some(GenericsState::Resolving) => {
                let name = &self.program[adt].name;
                let message =
                    format!("the bounds of `{name}` are defined in terms of `{name}` itself");
                self.error(Code::Type, used_at, message);
            }
            Some(GenericsState::Waiting(statement, home)) => {
                self.program[adt].generics = self.in_item(home, statement.span, |checker| {
                    checker.declare_generics(generics_of(statement))
                });
            }
        }
        self.generics_states.remove(&adt);
    }

    /// A field such as `Set<K>` bounds `K` by `Data`, perhaps after other declarations have given an
    /// argument for `K`. This holds those arguments to the bound, which may imply further ones.
    fn apply_implied_bounds(&mut self, applications: Vec<Application>) {
        let mut by_param: HashMap<TypeParamId, Vec<Application>> = HashMap::default();
        applications.into_iter().for_each(|it| by_param.entry(it.param).or_default().push(it));
        let mut todo: Vec<TypeParamId> = by_param.keys().copied().collect();
        todo.sort();
        while let Some(param) = todo.pop() {
            if self.program[param].bound != Ty::DATA {
                continue;
            }
            for Application { arg, implies, span, .. } in
                by_param.remove(&param).unwrap_or_default()
            {
                implies.iter().for_each(|&implied| self.program[implied].bound = Ty::DATA);
                todo.extend(implies);
                self.require_bounds(&[param], &[arg], span);
            }
        }
    }

    fn complete_type(&mut self, statement: &'a ast::Stmt, ty: &TypeName, home: Home<'a>) {
        let adt = match *ty {
            TypeName::Adt(adt) => adt,
            TypeName::Alias(alias) => return self.resolve_alias(alias, statement.span),
            _ => return,
        };
        self.resolve_generics(adt, statement.span);
        let lists: Vec<&ast::Fields> = match &statement.kind {
            ast::StmtKind::Struct(item) => vec![&item.fields],
            ast::StmtKind::Enum(item) => {
                item.variants.iter().map(|variant| &variant.fields).collect()
            }
            _ => Vec::new(),
        };
        self.in_item(home, statement.span, |checker| {
            let Adt { generics, variants, span, .. } = checker.program[adt].clone();
            checker.bind_generics(&generics);
            checker.context.signature.declaring = generics.clone();
            let args = generics.iter().map(|&param| checker.written_param(param, span)).collect();
            checker.context.own_type = Some(checker.written_adt(adt, args, span));
            for (variant, fields) in variants.into_iter().zip(lists) {
                checker.complete_fields(variant, fields);
            }
        });
    }

    fn complete_fields(&mut self, variant: VariantId, fields: &'a ast::Fields) {
        self.require_distinct(fields.list.iter().filter_map(|field| field.name.as_ref()));
        let adt = &self.program[self.program[variant].adt];
        let all_public = !adt.is_struct || adt.module.is_none();
        for (position, field) in fields.list.iter().enumerate() {
            let written = self.written(&field.ty);
            let (name, span) = match &field.name {
                Some(name) => (name.text.as_str().into(), name.span),
                None => (position.to_string().into(), field.span),
            };
            let (ty, public) = (self.program[written].ty, all_public || field.public);
            self.program[variant].fields.push(Field {
                name,
                span,
                doc: doc(&field.doc),
                public,
                ty,
                written,
            });
        }
    }

    /// Resolves an alias at its first use, so that aliases may be declared in any order.
    pub(super) fn resolve_alias(&mut self, alias: AliasId, used_at: Span) {
        match self.aliases[alias] {
            AliasState::Resolved => {}
            AliasState::Resolving => {
                let message = format!(
                    "the type `{}` is defined in terms of itself",
                    self.program[alias].name
                );
                let help = "only a `struct` or an `enum` can be recursive";
                self.report(Diagnostic::error(Code::Type, used_at, message).with_help(help));
            }
            AliasState::Waiting(item, home) => {
                self.aliases[alias] = AliasState::Resolving;
                self.in_item(home, item.name.span, |checker| {
                    let generics = checker.declare_generics(&item.generics);
                    checker.program[alias].generics = generics.clone();
                    checker.context.signature.declaring = generics;
                    checker.program[alias].written = checker.written(&item.ty);
                });
                self.aliases[alias] = AliasState::Resolved;
            }
        }
    }
}

fn generics_of(statement: &ast::Stmt) -> &[ast::Generic] {
    match &statement.kind {
        ast::StmtKind::Struct(item) => &item.generics,
        ast::StmtKind::Enum(item) => &item.generics,
        _ => &[],
    }
}
