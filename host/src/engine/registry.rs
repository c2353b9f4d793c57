//! Turns the host's Rust types and functions into a checked library.

use std::collections::HashMap;
use std::sync::{Arc, LazyLock};

use lozenge_lang::check::{Analysis, check_library};
use lozenge_lang::diagnostic::{self as lang, Code};
use lozenge_lang::library::{Body, FunctionDecl, Library, TypeBody, TypeDecl};
use lozenge_lang::source::Source;

use super::definitions::Definitions;
use super::verify;
use crate::convert::types::{DataType, HostType, Kind};
use crate::{Diagnostic, Error, HostFunction, Result, Type};

/// The types that belong to the language, and so are in no library.
const RESERVED: &[&str] = &[
    "Int", "Float", "Bool", "String", "Bytes", "Range", "Never", "Top", "Data", "List", "Set",
    "Map", "Ref", "Option", "Result", "Self",
];

pub(super) fn built_ins() -> &'static Arc<Library> {
    static BUILT_INS: LazyLock<Arc<Library>> =
        LazyLock::new(|| Arc::new(lozenge_stdlib::library()));
    &BUILT_INS
}

/// Adds declarations that are ready and checked, such as those of a native plugin.
pub(crate) type Extension = Arc<dyn Fn(&mut Library) -> Result<()> + Send + Sync>;

/// Where a type's name came from, to tell a second mention of it from another type.
#[derive(PartialEq)]
enum Identity {
    Host(std::any::TypeId),
    Data(TypeBody),
}

#[derive(Default)]
pub(super) struct Registry {
    known: HashMap<&'static str, Identity>,
    types: Vec<TypeDecl>,
    functions: Vec<(FunctionDecl, HostFunction)>,
    /// Mentioned, and not yet looked at.
    pending: Vec<Type>,
}

impl Registry {
    /// Gathers these, the members of each type, and every type that any of them mentions.
    pub(super) fn collect(types: Vec<Type>, functions: Vec<HostFunction>) -> Result<Registry> {
        let mut registry = Registry { pending: types, ..Registry::default() };
        functions.into_iter().try_for_each(|function| registry.add_function(None, function))?;
        let mut next = 0;
        while let Some(&ty) = registry.pending.get(next) {
            next += 1;
            match ty.0 {
                Kind::Resource(host, _) | Kind::Opaque(host) => registry.add_host_type(host)?,
                Kind::Data(declaration) => registry.add_data_type(declaration())?,
                _ => registry.pending.extend(ty.parts()),
            }
        }
        Ok(registry)
    }

    /// Whether the type is new.
    fn claim(&mut self, name: &'static str, identity: Identity) -> Result<bool> {
        let taken = match self.known.get(name) {
            Some(known) if *known == identity => return Ok(false),
            Some(_) => "another Rust type",
            None if !is_name(name) => {
                return Err(Error::new(
                    Code::Syntax,
                    format!("`{name}` cannot be the name of a type"),
                ));
            }
            None if is_built_in_type(name) => "a built-in type",
            None => return Ok(self.known.insert(name, identity).is_none()),
        };
        let error = Error::new(Code::Name, format!("the name `{name}` is taken by {taken}"));
        Err(error.with_help("give one of them another name for scripts, with `name = \"..\"`"))
    }

    fn add_type(&mut self, name: &'static str, doc: &str, body: TypeBody) {
        self.types.push(TypeDecl {
            module: "".into(),
            name: name.into(),
            doc: doc.to_string().into(),
            body,
        });
    }

    fn add_host_type(&mut self, host: &'static HostType) -> Result<()> {
        if self.claim(host.name, Identity::Host(host.id))? {
            let members = (host.members)();
            self.add_type(host.name, &members.doc, TypeBody::Host(host.kind));
            members.functions.into_iter().try_for_each(|it| self.add_function(Some(host), it))?;
        }
        Ok(())
    }

    fn add_data_type(&mut self, data: &'static DataType) -> Result<()> {
        let body = TypeBody::Script(data.to_string().into());
        if self.claim(data.name, Identity::Data(body.clone()))? {
            verify::plain_fields(data)?;
            self.add_type(data.name, data.doc, body);
            self.pending.extend(data.fields().map(|field| field.ty));
        }
        Ok(())
    }

    fn add_function(&mut self, owner: Option<&HostType>, function: HostFunction) -> Result<()> {
        let declaration =
            FunctionDecl::new(function.text(owner), function.doc.clone(), Body::Absent);
        let declaration = match (owner, function.name.rsplit_once("::")) {
            (Some(owner), _) => declaration.in_impl(format!("impl {}", owner.name)),
            (None, Some((module, _))) => declaration.in_module(module.to_string()),
            (None, None) => declaration,
        };
        verify::rust_types(&full_name(&declaration), &function)?;
        self.pending.extend(function.body.parameters.iter().chain([&function.body.result]));
        self.functions.push((declaration, function));
        Ok(())
    }

    pub(super) fn into_library(
        mut self,
        extensions: &[Extension],
        files: &[Arc<Source>],
    ) -> Result<Arc<Library>> {
        if self.types.is_empty()
            && self.functions.is_empty()
            && extensions.is_empty()
            && files.is_empty()
        {
            return Ok(built_ins().clone());
        }
        let mut definitions = Definitions::read(files)?;
        definitions.reconcile(&mut self.types, &mut self.functions);

        let mut library = Library::clone(built_ins());
        self.types.into_iter().for_each(|ty| library.add_type(ty));
        extensions.iter().try_for_each(|extend| extend(&mut library))?;
        definitions.omit_those_in(&library);
        definitions.types().for_each(|ty| library.add_type(ty));
        let mut draft = library.clone();
        let first = draft.functions().len();
        for declaration in
            self.functions.iter().map(|it| it.0.clone()).chain(definitions.functions())
        {
            refuse_twin(&draft, &declaration)
                .map_err(|error| definitions.place(error, &declaration.text))?;
            draft.add_function(declaration);
        }
        let analysis = check_library(&draft, first);
        if analysis.has_errors() {
            return Err(explain(analysis, &definitions));
        }

        let signatures = verify::Signatures::new(&analysis);
        for ((declaration, function), drafted) in
            self.functions.into_iter().zip(&draft.functions()[first..])
        {
            let binding = signatures.bind(drafted, &function)?;
            library.add_function(FunctionDecl {
                body: Body::Native((function.body.bind)(binding)),
                ..declaration
            });
        }
        definitions.functions().for_each(|declaration| library.add_function(declaration));
        Ok(Arc::new(library))
    }
}

pub(crate) fn is_built_in_type(name: &str) -> bool {
    RESERVED.contains(&name) || built_ins().type_named(name).is_some()
}

pub(super) fn is_name(text: &str) -> bool {
    text.starts_with(|first: char| !first.is_numeric())
        && text.chars().all(|letter| letter.is_alphanumeric() || letter == '_')
}

/// `Dir::read`, `game::spawn` or `log`.
pub(crate) fn full_name(declaration: &FunctionDecl) -> String {
    match declaration.owner().unwrap_or(&declaration.module) {
        "" => declaration.name().into(),
        scope => format!("{scope}::{}", declaration.name()),
    }
}

pub(crate) fn refuse_twin(library: &Library, declaration: &FunctionDecl) -> Result<()> {
    let name = full_name(declaration);
    if !declaration.module.is_empty() && !is_name(&declaration.module) {
        return Err(Error::new(Code::Syntax, format!("the module of `{name}` must be one word")));
    }
    if library
        .functions_named(declaration.name())
        .any(|(_, it)| !it.private && full_name(it) == name)
    {
        return Err(Error::new(Code::Name, format!("there is already a function `{name}`")));
    }
    Ok(())
}

/// The checker's complaints point into built-in sources, which are never shown, so each is given
/// the text of its declaration, or its line in a definitions file.
fn explain(analysis: Analysis, definitions: &Definitions) -> Error {
    let sources = &analysis.program.sources;
    let explained =
        analysis.diagnostics.into_iter().filter(lang::Diagnostic::is_error).map(|found| {
            let text = found.span().map_or("", |span| sources.get(span.source).text.trim());
            let unplaced = lang::Diagnostic { primary: None, labels: Vec::new(), ..found };
            let error = Error::from_lang(vec![unplaced], sources);
            let error = definitions.place(error, text);
            error.edit(|it| {
                it.notes
                    .extend(it.primary.is_none().then(|| format!("in the declaration `{text}`")))
            })
        });
    explained.flat_map(|error| error.diagnostics().to_vec()).collect::<Vec<Diagnostic>>().into()
}
