//! Recognises the habits of other languages, Rust's above all, and shows the Lozenge spelling.

use super::tree::Rule;
use crate::diagnostic::{Code, Diagnostic};
use crate::source::Span;

/// The user's own text is repeated in a suggestion only up to this length.
const MAX_ECHO: usize = 120;

fn error(span: Span, message: impl Into<String>, help: impl Into<String>) -> Diagnostic {
    Diagnostic::error(Code::Syntax, span, message).with_help(help)
}

/// `text` if it is fit to be repeated in a suggestion, or else an ellipsis.
fn echo(text: &str) -> &str {
    if text.len() > MAX_ECHO || text.contains('\n') { ".." } else { text }
}

const FUNCTION_TYPES: &str = "one type covers functions and closures: write `fn(Int) -> Int`";
const BOUNDS: &str =
    "write `<T <: Data>` to compare, hash or print a `T`, and otherwise plain `<T>`";
const METHODS: &str = "declare methods in `impl Type { .. }`; for behaviour that varies, use an enum \
                       or a struct of functions";

/// The error for `text`, which one of the grammar's `rust_*` rules matched.
pub(super) fn spelling(rule: Rule, span: Span, text: &str) -> Diagnostic {
    let (message, help) = match rule {
        Rule::rust_attribute => return attribute(span, text),
        Rule::rust_item => return item(span, text),
        Rule::rust_character => {
            let content = echo(&text[1..text.len() - 1]).replace("\\'", "'").replace('"', "\\\"");
            let help = format!("write a string: `\"{content}\"`");
            return error(
                span,
                "Lozenge has no character type, and strings take double quotes",
                help,
            );
        }
        Rule::rust_bytes => {
            let content = echo(&text[1..]).trim_matches(['"', '\'']);
            let index = if text.ends_with('\'') { "[0]" } else { "" };
            let help = format!("write `\"{content}\".as_bytes(){index}`");
            return error(span, "Lozenge has no byte literals", help);
        }
        Rule::rust_type if text == "!" => ("`!` is not a type in Lozenge", "write `Never`"),
        Rule::rust_type => {
            let element = text.get(1..).unwrap_or_default().split(';').next().unwrap_or_default();
            let element = echo(element.strip_suffix(']').unwrap_or(element));
            let help = format!("write `List<{element}>`");
            return error(span, "Lozenge has no slice or array types", help);
        }
        Rule::rust_visibility => ("Lozenge has one kind of visibility", "write plain `pub`"),
        Rule::rust_trait_impl => (
            "Lozenge has no traits",
            "write `impl Type { .. }`; plain data can already be copied, compared and printed",
        ),
        Rule::rust_where => ("Lozenge has no `where` clauses", BOUNDS),
        Rule::rust_bound if text.contains("Fn") => ("Lozenge has no trait bounds", FUNCTION_TYPES),
        Rule::rust_bound => ("Lozenge has no trait bounds", BOUNDS),
        Rule::rust_discriminant => {
            ("a variant cannot be given a number", "write a method that matches on `self`")
        }
        Rule::rust_lifetime => ("Lozenge has no lifetimes", "leave the lifetime out"),
        Rule::rust_mutable_type => (
            "`&mut` is a way to pass a parameter, not a type",
            "for a place that is shared and can be changed, write `Ref<T>`",
        ),
        Rule::rust_closure_prefix => ("Lozenge has no `impl` or `dyn` types", FUNCTION_TYPES),
        Rule::rust_closure_trait => ("Lozenge has no closure traits", FUNCTION_TYPES),
        Rule::rust_ref => {
            ("Lozenge has no `ref` patterns", "leave `ref` out: binding copies nothing")
        }
        _ => ("a struct literal needs parentheses here", "write `(Name { .. })`"),
    };
    error(span, message, help)
}

fn attribute(span: Span, text: &str) -> Diagnostic {
    let help = match text.trim_start_matches(['#', '!', '[', ' ']) {
        rest if rest.starts_with("derive") => {
            "remove `#[derive(..)]`: plain data can already be copied, compared, hashed, printed \
             and encoded as JSON"
        }
        rest if rest.starts_with("test") || rest.starts_with("cfg(test") => {
            "name the function `test_something`, and `lozenge test` will run it"
        }
        _ => "remove it",
    };
    error(span, "Lozenge has no attributes", help)
}

fn item(span: Span, text: &str) -> Diagnostic {
    let mut words = text.split(|c: char| !c.is_alphanumeric() && c != '_');
    let keyword = words.next().unwrap_or_default();
    let name = echo(words.find(|word| !word.is_empty() && *word != "mut").unwrap_or("name"));
    let span = Span { end: span.start + keyword.len() as u32, ..span };
    match keyword {
        "trait" => error(span, "Lozenge has no traits", METHODS),
        "mod" => {
            let help = format!("put the module in `{name}.loz`, and write `use {name};`");
            error(span, "Lozenge has no `mod`: each file is a module", help)
        }
        "static" => {
            let help = format!("write `let {name} = ..;` at the top level, where functions see it");
            error(span, "Lozenge has no `static`", help)
        }
        "async" => {
            let help = "write plain `fn`: a call to an async host function waits by itself";
            error(span, "Lozenge has no `async`", help)
        }
        _ => {
            error(span, format!("Lozenge has no `{keyword}`"), "only the host can run native code")
        }
    }
}

pub(super) fn let_without_value(span: Span) -> Diagnostic {
    let help = "write `let x = value;`; an `if` or a `match` can choose the value";
    error(span, "a `let` needs `=` and a value", help)
}

/// The error for `name!(arguments)`.
pub(super) fn macro_call(span: Span, name: &str, arguments: &[&str]) -> Diagnostic {
    let all = arguments.join(", ");
    let all = echo(&all);
    let spelling = match (name, arguments) {
        ("println" | "print", _) => format!("print({})", text(arguments)),
        ("eprintln" | "eprint", _) => format!("eprint({})", text(arguments)),
        ("format", _) => text(arguments),
        ("vec", _) => format!("[{all}]"),
        ("dbg", _) => format!("dbg({all})"),
        ("todo" | "unreachable" | "unimplemented" | "panic", []) => format!("panic(\"{name}\")"),
        ("todo" | "unreachable" | "unimplemented" | "panic", _) => {
            format!("panic({})", text(arguments))
        }
        ("assert" | "debug_assert", [condition, ..]) => format!("assert({})", echo(condition)),
        ("assert_eq", [left, right, ..]) => format!("assert_eq({}, {})", echo(left), echo(right)),
        ("assert_ne", [left, right, ..]) => format!("assert({} != {})", echo(left), echo(right)),
        ("matches", [value, pattern, ..]) => {
            format!("match {} {{ {} => true, _ => false }}", echo(value), echo(pattern))
        }
        ("write" | "writeln", [target, rest @ ..]) => format!("{} += {}", echo(target), text(rest)),
        _ => format!("{}({all})", echo(name)),
    };
    let message = format!("Lozenge has no macros, so there is no `{}!`", echo(name));
    error(span, message, format!("write `{spelling}`"))
}

/// The Lozenge string for the arguments of `format!`.
fn text(arguments: &[&str]) -> String {
    let Some((&template, values)) = arguments.split_first() else { return "\"\"".into() };
    if echo(template) != template || !template.starts_with('"') {
        return "f\"text {value}\"".into();
    }
    if !template.contains(['{', '}']) {
        return template.into();
    }
    let mut in_order = values.iter().copied();
    let mut result = String::from("f");
    let mut rest = template;
    while let Some((before, after)) = rest.split_once('{') {
        result.extend([before, "{"]);
        let (key, after) = after.split_at(after.find(['{', ':', '}']).unwrap_or(0));
        let named = values.iter().filter_map(|value| value.split_once('='));
        let value = match key.parse::<usize>() {
            _ if after.starts_with('{') => Some("{"),
            _ if key.is_empty() => in_order.next(),
            Ok(position) => values.get(position).copied(),
            Err(_) => named.filter(|(name, _)| name.trim() == key).map(|pair| pair.1).next_back(),
        };
        result.push_str(echo(value.unwrap_or(key).trim()));
        rest = after.strip_prefix('{').unwrap_or(after);
    }
    result + rest
}

/// Advice for a place where `expected` was wanted between the texts `before` and `rest`.
pub(super) fn hint(expected: &str, before: &str, rest: &str) -> Option<String> {
    let is_word = |c: char| c.is_alphanumeric() || c == '_';
    let previous = &before[before.trim_end_matches(is_word).len()..];
    let next = &rest[..rest.len() - rest.trim_start_matches(is_word).len()];
    let after = |ending| before.ends_with(ending);
    let hint = match (previous, next, rest.chars().next().unwrap_or_default()) {
        ("var" | "local" | "val", ..) => "declare a variable with `let` or `let mut`",
        ("function" | "def" | "func" | "fun", ..) => "declare a function with `fn`",
        ("class", ..) => "declare a `struct`, and its methods in an `impl`",
        ("import" | "require", ..) => "import a module with `use name;`",
        ("elif" | "elseif" | "elsif", ..) => "write `else if`",
        ("switch", ..) => "write `match`",
        ("not", ..) => "write `!` for `not`",
        (_, "r", _) if rest.starts_with("r#####") => "a raw string takes at most four `#`",
        (_, "and", _) => "write `&&` for `and`",
        (_, "or", _) => "write `||` for `or`",
        (.., '“' | '”' | '‘' | '’' | '`') => {
            "strings take straight double quotes: `\"text\"`"
        }
        (.., '\u{a0}') => "this is a no-break space: replace it with a plain one",
        (.., '\0') => "the file may be UTF-16: save it as UTF-8",
        (.., '~') => "write `!` to flip the bits of an `Int`",
        (.., '#') => "a comment begins with `//`, and a map with `#{`",
        (.., '\\') if rest.starts_with("\\\"") => "quotes inside `{..}` need no backslash",
        (.., '+') if after("+") => "write `+= 1`",
        (.., '=') if after("==") || after("!=") => "compare with `==` and `!=`",
        (.., '.') if after("..") => "write `..=` for a range that includes its end",
        (.., ':') if after("\"") && expected == "`;`" => "a map is written `#{\"key\": value}`",
        (.., ':') if after(")") && expected == "`{`" => "a result type follows `->`",
        (.., '}' | ':' | '"') if after("{") && expected == "an expression" => {
            "put the value between the braces, as in `f\"{name}\"`, or write `{{` for a brace"
        }
        (_, "let", _) if after("(") => "write `if let` and `while let` without parentheses",
        (_, keyword, _) if expected.starts_with("a ") && is_keyword(keyword) && !after(".") => {
            return Some(format!("`{keyword}` is a keyword; as a name, write it `r#{keyword}`"));
        }
        _ => return None,
    };
    Some(hint.into())
}

/// The keywords that people pick as names. The others more likely begin the next statement.
fn is_keyword(word: &str) -> bool {
    matches!(word, "as" | "in" | "match" | "move" | "use" | "loop" | "enum" | "impl")
}
