//! Puts declarations into words: hover text and signatures.

use std::ops::Range;

use lozenge_lang::check::qualifiers::Binder;
use lozenge_lang::hir::*;
use lozenge_lang::library::{FunctionDecl, HostKind, TypeBody};
use lozenge_lang::source::Span;
use lozenge_lang::syntax;

use super::Ide;
use super::target::Target;

/// The signature of a call that is being written.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Signature {
    /// The function's name, parameters and result.
    pub label: String,
    /// The bytes of each parameter in `label`.
    pub parameters: Vec<Range<usize>>,
    /// The position of the argument that is being written, from 0.
    pub active: usize,
    /// The function's doc comment, in Markdown. It may be empty.
    pub doc: String,
}

/// A library function as its reference page shows it.
pub(super) fn declared(function: &FunctionDecl) -> String {
    match (function.header(), &*function.module) {
        (header, _) if let Some(ty) = function.field_type() => {
            format!("{header}\n{}: {ty}", function.name())
        }
        ("", "") => function.definition(),
        ("", module) => format!("// {module}\n{}", function.definition()),
        (header, _) => format!("{header}\n{}", function.definition()),
    }
}

impl Ide<'_> {
    /// The word at `offset`, and Markdown that describes it.
    pub fn hover(&self, offset: usize) -> Option<(Span, String)> {
        let word = self.name_at(offset);
        let target = self.target(word.clone())?;
        let code = format!("```lozenge\n{}\n```", self.summary(target));
        let parts = [Some(code), self.reach(target), Some(self.doc(target))];
        let parts: Vec<String> =
            parts.into_iter().flatten().filter(|part| !part.is_empty()).collect();
        Some((self.span(word), parts.join("\n\n")))
    }

    /// With its qualifiers, unless an error kept the checker from working them out.
    fn type_of(&self, binder: Binder, plain: Ty) -> String {
        let qualifiers = self.analysis.qualifiers.as_ref();
        qualifiers.map_or_else(|| self.program.show(plain), |it| it.show(self.program, binder))
    }

    fn written(&self, id: WrittenId) -> &str {
        self.program.sources.text(self.program[id].span)
    }

    /// The declaration of `target`, as code.
    pub(super) fn summary(&self, target: Target) -> String {
        let (program, name) = (self.program, self.name_of(target));
        match target {
            Target::Var(id) => {
                let before = match program[id].kind {
                    VarKind::Needs => "needs ",
                    VarKind::Local | VarKind::TopLevel if program[id].mutable => "let mut ",
                    VarKind::Local | VarKind::TopLevel => "let ",
                    VarKind::LentName => {
                        return format!("let {name}: &mut {}", program.show(program[id].ty));
                    }
                    VarKind::Param(_) | VarKind::LentPart | VarKind::InType => "",
                };
                format!("{before}{name}: {}", self.type_of(Binder::Var(id), program[id].ty))
            }
            Target::Function(id) => match &program[id].declaration {
                Some(declaration) => declared(declaration),
                None => format!("{name}: {}", self.type_of(Binder::Function(id), program[id].ty)),
            },
            Target::Adt(id) => self.adt(id),
            Target::Variant(id) => {
                format!("{}::{}", program[program[id].adt].name, self.variant(id))
            }
            Target::Field(id, index) => {
                format!("{name}: {}", self.written(program[id].fields[index].written))
            }
            Target::Alias(id) => {
                let generics = self.generics(&program[id].generics);
                format!("type {name}{generics} = {}", self.written(program[id].written))
            }
            Target::TypeParam(id) => format!("{name} <: {}", program.show(program[id].bound)),
            Target::Module(id) if program.links.iter().any(|it| it.module == id) => {
                format!("needs mod {name}")
            }
            Target::Module(_) => format!("use {name}"),
            Target::LibraryType(index) => match &self.library.types()[index].body {
                TypeBody::Script(text) => text.to_string(),
                TypeBody::Host(HostKind::Opaque) => format!("{name} // a value of the host"),
                TypeBody::Host(HostKind::Resource { .. }) => format!("{name} // a capability"),
            },
            Target::Constant(index) => match &self.library.constants()[index].value {
                Literal::Int(value) => format!("const {name}: Int = {value}"),
                Literal::Float(value) => format!("const {name}: Float = {value:?}"),
                Literal::Bool(value) => format!("const {name}: Bool = {value}"),
                Literal::String(value) => format!("const {name}: String = {value:?}"),
            },
        }
    }

    fn generics(&self, generics: &[TypeParamId]) -> String {
        let names: Vec<&str> = generics.iter().map(|&id| &*self.program[id].name).collect();
        if names.is_empty() { String::new() } else { format!("<{}>", names.join(", ")) }
    }

    fn adt(&self, id: AdtId) -> String {
        let adt = &self.program[id];
        let generics = self.generics(&adt.generics);
        if let (true, [only]) = (adt.is_struct, &adt.variants[..]) {
            return format!("struct {}{generics}{}", adt.name, self.fields(*only));
        }
        let variants: String =
            adt.variants.iter().map(|&id| format!("    {},\n", self.variant(id))).collect();
        format!("enum {}{generics} {{\n{variants}}}", adt.name)
    }

    fn variant(&self, id: VariantId) -> String {
        format!("{}{}", self.program[id].name, self.fields(id))
    }

    fn fields(&self, id: VariantId) -> String {
        let variant = &self.program[id];
        let field = |field: &Field| match variant.shape {
            Shape::Named => format!("{}: {}", field.name, self.written(field.written)),
            _ => self.written(field.written).into(),
        };
        let fields = variant.fields.iter().map(field).collect::<Vec<_>>().join(", ");
        match variant.shape {
            Shape::Unit => String::new(),
            Shape::Tuple => format!("({fields})"),
            Shape::Named => format!(" {{ {fields} }}"),
        }
    }

    /// A sentence on what a tracked value reaches, directly or through other names.
    fn reach(&self, target: Target) -> Option<String> {
        let program = self.program;
        let binder = match target {
            Target::Var(id) if !program.is_data(program[id].ty) => Binder::Var(id),
            Target::Function(id) if program[id].declaration.is_none() => Binder::Function(id),
            _ => return None,
        };
        let reach = self.analysis.qualifiers.as_ref()?.reach(program, binder);
        let mut vars: Vec<_> = reach.vars.iter().chain(&reach.contents).collect();
        vars.sort();
        vars.dedup();
        let names: Vec<_> = vars.iter().map(|&&var| format!("`{}`", program[var].name)).collect();
        Some(match (names.is_empty(), reach.fresh || reach.unnamed) {
            (true, _) if reach.has_web => "Reaches all the objects that it is linked with.".into(),
            (false, _) if reach.has_web => {
                format!("Reaches {}, and all the objects that it is linked with.", names.join(", "))
            }
            (true, false) => "Reaches nothing else.".into(),
            (true, true) => "Reaches only state that has no other name here.".into(),
            (false, false) => format!("Reaches {}.", names.join(", ")),
            (false, true) => format!("Reaches {}, and state of its own.", names.join(", ")),
        })
    }

    pub(super) fn doc(&self, target: Target) -> String {
        let program = self.program;
        match target {
            Target::Var(id) => self.doc_above(id),
            Target::Function(id) => match &program[id].declaration {
                Some(declaration) => declaration.doc.to_string(),
                None => program[id].doc.to_string(),
            },
            Target::Adt(id) => program[id].doc.to_string(),
            Target::Variant(id) => program[id].doc.to_string(),
            Target::Field(id, index) => program[id].fields[index].doc.to_string(),
            Target::Alias(id) => program[id].doc.to_string(),
            Target::LibraryType(index) => self.library.types()[index].doc.to_string(),
            Target::Constant(index) => self.library.constants()[index].doc.to_string(),
            Target::TypeParam(_) | Target::Module(_) => String::new(),
        }
    }

    /// The `///` lines above a top-level variable, followed by the doc of its type if the host has
    /// one.
    fn doc_above(&self, id: VarId) -> String {
        let var = &self.program[id];
        let mut lines = Vec::new();
        if matches!(var.kind, VarKind::TopLevel | VarKind::Needs) {
            let text = &self.program.sources.get(var.span.source).text;
            let above = text[..var.span.start as usize].rsplit('\n').skip(1);
            lines.extend(above.map_while(|line| line.trim().strip_prefix("///")).map(str::trim));
            lines.reverse();
        }
        if let (TyKind::Resource { id, .. }, []) = (&self.program[var.ty], &lines[..]) {
            lines.push(&self.program[*id].doc);
        }
        lines.join("\n")
    }

    /// The signature of the call whose arguments `offset` is in.
    pub fn signature(&self, offset: usize) -> Option<Signature> {
        // A top-level function begins a statement, so the text before it need not be parsed again.
        let items = self.program.entry()?.functions.iter().map(|&id| &self.program[id]);
        let starts = items.filter(|it| it.kind == FnKind::Item).map(|it| it.span.start as usize);
        let start = starts.filter(|&start| start <= offset).max().unwrap_or(0);
        let call = syntax::open_call(self.text.get(start..offset)?)?;
        let before = self.text[..start + call.parenthesis].trim_end();
        let before = if before.ends_with('>') { before.rsplit_once("::<")?.0 } else { before };
        let word = self.word_at(before.len());
        let target = self.target(word.clone())?;
        let is_method_call = self.text[..word.start].trim_end().ends_with('.');
        let (parameters, result) = self.callable(target, is_method_call)?;
        let mut label = format!("{}(", &self.text[word]);
        let mut ranges = Vec::new();
        for parameter in parameters {
            label += if ranges.is_empty() { "" } else { ", " };
            ranges.push(label.len()..label.len() + parameter.len());
            label += &parameter;
        }
        label += &result.filter(|ty| ty != "()").map_or(")".into(), |ty| format!(") -> {ty}"));
        Some(Signature { label, parameters: ranges, active: call.argument, doc: self.doc(target) })
    }

    /// The parameters and the result of anything that can be called.
    fn callable(
        &self,
        target: Target,
        without_receiver: bool,
    ) -> Option<(Vec<String>, Option<String>)> {
        let program = self.program;
        let lent = |mode| if mode == Mode::Lent { "&mut " } else { "" };
        let ty = match target {
            Target::Function(id) => {
                let function = &program[id];
                let written = |id: Option<WrittenId>| {
                    id.map(|id| self.written(id)).filter(|text| !text.is_empty())
                };
                let parameter = |param: &Param| {
                    let var = &program[param.var];
                    let ty =
                        written(param.written).map_or_else(|| program.show(var.ty), String::from);
                    format!("{}: {}{ty}", var.name, lent(param.mode))
                };
                let params = function.params.iter().skip(usize::from(without_receiver));
                let result = match function.result {
                    Ty::UNIT => None,
                    ty => Some(
                        written(function.written_result)
                            .map_or_else(|| program.show(ty), String::from),
                    ),
                };
                return Some((params.map(parameter).collect(), result));
            }
            Target::Variant(id) => return Some(self.constructor(id)),
            Target::Adt(id) => return Some(self.constructor(*program[id].variants.first()?)),
            Target::Var(id) => program[id].ty,
            Target::Field(id, index) => program[id].fields[index].ty,
            _ => return None,
        };
        let TyKind::Fn(function) = &program[ty] else { return None };
        let params =
            function.params.iter().map(|&(mode, ty)| format!("{}{}", lent(mode), program.show(ty)));
        Some((params.collect(), Some(program.show(function.result))))
    }

    fn constructor(&self, id: VariantId) -> (Vec<String>, Option<String>) {
        let fields = self.program[id].fields.iter();
        (fields.map(|field| self.written(field.written).into()).collect(), None)
    }
}
