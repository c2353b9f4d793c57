//! Writes the tables that a Rust plugin's entry symbol gives.
//!
//! Invariant: all that the tables point to is leaked, once, since the host reads it for as long as
//! the process runs.

use std::ffi::{CString, c_char, c_void};
use std::panic::catch_unwind;
use std::ptr;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicPtr, Ordering};

use lozenge_lang::hir::Shape;
use lozenge_lang::library::{Body, FunctionDecl, HostKind, Role, TypeBody, TypeDecl};

use super::call::{self, Function, Maker};
use super::{Constructor, Exports, host, key, object, opaque};
use crate::convert::types::{Field, Kind, comma_separated};
use crate::declare::OUTER_METER;
use crate::native::abi;
use crate::native::interface::{CheckedFunction, ConstructorDecl, Declarations, Form};
use crate::{Engine, Error, Type};

/// Holds a plugin's table once it has been made. [`export!`](crate::export) keeps one in a `static`.
#[derive(Debug, Default)]
pub struct TableCell(OnceLock<AtomicPtr<abi::Plugin>>);

impl TableCell {
    /// Nothing is declared until the host asks.
    pub const fn new() -> TableCell {
        TableCell(OnceLock::new())
    }

    /// An `lz_plugin`. If the exports are wrong, it says why in place of declaring them.
    pub fn table(&self, exports: fn() -> Exports) -> *const c_void {
        let table = self.0.get_or_init(|| {
            OUTER_METER.get_or_init(|| host::relay);
            let panicked = |payload| Err(describe(Error::panicked("export!", payload)));
            let table = catch_unwind(|| tables(exports())).unwrap_or_else(panicked);
            let table = table.unwrap_or_else(|why| abi::Plugin { error: text(&why), ..empty() });
            AtomicPtr::new(Box::into_raw(Box::new(table)))
        });
        table.load(Ordering::Relaxed).cast()
    }
}

fn describe(error: Error) -> String {
    let first = error.first();
    comma_separated([&first.message].into_iter().chain(&first.notes))
}

fn empty() -> abi::Plugin {
    let none = abi::Table { items: ptr::null(), count: 0, stride: 0 };
    abi::Plugin {
        abi: abi::ABI,
        revision: 0,
        size: size_of::<abi::Plugin>() as u32,
        types: none,
        functions: none,
        constructors: none,
        error: ptr::null(),
    }
}

fn tables(exports: Exports) -> Result<abi::Plugin, String> {
    let Exports { mut builder, constructors, has_loose_results } = exports;
    let mut declarations = Declarations::default();
    for constructor in &constructors {
        let fields = option_fields(constructor)?;
        builder = fields.iter().fold(builder, |builder, field| builder.with_type(field.ty));
        declarations.constructors.push(ConstructorDecl {
            name: constructor.name.clone(),
            resource: constructor.resource.into(),
            options: comma_separated(
                fields.iter().map(|field| format!("{}: {}", field.name, field.ty)),
            ),
        });
    }
    let (engine, built_in) = (builder.build().map_err(describe)?, Engine::new());
    let (library, built_in) = (engine.library(), built_in.library());
    declarations.types = library.types()[built_in.types().len()..].to_vec();
    let functions = &library.functions()[built_in.functions().len()..];
    declarations.functions = functions.iter().map(|function| (**function).clone()).collect();
    let interface = declarations.check()?;

    // A plugin states the oldest revision that it works with.
    let is_recent = has_loose_results
        || declarations.types.iter().any(|ty| ty.non_exhaustive || is_opaque(ty))
        || declarations.functions.iter().zip(&interface.functions).any(needs_revision_1);
    let revision = if is_recent { abi::REVISION } else { 0 };
    let flags = if has_loose_results { abi::LOOSE } else { 0 };
    let functions = declarations.functions.iter().zip(interface.functions);
    let functions = functions.map(|(declared, checked)| function_row(declared, checked, flags));
    let makers = constructors.into_iter().zip(interface.options);
    let makers = makers.map(|(constructor, options)| Maker { constructor, options });
    Ok(abi::Plugin {
        revision,
        functions: table(functions.collect::<Result<_, _>>()?),
        types: table(declarations.types.iter().map(type_row).collect()),
        constructors: table(
            declarations.constructors.iter().zip(makers).map(constructor_row).collect(),
        ),
        ..empty()
    })
}

fn is_opaque(ty: &TypeDecl) -> bool {
    ty.body == TypeBody::Host(HostKind::Opaque)
}

fn needs_revision_1((declared, checked): (&FunctionDecl, &CheckedFunction)) -> bool {
    let is_recent = |form: &Form| match form {
        Form::Container(..) => form.object().is_some(),
        _ => matches!(form, Form::Keeping(..)),
    };
    declared.role != Role::Function
        || declared.is_reentrant
        || checked.signature.parameters.iter().any(is_recent)
        || declared.is_accessor
        || declared.module.contains("::")
        || checked.changes_self
        || checked.signature.gives_iterator()
}

fn option_fields(constructor: &Constructor) -> Result<&'static [Field], String> {
    match constructor.options.0 {
        Kind::Data(data) if data().is_struct && data().variants[0].shape != Shape::Tuple => {
            Ok(data().variants[0].fields)
        }
        _ if constructor.options.is(&Type::UNIT) => Ok(&[]),
        _ => {
            Err(format!("the options of `{}` must be a struct with named fields", constructor.name))
        }
    }
}

fn text(text: &str) -> *const c_char {
    CString::new(text.replace('\0', "")).unwrap_or_default().into_raw()
}

fn data<T: Send + Sync>(data: T) -> *const c_void {
    Box::into_raw(Box::new(data)).cast()
}

fn table<T>(rows: Vec<T>) -> abi::Table {
    abi::Table { count: rows.len(), stride: size_of::<T>(), items: rows.leak().as_ptr().cast() }
}

fn type_row(ty: &TypeDecl) -> abi::Type {
    let is_sync = ty.body == TypeBody::Host(HostKind::Resource { sync: true });
    abi::Type {
        name: text(&ty.name),
        doc: text(&ty.doc),
        definition: if let TypeBody::Script(item) = &ty.body { text(item) } else { ptr::null() },
        flags: if is_sync { abi::SYNC } else { 0 }
            | if is_opaque(ty) { abi::OPAQUE } else { 0 }
            | if ty.non_exhaustive { abi::NON_EXHAUSTIVE } else { 0 },
        drop: Some(object::destroy),
        footprint: Some(object::footprint),
        memory: Some(object::memory),
        equals: Some(opaque::equals),
        compare: Some(opaque::compare),
        hash: Some(opaque::hash),
        show: Some(opaque::show),
    }
}

fn function_row(
    declared: &FunctionDecl,
    checked: CheckedFunction,
    flags: u32,
) -> Result<abi::Function, String> {
    let Body::Native(code) = declared.body.clone() else {
        return Err(format!("`{}` is declared, but has no code", checked.signature.name));
    };
    let shortcuts = abi::OPERATIONS.into_iter().filter_map(|(number, _, operation)| {
        let code = declared.shortcut(operation)?.clone();
        let function = Function { code, checked: checked.shortcut(declared, operation)? };
        Some(abi::Shortcut { operation: number, call: Some(call::function), data: data(function) })
    });
    Ok(abi::Function {
        signature: text(&declared.definition()),
        doc: text(&declared.doc),
        owner: text(declared.owner_name().unwrap_or_default()),
        module: text(&declared.module),
        call: Some(call::function),
        flags,
        find: declared.is_accessor.then_some(key::find),
        release: Some(key::release),
        next: Some(key::next),
        forget: Some(key::forget),
        shortcuts: table(shortcuts.collect()),
        data: data(Function { code, checked }),
    })
}

fn constructor_row((declared, maker): (&ConstructorDecl, Maker)) -> abi::Constructor {
    abi::Constructor {
        name: text(&declared.name),
        resource: text(&declared.resource),
        options: text(&declared.options),
        plan: Some(call::plan),
        open: Some(call::open),
        data: data(maker),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Calls, EngineBuilder, Handler, Iter};

    fn revision(builder: EngineBuilder) -> Result<u32, String> {
        tables(builder.into()).map(|plugin| plugin.revision)
    }

    #[test]
    fn a_plugin_asks_for_the_oldest_revision_that_it_can() {
        assert_eq!(revision(Engine::builder().function("a::one", || 1_i64)), Ok(0));
        for builder in [
            Engine::builder().function("a::b::one", || 1_i64),
            Engine::builder().constant("ONE", 1_i64),
            Engine::builder().function("all", || Some(Iter::new(0_i64..))),
            Engine::builder().function("emit", |_: Calls<'_>| ()),
            Engine::builder().function("on", |_: Vec<Handler<()>>| ()),
        ] {
            assert_eq!(revision(builder), Ok(1));
        }
    }
}
