//! Says what is wrong with a YAML text in its author's terms, where libyaml's words hide the cause.

use lozenge_lang::diagnostic::{Code, Diagnostic};
use serde::de::{Deserialize, IgnoredAny};

use super::error;
use super::parse::{Document, Work};

const NO_BREAK_SPACE: char = '\u{a0}';
/// What libyaml says of text that follows a whole document without a `---`.
const NO_MARKER: &str = "expected <document start>";

impl Document<'_> {
    /// `exceeded` is the limit of ours that stopped the reading, if one did.
    pub(super) fn explain(
        self,
        failure: &serde_yaml::Error,
        exceeded: Option<String>,
    ) -> Diagnostic {
        let message = failure.to_string();
        let span = self.at(failure.location().map_or(0, |location| location.index()));
        if let Some(limit) = exceeded {
            return Diagnostic::error(Code::Limit, span, limit);
        }
        if message.contains("repetition limit") {
            return Diagnostic::error(Code::Limit, span, "the aliases expand too many times");
        }
        // Finding the cause may take one more scan.
        if let Err(spent) = (self.pay)(Work::Scan) {
            return spent;
        }
        let offset = span.start as usize;
        if let Some(fence) = self.fence(offset) {
            return fence;
        }
        if message.contains("more than one document") {
            return self.after_the_end();
        }
        if let Some(control) = self.control_character(&message) {
            return control;
        }
        if let Some(space) = self.tab(offset).or_else(|| self.no_break_space(offset, failure)) {
            return space;
        }
        if message.contains(NO_MARKER) {
            return error(span, "the lines above make one whole value, so this one cannot follow")
                .with_help("begin with the first key, and indent no later key less than that");
        }
        // The snippet shows the place, so only that of an enclosing construct is worth keeping.
        let message = match message.split_once(" at line ") {
            Some((problem, rest)) => match rest.split_once(", ") {
                Some((_, context)) => format!("{problem}, {context}"),
                None => problem.to_owned(),
            },
            None => message,
        };
        let invalid = error(span, format!("this is not valid YAML: {message}"));
        if message.contains("invalid Unicode character escape") {
            invalid.with_help("this is no character, or half of one: write the character itself")
        } else if message.contains("escape") || message.contains("hexdecimal") {
            invalid.with_help("`\\` begins an escape in double quotes: write paths with `/`")
        } else if message.contains("scanning an alias") {
            invalid.with_help("`*` begins an alias: quote a text that begins with it")
        } else {
            invalid
        }
    }

    /// serde_yaml takes whatever follows a whole value for a second document, even without a `---`.
    fn after_the_end(self) -> Diagnostic {
        let second = serde_yaml::Deserializer::from_str(self.text).nth(1);
        match second.and_then(|second| IgnoredAny::deserialize(second).err()) {
            Some(failure) if failure.to_string().contains(NO_MARKER) => {
                self.explain(&failure, None)
            }
            _ => {
                let marker = self.text.rfind("\n---").map_or(0, |offset| offset + 1);
                error(self.at(marker), "this file must be one YAML document, but it has more")
            }
        }
    }

    /// The reader refuses these before the scanner sees them, and gives only an offset.
    fn control_character(self, message: &str) -> Option<Diagnostic> {
        let offset = message.strip_prefix("control characters are not allowed")?;
        let offset = offset.rsplit(' ').next()?.parse().unwrap_or(0);
        let code = u32::from(self.text.get(offset..)?.chars().next()?);
        Some(
            error(self.at(offset), format!("YAML forbids the character U+{code:04X}"))
                .with_help(format!("remove it, or write `\\u{code:04X}` in double quotes")),
        )
    }

    /// The offset at which the line of `offset` begins, and that line.
    fn line_at(&self, offset: usize) -> (usize, &str) {
        let start = self.text[..offset].rfind('\n').map_or(0, |end| end + 1);
        (start, self.text[start..].lines().next().unwrap_or_default())
    }

    /// The fence of a Markdown code block, which came along when the text was pasted.
    fn fence(self, failed_at: usize) -> Option<Diagnostic> {
        let mut start = 0;
        for line in self.text.split_inclusive('\n') {
            let (rest, end) = (line.trim_start(), start + line.len());
            // An indented one is more likely a line of a long text.
            let is_suspect = rest.len() == line.len() || (start..end).contains(&failed_at);
            if is_suspect && (rest.starts_with("```") || rest.starts_with("~~~")) {
                let message = "this line is a Markdown code fence, which is no part of YAML";
                return Some(
                    error(self.at(end - rest.len()), message)
                        .with_help("keep only the lines between the opening and the closing fence"),
                );
            }
            start = end;
        }
        None
    }

    /// The scanner stops at the very tab that it refuses.
    fn tab(self, offset: usize) -> Option<Diagnostic> {
        self.text[offset..].strip_prefix('\t')?;
        let (start, line) = self.line_at(offset);
        let (message, help) = if line.trim().is_empty() {
            ("this blank line holds a tab, which YAML forbids here", "remove the tab")
        } else if self.text[start..offset].trim().is_empty() {
            ("this line is indented with a tab, which YAML forbids", "indent with plain spaces")
        } else {
            ("a tab cannot stand here", "write a plain space")
        };
        Some(error(self.at(offset), message).with_help(help))
    }

    /// The nearest no-break space that stands for a plain one, if plain ones mend this mistake.
    fn no_break_space(self, offset: usize, failure: &serde_yaml::Error) -> Option<Diagnostic> {
        let (start, line) = self.line_at(offset);
        let mut lines = self.text[..start + line.len()].rsplit('\n');
        let (line, column, message) = lines.find_map(|line| {
            let code = line.split('#').next()?;
            let column = code.find(NO_BREAK_SPACE)?;
            if code[..column].trim_matches([' ', '-']).is_empty() {
                return Some((line, column, "this line is indented with a no-break space"));
            }
            let colon = code.find(&format!(":{NO_BREAK_SPACE}"))?;
            Some((line, colon + 1, "this `:` is followed by a no-break space"))
        })?;
        let place =
            |failure: &serde_yaml::Error| failure.location().map(|it| (it.line(), it.column()));
        let mended = serde_yaml::from_str::<IgnoredAny>(&self.text.replace(NO_BREAK_SPACE, " "));
        if mended.is_err_and(|next| place(&next) == place(failure)) {
            return None;
        }
        let start = line.as_ptr().addr() - self.text.as_ptr().addr();
        Some(error(self.at(start + column), message).with_help("write plain spaces"))
    }
}
