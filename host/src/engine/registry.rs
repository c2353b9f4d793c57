//! Turns the host's Rust types and functions into a checked library.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use lozenge_lang::diagnostic::Code;
use lozenge_lang::library::{
    Body, EntryPointDecl, FunctionDecl, Library, Role, TypeBody, TypeDecl,
};
use lozenge_lang::source::Source;

use super::declarations::{self, Signatures, built_ins, is_built_in_type, is_name};
use super::definitions::Definitions;
use super::yielding::Rivals;
use super::{accessors, fields, verify};
use crate::convert::opaque::RestoreFn;
use crate::convert::types::{DataType, HostType, Kind, comma_separated};
use crate::{Error, HostFunction, Result, Type};

/// Adds declarations that are ready and checked, such as those of a native plugin.
pub(crate) type Extension = Arc<dyn Fn(&mut Library) -> Result<()> + Send + Sync>;

/// Which Rust type has a name. It tells a second mention of that type from a clash with another.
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
    /// The types that declarations have mentioned. `add_pending` works through them in order.
    pending: Vec<Type>,
    /// Each operator with the types of its operands, as text.
    operators: HashSet<String>,
    pub(super) restorers: HashMap<&'static str, RestoreFn>,
}

impl Registry {
    /// Gathers these, the members of each type, and every type that any of them mentions.
    pub(super) fn collect(types: Vec<Type>, functions: Vec<HostFunction>) -> Result<Registry> {
        let mut registry = Registry { pending: types, ..Registry::default() };
        functions.into_iter().try_for_each(|it| registry.add_function(it.named_owner(), it))?;
        registry.add_pending()?;
        accessors::check(&registry.functions)?;
        fields::check(&registry.functions)?;
        Ok(registry)
    }

    fn add_pending(&mut self) -> Result<()> {
        let mut next = 0;
        while let Some(&ty) = self.pending.get(next) {
            next += 1;
            match ty.0 {
                #[cfg(feature = "time")]
                Kind::Opaque(host) if crate::convert::system::jiff::is_built_in(host) => {}
                Kind::Resource(host, _) | Kind::Opaque(host) => self.add_host_type(host)?,
                Kind::Data(declaration) => self.add_data_type(declaration())?,
                _ => self.pending.extend(ty.parts()),
            }
        }
        self.pending.clear();
        Ok(())
    }

    /// Takes the name for a type, and returns whether this is the first mention of that type.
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

    fn add_host_type(&mut self, host: &'static HostType) -> Result<()> {
        if self.claim(host.name, Identity::Host(host.id))? {
            let members = (host.members)();
            #[cfg(feature = "macros")]
            let members = crate::capability::with_later_yielding(host.id, members);
            self.restorers.extend(host.restore.map(|restore| (host.name, restore)));
            self.types.push(TypeDecl::new(
                host.name,
                members.doc.clone(),
                TypeBody::Host(host.kind),
            ));
            members
                .functions
                .into_iter()
                .try_for_each(|it| self.add_function(Some(host.name), it))?;
        }
        Ok(())
    }

    fn add_data_type(&mut self, data: &'static DataType) -> Result<()> {
        let body = TypeBody::Script(data.to_string().into());
        if self.claim(data.name, Identity::Data(body.clone()))? {
            verify::plain_fields(data)?;
            let ty = TypeDecl::new(data.name, data.doc, body);
            self.types.push(TypeDecl { non_exhaustive: data.non_exhaustive, ..ty });
            self.pending.extend(data.fields().map(|field| field.ty));
            let mut functions = (data.members)().functions.into_iter();
            functions.try_for_each(|it| self.add_function(Some(data.name), it))?;
        }
        Ok(())
    }

    fn add_function(&mut self, owner: Option<&'static str>, function: HostFunction) -> Result<()> {
        let declaration = function.declaration(owner)?;
        verify::rust_types(&declaration, &function)?;
        if let Role::Operator(symbol) = &function.role {
            let operands = comma_separated(function.visible().map(|(_, ty)| ty));
            let operator = format!("`{symbol}` for `({operands})`");
            if !self.operators.insert(operator.clone()) {
                return Err(Error::new(Code::Name, format!("there is already a {operator}")));
            }
        }
        if !function.yields {
            self.pending.extend(function.body.parameters.iter().chain([&function.body.result]));
        }
        self.functions.push((declaration, function));
        Ok(())
    }

    /// Leaves out each function that yields and has no room, and gathers the types of the others.
    fn give_way(&mut self, extensions: &[Extension], definitions: &Definitions) -> Result<()> {
        if !self.functions.iter().any(|(_, it)| it.yields) {
            return Ok(());
        }
        let mut natives = Library::default();
        extensions.iter().try_for_each(|extend| extend(&mut natives))?;
        let rivals = Rivals::new(&self.types, &self.functions, &natives, definitions);
        let stays =
            self.functions.iter().map(|(own, it)| !it.yields || rivals.leave_room_for(own, it));
        let mut stays = stays.collect::<Vec<_>>().into_iter();
        self.functions.retain(|_| stays.next() == Some(true));
        for (_, function) in self.functions.iter().filter(|(_, it)| it.yields) {
            self.pending.extend(function.body.parameters.iter().chain([&function.body.result]));
        }
        self.add_pending()
    }

    pub(super) fn into_library(
        mut self,
        extensions: &[Extension],
        files: &[Arc<Source>],
        mut entry_points: Vec<EntryPointDecl>,
    ) -> Result<Arc<Library>> {
        if self.types.is_empty()
            && self.functions.is_empty()
            && extensions.is_empty()
            && files.is_empty()
            && entry_points.is_empty()
        {
            return Ok(built_ins().clone());
        }
        let mut definitions = Definitions::read(files)?;
        self.give_way(extensions, &definitions)?;
        definitions.reconcile(&mut self.types, &mut self.functions);

        let mut library = Library::clone(built_ins());
        entry_points.append(&mut definitions.entry_points);
        entry_points.sort_by(|one, two| one.function.name().cmp(two.function.name()));
        entry_points.dedup_by(|one, two| one.function.name() == two.function.name());
        library.entry_points = entry_points;
        self.types.into_iter().for_each(|ty| library.add_type(ty));
        extensions.iter().try_for_each(|extend| extend(&mut library))?;
        definitions.omit_those_in(&library);
        definitions.types.into_iter().for_each(|ty| library.add_type(ty));

        // A Rust function is bound to its checked signature, so a draft without code is checked first.
        let mut draft = library.clone();
        let first = draft.functions().len();
        for function in self.functions.iter().map(|it| &it.0).chain(&definitions.functions) {
            declarations::add_function(&mut draft, function.clone())?;
        }
        let analysis = declarations::check(&draft, first)?;
        let signatures = Signatures::new(&analysis);
        for ((mut declaration, function), drafted) in
            self.functions.into_iter().zip(&draft.functions()[first..])
        {
            let binding = verify::bind(&signatures, drafted, &function)?;
            let shortcuts = function.shortcuts.iter();
            declaration.shortcuts = shortcuts
                .map(|(shortcut, body)| (*shortcut, (body.bind)(binding.clone())))
                .collect();
            declaration.is_accessor = function.is_accessor;
            library
                .add_function(declaration.with_body(Body::Native((function.body.bind)(binding))));
        }
        definitions.functions.into_iter().for_each(|function| library.add_function(function));
        Ok(Arc::new(library))
    }
}
