//! Writes and reads definitions files: the host's declarations, without their code.
//!
//! ```text
//! // lozenge definitions 1
//!
//! /// Docs come before what they describe.
//! resource Account;
//!
//! impl Account {
//!     fn balance(&self) -> Int;
//! }
//! ```
//!
//! A type is `resource`, `sync resource` or `opaque`, or else a `struct` or an `enum` as in a script.
//! A function stands alone, in an `impl` or in a `mod`. Version 2 adds `const`, `operator`, `get`, `set`,
//! `non_exhaustive`, `reentrant`, `entry` and nested modules. The grammar of the language reads the file, from its rule
//! `library_item`.

use std::collections::{HashMap, HashSet};
use std::fmt::Write;
use std::sync::Arc;

use lozenge_lang::diagnostic::{self as lang, Code};
use lozenge_lang::library::{
    self, Bodies, EntryPointDecl, FunctionDecl, HostKind, Library, Role, TypeBody, TypeDecl,
};
use lozenge_lang::source::{Source, SourceId, Sources, Span};

use super::declarations::{Refusal, check_type_name, is_name};
use crate::convert::types::doc_comment;
use crate::{Error, Result};

const HEADING: &str = "// lozenge definitions";
/// A file has the first of these that can express all that it declares.
const VERSIONS: [&str; 2] = ["1", "2"];

/// It begins an entry point in a file of the first version, whose older readers see a comment there.
const MASK: &str = "//2 ";

/// The file with spaces in place of each mask, which keeps every offset.
fn unmasked(file: &Arc<Source>) -> Arc<Source> {
    let unmask = |text: String, word| {
        text.replace(&format!("\n{MASK}{word}"), &format!("\n{}{word}", " ".repeat(MASK.len())))
    };
    let text = ["entry fn ", "optional entry fn "].into_iter().fold(file.text.to_string(), unmask);
    if *text == *file.text { file.clone() } else { Arc::new(Source::new(&*file.name, &*text)) }
}

/// Whether the first version lacks the words for some of these declarations.
fn needs_version_2(types: &[TypeDecl], functions: &[Arc<FunctionDecl>]) -> bool {
    let is_own = |name: &str| types.iter().any(|ty| ty.name == name);
    let later = ["Iter", "Task"].into_iter().filter(|name| !is_own(name));
    let later: Vec<String> = later.map(|name| format!("{name}<")).collect();
    types.iter().any(|ty| ty.non_exhaustive)
        || functions.iter().any(|it| {
            it.is_reentrant
                || later.iter().any(|ty| it.signature().contains(ty))
                || it.role != Role::Function
                || it.module.contains("::")
        })
}

/// All that `library` has beyond `built_ins`.
pub(super) fn write(library: &Library, built_ins: &Library, api_version: Option<&str>) -> String {
    let types = &library.types()[built_ins.types().len()..];
    let functions = &library.functions()[built_ins.functions().len()..];
    let is_second = needs_version_2(types, functions);
    let version = VERSIONS[usize::from(is_second)];
    let mut text = format!("{HEADING} {version}\n");
    text.extend(api_version.map(|version| format!("{}{version}\n", super::api_version::PREFIX)));
    for ty in types {
        let item = match &ty.body {
            TypeBody::Script(item) => item.lines().collect::<Vec<_>>().join("\n"),
            TypeBody::Host(HostKind::Resource { sync: false }) => format!("resource {};", ty.name),
            TypeBody::Host(HostKind::Resource { sync: true }) => {
                format!("sync resource {};", ty.name)
            }
            TypeBody::Host(HostKind::Opaque) => format!("opaque {};", ty.name),
        };
        let modifier = if ty.non_exhaustive { "non_exhaustive " } else { "" };
        let _ = writeln!(text, "\n{}{modifier}{item}", doc_comment(&ty.doc, ""));
    }
    for block in
        functions.chunk_by(|one, two| (one.header(), &one.module) == (two.header(), &two.module))
    {
        let opening = match (block[0].header(), &*block[0].module) {
            ("", "") => None,
            ("", module) => Some(format!("mod {module}")),
            (header, _) => Some(header.to_string()),
        };
        let indent = if opening.is_some() { "    " } else { "" };
        let line = |it: &Arc<FunctionDecl>| {
            format!("{}{indent}{};\n", doc_comment(&it.doc, indent), it.definition())
        };
        let lines: String = block.iter().map(line).collect();
        let _ = match opening {
            Some(opening) => writeln!(text, "\n{opening} {{\n{lines}}}"),
            None => write!(text, "\n{lines}"),
        };
    }
    let entry_points = library.entry_points.iter().filter(|it| is_name(it.function.name()));
    for (position, EntryPointDecl { function, is_optional }) in entry_points.enumerate() {
        let gap = if position == 0 { "\n" } else { "" };
        let mask = if is_second { "" } else { MASK };
        let modifier = if *is_optional { "optional " } else { "" };
        let _ = writeln!(text, "{gap}{mask}{modifier}entry {};", function.signature());
    }
    text
}

/// The declarations of some definitions files.
#[derive(Default)]
pub(super) struct Definitions {
    pub types: Vec<TypeDecl>,
    pub functions: Vec<FunctionDecl>,
    pub entry_points: Vec<EntryPointDecl>,
}

impl Definitions {
    /// Two applications may both have exported the declarations of one library, so a declaration
    /// that is repeated exactly counts once.
    pub(super) fn read(files: &[Arc<Source>]) -> Result<Definitions> {
        let mut definitions = Definitions::default();
        let (mut type_positions, mut seen_functions) = (HashMap::new(), HashSet::new());
        for file in files.iter().map(unmasked) {
            let mut sources = Sources::default();
            let id = sources.add(file.clone());
            let read =
                check_version(&file, id).and_then(|()| library::read(&file, id, Bodies::Refused));
            let read = read.map_err(|errors| Error::from_lang(errors, &sources))?;
            for ty in read.types {
                check_type_name(&ty)?;
                match type_positions.get(&ty.name).map(|&at| &definitions.types[at]) {
                    Some(earlier) if same_type(earlier, &ty) => {}
                    Some(_) => return Err(Refusal::duplicate_type(&ty).into()),
                    None => {
                        type_positions.insert(ty.name.clone(), definitions.types.len());
                        definitions.types.push(ty);
                    }
                }
            }
            definitions.entry_points.extend(read.entry_points);
            let is_new = |it: &FunctionDecl| {
                seen_functions.insert((identity(it).map(str::to_owned), it.key()))
            };
            definitions.functions.extend(read.functions.into_iter().filter(is_new));
        }
        Ok(definitions)
    }

    /// Settles each name that the engine has too. What is the same on both sides stays runnable;
    /// where they differ the definitions win, since they are what the application really has.
    pub(super) fn reconcile<T>(
        &mut self,
        types: &mut Vec<TypeDecl>,
        functions: &mut Vec<(FunctionDecl, T)>,
    ) {
        let is_defined = |ty: &str| self.types.iter().any(|defined| defined.name == ty);
        types.retain(|ty| !is_defined(&ty.name));
        functions.retain(|(own, _)| {
            let mut defined = self.functions.iter();
            match defined.find(|it| it.clashes_with(own)) {
                Some(defined) => same_function(defined, own),
                None => !own.owner_name().is_some_and(is_defined),
            }
        });
        self.functions.retain(|it| !functions.iter().any(|(own, _)| same_function(own, it)));
    }

    /// Leaves out what the library has already, such as the declarations of a native plugin.
    pub(super) fn omit_those_in(&mut self, library: &Library) {
        self.types.retain(|ty| !library.is_taken(&ty.name));
        self.functions.retain(|it| {
            !library.functions_named(&it.key()).any(|(_, own)| same_function(own, it))
        });
    }
}

/// The first line is read before the grammar runs, since another version may have another grammar.
fn check_version(file: &Source, id: SourceId) -> Result<(), Vec<lang::Diagnostic>> {
    let line = file.text.lines().next().unwrap_or_default();
    let message = match line.trim().strip_prefix(HEADING).map(str::trim) {
        Some(version) if VERSIONS.contains(&version) => return Ok(()),
        Some(_) => {
            format!("this Lozenge reads only version {} of definitions", VERSIONS.join(" or "))
        }
        None => format!("a definitions file begins with `{HEADING} {}`", VERSIONS[0]),
    };
    let start = line.len() - line.trim_start().len();
    let span = Span::new(id, start, start + line.trim().len());
    Err(vec![lang::Diagnostic::error(Code::Syntax, span, message)])
}

fn identity(function: &FunctionDecl) -> [&str; 3] {
    [&function.module, function.header(), function.signature()]
}

pub(super) fn same_function(one: &FunctionDecl, two: &FunctionDecl) -> bool {
    identity(one) == identity(two) && (&one.role, one.is_reentrant) == (&two.role, two.is_reentrant)
}

/// Indentation and line endings do not count.
pub(super) fn same_type(one: &TypeDecl, two: &TypeDecl) -> bool {
    match (&one.body, &two.body) {
        (TypeBody::Script(one), TypeBody::Script(two)) => {
            one.split_whitespace().eq(two.split_whitespace())
        }
        (one, two) => one == two,
    }
}
