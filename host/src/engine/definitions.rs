//! Writes and reads definitions files: the host's declarations, without their code.
//!
//! ```text
//! // lozenge definitions 1
//!
//! /// Docs come before what they describe.
//! resource Account;
//!
//! impl Account {
//!     fn balance(&self) -> Int;
//! }
//! ```
//!
//! A type is `resource`, `sync resource` or `opaque`, or else a `struct` or an `enum` as in a script.
//! A function takes one line, and stands alone, in an `impl` or in a `mod`.

use std::fmt::Write;
use std::sync::Arc;

use lozenge_lang::diagnostic::{self as lang, Code, Label};
use lozenge_lang::library::{Body, FunctionDecl, HostKind, Library, TypeBody, TypeDecl};
use lozenge_lang::source::{Source, SourceId, Sources, Span};

use super::registry::{full_name, is_built_in_type, is_name};
use crate::convert::types::doc_comment;
use crate::{Error, Result};

const HEADING: &str = "// lozenge definitions";
const VERSION: &str = "1";

const HOST_KINDS: [(&str, HostKind); 3] = [
    ("resource ", HostKind::Resource { sync: false }),
    ("sync resource ", HostKind::Resource { sync: true }),
    ("opaque ", HostKind::Opaque),
];

/// All that `library` has beyond `built_ins`.
pub(super) fn write(library: &Library, built_ins: &Library) -> String {
    let mut text = format!("{HEADING} {VERSION}\n");
    for ty in &library.types()[built_ins.types().len()..] {
        let _ = match &ty.body {
            TypeBody::Script(item) => writeln!(text, "\n{}{item}", doc_comment(&ty.doc, "")),
            TypeBody::Host(kind) => {
                let word = HOST_KINDS.iter().find(|it| it.1 == *kind).map_or("", |it| it.0);
                writeln!(text, "\n{}{word}{};", doc_comment(&ty.doc, ""), ty.name)
            }
        };
    }
    let functions = &library.functions()[built_ins.functions().len()..];
    for block in
        functions.chunk_by(|one, two| (&one.header, &one.module) == (&two.header, &two.module))
    {
        let opening = match (&*block[0].header, &*block[0].module) {
            ("", "") => None,
            ("", module) => Some(format!("mod {module}")),
            (header, _) => Some(header.to_string()),
        };
        let indent = if opening.is_some() { "    " } else { "" };
        let line = |it: &Arc<FunctionDecl>| {
            format!("{}{indent}{};\n", doc_comment(&it.doc, indent), it.signature())
        };
        let lines: String = block.iter().map(line).collect();
        let _ = match opening {
            Some(opening) => writeln!(text, "\n{opening} {{\n{lines}}}"),
            None => write!(text, "\n{lines}"),
        };
    }
    text
}

/// The declarations of some definitions files, each with its first line.
#[derive(Default)]
pub(super) struct Definitions {
    sources: Sources,
    types: Vec<(TypeDecl, Span)>,
    functions: Vec<(FunctionDecl, Span)>,
}

/// The lines of a file without their indentation, each with its place.
fn lines(source: &Source, id: SourceId) -> impl Iterator<Item = (&str, Span)> {
    source.text.split('\n').zip(source.line_starts()).map(move |(line, &start)| {
        let start = start as usize + line.len() - line.trim_start().len();
        (line.trim(), Span::new(id, start, start + line.trim().len()))
    })
}

impl Definitions {
    pub(super) fn read(files: &[Arc<Source>]) -> Result<Definitions> {
        let mut definitions = Definitions::default();
        for file in files {
            let id = definitions.sources.add(file.clone());
            let read = definitions.read_file(lines(file, id));
            read.map_err(|diagnostic| Error::from_lang(vec![*diagnostic], &definitions.sources))?;
        }
        Ok(definitions)
    }

    fn read_file<'a>(
        &mut self,
        mut lines: impl Iterator<Item = (&'a str, Span)>,
    ) -> Result<(), Box<lang::Diagnostic>> {
        let refuse =
            |span, message: &str| Box::new(lang::Diagnostic::error(Code::Syntax, span, message));
        let (heading, first) = lines.next().unwrap_or_default();
        match heading.strip_prefix(HEADING).map(str::trim) {
            Some(VERSION) => {}
            Some(_) => {
                return Err(refuse(
                    first,
                    &format!("this Lozenge reads only version {VERSION} of definitions"),
                ));
            }
            None => {
                return Err(refuse(
                    first,
                    &format!("a definitions file begins with `{HEADING} {VERSION}`"),
                ));
            }
        }
        let mut doc = Vec::new();
        let mut block: Option<(&str, Span)> = None;
        while let Some((line, span)) = lines.next() {
            if let Some(text) = line.strip_prefix("///") {
                doc.push(text.strip_prefix(' ').unwrap_or(text));
                continue;
            }
            let doc = std::mem::take(&mut doc).join("\n");
            let opens = |word| line.starts_with(word) && block.is_none();
            if line.is_empty() || line.starts_with("//") {
            } else if line == "}" && block.is_some() {
                block = None;
            } else if line.starts_with("fn ") {
                self.add_function(line, doc, block.map_or("", |it| it.0), span)?;
            } else if let Some(opening) =
                line.strip_suffix('{').filter(|_| opens("impl ") || opens("mod "))
            {
                block = Some((opening.trim(), span));
            } else if opens("struct ") || opens("enum ") {
                let item = whole_item(line, &mut lines)
                    .ok_or_else(|| refuse(span, "this `{` is never closed"))?;
                let name =
                    line.split([' ', '{', '(', ';', '<']).filter(|word| !word.is_empty()).nth(1);
                self.add_type(name.unwrap_or_default(), doc, TypeBody::Script(item.into()), span)?;
            } else if let Some((word, kind)) = HOST_KINDS.into_iter().find(|it| opens(it.0)) {
                self.add_type(
                    line[word.len()..].trim_end_matches(';').trim(),
                    doc,
                    TypeBody::Host(kind),
                    span,
                )?;
            } else {
                return Err(refuse(span, "expected a type, a `fn`, an `impl` or a `mod`"));
            }
        }
        block.map_or(Ok(()), |(_, span)| Err(refuse(span, "this `{` is never closed")))
    }

    fn add_function(
        &mut self,
        line: &str,
        doc: String,
        block: &str,
        span: Span,
    ) -> Result<(), Box<lang::Diagnostic>> {
        let text = line.trim_end_matches(';').trim();
        let function = FunctionDecl::new(text.to_string(), doc, Body::Absent);
        if function.signature() != text {
            return Err(
                lang::Diagnostic::error(Code::Syntax, span, "a definition has no body").into()
            );
        }
        let function = match block.strip_prefix("mod ") {
            Some(module) => function.in_module(module.trim().to_string()),
            None => function.in_impl(block.to_string()),
        };
        if !self.functions.iter().any(|(known, _)| same(known, &function)) {
            self.functions.push((function, span));
        }
        Ok(())
    }

    fn add_type(
        &mut self,
        name: &str,
        doc: String,
        body: TypeBody,
        span: Span,
    ) -> Result<(), Box<lang::Diagnostic>> {
        let earlier = self.types.iter().find(|(known, _)| known.name == name);
        let message = match earlier {
            // Two applications may both have exported one library's type.
            Some((known, _)) if known.body == body => return Ok(()),
            _ if earlier.is_some() || is_built_in_type(name) => {
                format!("there is already a type `{name}`")
            }
            _ if !is_name(name) => "expected the name of a type".into(),
            _ => {
                let (module, name) = ("".into(), name.to_string().into());
                self.types.push((TypeDecl { module, name, doc: doc.into(), body }, span));
                return Ok(());
            }
        };
        Err(lang::Diagnostic::error(Code::Name, span, message).into())
    }

    /// Settles each name that the engine has too. What is the same on both sides stays runnable;
    /// where they differ the definitions win, since they are what the application really has.
    pub(super) fn reconcile<T>(
        &mut self,
        types: &mut Vec<TypeDecl>,
        functions: &mut Vec<(FunctionDecl, T)>,
    ) {
        let is_defined = |ty: &str| self.types.iter().any(|(defined, _)| defined.name == ty);
        types.retain(|ty| !is_defined(&ty.name));
        functions.retain(|(own, _)| {
            let mut defined = self.functions.iter().map(|it| &it.0);
            match defined.find(|it| it.name() == own.name() && full_name(it) == full_name(own)) {
                Some(defined) => same(defined, own),
                None => !own.owner().is_some_and(is_defined),
            }
        });
        self.functions.retain(|(defined, _)| !functions.iter().any(|(own, _)| same(own, defined)));
    }

    /// Leaves out what the library has already, such as the declarations of a native plugin.
    pub(super) fn omit_those_in(&mut self, library: &Library) {
        self.types.retain(|(ty, _)| library.type_named(&ty.name).is_none());
        self.functions
            .retain(|(it, _)| !library.functions_named(it.name()).any(|(_, own)| same(own, it)));
    }

    pub(super) fn types(&self) -> impl Iterator<Item = TypeDecl> {
        self.types.iter().map(|it| it.0.clone())
    }

    pub(super) fn functions(&self) -> impl Iterator<Item = FunctionDecl> {
        self.functions.iter().map(|it| it.0.clone())
    }

    /// Points the error at the definition that `text` was made from, if it was made from one.
    pub(super) fn place(&self, error: Error, text: &str) -> Error {
        let functions = self.functions.iter().map(|(it, span)| (&*it.header, &*it.text, *span));
        let types = self.types.iter().filter_map(|(it, span)| match &it.body {
            TypeBody::Script(item) => Some(("", &**item, *span)),
            TypeBody::Host(_) => None,
        });
        let within = functions.chain(types).filter(|(_, own, _)| text.contains(own));
        match within.max_by_key(|(header, own, _)| (own.len(), text.contains(header))) {
            Some((_, _, span)) => {
                let primary = Some(Label { span, message: String::new() });
                Error::from_lang(
                    vec![lang::Diagnostic { primary, ..error.first().clone() }],
                    &self.sources,
                )
            }
            None => error,
        }
    }
}

fn same(one: &FunctionDecl, two: &FunctionDecl) -> bool {
    (&one.module, &one.header, one.signature()) == (&two.module, &two.header, two.signature())
}

/// A `struct` or an `enum`, up to the line that closes its braces.
fn whole_item<'a>(
    first: &str,
    lines: &mut impl Iterator<Item = (&'a str, Span)>,
) -> Option<String> {
    let balance = |line: &str| {
        let code = line.split("//").next().unwrap_or_default();
        code.matches('{').count() as isize - code.matches('}').count() as isize
    };
    let (mut item, mut depth) = (first.to_string(), balance(first));
    while depth > 0 {
        let (line, _) = lines.next()?;
        let indent = (depth - isize::from(line.starts_with('}'))).min(2) as usize;
        let _ = write!(item, "\n{}{line}", "    ".repeat(indent));
        depth += balance(line);
    }
    Some(item)
}
