//! Checks a plugin's declarations, and works out how each argument and result crosses.
//!
//! Both sides run this on the same text, which is why they agree on what each value is.
//!
//! Invariant: a plugin is checked against the built-ins alone. It cannot name a type of the
//! application or of another plugin, whose objects it could not use.

use std::sync::Arc;

use lozenge_lang::hir::{AdtId, Mode, Ty, TyKind};
use lozenge_lang::library::{
    Body, FunctionDecl, FunctionKind, HostKind, Library, TypeBody, TypeDecl,
};
use lozenge_lang::store::{self, Fields};

use crate::convert::types::Passing;
use crate::engine::declarations::{self, Signatures};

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
    /// The plugin sees only a handle. The loader checks by the `Ty` that a handle which comes back is
    /// of the right type.
    Generic(#[cfg(feature = "native")] Ty),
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
            declarations::add_type(library, ty.clone())?;
        }
        for function in &self.functions {
            declarations::add_function(library, function.clone())?;
        }
        Ok(())
    }

    pub fn check(&self) -> Result<Interface, String> {
        let mut library = Library::clone(declarations::built_ins());
        let first = library.functions().len();
        self.add_to(&mut library)?;
        self.check_owners()?;
        self.constructors.iter().for_each(|constructor| constructor.declare_options(&mut library));
        let analysis = declarations::check(&library, first)?;
        let signatures = Signatures::new(&analysis);
        let mut functions = (library.functions()[first..].iter())
            .map(|declaration| {
                check_function(&signatures, declaration)
                    .map_err(|why| format!("its declaration `{}` {why}", declaration.text()))
            })
            .collect::<Result<Vec<_>, _>>()?;
        let options = functions.split_off(self.functions.len()).into_iter().zip(&self.constructors);
        let options = options.map(|(checked, constructor)| constructor.check_options(checked));
        Ok(Interface { options: options.collect::<Result<_, _>>()?, functions })
    }

    /// Checks that each method and constructor belongs to a type that the plugin can provide.
    fn check_owners(&self) -> Result<(), String> {
        if let Some(ty) = self.types.iter().find(|ty| ty.body == TypeBody::Host(HostKind::Opaque)) {
            return Err(format!(
                "`{}` is an opaque value type, which cannot cross the ABI",
                ty.name
            ));
        }
        let body = |name: &str| self.types.iter().find(|ty| ty.name == name).map(|ty| &ty.body);
        if let Some(owner) =
            self.functions.iter().flat_map(FunctionDecl::owner_name).find(|it| body(it).is_none())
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
        let function = format!("open_{name}");
        let signature = format!("fn {function}(options: {name})");
        library.add_function(FunctionDecl::new(
            FunctionKind::Function,
            function,
            signature,
            Body::Absent,
        ));
        library.add_type(TypeDecl::new(name, "", body));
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

fn check_function<'a>(
    signatures: &'a Signatures<'a>,
    declaration: &Arc<FunctionDecl>,
) -> Result<CheckedFunction, String> {
    let checked = signatures.of(declaration)?;
    let (program, function, contract) = (checked.program, checked.function, checked.contract());
    if let Some(kept) = contract.params.iter().find(|parameter| parameter.kept) {
        return Err(format!("keeps `{}`, but a plugin can keep nothing after a call", kept.name));
    }
    let forms = Forms(&checked);
    let parameters = (function.params.iter())
        .map(|parameter| forms.of(program[parameter.var].ty, Position::Argument(parameter.mode)))
        .collect::<Result<_, _>>()?;
    let result = forms.of(function.result, Position::FromPlugin(Mode::Move))?;
    Ok(CheckedFunction {
        signature: Signature { name: declaration.full_name(), parameters, result },
        described: checked.described.len(),
        #[cfg(feature = "native")]
        made_from: declarations::made_from(&contract),
    })
}

/// Where a type stands, which decides whether it may be an object or a callback.
#[derive(Clone, Copy, PartialEq)]
enum Position {
    /// A whole argument of the plugin's function.
    Argument(Mode),
    /// A part of such an argument, or what a callback returns.
    FromScript,
    /// The function's result, or an argument of a callback.
    FromPlugin(Mode),
}

/// Works out the form of each type in one signature.
struct Forms<'a>(&'a declarations::Signature<'a>);

impl Forms<'_> {
    fn of(&self, ty: Ty, position: Position) -> Result<Form, String> {
        let program = self.0.program;
        let container = |container| self.container(container, ty, position);
        match (&program[ty], position) {
            (_, Position::Argument(Mode::Lent) | Position::FromPlugin(Mode::Lent)) => {
                Err("has a `&mut` parameter, which cannot cross the ABI".into())
            }
            _ if program.is_data(ty) => Ok(Form::Plain(self.0.describe(ty))),
            (TyKind::Param(_) | TyKind::Top, _) => Ok(Form::Generic(
                #[cfg(feature = "native")]
                ty,
            )),
            (
                &TyKind::Resource { id, view },
                Position::Argument(mode) | Position::FromPlugin(mode),
            ) => {
                let passing = match (mode, view) {
                    (Mode::Move, true) if position == Position::Argument(mode) => Passing::View,
                    (Mode::Move, _) => Passing::Owned,
                    (_, true) => Passing::View,
                    (_, false) => Passing::Exclusive,
                };
                Ok(Form::Object(program[id].name.clone(), passing))
            }
            (TyKind::Fn(function), Position::Argument(_)) if function.generics.is_empty() => {
                let parameters = function.params.iter();
                let parameters =
                    parameters.map(|&(mode, ty)| self.of(ty, Position::FromPlugin(mode)));
                let result = self.of(function.result, Position::FromScript)?;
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

    fn container(&self, container: Container, ty: Ty, position: Position) -> Result<Form, String> {
        let inside = match position {
            Position::Argument(_) | Position::FromScript => Position::FromScript,
            Position::FromPlugin(_) => Position::FromPlugin(Mode::Move),
        };
        let mut parts = Vec::new();
        self.0.program[ty].each_child(|part| parts.push(self.of(part, inside)));
        Ok(Form::Container(container, parts.into_iter().collect::<Result<_, _>>()?))
    }
}
