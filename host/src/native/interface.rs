//! Checks a plugin's declarations, and works out how each argument and result crosses.
//!
//! Both sides run this on the same text, which is why they agree on what each value is.
//!
//! Invariant: a plugin is checked against the built-ins alone. It cannot name a type of the
//! application or of another plugin, whose objects it could not use.

use std::sync::Arc;

use lozenge_lang::check::{Analysis, check_library};
use lozenge_lang::compile::Describer;
use lozenge_lang::hir::{self, AdtId, FnId, Mode, Ty, TyKind, TypeParamId};
use lozenge_lang::library::{Body, FunctionDecl, HostKind, Library, TypeBody, TypeDecl};
use lozenge_lang::store::{self, Fields};

use crate::Engine;
use crate::convert::types::Passing;
use crate::engine::{full_name, is_built_in_type};

/// The keys that a manifest reads itself, whatever the type of the capability.
const RESERVED_OPTIONS: [&str; 3] = ["type", "shared", "access"];

/// All that a plugin declares.
#[derive(Default)]
pub(super) struct Declarations {
    pub types: Vec<TypeDecl>,
    pub functions: Vec<FunctionDecl>,
    pub constructors: Vec<ConstructorDecl>,
}

pub(super) struct ConstructorDecl {
    pub name: String,
    pub resource: String,
    /// The fields of a struct.
    pub options: String,
}

/// How the values of a type cross.
pub(super) enum Form {
    /// The type may mention the function's type parameters that are bounded by `Data`.
    Plain(store::Type),
    /// The plugin sees only a handle. Those of one type have the same `Ty`.
    Generic(Ty),
    Object(Arc<str>, Passing),
    Callback(Vec<Form>, Box<Form>),
    /// It holds something that is not plain data.
    Container(Container, Vec<Form>),
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Container {
    Tuple,
    List,
    Map,
    Option,
    Result,
}

pub(super) struct Signature {
    /// For messages: `Database::query`.
    pub name: String,
    pub parameters: Vec<Form>,
    pub result: Form,
}

/// The checked declarations, in their order.
pub(super) struct Interface {
    pub functions: Vec<CheckedFunction>,
    pub options: Vec<store::Type>,
}

pub(super) struct CheckedFunction {
    pub signature: Signature,
    /// How many of its type parameters are bounded by `Data`.
    pub described: usize,
    /// The positions of the arguments that an object in the result reaches.
    #[cfg(feature = "native")]
    pub made_from: Vec<usize>,
}

impl Declarations {
    /// Adds the types and the functions, unless the library has one of their names.
    pub fn add_to(&self, library: &mut Library) -> Result<(), String> {
        for ty in &self.types {
            if is_built_in_type(&ty.name) || library.type_named(&ty.name).is_some() {
                return Err(format!("there is already a type `{}`", ty.name));
            }
            library.add_type(ty.clone());
        }
        for function in &self.functions {
            crate::engine::refuse_twin(library, function)
                .map_err(|it| it.first().message.clone())?;
            library.add_function(function.clone());
        }
        Ok(())
    }

    pub fn check(&self) -> Result<Interface, String> {
        self.check_names()?;
        let mut library = Engine::new().library().clone();
        let first = library.functions().len();
        self.add_to(&mut library)?;
        self.constructors.iter().for_each(|constructor| constructor.declare_options(&mut library));
        let analysis = check_library(&library, first);
        if let Some(mistake) = analysis.diagnostics.iter().find(|found| found.is_error()) {
            let sources = &analysis.program.sources;
            let text = mistake.span().map_or("", |span| sources.get(span.source).text.trim());
            return Err(format!("its declaration `{text}` is wrong: {}", mistake.message));
        }
        let describer = Describer::new(&analysis.program);
        let mut functions = (library.functions()[first..].iter())
            .map(|declaration| {
                check_function(&analysis, &describer, declaration)
                    .map_err(|why| format!("its declaration `{}` {why}", declaration.text))
            })
            .collect::<Result<Vec<_>, _>>()?;
        let options = functions.split_off(self.functions.len()).into_iter().zip(&self.constructors);
        let options = options.map(|(checked, constructor)| constructor.check_options(checked));
        Ok(Interface { options: options.collect::<Result<_, _>>()?, functions })
    }

    fn check_names(&self) -> Result<(), String> {
        let is_name = |name: &str| {
            name.starts_with(|letter: char| !letter.is_numeric())
                && name.chars().all(|letter| letter.is_alphanumeric() || letter == '_')
        };
        let modules = self.functions.iter().map(|it| &it.module).filter(|name| !name.is_empty());
        let mut names = self.types.iter().map(|ty| &ty.name).chain(modules);
        if let Some(name) = names.find(|name| !is_name(name)) {
            return Err(format!("`{name}` is not a name that a script can write"));
        }
        if let Some(ty) = self.types.iter().find(|ty| ty.body == TypeBody::Host(HostKind::Opaque)) {
            return Err(format!(
                "`{}` is an opaque value type, which cannot cross the ABI",
                ty.name
            ));
        }
        let body = |name: &str| self.types.iter().find(|ty| ty.name == name).map(|ty| &ty.body);
        if let Some(owner) =
            self.functions.iter().flat_map(FunctionDecl::owner).find(|it| body(it).is_none())
        {
            return Err(format!("it has a function of `{owner}`, which is not one of its types"));
        }
        for (at, ConstructorDecl { name, resource, .. }) in self.constructors.iter().enumerate() {
            if !matches!(body(resource), Some(TypeBody::Host(_))) {
                return Err(format!(
                    "`{name}` makes a `{resource}`, which is not one of its resources"
                ));
            }
            if self.constructors[..at].iter().any(|earlier| earlier.name == *name) {
                return Err(format!("it has two constructors named `{name}`"));
            }
        }
        Ok(())
    }
}

impl ConstructorDecl {
    /// Has the checker read the options, as the parameter of a function that no script will see.
    fn declare_options(&self, library: &mut Library) {
        let mut name = format!("{}Options", self.resource);
        while library.type_named(&name).is_some() {
            name.push('_');
        }
        let body = TypeBody::Script(format!("struct {name} {{ {} }}", self.options).into());
        let function = format!("fn open_{name}(options: {name})");
        library.add_function(FunctionDecl::new(function, "", Body::Absent));
        library.add_type(TypeDecl { module: "".into(), name: name.into(), doc: "".into(), body });
    }

    fn check_options(&self, mut checked: CheckedFunction) -> Result<store::Type, String> {
        let Some(Form::Plain(ty)) = checked.signature.parameters.pop() else {
            return Err(format!("the options of `{}` are not plain data", self.name));
        };
        let fields = ty.definition().map(|definition| &definition.variants[0].fields);
        if let Some(Fields::Named(fields)) = fields
            && let Some((key, _)) =
                fields.iter().find(|(key, _)| RESERVED_OPTIONS.contains(&&**key))
        {
            return Err(format!(
                "`{}` has the option `{key}`, which the manifest reads itself",
                self.name
            ));
        }
        Ok(ty)
    }
}

fn check_function(
    analysis: &Analysis,
    describer: &Describer<'_>,
    declaration: &Arc<FunctionDecl>,
) -> Result<CheckedFunction, String> {
    let program = &analysis.program;
    let is_bare = declaration.signature() == declaration.text.trim().trim_end_matches(';');
    let is_it = |&(_, function): &(FnId, &hir::Function)| {
        is_bare && function.declaration.as_ref().is_some_and(|it| Arc::ptr_eq(it, declaration))
    };
    let found = program.functions.iter().find(is_it).zip(analysis.qualifiers.as_ref());
    let ((id, function), qualifiers) = found.ok_or("must be one `fn` without a body")?;
    let contract = qualifiers.contract(program, id);
    if let Some(kept) = contract.params.iter().find(|parameter| parameter.kept) {
        return Err(format!("keeps `{}`, but a plugin can keep nothing after a call", kept.name));
    }
    let is_described = |&id: &TypeParamId| program.is_described(id);
    let described: Vec<_> = function.generics.iter().copied().filter(is_described).collect();
    let forms = Forms { program, describer, described: &described };
    let parameters = (function.params.iter())
        .map(|parameter| forms.of(program[parameter.var].ty, Place::Argument(parameter.mode)))
        .collect::<Result<_, _>>()?;
    let result = forms.of(function.result, Place::FromPlugin(Mode::Move))?;
    Ok(CheckedFunction {
        signature: Signature { name: full_name(declaration), parameters, result },
        described: described.len(),
        #[cfg(feature = "native")]
        made_from: (0..contract.params.len())
            .filter(|&at| contract.params[at].named_by_result)
            .collect(),
    })
}

/// Where a type stands, which decides whether it may be an object or a callback.
#[derive(Clone, Copy, PartialEq)]
enum Place {
    /// A whole argument of the plugin's function.
    Argument(Mode),
    /// A part of such an argument, or what a callback returns.
    FromScript,
    /// The function's result, or an argument of a callback.
    FromPlugin(Mode),
}

struct Forms<'a> {
    program: &'a hir::Program,
    describer: &'a Describer<'a>,
    described: &'a [TypeParamId],
}

impl Forms<'_> {
    fn of(&self, ty: Ty, place: Place) -> Result<Form, String> {
        let program = self.program;
        let container = |container| self.container(container, ty, place);
        match (&program[ty], place) {
            (_, Place::Argument(Mode::Lent) | Place::FromPlugin(Mode::Lent)) => {
                Err("has a `&mut` parameter, which cannot cross the ABI".into())
            }
            _ if program.is_data(ty) => {
                Ok(Form::Plain(self.describer.describe(ty, self.described)))
            }
            (TyKind::Param(_) | TyKind::Top, _) => Ok(Form::Generic(ty)),
            (&TyKind::Resource { id, view }, Place::Argument(mode) | Place::FromPlugin(mode)) => {
                let passing = match (mode, view) {
                    (Mode::Move, true) if place == Place::Argument(mode) => Passing::View,
                    (Mode::Move, _) => Passing::Owned,
                    (_, true) => Passing::View,
                    (_, false) => Passing::Exclusive,
                };
                Ok(Form::Object(program[id].name.clone(), passing))
            }
            (TyKind::Fn(function), Place::Argument(_)) if function.generics.is_empty() => {
                let parameters = function.params.iter();
                let parameters = parameters.map(|&(mode, ty)| self.of(ty, Place::FromPlugin(mode)));
                let result = self.of(function.result, Place::FromScript)?;
                Ok(Form::Callback(parameters.collect::<Result<_, _>>()?, Box::new(result)))
            }
            (TyKind::Tuple(_), _) => container(Container::Tuple),
            (TyKind::List(_), _) => container(Container::List),
            (TyKind::Map(..), _) => container(Container::Map),
            (TyKind::Adt(AdtId::OPTION, _), _) => container(Container::Option),
            (TyKind::Adt(AdtId::RESULT, _), _) => container(Container::Result),
            _ => Err(format!("has a `{}` where it cannot cross the ABI", program.show(ty))),
        }
    }

    fn container(&self, container: Container, ty: Ty, place: Place) -> Result<Form, String> {
        let inside = match place {
            Place::Argument(_) | Place::FromScript => Place::FromScript,
            Place::FromPlugin(_) => Place::FromPlugin(Mode::Move),
        };
        let mut parts = Vec::new();
        self.program[ty].each_child(|part| parts.push(self.of(part, inside)));
        Ok(Form::Container(container, parts.into_iter().collect::<Result<_, _>>()?))
    }
}
