//! `lozenge repl`.
//!
//! Invariant: the checker's promises hold across lines, and an input that is refused or interrupted
//! takes nothing away from the session.

use std::cell::RefCell;
use std::io::{self, BufRead, IsTerminal};
use std::path::PathBuf;

use clap::Args;
use lozenge::capability::Folder;
use lozenge::tooling::{Session, Syntax, syntax};
use lozenge::{Error, Store};
use rustyline::error::ReadlineError;
use rustyline::history::FileHistory;
use rustyline::validate::{ValidationContext, ValidationResult, Validator};
use rustyline::{CompletionType, Config, Editor};

use super::print_line;
use crate::grant::GrantOptions;
use crate::options::{EngineOptions, LimitOptions};
use crate::output;
use crate::report::{Reporter, Status};

const HELP: &str = "\
Type an expression, a statement or a declaration. Open brackets continue on the next line.
A line `needs NAME: Type;` takes what `--grant NAME=..` gave, and `use` reads from this folder.

  :type EXPRESSION   show its qualified type, without running it
  :help              show this
  :quit              leave, as Ctrl-D does

Tab completes. Ctrl-C drops the input, or stops the code that is running.";

#[derive(Args)]
pub struct Arguments {
    #[command(flatten)]
    grants: GrantOptions,
    #[command(flatten)]
    engine: EngineOptions,
    #[command(flatten)]
    limits: LimitOptions,
}

struct Repl {
    session: RefCell<Session>,
    reporter: Reporter,
}

pub fn repl(arguments: &Arguments) -> anyhow::Result<Status> {
    let reporter = Reporter::new(false);
    output::show_logs(reporter);
    let engine = arguments.engine.engine()?;
    let mut store = Store::new(&engine);
    arguments.limits.prepare(&mut store);
    let grants = arguments.grants.open(&mut store)?;
    let canceller = store.canceller();
    let session = RefCell::new(Session::new(store, grants, Box::new(Folder::new(""))));
    let repl = Repl { session, reporter };
    if io::stdin().is_terminal() {
        ctrlc::set_handler(move || canceller.cancel())?;
        repl.converse()?;
    } else {
        repl.read_pipe()?;
    }
    Ok(Status::Success)
}

impl Repl {
    fn converse(&self) -> anyhow::Result<()> {
        let config = Config::builder().completion_type(CompletionType::List).auto_add_history(true);
        let mut editor: Editor<&Repl, FileHistory> = Editor::with_config(config.build())?;
        editor.set_helper(Some(self));
        // History is a convenience: a session goes on without it if its file cannot be used.
        let history = history_file();
        let _ = history.as_ref().map(|path| editor.load_history(path));
        print_line(&format!("Lozenge {}. Type :help for help.", env!("CARGO_PKG_VERSION")));
        loop {
            output::flush();
            let input = match editor.readline("◆ ") {
                Ok(input) => input,
                Err(ReadlineError::Interrupted) => continue,
                Err(ReadlineError::Eof) => return Ok(()),
                Err(error) => return Err(error.into()),
            };
            let _ = history.as_ref().map(|path| editor.append_history(path));
            if !self.answer(&input) {
                return Ok(());
            }
        }
    }

    fn read_pipe(&self) -> anyhow::Result<()> {
        let mut input = String::new();
        for line in io::stdin().lock().lines() {
            input += line?.trim_start_matches('\u{feff}');
            if is_unfinished(&input) {
                input.push('\n');
            } else if !self.answer(&std::mem::take(&mut input)) {
                return Ok(());
            }
            output::flush();
        }
        self.answer(&input);
        Ok(())
    }

    /// Gives false if the input asks to leave.
    fn answer(&self, input: &str) -> bool {
        let outcome = match command(input) {
            None if input.trim().is_empty() => Ok(()),
            None => self.run(input),
            Some(("type" | "t", expression)) => self.show_type(expression),
            Some(("quit" | "q" | "exit", _)) => return false,
            Some(("help" | "h" | "?", _)) => {
                print_line(HELP);
                Ok(())
            }
            Some((other, _)) => {
                self.reporter.note(&format!("there is no command `:{other}`; try :help"));
                Ok(())
            }
        };
        if let Err(error) = outcome {
            self.reporter.error(&error);
        }
        true
    }

    fn run(&self, input: &str) -> Result<(), Error> {
        let completed = with_semicolon(input);
        let answer = self.session.borrow_mut().run(completed.as_deref().unwrap_or(input))?;
        if let Some(answer) = answer.filter(|answer| answer.ty != "()") {
            print_line(&format!("{}: {}", answer.value, answer.ty));
        }
        Ok(())
    }

    fn show_type(&self, expression: &str) -> Result<(), Error> {
        let analysis = self.session.borrow().analyse(expression);
        if analysis.has_errors() {
            return Err(analysis.diagnostics().to_vec().into());
        }
        match analysis.answer_type() {
            Some(ty) => print_line(&ty),
            None => self.reporter.note("`:type` takes an expression, as in `:type [1, 2].first()`"),
        }
        Ok(())
    }
}

/// The name and the rest of an input such as `:type x`.
fn command(input: &str) -> Option<(&str, &str)> {
    let line = input.trim().strip_prefix(':')?;
    Some(line.split_once(char::is_whitespace).unwrap_or((line, "")))
}

/// The input with a last `;`, if that is all that it lacks.
fn with_semicolon(input: &str) -> Option<String> {
    let parses = |text: &str| syntax(text) == Syntax::Valid;
    // The line break ends a comment that would hide the `;`.
    let endings = [";", "\n;"].map(|ending| format!("{input}{ending}"));
    endings.into_iter().find(|completed| !parses(input) && parses(completed))
}

fn is_unfinished(input: &str) -> bool {
    let code = command(input).map_or(input, |(_, rest)| rest);
    syntax(code) == Syntax::Unfinished && with_semicolon(code).is_none()
}

fn history_file() -> Option<PathBuf> {
    let variable =
        |name| std::env::var_os(name).map(PathBuf::from).filter(|path| path.is_absolute());
    let state = variable("XDG_STATE_HOME").or_else(|| variable("LOCALAPPDATA"));
    let folder =
        state.or_else(|| Some(std::env::home_dir()?.join(".local/state")))?.join("lozenge");
    std::fs::create_dir_all(&folder).ok()?;
    Some(folder.join("history"))
}

impl rustyline::completion::Completer for &Repl {
    type Candidate = String;

    fn complete(
        &self,
        line: &str,
        cursor: usize,
        _: &rustyline::Context,
    ) -> rustyline::Result<(usize, Vec<String>)> {
        let before = &line[..cursor];
        let code = match command(before) {
            Some((name, _)) if before.ends_with(name) && !before.contains(' ') => {
                let commands = ["type", "help", "quit"].into_iter();
                let matching = commands.filter(|command| command.starts_with(name));
                return Ok((cursor - name.len(), matching.map(String::from).collect()));
            }
            Some(_) => before.trim_start().split_once(' ').map_or("", |(_, code)| code),
            None => before,
        };
        let analysis = self.session.borrow().analyse(code);
        let typed = &code[analysis.word_at(code.len()).start.min(code.len())..];
        let names = analysis.completions(code.len()).into_iter().map(|completion| completion.name);
        Ok((cursor - typed.len(), names.filter(|name| name.starts_with(typed)).collect()))
    }
}

impl Validator for &Repl {
    fn validate(&self, context: &mut ValidationContext) -> rustyline::Result<ValidationResult> {
        Ok(match is_unfinished(context.input()) {
            true => ValidationResult::Incomplete,
            false => ValidationResult::Valid(None),
        })
    }
}

impl rustyline::hint::Hinter for &Repl {
    type Hint = String;
}

impl rustyline::highlight::Highlighter for &Repl {}

impl rustyline::Helper for &Repl {}
