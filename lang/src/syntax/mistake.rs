//! Writes the messages for syntax errors, and chooses which of them to report.
//!
//! After most mistakes the parser can only guess what was meant, and a wrong guess would bring
//! false errors. Invariant: after such a mistake nothing is reported until a statement begins at
//! the left margin.

use super::tree::{ErrorMatch, Match, Rule, Tree};
use super::{MAX_ERRORS, MAX_NESTING, rust_hints};
use crate::diagnostic::{Code, Diagnostic};
use crate::source::{SourceId, Span};

struct Mistake {
    /// Where the parser noticed it, which may be far from the place to blame.
    noticed: u32,
    /// The parser may have misread what follows.
    derails: bool,
    vagueness: Vagueness,
    diagnostic: Diagnostic,
}

/// Of several mistakes that are noticed in one place, the least vague is reported.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Vagueness {
    Specific,
    MissingToken,
    MissingSemicolon,
    Junk,
}

pub(super) struct Mistakes<'a> {
    text: &'a str,
    source: SourceId,
    /// Those of the current statement.
    pending: Vec<Mistake>,
    derailed: bool,
    limit: Option<Diagnostic>,
    stopped: bool,
    pub reported: Vec<Diagnostic>,
    pub unfinished: bool,
}

impl<'a> Mistakes<'a> {
    pub fn new(text: &'a str, source: SourceId) -> Mistakes<'a> {
        Mistakes {
            text,
            source,
            pending: Vec::new(),
            derailed: false,
            limit: None,
            stopped: false,
            reported: Vec::new(),
            unfinished: false,
        }
    }

    /// Whether parsing should stop.
    pub fn is_final(&self) -> bool {
        self.stopped || self.limit.is_some()
    }

    /// Starts on the statement that `tree` has just read.
    pub fn begin(&mut self, tree: &Tree) {
        if let Some(at) = tree.too_deep {
            let message = format!("this is nested more than {MAX_NESTING} levels deep");
            return self.exceed(self.token(at as u32), message);
        }
        let (before, rest) = self.text.split_at(tree.root().start as usize);
        if before.ends_with('\n') && rest.starts_with(char::is_alphabetic) {
            self.derailed = false;
        }
    }

    /// Reports the mistakes of the current statement, in the order of the text.
    pub fn finish(&mut self, tree: &Tree) {
        if let Some(limit) = self.limit.take() {
            self.stopped = true;
            return self.reported.push(limit);
        }
        if !self.derailed {
            let from_builder = std::mem::take(&mut self.pending);
            for found in &tree.errors {
                self.add_error_match(tree, found);
                if self.pending.last().is_some_and(|mistake| mistake.derails) {
                    break;
                }
            }
            self.pending.extend(from_builder);
        }
        self.pending.sort_by_key(|mistake| (mistake.noticed, mistake.vagueness));
        for Mistake { noticed, derails, diagnostic, .. } in std::mem::take(&mut self.pending) {
            if self.derailed || self.stopped {
                break;
            }
            self.derailed = derails;
            self.unfinished |= self.reported.is_empty() && noticed as usize == self.text.len();
            self.reported.push(diagnostic);
            self.stopped = self.reported.len() >= MAX_ERRORS;
        }
    }

    /// Records that the text is past a limit, which ends the parse.
    pub fn exceed(&mut self, span: Span, message: String) {
        let help = "move some of it into variables or functions";
        self.limit.get_or_insert(Diagnostic::error(Code::Limit, span, message).with_help(help));
    }

    /// Records a mistake that leaves no doubt about the text after it.
    pub fn add(&mut self, diagnostic: Diagnostic) {
        let noticed = diagnostic.span().map_or(0, |span| span.start);
        self.push(noticed, false, Vagueness::Specific, diagnostic);
    }

    fn push(&mut self, noticed: u32, derails: bool, vagueness: Vagueness, diagnostic: Diagnostic) {
        if !self.is_full() {
            self.pending.push(Mistake { noticed, derails, vagueness, diagnostic });
        }
    }

    fn is_full(&self) -> bool {
        self.derailed || self.pending.len() >= MAX_ERRORS
    }

    /// Records that `what` should stand between the token that ends at `previous_end` and the next.
    pub fn expected(&mut self, what: &str, previous_end: u32, next: u32) {
        if !self.is_full() {
            // A `;` forgotten at the end of a line is common, and the next line reads well without
            // it.
            let harmless = what == "`;`"
                && self.breaks_line(previous_end, next)
                && self.text[next as usize..].starts_with(char::is_alphabetic);
            let vagueness =
                if what == "`;`" { Vagueness::MissingSemicolon } else { Vagueness::Specific };
            self.push(next, !harmless, vagueness, self.expectation(what, previous_end, next));
        }
    }

    fn breaks_line(&self, start: u32, end: u32) -> bool {
        self.text.get(start as usize..end as usize).is_some_and(|between| between.contains('\n'))
    }

    fn expectation(&self, what: &str, previous_end: u32, next: u32) -> Diagnostic {
        let found = self.token(next);
        let message = format!("expected {what}, found {}", self.describe(found));
        let stray = self.text[found.range()].starts_with(|c: char| !c.is_ascii());
        let span = if found.start == found.end || self.breaks_line(previous_end, next) && !stray {
            self.span(previous_end.min(next), previous_end.min(next))
        } else {
            found
        };
        let error = Diagnostic::error(Code::Syntax, span, message);
        let (before, rest) = (&self.text[..previous_end as usize], &self.text[next as usize..]);
        match rust_hints::hint(what, before, rest) {
            Some(help) => error.with_help(help),
            None => error,
        }
    }

    fn span(&self, start: u32, end: u32) -> Span {
        Span { source: self.source, start, end }
    }

    /// The word or the symbol that begins at `start`.
    fn token(&self, start: u32) -> Span {
        const SYMBOLS: [&str; 11] =
            ["..=", "..", "::", "->", "=>", "==", "!=", "&&", "||", "<=", ">="];
        const LONGEST: usize = 40;
        let rest = &self.text[start as usize..];
        let word = rest.chars().take(LONGEST).take_while(|&c| c.is_alphanumeric() || c == '_');
        let length = match word.map(char::len_utf8).sum() {
            0 => match SYMBOLS.iter().find(|symbol| rest.starts_with(**symbol)) {
                Some(symbol) => symbol.len(),
                None => rest.chars().next().map_or(0, char::len_utf8),
            },
            length => length,
        };
        self.span(start, start + length as u32)
    }

    fn describe(&self, token: Span) -> String {
        let text = &self.text[token.range()];
        match text.chars().next() {
            None => "the end of the file".into(),
            Some('"') => "`\"`".into(),
            Some('\n' | '\r') => "the end of the line".into(),
            Some(c) if c.is_ascii_graphic() || c.is_alphanumeric() => format!("`{text}`"),
            Some(c) if c.escape_debug().len() > 1 || c.is_whitespace() => {
                format!("the invisible character U+{:04X}", c as u32)
            }
            Some(c) => format!("`{c}` (U+{:04X})", c as u32),
        }
    }

    fn add_error_match(&mut self, tree: &Tree, found: &ErrorMatch) {
        if self.is_full() {
            return;
        }
        let ErrorMatch { matched, parent } = *found;
        let previous_end = tree.end_before(matched.start);
        let parent = tree.matches.get(parent).copied().unwrap_or(matched);
        let span = self.span(matched.start, matched.end);
        let error = |span, message: &str| Diagnostic::error(Code::Syntax, span, message);
        let diagnostic = match matched.rule {
            Rule::missing_semicolon => return self.expected("`;`", previous_end, matched.start),
            Rule::missing_value if self.text[matched.start as usize..].starts_with(';') => {
                return self
                    .add(rust_hints::let_without_value(self.span(parent.start, parent.end)));
            }
            Rule::missing_quote => self.unclosed_string(tree, parent),
            Rule::missing_comment_end => {
                let start = tree.comments.last().map_or(matched.start, |comment| comment.start);
                error(self.span(start, start + 2), "this comment has no closing `*/`")
            }
            Rule::lone_brace => {
                let help = "write `}}` to put a brace in the text";
                return self.add(error(span, "this `}` closes nothing").with_help(help));
            }
            Rule::stray_brace => error(span, "this `}` closes nothing"),
            Rule::junk => self.expectation(member_of(parent.rule), matched.start, matched.start),
            Rule::missing_brace if matched.start as usize == self.text.len() => {
                self.unclosed_brace(tree, parent)
            }
            rule => match wanted(rule, parent.rule) {
                Some(what) => self.missing(tree, what, matched.start, parent),
                None => {
                    return self.add(rust_hints::spelling(rule, span, &self.text[span.range()]));
                }
            },
        };
        let vagueness =
            if matched.rule == Rule::junk { Vagueness::Junk } else { Vagueness::MissingToken };
        self.push(matched.start, true, vagueness, diagnostic);
    }

    fn missing(&self, tree: &Tree, what: &str, next: u32, parent: Match) -> Diagnostic {
        if let Some(string) = self.runaway_string(tree, next) {
            return self.unclosed_string(tree, string);
        }
        let error = self.expectation(what, tree.end_before(next), next);
        let opener = self.token(parent.start);
        let symbol = &self.text[opener.range()];
        if matches!(symbol, "(" | "[" | "{") && what.contains([')', ']', '}']) {
            return error.with_label(opener, format!("this `{symbol}` is still open"));
        }
        error
    }

    /// A string of several lines that ends where the parser was surprised. Most likely it lacks its
    /// closing quote, and took the opening quote of the next string for it.
    fn runaway_string(&self, tree: &Tree, noticed: u32) -> Option<Match> {
        if !self.text[..noticed as usize].ends_with('"') {
            return None;
        }
        tree.matches.iter().copied().find(|matched| {
            matches!(matched.rule, Rule::string | Rule::format_string)
                && matched.end == noticed
                && self.breaks_line(matched.start, matched.end)
        })
    }

    fn unclosed_string(&self, tree: &Tree, string: Match) -> Diagnostic {
        // Once one quote is missing, every later quote is misread, so the first suspect is to
        // blame.
        let spans_lines = |matched: &Match| {
            matches!(matched.rule, Rule::string | Rule::format_string)
                && self.breaks_line(matched.start, matched.end)
                && self.text[matched.end as usize..].starts_with(|c| !" \r\n,;.)]}".contains(c))
        };
        let start = tree.matches.iter().copied().find(spans_lines).unwrap_or(string).start;
        let opening = self.text[start as usize..].find('"').unwrap_or(0) as u32;
        let span = self.span(start, start + opening + 1);
        let hashes = self.text[span.range()].trim_matches(['r', 'f', '"']);
        Diagnostic::error(Code::Syntax, span, format!("this string has no closing `\"{hashes}`"))
    }

    /// A missing `}` shows only at the end of the file, since each block takes the brace of the one
    /// around it. The first block whose `}` stands to the left of its opening line is to blame.
    fn unclosed_brace(&self, tree: &Tree, outermost: Match) -> Diagnostic {
        let indentation = |offset: u32| {
            const LONGEST_LINE: usize = 400;
            let before = self.text.as_bytes()[..offset as usize].iter().rev().take(LONGEST_LINE);
            let line = before.take_while(|&&byte| byte != b'\n').count();
            let line = &self.text.as_bytes()[offset as usize - line..offset as usize];
            line.len() - line.trim_ascii_start().len()
        };
        let misaligned = tree.matches.iter().filter(|matched| {
            matches!(matched.rule, Rule::block | Rule::arms | Rule::methods | Rule::field_values)
                && matched.start > outermost.start
                && indentation(matched.end - 1) < indentation(matched.start)
        });
        let start = misaligned.min_by_key(|matched| matched.end).unwrap_or(&outermost).start;
        Diagnostic::error(Code::Syntax, self.token(start), "expected a `}` to close this `{`")
    }
}

/// What a `missing_*` rule stands for, inside `parent`.
fn wanted(rule: Rule, parent: Rule) -> Option<&'static str> {
    use Rule::*;
    Some(match rule {
        no_operand => "an expression",
        missing_angle => "`>`",
        missing_arrow => "`=>`",
        missing_bar => "`|`",
        missing_block => "`{`",
        missing_brace | missing_hole_end => "`}`",
        missing_bracket => "`]`",
        missing_colon => "`:`",
        missing_equals | missing_value => "`=`",
        missing_in => "`in`",
        missing_item => "a declaration after `pub`",
        missing_name if parent == access => "a field or a method after `.`",
        missing_name => "a name",
        missing_parameters => "`(`",
        missing_paren => "`)`",
        missing_pattern => "a pattern",
        missing_type => "a type",
        missing_comma => match parent {
            generics | type_arguments => "`,` or `>`",
            closure => "`,` or `|`",
            list | list_pattern => "`,` or `]`",
            arguments | tuple | tuple_type | tuple_pattern | tuple_fields | parameters
            | parameter_types => "`,` or `)`",
            _ => "`,` or `}`",
        },
        _ => return None,
    })
}

/// What belongs directly inside `parent`.
fn member_of(parent: Rule) -> &'static str {
    match parent {
        Rule::variants => "a variant",
        Rule::named_fields | Rule::field_values => "a field",
        Rule::methods | Rule::library_functions => "`fn`",
        Rule::library_item => "a type, a `fn`, an `impl` or a `mod`",
        Rule::arms => "a pattern",
        _ => "a statement",
    }
}
