//! Checks a plugin's declarations, and works out how each argument and result crosses.
//!
//! Both sides run this on the same text, which is why they agree on what each value is.
//!
//! Invariant: a plugin is checked against the built-ins alone. It cannot name a type of the
//! application or of another plugin, whose objects it could not use.

use std::collections::HashSet;
use std::sync::Arc;

use lozenge_lang::hir::{AdtId, Mode, Ty, TyKind};
use lozenge_lang::library::{
    Body, FunctionDecl, FunctionKind, HostKind, Library, Receiver, TypeBody, TypeDecl,
};
use lozenge_lang::store::{self, Fields};

use super::members;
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
#[derive(Clone)]
pub(super) enum Form {
    /// The type may mention the function's type parameters that are bounded by `Data`.
    Plain(store::Type),
    /// The plugin sees only a handle. The loader checks by the `Ty` that a handle which comes back is
    /// of the right type.
    Generic(#[cfg(feature = "native")] Ty),
    Object(Arc<str>, Passing),
    /// A resource in the result of an accessor. It is a view if its passing is.
    Part(Arc<str>, Passing),
    /// It has the signature of one step.
    Iter(Arc<Signature>),
    Callback(Vec<Form>, Box<Form>),
    /// It holds functions that the plugin may keep. Each of their types has a signature here, which
    /// is named by the type's text.
    Keeping(store::Type, Vec<Arc<Signature>>),
    /// Only a [`Side`](super::codec::Side) meets this, for a function inside a [`Form::Keeping`].
    Handler(Arc<Signature>),
    /// The same, for an opaque value inside plain data.
    Opaque(Arc<str>),
    /// It holds something that is not plain data.
    Container(Container, Vec<Form>),
}

impl Form {
    /// Whether it, or a form that it gives a script, passes the test.
    pub fn contains(&self, test: &dyn Fn(&Form) -> bool) -> bool {
        test(self)
            || match self {
                Form::Container(_, parts) | Form::Callback(parts, _) => {
                    parts.iter().any(|part| part.contains(test))
                }
                Form::Iter(step) => step.result.contains(test),
                _ => false,
            }
    }

    pub fn is_plain(&self) -> bool {
        matches!(self, Form::Plain(_))
    }

    /// For a parameter, the resource that it is, or that it is an `Option` of.
    pub fn object(&self) -> Option<(&Arc<str>, Passing)> {
        match self {
            Form::Object(name, passing) => Some((name, *passing)),
            Form::Container(Container::Option, payload) => payload[0].object(),
            _ => None,
        }
    }

    pub fn optional(self) -> Form {
        Form::Container(Container::Option, vec![self])
    }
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

impl Signature {
    pub fn gives_iterator(&self) -> bool {
        let is_iter = |form: &Form| matches!(form, Form::Iter(_));
        self.parameters.iter().chain([&self.result]).any(|form| form.contains(&is_iter))
    }

    /// Whether it borrows a resource, and after that takes only plain data.
    pub fn borrows_one_resource(&self) -> bool {
        matches!(&self.parameters[..], [Form::Object(_, Passing::View | Passing::Exclusive), rest @ ..]
            if rest.iter().all(Form::is_plain))
    }
}

/// The checked declarations, in their order.
pub(super) struct Interface {
    pub functions: Vec<CheckedFunction>,
    pub options: Vec<store::Type>,
}

pub(super) struct CheckedFunction {
    pub signature: Signature,
    /// Those of its parameters, for comparing with another function's.
    pub types: Vec<Ty>,
    /// How many of its type parameters are bounded by `Data`.
    pub described: usize,
    /// The positions of the arguments that an object in the result reaches.
    pub made_from: Vec<usize>,
    /// It takes `&mut self`, so its result crosses as a pair: the new value, and the result itself.
    pub changes_self: bool,
    /// The type of its result, if that is a list or a map that may have shortcuts.
    pub collection: Option<Collection>,
}

pub(super) struct Collection {
    /// `None` for a list.
    pub key: Option<Form>,
    pub element: Form,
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
        let options = options.collect::<Result<_, _>>()?;
        members::check(&self.functions, &functions)?;
        Ok(Interface { options, functions })
    }

    /// Checks that each method and constructor belongs to a type that the plugin can provide.
    fn check_owners(&self) -> Result<(), String> {
        let is_enum = |ty: &TypeDecl| matches!(&ty.body, TypeBody::Script(item) if item.trim_start().starts_with("enum"));
        if let Some(ty) = self.types.iter().find(|ty| ty.non_exhaustive && !is_enum(ty)) {
            return Err(format!("`{}` is `non_exhaustive`, but is not an enum", ty.name));
        }
        let body = |name: &str| self.types.iter().find(|ty| ty.name == name).map(|ty| &ty.body);
        if let Some(owner) =
            self.functions.iter().flat_map(FunctionDecl::owner_name).find(|it| body(it).is_none())
        {
            return Err(format!("it has a function of `{owner}`, which is not one of its types"));
        }
        for (at, ConstructorDecl { name, resource, .. }) in self.constructors.iter().enumerate() {
            if !matches!(body(resource), Some(TypeBody::Host(HostKind::Resource { .. }))) {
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
    let forms = Forms(&checked);
    let changes_self = declaration.receiver() == Some(Receiver::Mutable)
        && program.is_data(program[function.params[0].var].ty);
    let parameters: Vec<Form> = (function.params.iter().enumerate())
        .map(|(at, parameter)| {
            let mode = if at == 0 && changes_self { Mode::Value } else { parameter.mode };
            let ty = program[parameter.var].ty;
            match contract.params[at].kept && mode == Mode::Value {
                true => forms.keeping(ty),
                false => forms.of(ty, Position::Argument(mode)),
            }
        })
        .collect::<Result<_, _>>()?;
    let position =
        if declaration.is_accessor { Position::Found } else { Position::FromPlugin(Mode::Move) };
    // The defaults of a struct may have collections of handlers, which are empty.
    let is_default = declaration.name() == "default" && parameters.is_empty();
    let mut result = forms.of(function.result, position).or_else(|why| {
        is_default.then(|| forms.keeping(function.result).ok()).flatten().ok_or(why)
    })?;
    if changes_self {
        result = Form::Container(Container::Tuple, vec![parameters[0].clone(), result]);
    }
    Ok(CheckedFunction {
        signature: Signature { name: declaration.full_name(), parameters, result },
        types: function.params.iter().map(|parameter| program[parameter.var].ty).collect(),
        described: checked.described.len(),
        made_from: declarations::made_from(&contract),
        changes_self,
        collection: forms.collection(function.result, position),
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
    /// The result of an accessor.
    Found,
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
            (&TyKind::Resource { id, view }, Position::Found) => {
                let passing = if view { Passing::View } else { Passing::Exclusive };
                Ok(Form::Part(program[id].name.clone(), passing))
            }
            (TyKind::Adt(id, items), Position::FromPlugin(_)) if program[*id].is_iter => {
                if self.is_generic(ty) {
                    return Err("gives an `Iter` of generic values, whose type is known only \
                                during the call"
                        .into());
                }
                let result = self.of(items[0], Position::FromPlugin(Mode::Move))?.optional();
                let name = "Iter::next".into();
                Ok(Form::Iter(Arc::new(Signature { name, parameters: Vec::new(), result })))
            }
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
            (TyKind::Adt(AdtId::OPTION, payload), Position::Argument(Mode::Value))
                if let TyKind::Resource { .. } = program[payload[0]] =>
            {
                Ok(self.of(payload[0], position)?.optional())
            }
            (TyKind::Tuple(_), _) => container(Container::Tuple),
            (TyKind::List(_), _) => container(Container::List),
            (TyKind::Map(..), _) => container(Container::Map),
            (TyKind::Adt(AdtId::OPTION, _), _) => container(Container::Option),
            (TyKind::Adt(AdtId::RESULT, _), _) => container(Container::Result),
            _ => Err(format!("has a `{}` where it cannot cross the ABI", program.show(ty))),
        }
    }

    /// The form of a parameter that the plugin keeps.
    fn keeping(&self, whole: Ty) -> Result<Form, String> {
        let program = self.0.program;
        let (mut pending, mut seen, mut handlers) = (vec![whole], HashSet::new(), Vec::new());
        while let Some(ty) = pending.pop() {
            match &program[ty] {
                _ if self.is_generic(ty) => {
                    return Err(
                        "keeps a generic value, whose type is known only during the call".into()
                    );
                }
                _ if program.is_data(ty) || !seen.insert(ty) => {}
                TyKind::Fn(_) => handlers.push(Arc::new(self.handler(ty)?)),
                kind @ (TyKind::Tuple(_)
                | TyKind::List(_)
                | TyKind::Map(..)
                | TyKind::Adt(AdtId::OPTION | AdtId::RESULT, _)) => {
                    kind.each_child(|part| pending.push(part))
                }
                TyKind::Adt(id, arguments) if arguments.is_empty() => {
                    let fields = program[*id].variants.iter().flat_map(|&it| &program[it].fields);
                    pending.extend(fields.map(|field| field.ty));
                }
                _ => {
                    let ty = program.show(ty);
                    return Err(format!("keeps a `{ty}`, but a plugin can keep only functions"));
                }
            }
        }
        Ok(Form::Keeping(self.0.describe(whole), handlers))
    }

    fn handler(&self, ty: Ty) -> Result<Signature, String> {
        let name = self.0.program.show(ty);
        let form = self.of(ty, Position::Argument(Mode::Value))?;
        let takes_iterator = form.contains(&|it| matches!(it, Form::Iter(_)));
        match form {
            Form::Callback(parameters, result)
                if !takes_iterator && parameters.len() <= u32::BITS as usize =>
            {
                Ok(Signature { name, parameters, result: *result })
            }
            _ => Err(format!(
                "keeps a `{name}`, but a handler can take no `Iter`, and at most {} arguments",
                u32::BITS
            )),
        }
    }

    fn is_generic(&self, ty: Ty) -> bool {
        let kind = &self.0.program[ty];
        let mut is_generic = matches!(kind, TyKind::Param(_) | TyKind::Top);
        kind.each_child(|child| is_generic |= self.is_generic(child));
        is_generic
    }

    fn collection(&self, ty: Ty, position: Position) -> Option<Collection> {
        let (key, element) = match self.0.program[ty] {
            TyKind::Bytes => (None, Form::Plain(store::Type::Int)),
            TyKind::List(element) => (None, self.of(element, position).ok()?),
            TyKind::Map(key, element) => {
                (Some(self.of(key, position).ok()?), self.of(element, position).ok()?)
            }
            _ => return None,
        };
        let is_fit = self.0.function.generics.is_empty()
            && key.as_ref().is_none_or(Form::is_plain)
            && matches!(element, Form::Plain(_) | Form::Part(..));
        is_fit.then_some(Collection { key, element })
    }

    fn container(&self, container: Container, ty: Ty, position: Position) -> Result<Form, String> {
        let inside = match position {
            Position::Argument(_) | Position::FromScript => Position::FromScript,
            Position::FromPlugin(_) => Position::FromPlugin(Mode::Move),
            Position::Found => Position::Found,
        };
        let mut parts = Vec::new();
        self.0.program[ty].each_child(|part| parts.push(self.of(part, inside)));
        Ok(Form::Container(container, parts.into_iter().collect::<Result<_, _>>()?))
    }
}
