//! Runs a case in every way, and compares what happens with its marks.

use std::path::Path;
use std::sync::LazyLock;

use anyhow::{Context, Result, bail, ensure};
use lozenge::capability::{Clock, Dir, Env, Log, Random};
use lozenge::{
    AnyResource, Diagnostic, Engine, Error, Module, ModuleLoader, Need, Script, Severity,
};

use super::{Case, ENTRY, Flags};
use crate::run::{Engines, Way, despite_qualifiers, run};

static ENGINES: LazyLock<Engines> =
    LazyLock::new(|| Engines::new(Engine::builder().capabilities()));

/// A `//~` or `//?` comment.
struct Mark<'a> {
    file: &'a str,
    line: u32,
    text: &'a str,
    codes: Vec<&'a str>,
}

impl ModuleLoader for Case {
    fn load(&self, path: &[&str]) -> Result<Option<Module>, String> {
        let wanted = format!("{}.loz", path.join("/"));
        let file = self.files.iter().find(|(name, _)| *name == wanted);
        Ok(file.map(|(name, text)| Module::new(name, text)))
    }
}

impl Case {
    /// Says why the case fails, if it does.
    pub fn judge(&self) -> Result<()> {
        let flags = self.flags()?;
        let ways: &[Way] = match flags {
            Flags { despite_qualifiers: true, .. } => &[Way::Audited],
            Flags { once: true, .. } | Flags { check_only: true, .. } => &[Way::Optimised],
            _ => &Way::ALL,
        };
        for &way in ways {
            let engine = ENGINES.get(way);
            let analysis = engine.analyse(ENTRY, self.source(), self, false);
            let compiled = if flags.despite_qualifiers {
                ensure!(analysis.has_errors(), "the checker accepts this case");
                despite_qualifiers(engine, analysis)
            } else {
                engine.accept(analysis)
            };
            let warnings = self.marks("//? ");
            if flags.deny_warnings || !warnings.is_empty() {
                compare_marks(&warnings, compiled.iter().flat_map(Script::warnings))?;
            }
            if let Some(codes) = self.refusal() {
                return compare_refusal(&codes, compiled.err().as_ref());
            }
            match compiled {
                Err(refusal) => return self.compare("", Some(&refusal)),
                Ok(_) if flags.check_only => return self.compare("", None),
                Ok(script) => {
                    self.run(engine, &script, &flags).with_context(|| format!("run {way:?}"))?;
                }
            }
        }
        Ok(())
    }

    fn run(&self, engine: &Engine, script: &Script, flags: &Flags) -> Result<()> {
        let folder = (!script.needs().is_empty()).then(tempfile::tempdir).transpose()?;
        let mut resources = Vec::new();
        if let Some(folder) = &folder {
            // A script that got out of its directory would find this.
            std::fs::write(folder.path().join(ENTRY), self.source())?;
            for need in script.needs() {
                resources.push((need.name().to_owned(), grant(need, folder.path())?));
            }
        }
        let outcome = run(engine, script, flags.limits, resources);
        self.compare(&outcome.output, outcome.failure.as_ref())?;
        ensure!(outcome.leaked == 0, "{} entries were left in the heap", outcome.leaked);
        Ok(())
    }

    fn compare(&self, output: &str, error: Option<&Error>) -> Result<()> {
        let diagnostics = error.map_or(&[][..], Error::diagnostics);
        compare_marks(
            &self.marks("//~ "),
            diagnostics.iter().filter(|it| it.severity() == Severity::Error),
        )?;
        let (printed, expected) = (output.lines().collect::<Vec<_>>(), self.expected_output());
        let same = printed.iter().zip(&expected).take_while(|(a, b)| a == b).count();
        let show = |lines: &[&str]| lines.get(same).copied().unwrap_or("(nothing)").to_owned();
        ensure!(
            printed == expected,
            "line {} of the output differs\n  printed: {}\n expected: {}",
            same + 1,
            show(&printed),
            show(&expected)
        );
        Ok(())
    }

    fn marks(&self, opener: &str) -> Vec<Mark<'_>> {
        let mut marks = Vec::new();
        for (file, source) in &self.files {
            for (text, line) in source.lines().zip(1..) {
                let mark = text.split_once(opener);
                if let Some(codes) = mark.and_then(|(_, rest)| rest.split_whitespace().next()) {
                    marks.push(Mark { file, line, text, codes: codes.split('|').collect() });
                }
            }
        }
        marks
    }
}

/// Each diagnostic must have a mark, and each mark a diagnostic.
fn compare_marks<'a>(
    marks: &[Mark<'_>],
    diagnostics: impl IntoIterator<Item = &'a Diagnostic>,
) -> Result<()> {
    let mut met = vec![false; marks.len()];
    for found in diagnostics {
        let expects = |mark: &Mark<'_>| {
            (found.file(), found.line()) == (Some(mark.file), Some(mark.line))
                && mark.codes.contains(&found.code())
        };
        match marks.iter().position(expects) {
            Some(position) => met[position] = true,
            None => bail!("unexpected {}", found.render(false)),
        }
    }
    if let Some(position) = met.iter().position(|met| !met) {
        bail!("no diagnostic at `{}`", marks[position].text.trim());
    }
    Ok(())
}

/// The script must be refused, and each of its errors must have one of `codes`.
fn compare_refusal(codes: &[&str], refusal: Option<&Error>) -> Result<()> {
    let refusal = refusal.context("the checker accepts this case")?;
    for found in refusal.diagnostics().iter().filter(|it| it.severity() == Severity::Error) {
        ensure!(codes.contains(&found.code()), "unexpected {}", found.render(false));
    }
    Ok(())
}

/// A capability that reaches nothing outside `folder`.
fn grant(need: &Need, folder: &Path) -> Result<AnyResource> {
    Ok(match need.resource() {
        Some("Dir") => {
            let path = folder.join(need.name());
            std::fs::create_dir(&path)?;
            AnyResource::new(Dir::new(path)?)
        }
        Some("Clock") => AnyResource::new(Clock::system()),
        Some("Env") => AnyResource::new(Env::new(Vec::<String>::new())),
        Some("Log") => AnyResource::new(Log::new(need.name())),
        Some("Random") => AnyResource::new(Random::seeded(1)),
        _ => bail!("a case cannot be granted `{}`: add `//@ --check`", need.type_text()),
    })
}
