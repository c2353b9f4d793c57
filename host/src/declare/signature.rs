//! Works out the script's signature of a host function from its Rust types.

use lozenge_lang::library::{Body, FunctionDecl, FunctionKind, Owner, Receiver, Role};
use lozenge_lang::syntax::without_function_name;

use super::HostFunction;
use crate::Type;
use crate::convert::types::{
    Kind, Natural, Passing, Sought, Spelling, comma_separated, generic_name,
};
use crate::engine::declarations::{Refusal, is_name};

/// The type parameter of a result that the script chooses the type of.
const CHOSEN: &str = "T";

fn is_resource(ty: &Type) -> bool {
    matches!(ty.as_required().0, Kind::Resource(..))
}

pub(crate) fn is_callback(ty: &Type) -> bool {
    matches!(ty.0, Kind::Callback(..))
}

impl HostFunction {
    /// The name without its module.
    pub(crate) fn short_name(&self) -> &str {
        self.name.rsplit("::").next().unwrap_or_default()
    }

    /// Whether it takes a [`Calls`](crate::Calls).
    fn is_reentrant(&self) -> bool {
        Type::any_holds(self.body.parameters, Sought::Reentrant)
    }

    /// The parameters that scripts see.
    pub(crate) fn visible(&self) -> impl Iterator<Item = (String, &'static Type)> {
        let named = self.body.parameters.iter().enumerate().map(|(position, ty)| {
            let name = self.names.get(position).filter(|name| *name != "self");
            (name.cloned().unwrap_or_else(|| format!("argument{}", position + 1)), ty)
        });
        named.filter(|(_, ty)| !matches!(ty.0, Kind::Context { .. }))
    }

    /// What scripts are told about the function, as a member of `owner` if there is one. Its code is
    /// absent until the signature has been checked.
    pub(crate) fn declaration(&self, owner: Option<&'static str>) -> Result<FunctionDecl, Refusal> {
        let (name, text) = (self.short_name(), self.text(owner));
        let block = owner.map(Owner::named);
        let mut declaration = if self.signature.is_none() && is_name(name) {
            let kind = FunctionKind::new(block, self.receiver(owner));
            FunctionDecl::new(kind, name.to_owned(), text, Body::Absent)
        } else {
            let parsed = FunctionDecl::parse(block.as_ref().map_or("", |it| &it.header), &text);
            parsed.map_err(|error| Refusal::syntax(*error, &text))?.with_body(Body::Absent)
        };
        declaration.role = self.role.clone();
        declaration.is_reentrant = self.is_reentrant();
        let module = self.name.rsplit_once("::").filter(|_| owner.is_none()).map_or("", |it| it.0);
        Ok(declaration.in_module(module.to_owned()).with_doc(self.doc.clone()))
    }

    /// The type that the function is a method of because of its name: `Vec3` for `Vec3::length`, if
    /// its first parameter is a `Vec3`.
    pub(crate) fn named_owner(&self) -> Option<&'static str> {
        if self.owner.is_some() {
            return self.owner;
        }
        let (owner, _) = self.first_parameter()?;
        let is_method = || self.declaration(Some(owner)).is_ok_and(|it| it.receiver().is_some());
        (self.name.rsplit_once("::")?.0 == owner && is_method()).then_some(owner)
    }

    /// How the function takes `self`, which it does if its first parameter is of the owner's type.
    fn receiver(&self, owner: Option<&'static str>) -> Option<Receiver> {
        let (ty, receiver) = self.first_parameter()?;
        (ty == owner?).then_some(if self.changes_self { Receiver::Mutable } else { receiver })
    }

    /// The name of the first parameter's type, and how it would be taken as `self`.
    fn first_parameter(&self) -> Option<(&'static str, Receiver)> {
        let first = self.body.parameters.iter().find(|ty| !matches!(ty.0, Kind::Context { .. }))?;
        let name = match first.0 {
            Kind::Resource(ty, Passing::Owned) => return Some((ty.name, Receiver::Move)),
            Kind::Resource(ty, Passing::View) => return Some((ty.name, Receiver::View)),
            Kind::Resource(ty, _) | Kind::Opaque(ty) => ty.name,
            Kind::Data(declaration) => declaration().name,
            Kind::Int => "Int",
            Kind::Float => "Float",
            Kind::Bool => "Bool",
            Kind::String => "String",
            Kind::Bytes => "Bytes",
            _ => return None,
        };
        Some((name, Receiver::Value))
    }

    /// The signature, as that of a member of `owner` if there is one.
    pub(crate) fn text(&self, owner: Option<&'static str>) -> String {
        let name = self.short_name();
        if let Some(written) = &self.signature {
            let one_line = written.split_whitespace().collect::<Vec<_>>().join(" ");
            return format!("fn {name}{}", without_function_name(&one_line));
        }
        let parameters: Vec<_> = self.visible().collect();
        let has_receiver = self.receiver(owner).is_some();
        let texts = (0..parameters.len()).map(|at| match at == 0 && has_receiver {
            true if self.changes_self => "&mut self".into(),
            // A setter takes a dynamic value as its getter gives it.
            _ if matches!(self.role, Role::Set(_)) && at > 0 && at + 1 == parameters.len() => {
                let (name, ty) = &parameters[at];
                format!("{name}: {}", Spelling { ty, chosen: Some("Data"), is_copy: false })
            }
            is_self => parameter(&parameters, at, is_self, self.is_reentrant()),
        });
        let result = match parameters.first().filter(|_| self.is_accessor) {
            Some((whole, _)) => {
                format!(
                    " -> {}",
                    parts(&self.body.result, if has_receiver { "self" } else { whole })
                )
            }
            None => self.result(),
        };
        format!("fn {name}{}({}){result}", self.generics(), comma_separated(texts))
    }

    /// What a dynamic value in the result is. A field cannot have a type argument.
    fn chosen(&self) -> &'static str {
        if let Role::Get(_) = self.role { "Data" } else { CHOSEN }
    }

    fn generics(&self) -> String {
        let types = || self.body.parameters.iter().chain([&self.body.result]);
        let count = types().map(generic_count).max().unwrap_or(0);
        let is_chosen = |kind| matches!(kind, Kind::Dynamic(Natural::Chosen));
        let chosen = self
            .body
            .result
            .contains(&is_chosen)
            .then_some(self.chosen())
            .filter(|&name| name == CHOSEN)
            .map(|name| format!("{name} <: Data"));
        match comma_separated((0..count).map(generic_name).chain(chosen)).as_str() {
            "" => String::new(),
            names => format!("<{names}>"),
        }
    }

    fn result(&self) -> String {
        let result = &self.body.result;
        let text = Spelling { ty: result, chosen: Some(self.chosen()), is_copy: false };
        if result.is(&Type::UNIT) {
            String::new()
        } else if self.fresh {
            // A generic argument that is returned still reaches all that it did, so it is named too.
            let passes =
                |&at: &usize| result.contains(&|it| matches!(it, Kind::Generic(n) if n == at));
            match comma_separated((0..generic_count(result)).filter(passes).map(generic_name))
                .as_str()
            {
                "" => format!(" -> {text}^fresh"),
                names => format!(" -> {text}^{{fresh, {names}}}"),
            }
        } else {
            format!(" -> {text}")
        }
    }
}

/// The result of an accessor, in which each resource reaches the parameter `whole` and is not new.
fn parts(ty: &Type, whole: &str) -> String {
    match ty.0 {
        Kind::Resource(..) => format!("{ty}^{whole}"),
        Kind::Option(part) => format!("Option<{}>", parts(part, whole)),
        Kind::List(part) => format!("List<{}>", parts(part, whole)),
        Kind::Map(key, part) => format!("Map<{key}, {}>", parts(part, whole)),
        Kind::Result(part, Type(Kind::String)) => format!("Result<{}>", parts(part, whole)),
        Kind::Result(part, error) => format!("Result<{}, {error}>", parts(part, whole)),
        _ => ty.to_string(),
    }
}

fn generic_count(ty: &Type) -> usize {
    match ty.0 {
        Kind::Generic(position) => position + 1,
        _ => ty.parts().map(generic_count).max().unwrap_or(0),
    }
}

fn parameter(
    all: &[(String, &Type)],
    position: usize,
    is_self: bool,
    is_reentrant: bool,
) -> String {
    let (name, ty) = (if is_self { "self" } else { &all[position].0 }, all[position].1);
    let others = || all.iter().enumerate().filter(|(at, _)| *at != position).map(|(_, it)| it.1);
    let beside_resource = others().any(is_resource);
    match ty.0 {
        // The other resource could store the moved one, and so keep alive all that it reaches.
        // Therefore it must reach nothing.
        Kind::Resource(_, Passing::Owned) if beside_resource => format!("move {name}: {ty}^{{}}"),
        Kind::Resource(_, Passing::Owned) if is_self => "move self".into(),
        Kind::Resource(_, Passing::Owned) => format!("move {name}: {ty}"),
        // A handler runs only after this call, so it may use the resource that it is registered with.
        Kind::Resource(_, Passing::Exclusive)
            if others().any(Type::keeps_handler)
                && !is_reentrant
                && !beside_resource
                && !others().any(is_callback) =>
        {
            format!("{name}: {ty}^any")
        }
        Kind::Resource(_, Passing::View) if is_self => "&self".into(),
        _ if is_self && !ty.keeps_handler() => "self".into(),
        Kind::Callback(..) if beside_resource => {
            // Only one callback runs at a time, so they need not be separate from each other.
            let earlier = all[..position].iter().filter(|(_, ty)| is_callback(ty));
            match comma_separated(earlier.map(|(name, _)| name)).as_str() {
                "" => format!("{name}: ({ty})^fresh"),
                names => format!("{name}: ({ty})^{{fresh, {names}}}"),
            }
        }
        _ if ty.keeps_handler() => format!("{name}: ({ty})^*host"),
        _ => format!("{name}: {ty}"),
    }
}
