//! Reads the tables that a plugin's entry symbol gives.
//!
//! Invariant: no more of a struct is read than the plugin says that it has, and the rest counts as
//! zero. That is what lets the structs grow.

#![allow(unsafe_code)]

use std::ffi::{c_char, c_void};
use std::mem::MaybeUninit;
use std::sync::Arc;

use lozenge_lang::library::{FunctionDecl, HostKind, TypeBody, TypeDecl};

use super::file::EntrySymbol;
use super::object::ResourceType;
use super::{Constructor, Plugin, function};
use crate::engine::declarations::Refusal;
use crate::native::interface::{ConstructorDecl, Declarations};
use crate::native::{abi, wire};

/// The `data` of a function or a constructor, which the host only hands back.
#[derive(Clone, Copy)]
pub(super) struct Data(pub *const c_void);

// SAFETY: the host never looks behind it, and the header lets functions run on any thread.
unsafe impl Send for Data {}
// SAFETY: as for `Send`.
unsafe impl Sync for Data {}

pub(super) fn read(entry: EntrySymbol) -> Result<Plugin, String> {
    let plugin = read_header(entry.table())?;
    // SAFETY: the versions agree, so each table has the structs that the header gives it. All
    // their fields are integers, pointers or optional functions, for which zero is valid.
    let (types, functions, constructors): (
        Vec<abi::Type>,
        Vec<abi::Function>,
        Vec<abi::Constructor>,
    ) = unsafe { (rows(plugin.types)?, rows(plugin.functions)?, rows(plugin.constructors)?) };
    let mut declarations = Declarations {
        types: types.iter().map(declare_type).collect::<Result<_, _>>()?,
        functions: functions.iter().map(declare_function).collect::<Result<_, _>>()?,
        constructors: constructors.iter().map(declare_constructor).collect::<Result<_, _>>()?,
    };
    let interface = declarations.check()?;

    let resources = types.iter().filter(|ty| ty.definition.is_null());
    let resources = resources.map(|ty| ResourceType::new(text(ty.name)?, ty));
    let resources: &'static [ResourceType] = resources.collect::<Result<Vec<_>, String>>()?.leak();
    let checked = functions.iter().zip(interface.functions);
    for (declaration, (row, checked)) in declarations.functions.iter_mut().zip(checked) {
        // SAFETY: as for the other tables.
        let shortcuts: Vec<abi::Shortcut> = unsafe { rows(row.shortcuts)? };
        function::bind(declaration, checked, row, &shortcuts, resources)?;
    }
    let constructors = (constructors.iter().zip(&declarations.constructors).zip(interface.options))
        .map(|((row, declared), options)| {
            Constructor::new(row, declared, options, resources).map(Arc::new)
        })
        .collect::<Result<_, _>>()?;
    Ok(Plugin { declarations, constructors })
}

fn read_header(table: *const abi::Plugin) -> Result<abi::Plugin, String> {
    if table.is_null() {
        return Err("its entry symbol gave no table".into());
    }
    // SAFETY: in every version, the table begins with the version.
    let version = unsafe { table.cast::<u32>().read() };
    if version != abi::ABI {
        let ours = abi::ABI;
        return Err(format!(
            "it was built for ABI version {version}, and this host has version {ours}"
        ));
    }
    // SAFETY: in this version, the table has these fields and `size` bytes, and zero is valid for
    // each of the others.
    let plugin: abi::Plugin = unsafe { read_prefix(table.cast(), (*table).size as usize) };
    if plugin.abi == 0 {
        return Err("its table has no size: begin it with `LZ_VERSION`".into());
    }
    if plugin.revision > abi::REVISION {
        let (theirs, ours) = (plugin.revision, abi::REVISION);
        return Err(format!("it needs ABI revision {theirs}, and this host has revision {ours}"));
    }
    match text(plugin.error)? {
        "" => Ok(plugin),
        error => Err(error.into()),
    }
}

/// # Safety
/// `start` points at the first `size` bytes of a `T`, each of whose fields may be zero.
unsafe fn read_prefix<T>(start: *const u8, size: usize) -> T {
    let mut value = MaybeUninit::<T>::zeroed();
    // SAFETY: the caller's promise; no more is copied than either side has.
    unsafe {
        start.copy_to_nonoverlapping(value.as_mut_ptr().cast(), size.min(size_of::<T>()));
        value.assume_init()
    }
}

/// # Safety
/// The table keeps to the header, and its rows are as for [`read_prefix`].
unsafe fn rows<T>(abi::Table { items, count, stride }: abi::Table) -> Result<Vec<T>, String> {
    if count > 0 && (items.is_null() || stride == 0) {
        return Err("one of its tables has no items or no stride: make it with `LZ_TABLE`".into());
    }
    // SAFETY: the caller's promise.
    Ok((0..count)
        .map(|at| unsafe { read_prefix(items.cast::<u8>().add(at * stride), stride) })
        .collect())
}

/// Only for the pointers of a plugin's tables.
fn text(pointer: *const c_char) -> Result<&'static str, String> {
    // SAFETY: the header says that these are null or end with a NUL, and that they last.
    let bytes = unsafe { wire::c_bytes(pointer) };
    str::from_utf8(bytes).map_err(|_| format!("its text `{}` is not UTF-8", bytes.escape_ascii()))
}

fn required(pointer: *const c_char, what: &str) -> Result<&'static str, String> {
    Some(text(pointer)?).filter(|text| !text.is_empty()).ok_or_else(|| format!("{what} is missing"))
}

fn declare_type(ty: &abi::Type) -> Result<TypeDecl, String> {
    let name = required(ty.name, "the name of a type")?;
    let body = match ty.definition.is_null() {
        true if ty.flags & abi::OPAQUE != 0 => TypeBody::Host(HostKind::Opaque),
        true => TypeBody::Host(HostKind::Resource { sync: ty.flags & abi::SYNC != 0 }),
        false => TypeBody::Script(text(ty.definition)?.into()),
    };
    let non_exhaustive = ty.flags & abi::NON_EXHAUSTIVE != 0;
    Ok(TypeDecl { non_exhaustive, ..TypeDecl::new(name, text(ty.doc)?, body) })
}

fn declare_function(function: &abi::Function) -> Result<FunctionDecl, String> {
    let signature = required(function.signature, "the signature of a function")?;
    let (header, module) = match text(function.owner)? {
        "" => (String::new(), text(function.module)?),
        owner => (format!("impl {owner}"), ""),
    };
    let mut declaration = FunctionDecl::parse(&header, signature)
        .map_err(|error| Refusal::syntax(*error, signature))?;
    declaration.is_accessor = function.find.is_some();
    Ok(declaration.in_module(module).with_doc(text(function.doc)?))
}

fn declare_constructor(constructor: &abi::Constructor) -> Result<ConstructorDecl, String> {
    Ok(ConstructorDecl {
        name: required(constructor.name, "the name of a constructor")?.into(),
        resource: required(constructor.resource, "the resource of a constructor")?.into(),
        options: text(constructor.options)?.into(),
    })
}
