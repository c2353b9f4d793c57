//! The built-ins that are declared only when a script first names one, such as the module `csv`.
//!
//! Invariant: a lookup comes here only after the library's own declarations have failed it. So an
//! extension adds nothing to start-up, and yields each of its names to a host that has the same.

use std::sync::{Arc, OnceLock};

use super::{FunctionDecl, Library, TypeDecl};

/// The position of an extension's function has the extension's number, from 1, above these bits.
const POSITION_BITS: u32 = 24;

#[derive(Debug)]
pub struct Extension {
    /// The module that it is, or else the empty text.
    module: &'static str,
    /// What it declares outside that module: whole types such as `BinaryHeap`, and single functions
    /// such as `String::find_from` or `::dbg`.
    others: &'static [&'static str],
    /// It is `None` if the module was left out of this build.
    declare: Option<fn(&mut Library)>,
    declared: OnceLock<Library>,
}

impl Extension {
    /// A module. Its types have their whole paths for names, so no host's type can clash with one.
    pub const fn module(name: &'static str, declare: Option<fn(&mut Library)>) -> Extension {
        Extension { module: name, others: &[], declare, declared: OnceLock::new() }
    }

    pub const fn items(names: &'static [&'static str], declare: fn(&mut Library)) -> Extension {
        Extension { module: "", others: names, declare: Some(declare), declared: OnceLock::new() }
    }

    /// Whether it may declare the member `name` of that module or type.
    fn covers(&self, scope: &str, name: &str) -> bool {
        let is_named = |path: &&str| {
            let rest = path.strip_prefix(scope);
            rest.is_some_and(|rest| rest.is_empty() || rest.strip_prefix("::") == Some(name))
        };
        let module = scope.split_once(':').map_or(scope, |(module, _)| module);
        !module.is_empty() && module == self.module || self.others.iter().any(is_named)
    }

    fn library(&self) -> &Library {
        self.declared.get_or_init(|| {
            let mut library = Library::default();
            self.declare.inspect(|declare| declare(&mut library));
            library
        })
    }
}

impl Library {
    pub fn set_extensions(&mut self, extensions: &'static [Extension]) {
        self.extensions = extensions;
    }

    /// The extensions that may declare that member, each with the position of its first function.
    fn covering(&self, scope: &str, name: &str) -> impl Iterator<Item = (usize, &'static Library)> {
        let numbered = (1_usize..).zip(self.extensions);
        numbered
            .filter(move |(_, extension)| extension.covers(scope, name))
            .map(|(number, extension)| (number << POSITION_BITS, extension.library()))
            // The methods of a built-in type go with it when the host takes its name.
            .filter(move |(_, it)| !self.hides_type_of(it, scope))
    }

    /// Whether the extension has a type of that name, and the host a type or a module.
    fn hides_type_of(&self, extension: &Library, name: &str) -> bool {
        let mut own = self.functions[self.built_ins..].iter();
        extension.type_named(name).is_some()
            && (self.type_named(name).is_some()
                || own.any(|it| it.module.split("::").next() == Some(name)))
    }

    /// The function at a position, which may be one that an extension gave.
    pub fn function(&self, position: usize) -> &Arc<FunctionDecl> {
        match (position >> POSITION_BITS).checked_sub(1) {
            None => &self.functions[position],
            Some(at) => &self.extensions[at].library().functions[position % (1 << POSITION_BITS)],
        }
    }

    /// A function that takes or gives an `Iter` is hidden with that type.
    fn can_offer(&self, function: &FunctionDecl) -> bool {
        !matches!(self.iter, Some((_, true))) || !function.signature().contains("Iter<")
    }

    pub(super) fn is_of_extension(position: usize) -> bool {
        position >> POSITION_BITS > 0
    }

    /// The positions of the extensions' functions of that name, in that module or type.
    pub fn extension_functions(&self, scope: &str, name: &str) -> Vec<usize> {
        let found = self.covering(scope, name).flat_map(|(first, library)| {
            let members = library.functions_named(name);
            let members = members.filter(|(_, it)| it.scope() == scope && self.can_offer(it));
            members.map(move |(position, _)| first + position)
        });
        found.collect()
    }

    pub(super) fn extension_operators(&self, owner: &str, symbol: &str) -> Vec<usize> {
        let found = self.covering(owner, symbol).flat_map(|(first, library)| {
            library.operators(owner, symbol).into_iter().map(move |position| first + position)
        });
        found.collect()
    }

    /// As [`Library::type_named`], with the types of the extensions.
    pub fn find_type(&self, name: &str) -> Option<&TypeDecl> {
        let added = || self.covering(name, "").find_map(|(_, library)| library.type_named(name));
        // A module's own name has no path, and looking for a type of that name would declare it.
        self.type_named(name).or_else(|| (!self.is_extension(name)).then(added)?)
    }

    fn is_extension(&self, module: &str) -> bool {
        self.extensions.iter().any(|extension| extension.module == module)
    }

    pub(super) fn extension_modules(&self) -> impl Iterator<Item = &str> {
        let present = self.extensions.iter().filter(|extension| extension.declare.is_some());
        present.map(|extension| extension.module)
    }

    /// Whether this is a module of the standard library that the host was built without.
    pub fn is_left_out(&self, module: &str) -> bool {
        self.is_extension(module) && self.modules().all(|known| known != module)
    }

    /// This library with all that its extensions add, for whoever lists the declarations.
    pub fn expanded(&self) -> &Library {
        self.expanded.get_or_init(|| {
            let mut whole = Library { extensions: &[], ..self.clone() };
            for added in self.extensions.iter().map(Extension::library) {
                let is_free = |name: &str| !self.hides_type_of(added, name);
                for ty in added.types.iter().filter(|ty| is_free(&ty.name)) {
                    whole.add_type(ty.clone());
                }
                for function in
                    added.functions.iter().filter(|it| is_free(it.scope()) && self.can_offer(it))
                {
                    let mut namesakes = self.functions_named(function.name());
                    if !namesakes.any(|(_, own)| own.clashes_with(function)) {
                        whole.add_function(FunctionDecl::clone(function));
                    }
                }
            }
            Box::new(whole)
        })
    }
}
