//! Reads declarations from text, with the grammar of the language. The text is a definitions file,
//! a file of the standard library, or one signature that a host or a native plugin has written.

use std::borrow::Cow;
use std::sync::Arc;

use super::{
    Body, EVERY_TYPE, EntryPointDecl, FunctionDecl, FunctionKind, HostKind, ImplTarget, Location,
    OPERATORS, Owner, Receiver, Role, TypeBody, TypeDecl,
};
use crate::diagnostic::{Code, Diagnostic};
use crate::hir::Literal;
use crate::source::{Source, SourceId, Span};
use crate::syntax::ast::{self, HostKeyword, LibraryItem, LibraryMember};
use crate::syntax::parse_library;

/// What a text declares, in its order.
#[derive(Default)]
pub struct Declarations {
    pub types: Vec<TypeDecl>,
    /// The body of each is [`Body::Script`] if it is written with one, and otherwise absent.
    pub functions: Vec<FunctionDecl>,
    pub entry_points: Vec<EntryPointDecl>,
}

/// Whether the functions of a text may have bodies.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Bodies {
    Allowed,
    Refused,
}

/// Reads the declarations of a file, or gives its syntax errors with spans in `source`. No name is
/// resolved yet.
pub fn read(
    file: &Arc<Source>,
    source: SourceId,
    bodies: Bodies,
) -> Result<Declarations, Vec<Diagnostic>> {
    let text = with_plain_margins(&file.text);
    let (items, comments) = parse_library(&text, source)?;
    let (declarations, errors) = Default::default();
    let mut reader = Reader { file, text: &text, comments, bodies, declarations, errors };
    items.into_iter().for_each(|item| reader.item(item));
    if reader.errors.is_empty() { Ok(reader.declarations) } else { Err(reader.errors) }
}

impl FunctionDecl {
    /// Reads one function, as a member of the `impl` with that header unless the header is empty.
    /// An error has no span, since the text is in no file.
    pub fn parse(header: &str, text: &str) -> Result<FunctionDecl, Box<Diagnostic>> {
        let text = if header.is_empty() { text.into() } else { format!("{header} {{ {text}\n}}") };
        let read = read(&Arc::new(Source::builtin("", text)), SourceId::default(), Bodies::Allowed);
        let Declarations { types, functions, entry_points } = read.map_err(|mut errors| {
            Box::new(Diagnostic { primary: None, labels: Vec::new(), ..errors.swap_remove(0) })
        })?;
        match <[FunctionDecl; 1]>::try_from(functions) {
            Ok([mut function])
                if types.is_empty()
                    && entry_points.is_empty()
                    && function.module.is_empty()
                    && function.owner().is_some() != header.is_empty() =>
            {
                function.location = None;
                Ok(function)
            }
            _ => {
                let message = "a declaration must be exactly one function";
                Err(Box::new(Diagnostic::unplaced(Code::Syntax, message)))
            }
        }
    }
}

/// A line of a definitions file may have any white space at its start, at its end and before its
/// final `;` or `{`, such as the no-break spaces of text from a web page. The grammar does not skip
/// those, so this replaces them with plain spaces, one for each byte, which keeps every offset.
fn with_plain_margins(text: &str) -> Cow<'_, str> {
    if text.is_ascii() {
        return text.into();
    }
    let mut plain = String::with_capacity(text.len());
    let blank = |byte: u8| if byte.is_ascii() { char::from(byte) } else { ' ' };
    for line in text.split_inclusive('\n') {
        let (indentation, rest) = line.split_at(line.len() - line.trim_start().len());
        let is_comment = rest.starts_with("//");
        let is_ending = |c: char| c.is_whitespace() || !is_comment && matches!(c, ';' | '{');
        let (content, ending) = rest.split_at(rest.trim_end_matches(is_ending).len());
        plain.extend(indentation.bytes().map(blank));
        plain.push_str(content);
        plain.extend(ending.bytes().map(blank));
    }
    plain.into()
}

struct Reader<'a> {
    file: &'a Arc<Source>,
    text: &'a str,
    comments: Vec<Span>,
    bodies: Bodies,
    declarations: Declarations,
    errors: Vec<Diagnostic>,
}

impl Reader<'_> {
    fn item(&mut self, item: LibraryItem) {
        match item {
            LibraryItem::Member(member) => self.member(member, None, "", Span::default()),
            LibraryItem::EntryPoint { function, is_optional } => {
                let function = self.function(function, None, Span::default());
                let entry_point = function.map(|function| EntryPointDecl { function, is_optional });
                self.declarations.entry_points.extend(entry_point);
            }
            LibraryItem::Impl { header, generics, target, members } => {
                let owner = self.owner(header, &generics, &target);
                members.into_iter().for_each(|it| self.member(it, Some(owner.clone()), "", header));
            }
            LibraryItem::Module { name, members } => {
                members.into_iter().for_each(|it| self.member(it, None, &name.text, name.span));
            }
            LibraryItem::Type { doc, keyword, non_exhaustive, name, span } => {
                let body = match keyword {
                    None => TypeBody::Script(self.text[span.range()].to_owned().into()),
                    Some(HostKeyword::Opaque) => TypeBody::Host(HostKind::Opaque),
                    Some(HostKeyword::Resource) => {
                        TypeBody::Host(HostKind::Resource { sync: false })
                    }
                    Some(HostKeyword::SyncResource) => {
                        TypeBody::Host(HostKind::Resource { sync: true })
                    }
                };
                let location = self.location(span, name.span, Span::default());
                let ty = TypeDecl::new(name.text, doc.unwrap_or_default(), body);
                self.declarations.types.push(TypeDecl { location, non_exhaustive, ..ty });
            }
        }
    }

    fn location(&self, text: Span, name: Span, header: Span) -> Option<Location> {
        let (text, name, header) = (text.range(), name.range(), header.range());
        Some(Location { file: self.file.clone(), text, name, header })
    }

    fn member(&mut self, member: LibraryMember, owner: Option<Owner>, module: &str, header: Span) {
        let (declaration, role) = match member {
            LibraryMember::Function(item) => (self.function(item, owner, header), Role::Function),
            LibraryMember::Operator(span, item) => {
                let symbol = &self.text[span.range()];
                if !OPERATORS.contains(&symbol) {
                    let message = "a type can define only `+`, `-`, `*`, `/` and `%`";
                    self.errors.push(Diagnostic::error(Code::Syntax, span, message));
                }
                (self.function(item, owner, header), Role::Operator(symbol.to_owned().into()))
            }
            LibraryMember::Selector(word, item) => {
                let role = self.selecting_role(word, &item.function, owner.as_ref());
                (self.function(item, owner, header), role)
            }
            LibraryMember::Constant { doc, name, ty, value, span } => {
                let written = &self.text[name.span.range()];
                let signature = format!("fn {written}() -> {}", self.one_line(ty.span));
                let kind = FunctionKind::new(owner, None);
                let mut constant = FunctionDecl::new(kind, name.text, signature, Body::Absent)
                    .with_doc(doc.unwrap_or_default());
                constant.location = self.location(span, name.span, header);
                (Some(constant), Role::Constant(value.and_then(|value| self.literal(&value))))
            }
        };
        let Some(mut declaration) = declaration else { return };
        declaration.role = role;
        self.declarations.functions.push(declaration.in_module(module.to_owned()));
    }

    /// The role that `word` gives a function, which must have the parameters for it.
    fn selecting_role(
        &mut self,
        word: Span,
        function: &ast::Function,
        owner: Option<&Owner>,
    ) -> Role {
        let text = &self.text[word.range()];
        let role = Role::SELECTING.into_iter().find(|it| it.0 == text).unwrap_or_default().1;
        let (count, takes) = role.parameters().unwrap_or_default();
        let is_fit = owner.is_some_and(|it| {
            matches!(it.target, ImplTarget::Named | ImplTarget::View) && !it.header.contains('<')
        }) && function.generics.is_empty()
            && !function.is_reentrant
            && function.params.len() == count
            && function.params.first().and_then(receiver).is_some()
            && function
                .params
                .iter()
                .all(|it| matches!(it.mode, ast::Mode::Value | ast::Mode::View));
        if !is_fit {
            let message =
                format!("a `{text} fn` must be a method of a resource that takes {takes}");
            let error = Diagnostic::error(Code::Syntax, function.signature, message);
            self.errors.push(
                error.with_help("it can have no `reentrant`, no generics, no `move` and no `&mut`"),
            );
        }
        role
    }

    fn literal(&mut self, value: &ast::Expr) -> Option<Literal> {
        let literal = match &value.kind {
            ast::ExprKind::Literal(literal) => Some(literal.into()),
            ast::ExprKind::Unary { op: ast::UnaryOp::Negate, operand } => match operand.kind {
                ast::ExprKind::Literal(ast::Literal::Int(it)) => it.checked_neg().map(Literal::Int),
                ast::ExprKind::Literal(ast::Literal::Float(it)) => Some(Literal::Float(-it)),
                _ => None,
            },
            _ => None,
        };
        if literal.is_none() {
            let error = Diagnostic::error(Code::Syntax, value.span, "expected a literal");
            self.errors.push(error.with_help("any other constant is defined without its value"));
        }
        literal
    }

    fn function(
        &mut self,
        item: ast::Method,
        owner: Option<Owner>,
        header: Span,
    ) -> Option<FunctionDecl> {
        let function = &item.function;
        let (span, body) = match &function.body {
            None => (function.signature, Body::Absent),
            Some(block) if self.bodies == Bodies::Refused => {
                let error = Diagnostic::error(Code::Syntax, block.span, "a definition has no body");
                self.errors.push(error.with_help("end the signature with `;`"));
                return None;
            }
            Some(block) => (function.signature.to(block.span), Body::Script),
        };
        let kind = FunctionKind::new(owner, function.params.first().and_then(receiver));
        let mut declaration =
            FunctionDecl::new(kind, function.name.text.clone(), self.signature(function), body)
                .with_text(self.text[span.range()].to_owned())
                .with_doc(item.doc.unwrap_or_default());
        declaration.location = self.location(span, function.name.span, header);
        declaration.is_reentrant = function.is_reentrant;
        Some(declaration)
    }

    fn owner(&self, header: Span, generics: &[ast::Generic], target: &ast::Type) -> Owner {
        let (ty, is_view) = match &target.kind {
            ast::TypeKind::View(ty) => (&**ty, true),
            _ => (target, false),
        };
        let last = last_segment(ty);
        let name = last.map_or("", |last| &last.name.text);
        let (name, target) = match generics.iter().find(|it| it.name.text == name) {
            Some(generic) => {
                let bound = generic.bound.as_ref().and_then(last_segment);
                let is_data = bound.is_some_and(|bound| bound.name.text == "Data");
                (EVERY_TYPE, if is_data { ImplTarget::AnyData } else { ImplTarget::AnyType })
            }
            None if is_view => (name, ImplTarget::View),
            None if generics.is_empty() && last.is_some_and(|it| !it.arguments.is_empty()) => {
                (name, ImplTarget::Instance(self.one_line(ty.span).into()))
            }
            None => (name, ImplTarget::Named),
        };
        Owner { name: name.to_owned().into(), header: self.one_line(header).into(), target }
    }

    /// A signature that spans lines is put together again as the engine would write it, so that
    /// the two compare equal.
    fn signature(&self, function: &ast::Function) -> String {
        let written = &self.text[function.signature.range()];
        if !written.contains('\n') {
            return written.into();
        }
        let list = |spans: Vec<Span>| {
            spans.into_iter().map(|span| self.one_line(span)).collect::<Vec<_>>().join(", ")
        };
        let mut signature = format!("fn {}", &self.text[function.name.span.range()]);
        if !function.generics.is_empty() {
            signature +=
                &format!("<{}>", list(function.generics.iter().map(|it| it.span).collect()));
        }
        signature += &format!("({})", list(function.params.iter().map(|it| it.span).collect()));
        if let Some(result) = &function.result {
            signature += &format!(" -> {}", self.one_line(result.span));
        }
        signature
    }

    /// The text under a span. If it spans lines, they are joined and its comments are left out.
    fn one_line(&self, span: Span) -> String {
        let written = &self.text[span.range()];
        if !written.contains('\n') {
            return written.into();
        }
        let first = self.comments.partition_point(|comment| comment.start < span.start);
        let inside = self.comments[first..].iter().take_while(|comment| comment.end <= span.end);
        let (mut pieces, mut start) = (Vec::new(), span.start as usize);
        for comment in inside {
            pieces.push(&self.text[start..comment.start as usize]);
            start = comment.end as usize;
        }
        pieces.push(&self.text[start..span.end as usize]);
        let mut line = String::new();
        for word in pieces.into_iter().flat_map(str::split_whitespace) {
            let hugs = line.ends_with(['(', '<', '{']) || word.starts_with([')', '>', '}', ',']);
            if !line.is_empty() && !hugs {
                line.push(' ');
            }
            line.push_str(word);
        }
        line
    }
}

fn last_segment(ty: &ast::Type) -> Option<&ast::Segment> {
    match &ty.kind {
        ast::TypeKind::Path(path) => Some(path.last()),
        _ => None,
    }
}

fn receiver(first: &ast::Param) -> Option<Receiver> {
    let has_view_type =
        first.ty.as_ref().is_some_and(|ty| matches!(ty.kind, ast::TypeKind::View(_)));
    first.is_receiver().then_some(match first.mode {
        ast::Mode::Move => Receiver::Move,
        ast::Mode::Lend => Receiver::Mutable,
        ast::Mode::Value if !has_view_type => Receiver::Value,
        ast::Mode::Value | ast::Mode::View => Receiver::View,
    })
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
            assert_eq!(FunctionDecl::parse(header, "fn f()").unwrap().owner_name(), owner);
        }
    }

    #[test]
    fn the_target_is_read_from_the_header() {
        for (header, target) in [
            ("impl Database", ImplTarget::Named),
            ("impl<A> List<List<A>>", ImplTarget::Named),
            ("impl &Dir", ImplTarget::View),
            ("impl List<String>", ImplTarget::Instance("List<String>".into())),
            ("impl<Database> Database", ImplTarget::AnyType),
            ("impl<A <: Data> A", ImplTarget::AnyData),
        ] {
            let function = FunctionDecl::parse(header, "fn f()").unwrap();
            assert_eq!(function.owner().unwrap().target, target, "{header}");
        }
    }

    #[test]
    fn the_receiver_is_the_first_parameter_if_that_is_self() {
        for (text, receiver) in [
            ("fn f(self)", Some(Receiver::Value)),
            ("fn f<F <: fn(Int)>(&self, f: F)", Some(Receiver::View)),
            ("fn f(self: &Dir^any)", Some(Receiver::View)),
            ("fn f(&mut self)", Some(Receiver::Mutable)),
            ("fn f(move self: Dir^{})", Some(Receiver::Move)),
            ("fn f(each: fn(self: Int))", None),
        ] {
            assert_eq!(
                FunctionDecl::parse("impl Dir", text).unwrap().receiver(),
                receiver,
                "{text}"
            );
        }
    }

    #[test]
    fn the_signature_keeps_its_qualifiers() {
        let function = FunctionDecl::parse("", "fn f<A>(x: A^{fresh}) -> A^{x} { x }").unwrap();
        assert_eq!(
            (function.name(), function.signature()),
            ("f", "fn f<A>(x: A^{fresh}) -> A^{x}")
        );
    }

    #[test]
    fn a_signature_of_several_lines_is_shown_on_one() {
        let text = "fn f<\n A,\n>(\n x: (\n A, // One.\n ),\n y: Map<\n Int,\n Int\n >,\n)\n -> A;";
        let function = FunctionDecl::parse("", text).unwrap();
        assert_eq!(function.signature(), "fn f<A>(x: (A,), y: Map<Int, Int>) -> A");
    }

    #[test]
    fn a_text_is_exactly_one_function() {
        for text in
            ["", "fn f(); fn g();", "resource R; fn f()", "impl R { fn f() }", "mod m { fn f() }"]
        {
            assert_eq!(FunctionDecl::parse("", text).unwrap_err().code, Code::Syntax, "{text}");
        }
    }
}
