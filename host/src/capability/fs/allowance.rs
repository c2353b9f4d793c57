//! Keeps the memory that checking takes in proportion to the memory that a script may use.
//!
//! Checking takes a few hundred bytes for each name and operator, so a dense source can take
//! hundreds of times its size before a store has charged anything. The cost is therefore estimated
//! from the text, before it is parsed. Strings and comments count like code: telling them apart would
//! take a second lexer, and a script could hide code wherever that disagreed with the parser.

use std::cell::{Cell, RefCell};

use lozenge_lang::diagnostic::{Code, Diagnostic};
use lozenge_lang::source::{Source, Sources, Span};

use super::Folder;
use crate::{Engine, Error, Module, ModuleLoader, Script};

/// The memory limit that allows one unit of source. With 64 MiB, a mebibyte of ordinary code just
/// fits, and the densest source that fits keeps the whole process just below 160 MiB.
const BYTES_PER_UNIT: usize = 220;
/// A smaller memory limit allows as much source as this one.
const LEAST_MEMORY: usize = 64 << 20;

impl Engine {
    /// As [`Engine::compile_with`], for a stranger's script that will run under a limit of `memory`
    /// bytes. A source whose checking would take much more than that is refused with `limit`.
    pub fn compile_within(
        &self,
        name: &str,
        source: &str,
        modules: &Folder,
        memory: usize,
    ) -> Result<Script, Error> {
        let left = Cell::new(memory.max(LEAST_MEMORY) / BYTES_PER_UNIT);
        let allowance = Allowance { modules, left, refusal: RefCell::new(None) };
        allowance.charge(name, source)?;
        let compiled = self.compile_with(name, source, &allowance);
        allowance.refusal.into_inner().map_or(compiled, Err)
    }
}

struct Allowance<'a> {
    modules: &'a Folder,
    /// Units, for the script and all its modules together.
    left: Cell<usize>,
    /// A loader can give the checker only a message, which would lose the code and the place.
    refusal: RefCell<Option<Error>>,
}

impl Allowance<'_> {
    fn charge(&self, name: &str, text: &str) -> Result<(), Error> {
        for (offset, units) in costs(text) {
            let left = self.left.get().checked_sub(units);
            self.left.set(left.ok_or_else(|| too_much(name, text, offset))?);
        }
        Ok(())
    }
}

impl ModuleLoader for Allowance<'_> {
    fn load(&self, path: &[&str]) -> Result<Option<Module>, String> {
        let Some((name, text)) = self.modules.find(path)? else { return Ok(None) };
        if let Err(refusal) = self.charge(&name, &text) {
            self.refusal.borrow_mut().get_or_insert(refusal);
            return Err("there is too much source".into());
        }
        Ok(Some(Module::new(name, text)))
    }
}

/// The offset of each word and sign, with the units that it costs.
fn costs(text: &str) -> impl Iterator<Item = (usize, usize)> {
    let in_word = |byte: &u8| byte.is_ascii_alphanumeric() || *byte == b'_' || !byte.is_ascii();
    let mut offset = 0;
    text.as_bytes().chunk_by(move |one, next| in_word(one) && in_word(next)).map(move |piece| {
        let units = match piece {
            b"let" | b"mut" | b"in" | b"else" | b"pub" => 0,
            // A function has its own frame, type and qualifiers, and nested closures are dearest.
            b"|" => 7,
            b"fn" => 3,
            // Each of these brings a type argument to infer.
            b"[" | b"None" | b"Some" | b"Ok" | b"Err" => 2,
            b")" | b"]" | b"}" | b";" | b":" | b"." => 0,
            [byte] if byte.is_ascii_whitespace() => 0,
            _ => 1,
        };
        offset += piece.len();
        (offset - piece.len(), units)
    })
}

fn too_much(name: &str, text: &str, offset: usize) -> Error {
    let mut sources = Sources::default();
    let span = Span::new(sources.add(Source::new(name, text)), offset, offset);
    let message = "from here on, there is too much source to check within the memory limit";
    let refusal = Diagnostic::error(Code::Limit, span, message)
        .with_help("raise the memory limit, or read large data from a file");
    Error::from_lang(vec![refusal], &sources)
}
