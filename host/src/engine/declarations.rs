//! Checks the declarations that join the built-ins, whether they come from the application's Rust
//! code, from a definitions file or from a native plugin.
//!
//! [`add_type`] and [`add_function`] check each name as it enters a library. [`check`] then runs
//! the checker over all the signatures, and [`Signatures`] looks up what it found. What only one
//! source needs is in `verify` for Rust functions, and in `native::interface` for plugins.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::{Arc, LazyLock};

use lozenge_lang::check::qualifiers::{Contract, Qualifiers};
use lozenge_lang::check::{Analysis, check_library};
use lozenge_lang::compile::Describer;
use lozenge_lang::diagnostic::{self as lang, Code, Label};
use lozenge_lang::hir::{self, FnId, Ty, TypeParamId};
use lozenge_lang::library::{FunctionDecl, Library, Location, TypeDecl};
use lozenge_lang::source::{Source, Sources, Span};
use lozenge_lang::store;

use crate::{Diagnostic, Error};

/// The types that belong to the language, and so are in no library.
const RESERVED: &[&str] = &[
    "Int", "Float", "Bool", "String", "Bytes", "Range", "Never", "Top", "Data", "List", "Set",
    "Map", "Ref", "Option", "Result", "Self",
];

pub(crate) fn built_ins() -> &'static Arc<Library> {
    static BUILT_INS: LazyLock<Arc<Library>> =
        LazyLock::new(|| Arc::new(lozenge_stdlib::library()));
    &BUILT_INS
}

pub(super) fn is_built_in_type(name: &str) -> bool {
    RESERVED.contains(&name) || built_ins().is_taken(name)
}

pub(crate) fn is_name(text: &str) -> bool {
    text.starts_with(|first: char| !first.is_numeric())
        && text.chars().all(|letter| letter.is_alphanumeric() || letter == '_')
}

/// Why some declarations were refused. There is at least one reason.
pub(crate) struct Refusal(Vec<Reason>);

struct Reason {
    /// Its spans are not used, since they are not in any text that the user wrote.
    diagnostic: lang::Diagnostic,
    /// The declaration to quote, unless the message already names it.
    text: Option<String>,
    /// Where the mistake is, if the declaration was read from a file.
    place: Option<(Arc<Source>, Range<usize>)>,
}

impl Refusal {
    /// The text of a declaration has a syntax error.
    pub fn syntax(diagnostic: lang::Diagnostic, text: &str) -> Refusal {
        Refusal(vec![Reason { diagnostic, text: Some(text.into()), place: None }])
    }

    /// `part` picks the part of the declaration to blame, if it has a location.
    fn at(
        code: Code,
        message: String,
        location: &Option<Location>,
        part: fn(&Location) -> &Range<usize>,
    ) -> Refusal {
        let place = location.as_ref().map(|it| (it.file.clone(), part(it).clone()));
        Refusal(vec![Reason {
            diagnostic: lang::Diagnostic::unplaced(code, message),
            text: None,
            place,
        }])
    }

    pub(super) fn duplicate_type(ty: &TypeDecl) -> Refusal {
        let message = format!("there is already a type `{}`", ty.name);
        Refusal::at(Code::Name, message, &ty.location, |it| &it.name)
    }
}

/// The first reason, worded to follow the name of a native plugin.
impl From<Refusal> for String {
    fn from(Refusal(reasons): Refusal) -> String {
        let Reason { diagnostic, text, .. } = &reasons[0];
        match text {
            Some(text) => format!("its declaration `{text}` is wrong: {}", diagnostic.message),
            None => diagnostic.message.clone(),
        }
    }
}

impl From<Refusal> for Error {
    fn from(Refusal(reasons): Refusal) -> Error {
        let explain = |Reason { mut diagnostic, text, place }| {
            let mut sources = Sources::default();
            let message = diagnostic.primary.take().map(|label| label.message).unwrap_or_default();
            diagnostic.labels.clear();
            match place {
                Some((file, range)) => {
                    let span = Span::new(sources.add(file), range.start, range.end);
                    diagnostic.primary = Some(Label { span, message });
                }
                None => {
                    diagnostic.notes.extend(text.map(|it| format!("in the declaration `{it}`")))
                }
            }
            Diagnostic::from_lang(diagnostic, &sources)
        };
        reasons.into_iter().map(explain).collect::<Vec<_>>().into()
    }
}

/// Refuses a name that no type of the host's may have, whatever else is declared.
pub(super) fn check_type_name(ty: &TypeDecl) -> Result<(), Refusal> {
    let message = match &*ty.name {
        name if is_built_in_type(name) => return Err(Refusal::duplicate_type(ty)),
        name if is_name(name) => return Ok(()),
        "" => "expected the name of a type".into(),
        name => format!("`{name}` is not a name that a script can write"),
    };
    Err(Refusal::at(Code::Name, message, &ty.location, |it| &it.name))
}

pub(crate) fn add_type(library: &mut Library, ty: TypeDecl) -> Result<(), Refusal> {
    check_type_name(&ty)?;
    if library.is_taken(&ty.name) {
        return Err(Refusal::duplicate_type(&ty));
    }
    library.add_type(ty);
    Ok(())
}

pub(crate) fn add_function(library: &mut Library, function: FunctionDecl) -> Result<(), Refusal> {
    if !function.module.is_empty() && !function.module.split("::").all(is_name) {
        let message =
            format!("the module of `{}` must be names joined by `::`", function.full_name());
        return Err(Refusal::at(Code::Syntax, message, &function.location, |it| &it.header));
    }
    let mut namesakes = library.functions_named(&function.key());
    // A module takes the name of the built-in `Iter` with its first function.
    let yields = library.type_named(&function.module).is_some_and(|ty| library.is_iter(ty));
    if !yields
        && namesakes
            .any(|(at, it)| !it.private && it.clashes_with(&function) && !library.yields(at))
    {
        let what = if function.has_callable_name() { "function" } else { "getter or setter for" };
        let message = format!("there is already a {what} `{}`", function.full_name());
        return Err(Refusal::at(Code::Name, message, &function.location, |it| &it.name));
    }
    drop(namesakes);
    library.add_function(function);
    Ok(())
}

/// Checks every type of the library, and its functions from position `first` on.
pub(crate) fn check(library: &Library, first: usize) -> Result<Analysis, Refusal> {
    let analysis = check_library(library, first);
    if !analysis.has_errors() {
        return Ok(analysis);
    }
    let program = &analysis.program;
    let errors = analysis.diagnostics.into_iter().filter(lang::Diagnostic::is_error);
    let reasons = errors.map(|diagnostic| Reason {
        text: diagnostic.span().map(|span| program.sources.get(span.source).text.trim().into()),
        place: diagnostic.span().and_then(|span| locate(library, program, span)),
        diagnostic,
    });
    Err(Refusal(reasons.collect()))
}

/// The checker parses each declaration as a source of its own. This finds the declaration of a
/// span's source, and from that the place in the file that it was read from.
fn locate(
    library: &Library,
    program: &hir::Program,
    span: Span,
) -> Option<(Arc<Source>, Range<usize>)> {
    let functions = program.functions.values().filter(|it| it.span.source == span.source);
    if let Some(function) = functions.filter_map(|it| it.declaration.as_ref()).next() {
        return Some((function.location.as_ref()?.file.clone(), function.locate(span.range())?));
    }
    let adt = program.adts.values().find(|adt| adt.span.source == span.source)?;
    let ty = library.type_named(&adt.name)?;
    Some((ty.location.as_ref()?.file.clone(), ty.locate(span.range())?))
}

/// The signatures that [`check`] accepted.
pub(crate) struct Signatures<'a> {
    analysis: &'a Analysis,
    describer: Describer<'a>,
    functions: HashMap<*const FunctionDecl, FnId>,
}

/// One accepted signature.
pub(crate) struct Signature<'a> {
    pub program: &'a hir::Program,
    pub function: &'a hir::Function,
    /// The type parameters that are bounded by `Data`. A call passes a description of each.
    pub described: Vec<TypeParamId>,
    pub id: FnId,
    pub qualifiers: &'a Qualifiers,
    describer: &'a Describer<'a>,
}

impl<'a> Signatures<'a> {
    pub fn new(analysis: &'a Analysis) -> Signatures<'a> {
        let declared = analysis.program.functions.iter().filter(|(_, it)| it.parent.is_none());
        let functions =
            declared.filter_map(|(id, it)| Some((Arc::as_ptr(it.declaration.as_ref()?), id)));
        Signatures {
            analysis,
            describer: Describer::new(&analysis.program),
            functions: functions.collect(),
        }
    }

    /// The signature of one of the checked library's functions. An error is worded to follow the
    /// name of the declaration.
    pub fn of(&'a self, declaration: &Arc<FunctionDecl>) -> Result<Signature<'a>, &'static str> {
        let program = &self.analysis.program;
        let id = self.functions.get(&Arc::as_ptr(declaration)).copied();
        let found =
            id.filter(|&id| program[id].body.is_none()).zip(self.analysis.qualifiers.as_ref());
        let (id, qualifiers) = found.ok_or("must be one `fn` without a body")?;
        let function = &program[id];
        let described = function.generics.iter().copied().filter(|&it| program.is_described(it));
        let (described, describer) = (described.collect(), &self.describer);
        Ok(Signature { program, function, described, id, qualifiers, describer })
    }
}

impl Signature<'_> {
    /// What the qualifiers demand of the arguments, and promise of the result.
    pub fn contract(&self) -> Contract {
        self.qualifiers.contract(self.program, self.id)
    }

    /// The run-time description of a type in the signature.
    pub fn describe(&self, ty: Ty) -> store::Type {
        self.describer.describe(ty, &self.described)
    }
}

/// The positions of the arguments that a resource in the result reaches.
pub(crate) fn made_from(contract: &Contract) -> Vec<usize> {
    (0..contract.params.len()).filter(|&at| contract.params[at].named_by_result).collect()
}
